"""The primary-user source block."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable

from gnuradio import gr

from ..files.followed_table import FollowedTable
from ..files.user_file import load_users
from ..model.checks import number
from ..model.primary_user import MAX_USERS, PrimaryUser, checked_users
from ..model.propagation import Propagation
from . import messages
from .messages import Pmt
from .runtime.base import Guarded
from .runtime.timer import Timer

_POLL = 0.1  # seconds between looks at the table


class pu_source(Guarded, gr.basic_block):
    """Tells the allocator of primary users, each as its `on_air` timeline starts and ends.

    Timelines count from the first start, and run on through `lock()`, `unlock()` and restarts.

    Inputs:
        - `clock`: a dict with the `time` in seconds, for `external_clock`.

    Outputs:
        - `pu`: a dict for each user that changes.
        - `tick`: each `clock` message again, after the changes that were due by then.

    Args:
        primary_users: The users to publish.
        path: A table of further users, in CSV or YAML. It is read again when it changes. While it cannot be
            read, the allocator is kept silent.
        center_freq: The frequency at which the table's distances become path losses, in hertz.
        propagation: The law for those path losses, unless the file has its own.
        valid_for: Unless it is 0, messages lapse after so many seconds, and this block renews them. So the
            transmitter falls silent if this block stalls.
        external_clock: Takes its time from `clock`, not from the wall clock.

    Attributes:
        adjust (Callable): If set, it is called with each user, and returns the one to publish.
    """

    _follows_listeners = True

    def __init__(
        self,
        primary_users: Iterable[PrimaryUser] = (),
        path: str | os.PathLike[str] = "",
        center_freq: float = 0.0,
        *,
        propagation: Propagation | None = None,
        valid_for: float = 0.0,
        external_clock: bool = False,
    ) -> None:
        gr.basic_block.__init__(self, "pu_source", None, None)
        path = os.path.expanduser(path)
        self._valid_for = number("valid_for", valid_for, 0) or math.inf
        self._external_clock = external_clock
        self.adjust: Callable[[PrimaryUser], PrimaryUser] | None = None
        self._given: tuple[PrimaryUser, ...] = ()

        def load() -> tuple[PrimaryUser, ...]:
            users = load_users(path, center_freq, propagation or Propagation())
            checked_users(self._given + users)
            return users

        self._table = FollowedTable(path, load) if path else None
        # Its own name, so that no other source can end its silence or withdraw its users.
        self._name = f"{os.path.basename(path)[:100] or 'pu_source'} #{self.gateway.unique_id()}"
        self._told: dict[str, tuple[PrimaryUser, bool]] = {}
        self._told_error = ""
        self._tells_all = True
        self._started: float | None = None
        self._renewed, self._polled = 0.0, -math.inf
        self._stopped_listeners: set[str] = set()
        self._lock = threading.Lock()
        self._timer = Timer(self._step_now)
        self.set_primary_users(primary_users)
        self.open_outputs("pu", "tick")
        self.open_input("clock", self._take_tick, newest=True)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users that were given as an argument."""
        users = checked_users(primary_users)
        checked_users(users + (self._table.users if self._table else ()))
        self._given = users
        self._timer.wake()

    def start(self) -> bool:
        self._stopped_listeners.clear()
        if not self._external_clock:
            self._step_now()
            self._timer.start()
        return super().start()

    def stop(self) -> bool:
        self._timer.stop()
        self._tells_all = True  # the next start may find a new listener
        return super().stop()

    def listener_starting(self) -> None:
        if not self._external_clock:
            self._step_now()

    def listener_stopped(self, alias: str) -> None:
        """With nobody left to tell it ends, so that `run()` can."""
        self._stopped_listeners.add(alias)
        if self.listeners() <= self._stopped_listeners:
            self.finish()

    def _take_tick(self, message: Pmt) -> None:
        if not self._external_clock:
            raise ValueError("this source keeps its own time")
        self._step(messages.read_time(message))
        self.publish("tick", message)

    def _step_now(self) -> float:
        with self._lock:
            if self._started is None:
                self._started = time.monotonic()
            return self._step(time.monotonic() - self._started)

    def _tell(self, user: PrimaryUser, active: bool) -> None:
        user = self.adjust(user) if self.adjust else user
        self.publish("pu", messages.user(user, active=active, valid_for=self._valid_for, source=self._name))

    def _step(self, now: float) -> float:
        """Publish what has changed by `now`. Returns the seconds until something else may."""
        table = self._table
        if table and time.monotonic() - self._polled >= 0.9 * _POLL:
            self._polled = time.monotonic()
            table.poll()
        users, error = (self._given + table.users, table.error) if table else (self._given, "")
        state = {user.name: (user, user.is_on_air(now)) for user in users}
        renew = self._tells_all or now - self._renewed >= self._valid_for / 3
        if renew:
            self._renewed = now
        # New protection goes out before old protection is lifted.
        if error and (self._tells_all or error != self._told_error):
            self.warn(error)
            self.publish("pu", {"name": self._name, "error": error})
        for user, active in sorted(state.values(), key=lambda entry: not entry[1]):
            if renew or self._told.get(user.name) != (user, active):
                self._tell(user, active)
        gone = self._told.keys() - state.keys()
        for name in gone:
            self.publish("pu", {"name": name, "active": False, "source": self._name})
        if gone and len(gone) + len(state) > MAX_USERS:  # newcomers may have found no room beside those
            for user, active in state.values():
                self._tell(user, active)
        if not error and (self._told_error or (self._tells_all and not users)):
            self.publish("pu", {"name": self._name, "active": False})  # also how to say that there is nobody
        self._told, self._told_error, self._tells_all = state, error, False
        edges = (edge for user in users for span in user.on_air or () for edge in span if edge > now)
        return min(min(edges, default=math.inf) - now, self._valid_for / 3, _POLL if table else math.inf)

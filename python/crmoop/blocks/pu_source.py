"""The primary-user source block.

Beside its users, it sends three messages under its own name, `lease_holder`:

- with `error`: its users cannot be relied on, and the allocator is to be silent;
- with `active: False` alone: all is well again, or there is nobody to protect;
- with `lease`: nothing has changed, and it is still alive.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable

from gnuradio import gr

from ..files.table_expiry import Deadline
from ..files.users.followed_table import FollowedTable
from ..files.users.user_file import load_users
from ..model.checks import number
from ..model.primary_user import MAX_USERS, PrimaryUser, checked_users
from ..model.propagation import Propagation
from . import messages
from .messages import Pmt
from .messages.source_lease import DEFAULT_LEASE, RENEWALS_A_LEASE, SourceLease
from .runtime.base import Guarded
from .runtime.timer import Timer

_POLL = 0.1  # seconds between looks at the table, and between tries after a failure
_OUT_OF_DATE = (
    "the users that it was given have expired. A scenario reads its table only once: to follow a table that "
    "is renewed, give it as --users or as a pu_source's path"
)


class pu_source(Guarded, gr.basic_block):
    """Tells the allocator of primary users, each as its `on_air` timeline starts and ends.

    Timelines count from the first start, and run on through `lock()`, `unlock()` and restarts.
    The transmitter is silent while this block fails, and within a second if it stalls or is cut off.

    Inputs:
        - `clock`: a dict with the `time` in seconds, for `external_clock`.

    Outputs:
        - `pu`: a dict for each user that changes, and the renewals of this block's lease.
        - `tick`: each `clock` message again, after the changes that were due by then.

    Args:
        primary_users: The users to publish.
        path: A table of further users, in CSV or YAML. It is read again when it or a file that it refers to
            changes. While it cannot be read, or has expired, the allocator is kept silent.
        center_freq: The frequency at which the table's distances become path losses, in hertz.
        propagation: The law for those path losses, unless the file has its own.
        valid_for: The transmitter falls silent if it does not hear from this block for so many seconds. 0 is
            one second.
        external_clock: Takes its time from `clock`, not from the wall clock.
        valid_until: When `primary_users` expire and the transmitter falls silent, as `time.time` counts. Give
            a scenario's `valid_until`. None is never.

    Attributes:
        adjust (Callable): If set, it is called with each user, and returns the one to publish. While it
            raises an exception, which is then the `failure`, the transmitter is silent. Starting and
            stopping the flowgraph wait for it to return.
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
        valid_until: float | None = None,
    ) -> None:
        gr.basic_block.__init__(self, "pu_source", None, None)
        path = os.path.expanduser(path)
        self._user_lifetime = number("valid_for", valid_for, 0) or math.inf
        self._external_clock = external_clock
        self.adjust: Callable[[PrimaryUser], PrimaryUser] | None = None
        self._given: tuple[PrimaryUser, ...] = ()

        def load() -> tuple[PrimaryUser, ...]:
            users = load_users(path, center_freq, propagation or Propagation())
            checked_users(self._given + users)
            return users

        self._table = FollowedTable(path, load) if path else None
        # Its own name, so that no other source can end its silence or withdraw its users.
        self.lease_holder = f"{os.path.basename(path)[:100] or 'pu_source'} #{self.gateway.unique_id()}"
        self._lease = SourceLease(self, valid_for or DEFAULT_LEASE)
        is_for_ever = valid_until is None or valid_until == math.inf
        self._deadline = Deadline(math.inf if is_for_ever else number("valid_until", valid_until, 0))
        self._told: dict[str, tuple[PrimaryUser, bool]] = {}
        self._told_error = ""
        self._tells_all = self._has_new_listener = True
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
        self._tells_all = self._has_new_listener = True  # the next start may find one
        self._lease.make_due()
        return super().stop()

    def listener_starting(self) -> None:
        if self._external_clock:
            self._lease.renew(None)  # since the first tick may never come
        else:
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

    def _step(self, now: float) -> float:
        """Publish what has changed by `now`. Returns the seconds until something else may."""
        air_time = now if self._external_clock else None
        try:
            wait = self._publish_changes(now, air_time)
            self.failure = None
        except BaseException as error:  # `adjust` is the user's code, and may even call sys.exit()
            self.failure = error
            self._report(self._error() or f"it failed with {error!r}")
            wait = _POLL
        self._lease.renew_if_due(air_time)
        return min(wait, self._lease.renewal_interval / 2)

    def _publish_changes(self, now: float, air_time: float | None) -> float:
        """New protection goes out before old protection is lifted."""
        users = self._users_now()
        error = self._error()
        if error:
            self._report(error)
        state = {user.name: (user, user.is_on_air(now)) for user in users}
        renewal_interval = self._user_lifetime / RENEWALS_A_LEASE
        repeats_all = self._tells_all or now - self._renewed >= renewal_interval
        if repeats_all:
            self._renewed = now
        for user, active in sorted(state.values(), key=lambda entry: not entry[1]):
            if repeats_all or self._told.get(user.name) != (user, active):
                self._tell(user, active, air_time)
        gone = self._told.keys() - state.keys()
        for name in gone:
            self.publish("pu", {"name": name, "active": False, "source": self.lease_holder})
        if gone and len(gone) + len(state) > MAX_USERS:  # newcomers may have found no room beside those
            for user, active in state.values():
                self._tell(user, active, air_time)
        if not error and (self._told_error or (self._tells_all and not users)):
            self.publish(
                "pu", {"name": self.lease_holder, "active": False}
            )  # all is well, or nobody is there
            self._told_error = ""
        self._told = state
        self._tells_all = False

        edges = (edge for user in users for span in user.on_air or () for edge in span if edge > now)
        next_poll = _POLL if self._table else math.inf
        return min(min(edges, default=math.inf) - now, renewal_interval, next_poll)

    def _users_now(self) -> tuple[PrimaryUser, ...]:
        if self._table is None:
            return self._given
        if time.monotonic() - self._polled >= 0.9 * _POLL:
            self._polled = time.monotonic()
            self._table.poll()
        return self._given + self._table.users

    def _error(self) -> str:
        """Why the users cannot be relied on, if they cannot."""
        if self._deadline.has_passed():
            return _OUT_OF_DATE
        return self._table.error if self._table else ""

    def _tell(self, user: PrimaryUser, active: bool, air_time: float | None) -> None:
        adjusted = self.adjust(user) if self.adjust else user
        envelope = {"active": active, "valid_for": self._user_lifetime, "source": self.lease_holder}
        self.publish("pu", messages.user(adjusted, **envelope, **self._lease.keys(air_time)))
        self._told[user.name] = user, active

    def _report(self, error: str) -> None:
        """Silence the allocator, until a message under this source's own name withdraws the error."""
        if error != self._told_error:
            self.warn(error)
        if error != self._told_error or self._has_new_listener:
            self.publish("pu", {"name": self.lease_holder, "error": error})
        self._told_error = error
        self._has_new_listener = False

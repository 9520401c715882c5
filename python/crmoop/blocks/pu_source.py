"""The primary-user source block."""

import math
import os
import time
from collections.abc import Iterable
from functools import partial

from gnuradio import gr

from ..files.user_file import load_users
from ..model.checks import number
from ..model.primary_user import PrimaryUser, checked_users
from ..model.propagation import Propagation
from . import messages
from .messages import Pmt
from .runtime.base import Guarded
from .runtime.timer import Timer

_POLL = 0.1  # seconds; a changed file is read once it has stayed the same for as long
_FILE = "(the primary-user file)"


class pu_source(Guarded, gr.basic_block):
    """Publishes primary users on `pu`, each as its `on_air` timeline starts and ends.

    The users are `primary_users` and those in the file at `path`, whose distances become path losses at
    `center_freq`, by `propagation` unless the file has its own. The file is read again when it changes.
    While it cannot be read, a message with an `error` keeps the allocator silent.
    With `valid_for`, messages carry that lifetime and are renewed.
    With `external_clock`, time is what the `clock` port says, and each tick is passed on to `tick`.
    """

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
        self._path = os.path.expanduser(path)
        self._load = partial(load_users, self._path, center_freq, propagation or Propagation())
        self._valid_for = number("valid_for", valid_for, 0) or math.inf
        self._external_clock = external_clock
        self._read_stamp = self._seen_stamp = self._stamp()
        self._from_file = self._load() if self._path else ()
        self._error = ""
        self._told: dict[str, tuple[PrimaryUser, bool]] = {}
        self._told_error: str | None = None
        self._renewed = self._polled = self._started = 0.0
        self._timer = Timer(lambda: self._step(time.monotonic() - self._started))
        self.set_primary_users(primary_users)
        self.open_outputs("pu", "tick")
        self.open_input("clock", self._take_tick, newest=True)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        users = checked_users(primary_users)
        checked_users(users + self._from_file)
        self._given = users
        self._timer.wake()

    def start(self) -> bool:
        self._started = time.monotonic()
        self._renewed, self._told_error = 0.0, None
        if not self._external_clock:
            self._step(0.0)
            self._timer.start()
        return super().start()

    def stop(self) -> bool:
        self._timer.stop()
        return super().stop()

    def _take_tick(self, message: Pmt) -> None:
        if not self._external_clock:
            raise ValueError("this source keeps its own time")
        self._step(messages.read_time(message))
        self.publish("tick", message)

    def _step(self, now: float) -> float:
        """Publish what has changed by `now`. Returns the seconds until something else may."""
        self._reload()
        users = self._given + self._from_file
        state = {user.name: (user, user.is_on_air(now)) for user in users}
        renew = now - self._renewed >= self._valid_for / 3
        if renew:
            self._renewed = now
        # New protection goes out before old protection is lifted.
        if self._error and self._error != self._told_error:
            self.publish("pu", {"name": _FILE, "error": self._error})
        for user, active in sorted(state.values(), key=lambda entry: not entry[1]):
            if renew or self._told.get(user.name) != (user, active):
                self.publish("pu", messages.user(user, active=active, valid_for=self._valid_for))
        for name in self._told.keys() - state.keys():
            self.publish("pu", {"name": name, "active": False})
        if not self._error and (self._told_error or (self._told_error is None and not users)):
            self.publish("pu", {"name": _FILE, "active": False})  # also how to say that there is nobody
        self._told, self._told_error = state, self._error
        edges = (edge for user in users for span in user.on_air or () for edge in span if edge > now)
        return min(min(edges, default=math.inf) - now, self._valid_for / 3, _POLL if self._path else math.inf)

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = os.stat(self._path)
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino

    def _reload(self) -> None:
        if not self._path or time.monotonic() - self._polled < 0.9 * _POLL:
            return
        self._polled, before, self._seen_stamp = time.monotonic(), self._seen_stamp, self._stamp()
        if before == self._seen_stamp != self._read_stamp:
            self._read_stamp = self._seen_stamp
            try:
                users = self._load()
                checked_users(self._given + users)
                self._from_file, self._error = users, ""
            except Exception as error:  # this thread must outlive any file
                self._error = str(error) or repr(error)
                self.warn(self._error)

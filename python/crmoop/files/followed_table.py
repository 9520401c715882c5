"""A table of primary users that another program keeps changing."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace

from ..model.primary_user import MAX_NAME_LEN, PrimaryUser
from .table_expiry import expired, file_expiry

_BEFORE = " (before)"
_PLACE = ("center_freq", "bandwidth", "selectivity", "on_air")


class FollowedTable:
    """`users` are those to protect, and `error` says why the file cannot be read, if it cannot.

    A read may catch the file half written. So what a read adds counts at once, while what it takes away
    counts only when the next read agrees: `users` holds the last two good reads. Likewise it takes two bad
    reads in a row to make an `error`. Nothing waits for the file to stop changing.
    A table that names a time of expiry is an `error` from then on, even if the clock is set back.
    """

    def __init__(self, path: str, load: Callable[[], tuple[PrimaryUser, ...]]) -> None:
        self._path, self._load = path, load
        self._stamp = self._stamp_now()
        self._expiry = self._deadline = math.inf
        expiry = file_expiry(path)
        self.users = self._newest = load()
        self._set_expiry(expiry)
        self.error = ""
        self._is_confirmed, self._has_failed = True, False

    def poll(self) -> None:
        self._read_if_changed()
        if time.time() > self._expiry or time.monotonic() > self._deadline:
            self.error = self.error or str(expired(self._path))

    def _set_expiry(self, expiry: float) -> None:
        if expiry != self._expiry:
            self._expiry, self._deadline = expiry, time.monotonic() + expiry - time.time()

    def _read_if_changed(self) -> None:
        stamp = self._stamp_now()
        if stamp == self._stamp and self._is_confirmed:
            return
        self._stamp, self._is_confirmed = stamp, stamp == self._stamp
        expiry = file_expiry(self._path)  # first, so that it is never a newer table's
        try:
            users = self._load()
        except Exception as error:  # the caller must outlive any file
            self.error = (str(error) or repr(error)) if self._has_failed else ""
            self._is_confirmed &= self._has_failed
            self._has_failed = True
            return
        self._set_expiry(expiry)
        self._is_confirmed &= users == self._newest
        self.users, self._newest = users + _not_covered(self._newest, users), users
        self.error, self._has_failed = "", False

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = os.stat(self._path)
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


def _not_covered(before: tuple[PrimaryUser, ...], now: tuple[PrimaryUser, ...]) -> tuple[PrimaryUser, ...]:
    """The users of `before` that those of `now` do not protect. A changed one is kept under another name."""
    named, kept = {user.name: user for user in now}, []
    for old in before:
        new = named.get(old.name)
        if new is None:
            kept.append(old)
        elif not _covers(new, old):
            kept.append(replace(old, name=old.name[: MAX_NAME_LEN - len(_BEFORE)] + _BEFORE))
    return tuple(user for user in kept if user.name not in named)


def _covers(new: PrimaryUser, old: PrimaryUser) -> bool:
    is_same_place = all(getattr(new, key) == getattr(old, key) for key in _PLACE)
    return is_same_place and new.limit * old.coupling <= old.limit * new.coupling

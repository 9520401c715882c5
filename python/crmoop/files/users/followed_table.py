"""A table of primary users that another program keeps changing."""

from collections.abc import Callable
from dataclasses import replace

from ...model.primary_user import MAX_NAME_LEN, PrimaryUser
from ..reading import Expiry, Reading, note_read, noting_reads
from ..table_expiry import Deadline, describe_expired

_BEFORE = " (before)"
_PLACE = ("center_freq", "bandwidth", "selectivity", "on_air")


class FollowedTable:
    """`users` are those to protect, and `error` says why the file cannot be read, if it cannot.

    A read may catch the file half written. So what a read adds counts at once, while what it takes away
    counts only when the next read agrees: `users` holds the last two good reads. Likewise it takes two bad
    reads in a row to make an `error`. Nothing waits for the file to stop changing.
    A table that names a time of expiry is an `error` from then on, even if the clock is set back.
    All that goes for every file that `load` reads, such as a table that the file at `path` refers to.
    """

    def __init__(self, path: str, load: Callable[[], tuple[PrimaryUser, ...]]) -> None:
        self._path = path
        self._load = load
        self._reading = Reading()  # of the last attempt, good or bad
        self._expiry = Expiry()
        self._deadline = Deadline(self._expiry.time)
        self.users = self._newest = self._read()
        self.error = ""
        self._is_confirmed = True
        self._has_failed = False

    def poll(self) -> None:
        has_changed = self._reading.has_changed()
        if has_changed or not self._is_confirmed:
            self._update(has_changed)
        if self._deadline.has_passed():
            self.error = self.error or describe_expired(self._expiry)

    def _read(self) -> tuple[PrimaryUser, ...]:
        with noting_reads() as self._reading:
            note_read(self._path)
            users = self._load()
        if self._reading.expiry != self._expiry:
            self._expiry = self._reading.expiry
            self._deadline = Deadline(self._expiry.time)
        return users

    def _update(self, has_changed: bool) -> None:
        try:
            users = self._read()
        except Exception as error:  # the caller must outlive any file
            if self._has_failed:
                self.error = str(error) or repr(error)
            self._is_confirmed = self._has_failed and not has_changed
            self._has_failed = True
            return
        self._is_confirmed = users == self._newest and not has_changed
        self.users = users + _not_covered(self._newest, users)
        self._newest = users
        self.error = ""
        self._has_failed = False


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

"""Which files a piece of work has read, however deeply one file refers to another.

The readers report here. A followed table uses that to watch every file behind it, and a command to refuse
an output that is one of its inputs.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

#: Differs after any change to a file. It is empty while the file is missing.
Stamp = tuple[int, ...]


class Expiry(NamedTuple):
    """The time from which the file at `path` no longer holds, as `time.time` counts."""

    time: float = math.inf
    path: str = ""


@dataclass
class Reading:
    """Each file's stamp from just before it was read, and the earliest expiry that the files name."""

    stamps: dict[str, Stamp] = field(default_factory=dict)
    expiry: Expiry = Expiry()

    def has_changed(self) -> bool:
        """Whether any of the files is no longer as it was read."""
        return any(stamp_of(path) != stamp for path, stamp in self.stamps.items())


_open_readings: ContextVar[tuple[Reading, ...]] = ContextVar("open_readings", default=())


def stamp_of(path: str | os.PathLike[str]) -> Stamp:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return ()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


@contextmanager
def noting_reads() -> Iterator[Reading]:
    """Gives the record of what this thread reads within the block. Such blocks may be nested."""
    reading = Reading()
    token = _open_readings.set((*_open_readings.get(), reading))
    try:
        yield reading
    finally:
        _open_readings.reset(token)


def note_read(path: str | os.PathLike[str]) -> None:
    """A reader is about to open this file, which may turn out to be missing."""
    for reading in _open_readings.get():
        reading.stamps.setdefault(os.fspath(path), stamp_of(path))


def note_expiry(expiry: Expiry) -> None:
    for reading in _open_readings.get():
        reading.expiry = min(reading.expiry, expiry)


def files_read() -> list[str]:
    """All that have been noted since the outermost `noting_reads` began."""
    readings = _open_readings.get()
    return list(readings[0].stamps) if readings else []

"""A table of users that holds only until a time that it names, so that its writer must stay alive."""

import math
import os
import re
import time
from datetime import datetime, timezone
from pathlib import Path

from .entry import FileError
from .text_file import read_text

_LINE = re.compile(r'^[^\w\n]*# valid until (\d[^\s",;|]*)', re.MULTILINE)


def expiry_line(until: float) -> str:
    """
    >>> expiry_line(86400.5)
    '# valid until 1970-01-02T00:00:00.500+00:00'
    """
    return f"# valid until {datetime.fromtimestamp(until, timezone.utc).isoformat(timespec='milliseconds')}"


def expiry(text: str) -> float:
    """As `time.time` counts. It is infinite if the table names none, and past if it is not understood.

    Every line counts, since a title may have been put above it, or two tables joined.
    """
    try:
        times = (datetime.fromisoformat(written.replace("Z", "+00:00")) for written in _LINE.findall(text))
        return min((when.timestamp() for when in times), default=math.inf)
    except (ValueError, OverflowError):
        return -math.inf


def file_expiry(path: str) -> float:
    """That of a file. One that cannot be read has none: its reader will say so."""
    try:
        return expiry(read_text(Path(path)))
    except ValueError:
        return math.inf


def expired(path: str | os.PathLike[str]) -> FileError:
    return FileError(f"{path}: the table has expired: the survey that renews it may have stopped")


def refuse_expired(text: str, path: os.PathLike[str]) -> None:
    if time.time() > expiry(text):
        raise expired(path)

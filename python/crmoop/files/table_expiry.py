"""A table of users that holds only until the time in its first line, so that its writer must stay alive."""

import math
import os
import re
import time
from datetime import datetime, timezone

from .entry import FileError

_LINE = re.compile(r'"?# valid until (\d[^\s",;]*)')
_LINE_LEN = 100  # bytes: more than the line takes


def expiry_line(until: float) -> str:
    """
    >>> expiry_line(86400.5)
    '# valid until 1970-01-02T00:00:00.500+00:00'
    """
    return f"# valid until {datetime.fromtimestamp(until, timezone.utc).isoformat(timespec='milliseconds')}"


def expiry(text: str) -> float:
    """As `time.time` counts. It is infinite if the table names none, and past if it is not understood."""
    if not (match := _LINE.match(text)):
        return math.inf
    try:
        return datetime.fromisoformat(match[1].replace("Z", "+00:00")).timestamp()
    except (ValueError, OverflowError):
        return -math.inf


def file_expiry(path: str) -> float:
    """That of a file. One that cannot be read has none: its reader will say so."""
    try:
        with open(path, "rb") as file:
            return expiry(file.read(_LINE_LEN).decode("utf-8-sig", "replace"))
    except OSError:
        return math.inf


def expired(path: str | os.PathLike[str]) -> FileError:
    return FileError(f"{path}, line 1: the table has expired: is the survey that renews it still running?")


def refuse_expired(text: str, path: os.PathLike[str]) -> None:
    if time.time() > expiry(text):
        raise expired(path)

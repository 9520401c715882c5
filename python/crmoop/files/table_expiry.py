"""A table of users that holds only until a time that it names, so that its writer must stay alive.

People type that line too. One that only looked like a comment would make the table hold for ever, so whatever
looks like an expiry is either read or refused.
"""

import math
import os
import re
import reprlib
import time
from datetime import datetime, timedelta, timezone

from .entry import FileError
from .reading import Expiry, note_expiry

_EXAMPLE = "# valid until 2026-03-01T12:00:00Z"
_LONGEST_LINE = 1000  # characters that are searched: a title and a time need far fewer
_PUNCTUATION = " \t,;|\"'.()[]#"  # what a spreadsheet or a sentence leaves after the time
_MOST_SECONDS = 61  # of a minute with a leap second

_UNTIL = r"(?:(?:un)?till?|through|thru)"
_END_OF_WORD = r"(?![^\W\d_])"
_VALID = r"valid(?:ity)?[\W_]*(?:from\b.{0,50}?|only[\W_]*|up[\W_]*)?"
_OTHER_WORDS = (
    rf"{_VALID}(?:{_UNTIL}|to)"
    rf"|(?:good|holds?|effective|current)[\W_]*{_UNTIL}"
    r"|(?:not[\W_]*valid|invalid|not)[\W_]*after"
    r"|expir(?:es?|y|ation)(?:[\W_]*(?:date|time))?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
#: Any way of writing a day or a time, and not only those that we can read.
_SOME_DATE = (
    rf"(?=[\W_]*(?:(?:on|at)\W+)?(?:\d+[-/.]\d+[-/.]\d|\d{{8}}|\d+:\d\d|{_MONTH}\W+\d|\d+\w*\W+{_MONTH}\W+\d"
    r"|today|tonight|tomorrow))"
)
_START = r"(?:^|#)[\W_]*(?:(?:this|the)\W+)?(?:(?:table|file|list|data|survey)\W+)?(?:is\W+)?"
#: A line or a comment that begins with "valid until" is an expiry, whatever follows.
_ANNOUNCED = re.compile(
    rf"{_START}(?:{_VALID}{_UNTIL}{_END_OF_WORD}|(?:until|valid|expired){_SOME_DATE})", re.I
)
#: Those words further on, and others like them anywhere, are one if a date follows.
_MENTIONED = re.compile(rf"(?<!was )(?<!were )\b(?:{_OTHER_WORDS}){_END_OF_WORD}{_SOME_DATE}", re.I)
_ANY_OF_THOSE = re.compile("valid|expir|til|thr|after", re.I)  # spares most lines the search
_COMMENT_ON_A_VALUE = re.compile(r"[^#]*\d[^#]*\s#")  # in YAML, where it may tell of one user's licence
_NUMBER_CELL = re.compile(r'(?:^|[,;|\t])[ "]*[-+−]?\d(?!\d{3}-|\d?:)')  # and no date or time of day
_ZONES = timedelta(hours=-12), timedelta(hours=14)  # beyond these, 08:00-18:00 is a range of hours

_TIME = re.compile(
    r"""[\W_]*(?:(?:on|at)\W+)?
    (?P<year>\d{4}) [-/]? (?P<month>\d\d) [-/]? (?P<day>\d\d)
    (?: (?:T|\W+(?:at\W+)?|_) (?P<hour>\d\d?) :? (?P<minute>\d\d)
        (?: :? (?P<second>\d\d(?:\.\d+)?) )? )?
    [\s(,;|"]* (?P<utc>(?:Z|UTC|GMT)(?![a-z]))? \s*
    (?: (?P<sign>[-+−]) (?P<hours>\d\d?) (?: :? (?P<minutes>\d\d) )? )?""",
    re.I | re.X,
)


def expiry_line(until: float) -> str:
    """
    >>> expiry_line(86400.5)
    '# valid until 1970-01-02T00:00:00.500+00:00'
    """
    return f"# valid until {datetime.fromtimestamp(until, timezone.utc).isoformat(timespec='milliseconds')}"


def check_expiry(text: str, path: os.PathLike[str]) -> None:
    """Refuse a file that has expired, or whose expiry is not understood. Note one that is still to come.

    Every line counts, since a title may have been put above it, or two tables joined.
    """
    earliest = math.inf
    for number, line in enumerate(text.split("\n"), 1):
        written = _written_expiry(line[:_LONGEST_LINE])
        if written is None:
            continue
        try:
            earliest = min(earliest, _read_time(written))
        except (ValueError, OverflowError, OSError):
            raise FileError(
                f"{path}, line {number}: {reprlib.repr(line.strip())} looks like an expiry, but its time is "
                f"not understood. Write it as '{_EXAMPLE}', or reword the line"
            ) from None
    expiry = Expiry(earliest, os.fspath(path))
    if time.time() > expiry.time:
        raise FileError(describe_expired(expiry))
    note_expiry(expiry)


def describe_expired(expiry: Expiry) -> str:
    return (
        f"{expiry.path}: the table has expired. Renew its 'valid until' line, or restart the survey that "
        "writes it"
    )


class Deadline:
    """Passes at a time of day, even if the clock is set back meanwhile."""

    def __init__(self, time_of_day: float) -> None:
        self._time_of_day = time_of_day
        self._monotonic = time.monotonic() + time_of_day - time.time()

    def has_passed(self) -> bool:
        return time.time() > self._time_of_day or time.monotonic() > self._monotonic


def _written_expiry(line: str) -> str | None:
    """What follows the words that announce an expiry, or None if the line has none.

    >>> _written_expiry("Campus, expires 2026-03-01")
    ' 2026-03-01'
    >>> _written_expiry("# Valid until further notice")
    ' further notice'
    >>> _written_expiry("# path loss valid to 2 km") or _written_expiry("tv,90,-100,valid until 2026-03-01")
    """
    if not _ANY_OF_THOSE.search(line):
        return None
    is_comment = line.lstrip(" \t\"',;|").startswith("#")
    if not is_comment and len(_NUMBER_CELL.findall(line)) >= 2:
        return None  # a user's row, whose notes may well tell of a licence
    words = _ANNOUNCED.search(line)
    if words is None and not _COMMENT_ON_A_VALUE.match(line):
        words = _MENTIONED.search(line)
    return line[words.end() :] if words else None


def _read_time(written: str) -> float:
    """An ISO 8601 date or time, as `time.time` counts. With no zone it is local, and a day is its start.

    >>> _read_time(": 1970-01-02 01:00 UTC+1")
    86400.0
    """
    found = _TIME.match(written)
    if found is None:
        raise ValueError("no date")
    zone = _zone(found)
    remark = written[found.end() :].strip(_PUNCTUATION)
    # Without a zone, a further word could be a zone that we do not know, or 'pm'.
    if remark and (zone is None or not remark[0].isalpha()):
        raise ValueError("more follows")
    year, month, day, hour, minute = (
        int(found[part] or 0) for part in ("year", "month", "day", "hour", "minute")
    )
    seconds = float(found["second"] or 0)
    if seconds > _MOST_SECONDS:
        raise ValueError("no such second")
    return datetime(year, month, day, hour, minute, tzinfo=zone).timestamp() + seconds


def _zone(found: re.Match[str]) -> timezone | None:
    if not found["sign"]:
        return timezone.utc if found["utc"] else None
    offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
    if found["sign"] != "+":
        offset = -offset
    if not _ZONES[0] <= offset <= _ZONES[1]:
        raise ValueError("no such zone")
    return timezone(offset)

"""The values that a sweep gives to one scenario key."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..files.numerals import split_number

MAX_POINTS = 10_000

_RANGE = re.compile(r"([^:]+):([^:]+):\s*(\d{1,9})\s*(:\s*log\s*)?")


class Variation(NamedTuple):
    """A dotted key, and its values as a scenario file would hold them."""

    key: str
    values: tuple[str, ...]


def parse_variation(text: str) -> Variation:
    """KEY=A,B,C, where each of them is a value or a range, FIRST:LAST:COUNT or FIRST:LAST:COUNT:log.

    >>> parse_variation("link.distance=50 m,100 m:1e4 m:3:log").values
    ('50 m', '100 m', '1000 m', '10000 m')
    """
    key, equals, listed = text.partition("=")
    items = _split(listed)
    if not (key.strip() and equals and all(items)):
        raise ValueError(f"cannot vary {text!r}: write KEY=A,B,C or KEY=FIRST:LAST:COUNT")
    try:
        return Variation(key.strip(), tuple(value for item in items for value in _expand(item)))
    except ValueError as error:
        raise ValueError(f"cannot vary {text!r}: {error}") from None


def _split(listed: str) -> list[str]:
    """At the commas that no bracket encloses."""
    items, depth = [""], 0
    for letter in listed:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items]


def _expand(item: str) -> list[str]:
    if ":" not in item or item.startswith(("[", "{")):
        return [item]
    match = _RANGE.fullmatch(item)
    if match is None:
        raise ValueError("a range is FIRST:LAST:COUNT or FIRST:LAST:COUNT:log, with a whole COUNT")
    (first, first_unit), (last, unit), count = split_number(match[1]), split_number(match[2]), int(match[3])
    if first_unit not in ("", unit):
        raise ValueError(f"the ends of a range need the same unit, not {first_unit!r} and {unit!r}")
    if not 2 <= count <= MAX_POINTS:
        raise ValueError(f"a range has from 2 to {MAX_POINTS} values, not {count}")
    if not math.isfinite(float(last) - float(first)) or (match[4] and min(float(first), float(last)) <= 0):
        raise ValueError("the ends of a range must be finite, and above 0 for log")
    numbers = (np.geomspace if match[4] else np.linspace)(float(first), float(last), count)
    return [f"{number:.12g} {unit}".strip() for number in numbers]

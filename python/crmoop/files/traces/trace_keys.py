"""Readers for the link's `trace_` keys, which say how to read a channel file."""

import re

from ...model.trace_format import AUTO, LAYOUTS, STRETCH, Span
from .. import readers
from ..entry import Entry
from ..numerals import plain
from ..section import Reader
from ..units import FREQUENCY, NUMBER

_LEAST_BARE_SPACING = 1000.0  # hertz; a smaller bare number, such as 312.5, has lost its unit


def _antennas(entry: Entry) -> list[int]:
    items = [item.text() for item in entry.value] if isinstance(entry.value, list) else [entry.text()]
    indices = re.split(r" ?[,;/ ] ?", plain(" ".join(items)).strip("()"))
    if not all(re.fullmatch("[0-9]{1,9}", index) for index in indices):
        raise ValueError("must be an index from 0 for each antenna axis, as in [0, 1]")
    return [int(index) for index in indices]


def _span(entry: Entry) -> Span:
    text = plain(entry.value).replace(" ", "") if isinstance(entry.value, str) else ""
    found = re.fullmatch(r"(-?[0-9]{1,9})?:(-?[0-9]{1,9})?(?::([1-9][0-9]{0,8})?)?", text)
    if found is None:
        raise ValueError(f"must be start:stop or start:stop:step as in Python, not {entry.describe()}")
    start, stop, step = (None if part is None else int(part) for part in found.groups())
    return start, stop, step


def _tones(entry: Entry) -> str | list[int] | None:
    if isinstance(entry.value, str) and entry.text()[:1].isalpha():
        names = {name.replace("-", ""): name for name in (AUTO, *LAYOUTS)}
        return names.get(readers.word(entry).replace("_", ""), entry.text())
    return readers.carriers(entry)


def _spacing(entry: Entry) -> float | str:
    if readers.word(entry) == STRETCH:
        return STRETCH
    if entry.text()[:1].isalpha():
        raise ValueError(f"must be a frequency or {STRETCH}, not {entry.describe()}")
    hertz = entry.quantity(FREQUENCY)
    if 0 < hertz < _LEAST_BARE_SPACING and not entry.unit and not entry.text()[-1].isalpha():
        raise ValueError(f"{entry.describe()} would be in hertz: write its unit, as in 312.5 kHz")
    return hertz


def _normalise(entry: Entry) -> str:
    word = readers.word(entry)
    return {"true": "mean", "yes": "mean", "false": "none", "no": "none", "row": "rows"}.get(word, word)


READERS: dict[str, Reader] = {
    "trace_values": readers.word,
    "trace_axis": NUMBER,
    "trace_antennas": _antennas,
    "trace_rows": _span,
    "trace_columns": _span,
    "trace_order": readers.word,
    "trace_tones": _tones,
    "trace_spacing": _spacing,
    "trace_align": readers.flag,
    "trace_normalise": _normalise,
}

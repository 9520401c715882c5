"""Readers for the values that are more than a number with a unit."""

import math
import re
import reprlib
from dataclasses import replace

from ..model.waveform import MAX_FFT_LEN
from .entry import Entry
from .numerals import plain, split_number
from .units import CLOCK_ERROR, FREQUENCY, NUMBER, POWER, POWER_RATIO, SAMPLES, SLOW_FREQUENCY, TIME, quantity
from .yaml_file import parse_yaml

_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_FOREVER = ("inf", ".inf", "+inf", "infinity", "∞", "forever")
_TIME_RANGE = re.compile(r"\.\.+| to |(?<=[^e])-", re.IGNORECASE)
_CARRIER_RANGE = re.compile(r"\.\.+|:| to |(?<=\d)-| - ", re.IGNORECASE)


def name(entry: Entry) -> str:
    if "\n" in entry.text():
        raise ValueError(f"{entry.describe()} runs over several lines: is a quotation mark missing?")
    if re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", entry.text()):
        raise ValueError(f"{entry.describe()} holds a control character")
    return entry.text()


def word(entry: Entry) -> str:
    """One of a fixed set of words, in any letter case."""
    spelt = re.sub(r"[ -]", "_", plain(entry.text()).lower())
    return {"pathloss": "path_loss", "log_normal": "lognormal"}.get(spelt, spelt)


def hyphenated(entry: Entry) -> str:
    """A word whose parts are joined by hyphens, such as a rule's name."""
    return word(entry).replace("_", "-")


def receiver(entry: Entry) -> str:
    return {"dvbt": "dvb-t"}.get(word(entry), hyphenated(entry))


def flag(entry: Entry) -> bool:
    if word(entry) not in _FLAGS:
        raise ValueError(f"must be true or false, not {entry.describe()}")
    return _FLAGS[word(entry)]


def power(entry: Entry) -> float:
    watts = entry.quantity(POWER)
    if watts < 0:
        raise ValueError(f"{entry.describe()} is a negative power in watts: for dBm, write the unit dBm")
    return watts


def clock_offset(entry: Entry) -> float:
    """A clock error as a ratio. A bare number is in ppm."""
    amount, unit = split_number(entry.text(), entry.marks)
    if not (unit or entry.unit) and 0 < abs(amount) < 0.001:
        raise ValueError(f"{entry.describe()} could be a ratio or ppm: write it with the unit ppm")
    return quantity(entry.text(), CLOCK_ERROR, entry.unit or "ppm", entry.marks)


def carrier_offset(entry: Entry, spacing: float) -> float:
    """Hertz, from a frequency or a number of subcarriers."""
    amount, unit = split_number(entry.text(), entry.marks)
    if re.fullmatch(r"(sub[ -]?)?carriers?", unit or entry.unit, re.IGNORECASE):
        return float(amount) * spacing
    return entry.quantity(SLOW_FREQUENCY)


def sample_range(entry: Entry) -> float | list[float]:
    """A number of samples, or a list of them."""
    if isinstance(entry.value, list):
        return [replace(end, unit=entry.unit).quantity(SAMPLES) for end in entry.value]
    return entry.quantity(SAMPLES)


def carriers(entry: Entry) -> list[int] | None:
    """Indices and inclusive ranges: `[[-64, -1], 1, 2]` or `-64..-1, 1, 2`."""
    if isinstance(entry.value, str) and word(entry) == "all":
        return None
    indices: list[int] = []
    for item in _items(entry, "[,;]"):
        ends = [_index(end) for end in _ends(item, _CARRIER_RANGE)]
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise ValueError(f"a range is [lowest, highest], not {reprlib.repr(ends)}")
        if len(indices) + ends[-1] - ends[0] >= MAX_FFT_LEN:
            raise ValueError(f"lists more than the limit of {MAX_FFT_LEN} subcarriers")
        indices += range(ends[0], ends[-1] + 1)
    return indices


def on_air(entry: Entry) -> list[tuple[float, float]] | None:
    """Intervals: `[[1 s, 2.5 s], [4 s, inf]]`, one such pair, or `1 s - 2.5 s; 4 s - inf`."""
    if isinstance(entry.value, str) and word(entry) == "always":
        return None
    entry = _list_in_a_cell(entry)
    items = _items(entry, r"[;|\n]|,(?!\d)")
    intervals = [_ends(item, _TIME_RANGE) for item in items]
    if isinstance(entry.value, list) and all(isinstance(item.value, str | None) for item in items):
        is_one_pair = [len(ends) for ends in intervals] == [1, 1]
        intervals = [intervals[0] + intervals[1]] if is_one_pair else intervals
    if any(len(ends) != 2 for ends in intervals):
        raise ValueError("each interval needs a start and a stop, as in [[1 s, 2.5 s]] or 1 s - 2.5 s")
    return [(_time(start, entry), _time(stop, entry, open_ended=True)) for start, stop in intervals]


def pairs(entry: Entry, example: str) -> list[tuple[Entry, Entry]]:
    """A frequency and a level at each point: `[[1 MHz, 0 dB], ...]`, one such pair, or `1 MHz: 0 dB; ...`.

    A unit in the key is that of the frequencies if it is a frequency's, and else that of the levels.
    """
    entry = _list_in_a_cell(entry)
    if isinstance(entry.value, tuple):
        rows = [list(pair) for pair in entry.value]
    else:
        rows = [_pair(item) for item in _items(entry, r"[;|\n]")]
    if isinstance(entry.value, list) and [len(row) for row in rows] == [1, 1]:
        rows = [rows[0] + rows[1]]
    for index, row in enumerate(rows, 1):
        if len(row) != 2:
            comma = " (is there a decimal comma?)" if len(row) > 2 else ""
            raise ValueError(f"point {index} must be a frequency and a level{comma}, as in {example}")
    units = (entry.unit, "") if FREQUENCY.knows(entry.unit) else ("", entry.unit)
    return [
        (replace(freq, unit=units[0], marks=entry.marks), replace(level, unit=units[1], marks=entry.marks))
        for freq, level in rows
    ]


def selectivity(entry: Entry) -> list[tuple[float, float]]:
    points = pairs(entry, "[[4.2 MHz, -30 dB], [5 MHz, -50 dB]]")
    return [(offset.quantity(FREQUENCY), gain.quantity(POWER_RATIO)) for offset, gain in points]


def edges(entry: Entry) -> list[Entry]:
    """A band's two edges: `[536 MHz, 542 MHz]` or `536 - 542 MHz`."""
    ends = _ends(entry, _TIME_RANGE)
    if len(ends) != 2:
        raise ValueError("needs two edges, as in [536 MHz, 542 MHz]")
    return [replace(entry, value=end) for end in ends]


def _pair(item: Entry) -> list[Entry]:
    if isinstance(item.value, tuple):
        return [half for pair in item.value for half in pair]
    if isinstance(item.value, list):
        return item.value
    return [replace(item, value=half) for half in re.split(":|, ", item.text(), maxsplit=2)]


def _list_in_a_cell(entry: Entry) -> Entry:
    if isinstance(entry.value, str) and entry.text().startswith("["):
        return replace(entry, value=parse_yaml(plain(entry.text()), "in the cell", entry.folder).value)
    return entry


def _items(entry: Entry, separator: str) -> list[Entry]:
    if isinstance(entry.value, list):
        return entry.value
    if not isinstance(entry.value, str):
        raise ValueError(f"must be a list, not {entry.describe()}")
    parts = re.split(separator, entry.value, maxsplit=MAX_FFT_LEN)
    return [replace(entry, value=part) for part in parts if part.strip()] or [entry]


def _ends(item: Entry, separator: re.Pattern[str]) -> list[str]:
    """The ends of a range, from a list or from text. In `100-200 ms` the unit is that of both."""
    if isinstance(item.value, list):
        return ["inf" if end.value is None else end.text() for end in item.value]
    if item.value is None:
        return ["inf"]
    ends = [end.strip() for end in separator.split(plain(item.text()), maxsplit=2)]
    if len(ends) == 2 and not ends[1]:
        raise ValueError(f"the range {item.describe()} has no end")
    if len(ends) == 2 and ends[1].lower() not in _FOREVER and not split_number(ends[0], ".,")[1]:
        ends[0] += split_number(ends[1], ".,")[1]
    return ends


def _index(text: str) -> int:
    index = quantity(text, NUMBER)
    if not index.is_integer():
        raise ValueError(f"{reprlib.repr(text)} is not a whole number")
    return int(index)


def _time(text: str, entry: Entry, open_ended: bool = False) -> float:
    if open_ended and text.lower() in _FOREVER:
        return math.inf
    return quantity(text, TIME, entry.unit, entry.marks)

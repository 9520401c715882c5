"""One row of a sweep file: `date, time, low Hz, high Hz, step Hz, samples, dB, dB, ...`.

Where its bins lie is from `csv_dbm` in rtl_power.c, `rx_callback` in hackrf_sweep.c, and `RtlPowerWriter` in
soapy_power's writer.py.
"""

import csv
import math
import re
import reprlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone

from ..numerals import plain, split_number

FORM = "date, time, low Hz, high Hz, step Hz, samples, dB, dB, ..."
HEAD = 6  # cells before the first level
MOST_DB = 500.0  # no tool's levels come near this, and float32 holds the ratio of any two that are usual

_HACKRF_ROW = 5e6  # hertz: a quarter of its fixed sample rate, and so of its FFT
_MOST_SPARE = 3  # values that rtl_power writes beyond its range: one repeated, and two from cropping
_STEP_ROUNDING = 0.005  # hertz: the step is printed to two decimals
_HIGHEST = 1e13  # hertz, as for a user's band
# What C libraries print for the logarithm of nothing, or of an overflow; and a spreadsheet's idea of -inf.
_NO_READING = re.compile(r"[+-]?(1\.#\w*|nan\(\w*\))|#NAME\?", re.IGNORECASE)
_TIME = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T, ]+(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")


@dataclass(frozen=True)
class Hop:
    """A row has `values` levels. The first `bins` of them are `step` hertz each, upwards from `low`."""

    tool: str
    low: float
    step: float
    bins: int
    values: int
    is_regular: bool = True

    @property
    def high(self) -> float:
        return self.low + self.bins * self.step


def read_hop(cells: list[str], values: int) -> Hop:
    """The hop of a row that starts with these cells and has this many levels."""
    names = ("low Hz", "high Hz", "step Hz", "samples")
    low, high, step, samples = (_number(*pair) for pair in zip(cells[2:HEAD], names, strict=True))
    if not (abs(low) < _HIGHEST and low < high < _HIGHEST and step > 0):
        raise ValueError(f"{low:.12g} to {high:.12g} Hz in steps of {step:.12g} Hz is no range")
    width = high - low
    expected = width / step
    spare, slack = values - expected, 0.5 + expected * min(_STEP_ROUNDING / step, 0.01)
    if width == _HACKRF_ROW and abs(spare) < slack and samples == 4 * values:
        return Hop("hackrf_sweep", low, width / values, values, values)
    if round(expected) == 1 and values <= 2:
        return Hop("rtl_power", low, width, 1, values)
    if values % 2 and 0.5 < spare < _MOST_SPARE + slack or 0.5 < spare < 1.5:
        # Cropping leaves the tuned frequency on the middle bin, while the printed range is rounded.
        bins = values - 1
        step = width / bins if abs(spare - 1) < slack else step
        return Hop("rtl_power", (low + high - (bins + 1) * step) / 2, step, bins, values)
    if not expected / 2 < values < 2 * expected + _MOST_SPARE:
        raise ValueError(f"has {values} levels, but its range and step make {expected:.0f}")
    return Hop("soapy_power", low - width / values / 2, width / values, values, values, abs(spare) < slack)


def read_level(cell: str) -> float:
    """NaN where the tool had no reading."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if _NO_READING.fullmatch(cell.strip()) else _number(cell, "a level")


def read_time(date: str, time: str) -> float:
    """Seconds on the tool's clock, read as if it were UTC. NaN unless the year comes first."""
    if match := _TIME.match(f"{date.strip()} {time.strip()}"):
        year, month, day, hour, minute = map(int, match.groups()[:5])
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, tzinfo=timezone.utc).timestamp() + float(match[6])
    return math.nan


@dataclass(frozen=True)
class Dialect:
    """How rows are written: by a tool, or after a spreadsheet. The time takes `stamps` cells."""

    delimiter: str
    stamps: int

    def cells(self, line: str) -> list[str]:
        """The row's cells as a tool would have written them."""
        if self.delimiter == " ":
            cells = line.split()
        elif '"' in line:
            try:
                cells = next(csv.reader([line.strip()], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                raise ValueError("a quotation mark is stray or not closed") from None
        else:
            cells = line.split(self.delimiter)
        cells = [_with_point(plain(cell)) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and self.stamps != 2:
            cells[: self.stamps] = (
                [cells[0], ""] if self.stamps == 1 else cells[self.stamps - 2 : self.stamps]
            )
        return cells


def find_dialect(line: str) -> Dialect | None:
    """The dialect in which `line` starts like a row, if there is one."""
    for stamps in (2, 1, 3):
        for delimiter in ";\t|, ":
            with suppress(ValueError):
                cells = Dialect(delimiter, stamps).cells(line)
                if len(cells) > HEAD and re.search(r"\d[-/:.]\d|\d{9}", cells[0] + cells[1]):
                    low, high, step, _ = (_number(cell, "") for cell in cells[2:HEAD])
                    if 0 < step < 2 * (high - low):
                        return Dialect(delimiter, stamps)
    return None


def _with_point(cell: str) -> str:
    """A comma that is left in a cell is a decimal mark, unless the digits are grouped."""
    if "," not in cell:
        return cell
    if cell.count(",") > 1 or "." in cell:
        with suppress(ValueError):
            value, rest = split_number(cell)
            return cell.replace(",", " ") if rest else str(value)
    return cell.replace(",", ".")


def _number(cell: str, name: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(cell)):
            return value
    with suppress(ValueError):
        amount, unit = split_number(cell)
        if unit.lower() in ("", "hz", "db"):
            return float(amount)
    raise ValueError(f"{name} is {reprlib.repr(cell.strip())}, which is not a number")

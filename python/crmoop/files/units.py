"""Quantities with units, read into watts, hertz, metres and seconds."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

from .numerals import plain, split_number


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity and the units that it may come in.

    `scales` gives each linear unit in base units, and `levels` each logarithmic unit's zero in dB over
    the base unit. A unit is looked up as written, then in lower case. `unclear` spellings are refused.
    """

    name: str
    examples: str
    scales: Mapping[str, float]
    levels: Mapping[str, float] = field(default_factory=dict)
    unclear: Mapping[str, str] = field(default_factory=dict)

    def knows(self, unit: str) -> bool:
        return any(form in self.scales or form in self.levels for form in _forms(unit))


def _prefixed(units: str, **prefixes: float) -> dict[str, float]:
    return {p + unit: scale for p, scale in {"": 1.0, **prefixes}.items() for unit in units.split()}


_HERTZ = _prefixed("hz", k=1e3, m=1e6, g=1e9, t=1e12) | _prefixed("hertz", kilo=1e3, mega=1e6, giga=1e9)

POWER = Kind(
    "a power",
    "W, mW or dBm",
    _prefixed("w", k=1e3, m=1e-3, u=1e-6, n=1e-9, p=1e-12, f=1e-15, a=1e-18)
    | _prefixed("watt watts", kilo=1e3, milli=1e-3, micro=1e-6),
    levels={"dbw": 0, "dbm": -30, "dbmw": -30},
    unclear=dict.fromkeys(("MW", "Mw"), "milliwatts or megawatts: write mW, or give it in W"),
)
# No radio's band is in millihertz, so `mHz` is megahertz here. A Doppler shift can be.
FREQUENCY = Kind("a frequency", "Hz, kHz, MHz or GHz", _HERTZ)
SLOW_FREQUENCY = Kind("a frequency", "Hz or kHz", _HERTZ | {"mHz": 1e-3})
SAMPLE_RATE = Kind(
    "a sample rate", "Hz, MHz or MS/s", _HERTZ | _prefixed("s/s sps sa/s", k=1e3, m=1e6, g=1e9)
)
BIT_RATE = Kind(
    "a bit rate",
    "bit/s, kbit/s or Mbit/s",
    _prefixed("bit/s bits/s b/s bps", k=1e3, m=1e6, g=1e9),
    unclear={p + u: "bits or bytes: write it in bit/s" for p in ("", *"kKMG") for u in ("B/s", "Bps")},
)
TIME = Kind(
    "a time",
    "s, ms or us",
    _prefixed("s sec secs", m=1e-3, u=1e-6, n=1e-9, p=1e-12)
    | _prefixed("second seconds", milli=1e-3, micro=1e-6, nano=1e-9)
    | {"min": 60, "minute": 60, "minutes": 60, "h": 3600, "hour": 3600, "hours": 3600},
)
DISTANCE = Kind(
    "a distance",
    "m or km",
    _prefixed("m", k=1e3, c=1e-2)
    | _prefixed("metre metres meter meters", kilo=1e3)
    | {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "mile": 1609.344, "miles": 1609.344},
)
DECIBELS = Kind("a ratio in dB", "dB", {"db": 1})
FULL_SCALE = Kind("a level under full scale", "dB or dBFS", {"db": 1, "dbfs": 1})
ANTENNA_GAIN = Kind("an antenna's gain", "dBi", {"db": 1, "dbi": 1})
RELATIVE_LEVEL = Kind("a relative level", "dBr", {}, levels={"db": 0, "dbr": 0})
POWER_RATIO = Kind("a power ratio", "a plain number, or dB", {}, levels={"db": 0})
FRACTION = Kind("a fraction", "a plain number, or %", {"%": 0.01, "percent": 0.01})
CLOCK_ERROR = Kind("a clock error", "ppm or ppb", {"ppm": 1e-6, "ppb": 1e-9})
SAMPLES = Kind("a number of samples", "a plain number", {"sample": 1, "samples": 1})
BYTES = Kind("a number of bytes", "a plain number", {"B": 1, "byte": 1, "bytes": 1})
BITS = Kind("a number of bits", "a plain number", {"bit": 1, "bits": 1})
NUMBER = Kind("a plain number", "no unit", {})

_KINDS = (POWER, FREQUENCY, SAMPLE_RATE, BIT_RATE, TIME, DISTANCE, DECIBELS, FRACTION, CLOCK_ERROR, SAMPLES)


def quantity(value: str | float, kind: Kind, unit: str = "", marks: str = ".") -> float:
    """`value` in base units. One that names no unit is in `unit`, or else in the base unit.

    `marks` are the decimal marks that may be taken for granted, as in `split_number`.

    >>> quantity("0.9 GHz", FREQUENCY), quantity("−100 dBm", POWER), quantity(5, DISTANCE, "km")
    (900000000.0, 1e-13, 5000.0)
    """
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(f"{reprlib.repr(value)} is not a number")
    text = value if isinstance(value, str) else str(value)
    amount, written = split_number(text, marks if isinstance(value, str) else ".")
    try:
        result = _in_base_units(amount, written or unit, kind)
    except OverflowError:
        result = math.inf
    except ValueError as error:
        raise ValueError(f"{reprlib.repr(text)} {error}") from None
    if not math.isfinite(result):
        raise ValueError(f"{reprlib.repr(text)} is too large")
    return result


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of any kind."""
    return any(kind.knows(text) for kind in _KINDS)


def _forms(unit: str) -> tuple[str, str]:
    unit = plain(unit).replace(" ", "").replace("μ", "u").replace("Μ", "U")
    return unit, unit.lower()


def _in_base_units(amount: Decimal, unit: str, kind: Kind) -> float:
    if not unit:
        return float(amount)
    for form in _forms(unit):
        if form in kind.unclear:
            raise ValueError(f"is in {unit}, which could be {kind.unclear[form]}")
        if form in kind.scales:
            # In decimal, so that 0.9 GHz and 900e6 are the same float.
            return float(amount * Decimal(str(kind.scales[form])))
        if form in kind.levels:
            return 10 ** float((amount + Decimal(str(kind.levels[form]))) / 10)
    other = next((other for other in _KINDS if other.knows(unit)), None)
    problem = f"is {other.name} ({unit})" if other else f"has the unknown unit {reprlib.repr(unit)}"
    raise ValueError(f"{problem}, but {kind.name} is needed ({kind.examples})")

"""An emission mask: how much we may emit in any window of some width."""

import math
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .checks import FieldError, flag, label, number, pairs, positive, settle
from .waveform import Waveform

MAX_MASKS = 16
MAX_POINTS = 256
#: The narrowest resolution, over the sample rate. Windows are measured one by one, so their number is bound.
LEAST_RESOLUTION = 2e-5

_MOST_FREQ = 1e13
_MOST_LEVEL = 1e12
FAR_BELOW = 500  # a frequency this many times under ours has lost its unit, or is an offset


@dataclass(frozen=True)
class Mask:
    """An emission mask: any window of `resolution` hertz may hold at most the level at its centre.

    Powers are means over the time on the air. `preset_mask` makes the masks of regulators and standards.

    Args:
        name: Tells it from the other masks, in messages and reports.
        points: (hertz, watts) pairs in ascending frequency. The level ramps in dB from one to the next, and
            the two end levels hold for ever. Two points at one frequency make a step, and a window that
            straddles a step has its higher level. A level of `math.inf` between two steps is no limit.
        resolution: The window's width, in hertz.
        relative: If true, levels are power ratios (1e-4 for -40 dBr) to our own strongest window, or to our
            power in `band` if that is given.
        band: (low, high) in hertz, such as the edges of our channel.
        band_power: The most watts in `band`.
        floor: The watts that a window of a relative mask may always hold.
        valid_for: Seconds until the mask lapses and the transmitter falls silent, or None for never.

    Examples:
        >>> Mask("licence", [(903e6, 1e-7), (903e6, 0.01), (904e6, 0.01), (904.5e6, 1e-7)], 100e3).points[1]
        (903000000.0, 0.01)
    """

    name: str
    points: Sequence[tuple[float, float]]
    resolution: float
    relative: bool = False
    band: tuple[float, float] | None = None
    band_power: float | None = None
    floor: float = 0.0
    valid_for: float | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            name=label("name", self.name),
            relative=flag("relative", self.relative),
            resolution=positive("resolution", self.resolution, _MOST_FREQ),
            floor=number("floor", self.floor, 0, _MOST_LEVEL),
            band=None if self.band is None else _checked_band(self.band),
        )
        settle(self, points=_checked_points(self.points, self.relative))
        if self.band_power is not None:
            settle(self, band_power=positive("band_power", self.band_power, _MOST_LEVEL))
            if self.band is None:
                raise FieldError("band", "is missing: band_power needs it")
        if self.valid_for is not None:
            settle(self, valid_for=number("valid_for", self.valid_for, 0))
        if self.floor and not self.relative:
            raise FieldError("floor", "is only for a relative mask")

    @classmethod
    def from_db(
        cls, name: str, points: Any, resolution: float, relative: bool = False, *more: Any, **named: Any
    ) -> "Mask":
        """The same with the levels of `points` in dBm, or in dBr if `relative`.

        >>> Mask.from_db("licence", [(903e6, -40), (904e6, 10)], 100e3).points
        ((903000000.0, 1e-07), (904000000.0, 0.01))
        """
        linear = [
            (
                freq,
                db if db == math.inf else 10 ** (number("points", db, -300, 120) / 10 - 3 * (not relative)),
            )
            for freq, db in pairs("points", points, "[frequency, level]", MAX_POINTS)
        ]
        return cls(name, linear, resolution, relative, *more, **named)

    def sampled(self, waveform: Waveform) -> "Mask":
        """The same with its frequencies in cycles a sample, from the waveform's centre."""
        centre, rate = waveform.center_freq, waveform.samp_rate
        if self.resolution < LEAST_RESOLUTION * rate:
            least = f"{LEAST_RESOLUTION * rate:g} Hz at this sample rate"
            raise FieldError("resolution", f"of the mask {self.name!r} must be at least {least}")
        lowest, highest = self.points[0][0], self.points[-1][0]
        if centre > rate / 2 and (lowest < 0 or 0 < highest < centre / FAR_BELOW):
            told = f"run from {lowest:g} to {highest:g} Hz, and we are at {centre:g} Hz"
            raise FieldError("points", f"of the mask {self.name!r} {told}: give hertz, and not offsets")
        return replace(
            self,
            points=[((freq - centre) / rate, level) for freq, level in self.points],
            resolution=self.resolution / rate,
            band=self.band and ((self.band[0] - centre) / rate, (self.band[1] - centre) / rate),
            valid_for=None,
        )


def span_apart_from(mask: Mask, freq: float) -> str:
    """Its band, or else its points' span, in words, if `freq` lies outside that. Empty otherwise."""
    low, high = mask.band or (mask.points[0][0], mask.points[-1][0])
    return f"{low / 1e6:.9g} to {high / 1e6:.9g} MHz" if low < high and not low <= freq <= high else ""


def checked_masks(masks: Iterable[Mask]) -> tuple[Mask, ...]:
    """`masks` as a tuple of masks with distinct names."""
    masks = (masks,) if isinstance(masks, Mask) else tuple(masks)
    if len(masks) > MAX_MASKS:
        raise FieldError("masks", f"lists {len(masks)} masks; the most is {MAX_MASKS}")
    names = set()
    for mask in masks:
        if not isinstance(mask, Mask):
            raise FieldError("masks", f"must hold Mask objects, not {reprlib.repr(mask)}")
        if mask.name in names:
            raise FieldError("masks", f"has two masks named {mask.name!r}")
        names.add(mask.name)
    return masks


def _checked_band(band: Any) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise FieldError("band", "must be [low, high], in hertz") from None
    low, high = (number("band", edge, -_MOST_FREQ, _MOST_FREQ) for edge in (low, high))
    if low >= high:
        raise FieldError("band", f"must be [low, high], not [{low:.10g} Hz, {high:.10g} Hz]")
    return low, high


def _checked_points(given: Any, relative: bool) -> tuple[tuple[float, float], ...]:
    points: list[tuple[float, float]] = []
    for freq, level in pairs("points", given, "[frequency, level]", MAX_POINTS):
        freq = number("points", freq, -_MOST_FREQ, _MOST_FREQ)
        if not (isinstance(level, float) and level == math.inf):
            level = number("points", level, high=_MOST_LEVEL)
        if level <= 0:
            unit = "power ratios, such as 1e-4 for -40 dBr" if relative else "watts, such as 1e-7 for -40 dBm"
            raise FieldError("points", f"has a level of {level:g}: levels are above 0, in {unit}")
        if points and freq < points[-1][0]:
            raise FieldError("points", f"must ascend, but {freq:.10g} Hz follows {points[-1][0]:.10g} Hz")
        if len(points) > 1 and freq == points[-2][0]:
            raise FieldError("points", f"has three levels at {freq:.10g} Hz: a step takes two")
        if points and freq > points[-1][0] and (level == math.inf) != (points[-1][1] == math.inf):
            raise FieldError("points", f"ramps to or from no limit before {freq:.10g} Hz: make that a step")
        points.append((freq, float(level)))
    return tuple(points)

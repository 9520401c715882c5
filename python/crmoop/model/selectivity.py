"""What a primary receiver hears beside its own band: the skirts of its filter."""

from typing import Any, NamedTuple

import numpy as np

from .checks import FieldError, number, pairs

_MOST_POINTS = 64
_LEAST_GAIN = 1e-20
_STAIR_DB = 1.0  # the height of each stair that stands for a ramp, which is then good to 0.02 dB
_MOST_STAIRS = 40  # to a ramp


class Skirt(NamedTuple):
    """A filter's power `gains` at `offsets` on both sides of `centre`, which start at the band's edge.

    The gain ramps in dB from one offset to the next, and the last holds for ever. Any one unit of frequency.
    """

    centre: float
    offsets: tuple[float, ...]
    gains: tuple[float, ...]

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """The gain outside the band, and 0 inside it."""
        return np.exp(np.interp(np.abs(freqs - self.centre), self.offsets, np.log(self.gains), left=-np.inf))

    def stairs(self) -> np.ndarray:
        """Rows of (low, high, gain) that add up to both skirts. The outermost reach to infinity."""
        side = [(self.offsets[-1], np.inf, self.gains[-1])]
        for index in np.flatnonzero(np.diff(self.offsets)):
            first, last = self.gains[index : index + 2]
            count = int(min(abs(10 * np.log10(last / first)) / _STAIR_DB + 1, _MOST_STAIRS))
            edges = np.linspace(*self.offsets[index : index + 2], count + 1)  # type: ignore[call-overload]
            gains = np.geomspace(first, last, 2 * count + 1)[1::2]
            side += zip(edges[:-1], edges[1:], gains, strict=True)
        near, far, gain = np.array(side).T
        below, above = [self.centre - far, self.centre - near], [self.centre + near, self.centre + far]
        return np.hstack([[*below, gain], [*above, gain]]).T


def checked_selectivity(given: Any, bandwidth: float | None) -> tuple[tuple[float, float], ...]:
    if bandwidth is None:
        raise FieldError("selectivity", "needs a band: a co-channel user hears all of our power")
    points: list[tuple[float, float]] = []
    for offset, gain in pairs("selectivity", given, "[offset from the band's centre, gain]", _MOST_POINTS):
        offset, gain = number("selectivity", offset, high=1e13), number("selectivity", gain)
        if offset < (points[-1][0] if points else bandwidth / 2 * (1 - 1e-9)):
            problem = f"must ascend from the band's edge, {bandwidth / 2:g} Hz from its centre"
            raise FieldError("selectivity", f"has an offset of {offset:g} Hz, but offsets {problem}")
        if not _LEAST_GAIN <= gain <= 1:
            problem = "gains are from -200 to 0 dB, or as ratios from 1e-20 to 1"
            raise FieldError("selectivity", f"has a gain of {gain:g}, but {problem}")
        points.append((max(offset, bandwidth / 2), gain))
    return tuple(points)

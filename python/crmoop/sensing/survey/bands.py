"""An occupied band, and lists of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...files.sweeps.spectra import Span


@dataclass(frozen=True)
class Band:
    """From `low` to `high` hertz, on for `duty` of the time.

    `over_floor_db` is its mean level while it is on, and `floor_db` is in the file's own dB. Either is NaN
    where it was not measured.
    """

    low: float
    high: float
    duty: float
    over_floor_db: float = math.nan
    floor_db: float = math.nan
    note: str = ""

    @property
    def center_freq(self) -> float:
        return (self.low + self.high) / 2

    @property
    def bandwidth(self) -> float:
        return self.high - self.low

    @property
    def name(self) -> str:
        """
        >>> Band(470e6, 478.25e6, 1).name
        '470-478.25 MHz'
        """
        decimals = min(max(8 - math.floor(math.log10(self.bandwidth)), 3), 7)  # to 1% of its width
        return "-".join(f"{round(edge / 1e6, decimals):.13g}" for edge in (self.low, self.high)) + " MHz"


def merged(bands: Iterable[Band], gap: float = 0.0) -> list[Band]:
    """In ascending order. Those under `gap` apart are one, with the higher level and duty cycle."""
    result: list[Band] = []
    for band in sorted(bands, key=lambda band: band.low):
        if result and band.low - result[-1].high < gap:
            last = result.pop()
            loud = band if band.over_floor_db > last.over_floor_db else last
            high, duty = max(last.high, band.high), max(last.duty, band.duty)
            band = Band(last.low, high, duty, loud.over_floor_db, loud.floor_db)
        result.append(band)
    return result


def at_most(bands: Sequence[Band], count: int) -> list[Band]:
    """Ascending `bands`, joined across the narrowest gaps until there are no more than `count`."""
    if len(bands) <= count:
        return list(bands)
    gaps = sorted(above.low - below.high for below, above in zip(bands, bands[1:], strict=False))
    return merged(bands, math.nextafter(gaps[len(bands) - count - 1], math.inf))


def union(spans: Iterable[Span]) -> list[Span]:
    """
    >>> union([(5, 6), (1, 3), (2, 4)])
    [(1, 4), (5, 6)]
    """
    result: list[Span] = []
    for low, high in sorted(spans):
        if result and low <= result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], high)
        else:
            result.append((low, high))
    return result


def between(spans: Iterable[Span], low: float, high: float) -> list[Span]:
    """The parts from `low` to `high` that no span covers.

    >>> between([(2, 3), (8, 12)], 0, 10)
    [(0, 2), (3, 8)]
    """
    edges = [low, *(min(max(edge, low), high) for span in union(spans) for edge in span), high]
    return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]

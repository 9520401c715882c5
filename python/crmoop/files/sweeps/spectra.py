"""Spectra over time, as arrays: what a sweep file and a recording both come to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

Span = tuple[float, float]
"""The lower and the upper edge, in hertz."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Bins in ascending order, from `low` to `high` hertz. Each is at `position` in the row of its `hop`."""

    low: np.ndarray
    high: np.ndarray
    hop: np.ndarray
    position: np.ndarray

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def centers(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @cached_property
    def step(self) -> float:
        return float(np.median(self.high - self.low))

    @cached_property
    def key(self) -> int:
        """The same for grids of the same bins."""
        return hash(self.low.tobytes() + self.high.tobytes())

    @cached_property
    def stretches(self) -> list[slice]:
        """The parts with no hole in them. Hops whose edges were rounded may miss each other by a bin."""
        starts = np.flatnonzero(self.low[1:] - self.high[:-1] > 1.5 * self.step) + 1
        return [slice(a, b) for a, b in zip([0, *starts], [*starts, len(self)], strict=True)]

    def runs(self, chosen: np.ndarray) -> list[slice]:
        """The runs of `chosen` bins. None crosses a hole."""
        found = []
        for stretch in self.stretches:
            edges = np.flatnonzero(np.diff(chosen[stretch], prepend=False, append=False)) + stretch.start
            found += [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
        return found

    def span(self, run: slice) -> Span:
        """The first bin of a sweep from 0 Hz reaches below that, and is cut."""
        return max(float(self.low[run.start]), 0.0), float(self.high[run.stop - 1])

    def touching(self, span: Span) -> slice:
        """The bins that overlap `span`."""
        return slice(
            int(np.searchsorted(self.high, span[0], "right")), int(np.searchsorted(self.low, span[1]))
        )


@dataclass(frozen=True)
class Sweeps:
    """`level_db` has a row for each of `times`, in seconds, and a column a bin. What is unknown is NaN."""

    grid: Grid
    times: np.ndarray
    level_db: np.ndarray

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> "Sweeps":
        return Sweeps(self.grid, self.times[rows], self.level_db[rows])


def joined(parts: list[Sweeps]) -> Sweeps:
    """Sweeps of one grid, one after another."""
    times, levels = [part.times for part in parts], [part.level_db for part in parts]
    return Sweeps(parts[0].grid, np.concatenate(times), np.concatenate(levels))

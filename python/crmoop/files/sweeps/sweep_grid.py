"""The hops of a sweep, laid side by side on one grid."""

from collections.abc import Sequence

import numpy as np

from .spectra import Grid
from .sweep_rows import Hop


class HopLayout:
    """Where two hops overlap, each keeps the half nearer to its own centre, away from its filter's edge."""

    def __init__(self, hops: Sequence[Hop]) -> None:
        self._values = np.array([hop.values for hop in hops])
        self._starts = np.cumsum(self._values) - self._values
        low, high, step, bins = np.array([(hop.low, hop.high, hop.step, hop.bins) for hop in hops]).T
        order = np.argsort(low + high, kind="stable")
        borders = (high[order[:-1]] + low[order[1:]]) / 2
        least, most = np.full(len(hops), -np.inf), np.full(len(hops), np.inf)
        least[order[1:]] = most[order[:-1]] = borders

        hop = np.repeat(np.arange(len(hops)), self._values)
        position = np.arange(len(hop)) - self._starts[hop]
        centers = low[hop] + (position + 0.5) * step[hop]
        kept = np.flatnonzero((position < bins[hop]) & (least[hop] <= centers) & (centers < most[hop]))
        kept = kept[np.argsort(centers[kept], kind="stable")]
        half = step[hop[kept]] / 2
        self.grid = Grid(centers[kept] - half, centers[kept] + half, hop[kept], position[kept])
        self._columns = np.full(len(hop), len(kept))  # what is not kept goes to a spare column
        self._columns[kept] = np.arange(len(kept))

    def arrange(self, values: np.ndarray, hops: Sequence[int], sweeps: Sequence[int]) -> np.ndarray:
        """A row for each sweep, from the `values` of rows that are of these `hops` and `sweeps`."""
        indices, rows = np.array(hops), np.array(sweeps) - sweeps[0]
        counts = self._values[indices]
        within = np.arange(len(values)) + np.repeat(
            self._starts[indices] - np.cumsum(counts) + counts, counts
        )
        levels = np.full((rows[-1] + 1, len(self.grid) + 1), np.nan, np.float32)
        levels[np.repeat(rows, counts), self._columns[within]] = values
        return levels[:, :-1]

"""What is kept of the sweeps on one grid: sums for each bin, whatever the number of sweeps."""

import math

import numpy as np
from scipy import ndimage

from ...files.sweeps.spectra import Grid, Span
from .bands import Band
from .noise import DB
from .waterfall import Waterfall

#: Of hits, a bit a cell: enough for every sweep of a 2 GB file. Beyond it, duty cycles go by a sample.
_MOST_BYTES = 32 * 2**20
_SKIRT_DB = 26.0  # under the peak: where ITU-R SM.443 and the FCC put the edge of an emission
_OWN_PEAK_DB = 10.0  # a rise out of a skirt that is more than the ripple of its sidelobes
_LINE = 7  # bins over which that rise is averaged: a line in the sidelobes takes three
_OWN_TIME = 1.5  # times as often on as the signal whose skirt it lies in


class Tally:
    def __init__(self, grid: Grid, with_picture: bool) -> None:
        self.grid, self.sweeps = grid, 0
        self.waterfall = Waterfall(grid) if with_picture else None
        self.seen, self.hits = np.zeros((2, len(grid)), np.int64)
        # Sums of the floor in dB, of the ratio over it, and of that less 1 in hits.
        self._floor, self._ratio, self._excess = np.zeros((3, len(grid)))
        self.peak = np.zeros(len(grid), np.float32)
        self._bits: list[np.ndarray] = []
        self._stride = 1

    def add(self, times: np.ndarray, floor_db: np.ndarray, ratio: np.ndarray, hits: np.ndarray) -> None:
        is_known = ~np.isnan(ratio)
        seen = np.count_nonzero(is_known, axis=0)
        self.seen += seen
        self.hits += np.count_nonzero(hits, axis=0)
        self._floor += np.nan_to_num(floor_db) * seen
        self._ratio += ratio.sum(axis=0, where=is_known)
        self._excess += (ratio - 1).sum(axis=0, where=hits)
        self.peak = np.fmax(self.peak, np.fmax.reduce(ratio, axis=0))
        self._bits.append(np.packbits(hits[-self.sweeps % self._stride :: self._stride], axis=1))
        self.sweeps += len(ratio)
        if sum(bits.size for bits in self._bits) > _MOST_BYTES:
            self._bits, self._stride = [np.concatenate(self._bits)[::2].copy()], 2 * self._stride
        if self.waterfall:
            self.waterfall.add(times, ratio, hits)

    @property
    def floor_db(self) -> np.ndarray:
        return self._floor / np.where(self.seen, self.seen, np.nan)

    @property
    def mean_ratio(self) -> np.ndarray:
        return self._ratio / np.where(self.seen, self.seen, np.nan)

    def floor_range(self) -> list[float]:
        """Its lowest and its highest, unless nothing was seen."""
        known = self.floor_db[self.seen > 0]
        return [float(known.min()), float(known.max())] if len(known) else []

    def spans(self) -> list[Span]:
        """What was measured. A lone bin with no reading, as at DC, makes no hole."""
        return [self.grid.span(run) for run in self.grid.runs(closed(self.seen > 0))]

    def bands(self, without_skirts: bool) -> list[Band]:
        """The runs of bins that were ever hit."""
        is_hit = (self.hits > 0) | (closed(self.hits > 0) & (self.seen == 0))
        if without_skirts:
            for run in self.grid.runs(is_hit):
                is_hit[run] = self._without_skirts(run)
        self._bits = [np.concatenate(self._bits)]
        return [self._band(run) for run in self.grid.runs(is_hit)]

    def level(self, bins: slice, duty: float) -> tuple[float, float]:
        """The mean level over the floor of a band that is on for `duty` of the time, and that floor."""
        seen = int(self.seen[bins].sum())
        if not seen or not duty:
            return math.nan, math.nan
        excess = max(float(self._excess[bins].sum()), 0.0) / (seen * duty)
        return DB * math.log1p(excess), float(self._floor[bins].sum()) / seen

    def _band(self, run: slice) -> Band:
        wanted = np.packbits(np.arange(run.start // 8 * 8, run.stop) >= run.start)
        bits = self._bits[0][:, run.start // 8 :][:, : len(wanted)]
        on = max(np.count_nonzero((bits & wanted).any(axis=1)) * self._stride, int(self.hits[run].max()))
        duty = min(on / max(int(self.seen[run].max()), 1), 1.0)
        return Band(*self.grid.span(run), duty, *self.level(run, duty))

    def _without_skirts(self, run: slice) -> np.ndarray:
        """Which bins of a run are more than the sidelobes of its strongest part."""
        peak_db, hits = DB * np.log(np.maximum(self.peak[run], 1)), self.hits[run]
        core = np.flatnonzero(peak_db > peak_db.max() - _SKIRT_DB)
        kept = hits > _OWN_TIME * hits[core].max()
        kept[core[0] : core[-1] + 1] = True
        steady = ndimage.uniform_filter1d(peak_db, _LINE)
        for side in (np.arange(core[0], -1, -1), np.arange(core[-1], len(kept))):
            kept[side] |= steady[side] > np.minimum.accumulate(steady[side]) + _OWN_PEAK_DB
        return kept


def closed(chosen: np.ndarray) -> np.ndarray:
    """`chosen` with its holes of one filled.

    >>> closed(np.array([0, 1, 0, 1, 0, 0, 1], bool)).astype(int).tolist()
    [0, 1, 1, 1, 0, 0, 1]
    """
    padded = np.pad(chosen, 1)
    return chosen | (padded[:-2] & padded[2:])

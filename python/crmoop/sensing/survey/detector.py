"""Which bins of which sweeps hold a signal.

It is an energy detector (Urkowitz, 1967) at several sizes: one bin of one sweep for what is strong, and
boxes of bins and sweeps for what is weak. A box is a hit if its mean is `threshold_db` over the floor, and
also more than noise would reach anywhere in the survey. A hit then spreads sideways at half that threshold.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...files.sweeps.spectra import Grid
from .noise import BINS_A_LOOK, exceeded_db

_FALSE_ALARM = 1e-3  # the chance that noise makes any hit among the cells so far
_WIDEST_FADE = 16  # bins side by side in which a signal may fade
_SHOULDER = 9  # bins that are averaged beside a hit, where one is too noisy to tell
_FEW_LOOKS = 12  # with fewer, a signal at the threshold may look like noise
_LEAST_HALF = 1 / 3  # of a box's excess over the floor, that each half and its middle must show
_BESIDE = 1e-3  # the chance that noise adds a bin at the edge of a hit
_LIKELY = 1e-5  # and that it keeps a band, or its idle sweeps, that a larger box has hit
_REST = 0.75  # of the threshold, that those sweeps must show: the louder ones have been taken out
_GRAZING = 1.4  # times the threshold: 1.5 dB over it
#: Sweeps by bins. The small come first, and claim their cells, so that the large do not smear them.
_IN_ONE_SWEEP = ((1, 1), (1, 3), (1, 9), (1, 27), (1, 81))
_OVER_TIME = ((4, 1), (16, 1), (64, 1), (256, 1), (4, 3), (16, 3), (64, 3), (4, 9), (16, 9), (4, 27))
_TESTS_A_CELL = 3  # what all those boxes come to, since the large ones are few


def _over(ratio: np.ndarray, bins: int, least: float) -> np.ndarray:
    """The middles of the boxes whose mean is over `least`, but not of those that only reach into a signal."""
    if bins == 1:
        return ratio > least
    means = ndimage.uniform_filter1d(ratio, bins, axis=1, mode="constant", cval=1)
    found, half = means > least, bins // 2 + 1
    rows = np.flatnonzero(found.any(axis=1))
    for size, origin in ((half, -(half // 2)), (half, (half - 1) // 2), (max(bins // 3, 3), 0)):
        side = ndimage.uniform_filter1d(ratio[rows], size, axis=1, mode="reflect", origin=origin)
        found[rows] &= side - 1 > _LEAST_HALF * (means[rows] - 1)
    return found


class Detector:
    """For bins that are each the mean of `averages`, over a floor whose standard error is `error_db`."""

    def __init__(self, grid: Grid, averages: float, error_db: float, threshold_db: float, cells: int) -> None:
        self._grid, self._averages = grid, averages
        self._error_db, self._threshold_db = error_db, threshold_db
        self._probability = _FALSE_ALARM / (cells * _TESTS_A_CELL)

    def hits(self, ratio: np.ndarray) -> np.ndarray:
        is_known = ~np.isnan(ratio)
        ratio = np.where(is_known, ratio, np.float32(1))
        hits = self._boxes(ratio.copy(), _IN_ONE_SWEEP)
        if (weak := self._boxes(np.where(hits, np.float32(1), ratio), _OVER_TIME)).any():
            both = weak | hits
            self._drop_strays(both, ratio)  # or two bands that a box has joined would share their times
            weak &= both
            for run in self._grid.runs(both.any(axis=0)):
                hits[:, run] |= self._when(weak[:, run], hits[:, run].any(axis=1), ratio[:, run])
        if hits.any():
            hits = self._spread(hits, ratio)
            self._drop_strays(hits, ratio)
            self._fill_fades(hits, ratio)
            self._prolong(hits, ratio)
        return hits & is_known

    def _when(self, weak: np.ndarray, is_on: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """A box over time tells that a band is used, but not when. The band's whole width often can."""
        is_on = is_on | (ratio.mean(axis=1) > self._beside(self._looks(1, ratio.shape[1])))
        rest = weak & ~is_on[:, None]
        counts, sums = np.count_nonzero(rest, axis=0), ratio.sum(axis=0, where=rest)
        # The other sweeps count too, in those bins where they hold a signal together.
        stays = np.zeros(len(counts), bool)
        for count in np.unique(counts[counts > 0]).tolist():
            least = max(self._beside(self._looks(count, 1), _LIKELY), 10 ** (_REST * self._threshold_db / 10))
            stays |= (counts == count) & (sums > count * least)
        return weak & (is_on[:, None] | stays)

    def _looks(self, rows: int, bins: int) -> float:
        return self._averages * rows * max(bins / BINS_A_LOOK, 1)

    def _beside(self, looks: float, probability: float = _BESIDE) -> float:
        """The ratio that counts as signal where one is already known to be near."""
        sure_db = exceeded_db(looks, probability) + self._error_db
        return 10 ** (max(self._threshold_db / 2, sure_db) / 10)

    def _boxes(self, left: np.ndarray, boxes: Sequence[tuple[int, int]]) -> np.ndarray:
        """The hits in `left`, which loses them."""
        hits, threshold_db = np.zeros(left.shape, bool), self._threshold_db
        for rows, bins in boxes:
            # Where a box of a quarter of the size already reaches the threshold, this one adds nothing.
            if rows * bins > 1 and self._needed_db(self._looks(rows, bins) / 4) <= threshold_db:
                continue
            if rows >= 4 * len(left) or bins > left.shape[1]:
                continue
            # Blocks of equal length, or one more, so that no sweep is left over.
            starts = np.linspace(0, len(left), max(len(left) // rows, 1) + 1).astype(int)
            lengths, means = np.diff(starts), left
            if rows > 1:
                means = np.add.reduceat(left, starts[:-1]) / lengths[:, None].astype(np.float32)
            needed_db = max(self._needed_db(self._looks(lengths.min(), bins)), threshold_db)
            if (found := _over(means, bins, 10 ** (needed_db / 10))).any():
                found = found if rows == 1 else np.repeat(found, lengths, axis=0)
                hits |= found
                # What faded beside a hit is the same signal, and must not feed a larger box.
                claimed = ndimage.maximum_filter1d(found, 2 * max(bins // 2, 1) + 1, axis=1)
                np.minimum(left, 1, out=left, where=claimed if rows == 1 or bins > 1 else found)
        return hits

    def _needed_db(self, looks: float) -> float:
        return exceeded_db(max(looks, 1), self._probability, self._averages) + 2 * self._error_db

    def _drop_strays(self, hits: np.ndarray, ratio: np.ndarray) -> None:
        """A wide box reaches past a signal's edge. The signal's other sweeps show those bins empty."""
        counts = np.count_nonzero(hits, axis=0)
        means = ratio.sum(axis=0, where=hits) / np.maximum(counts, 1)
        for run in self._grid.runs(counts > 0):
            is_on = hits[:, run].any(axis=1)
            least = self._beside(self._looks(int(counts[run].sum()), 1), _LIKELY)
            if np.average(means[run], weights=counts[run]) < least:
                hits[:, run] = False
            elif self._looks(np.count_nonzero(is_on), 1) >= _FEW_LOOKS:
                is_low = ratio[is_on, run].mean(axis=0) < 10 ** (self._threshold_db / 20)
                # A stretch that is sure by itself stays: that is a rare neighbour.
                for stray in np.split(
                    where := np.flatnonzero(is_low), np.flatnonzero(np.diff(where) > 1) + 1
                ):
                    bins = stray + run.start
                    if len(bins) and not self._is_sure(means[bins], counts[bins]):
                        hits[:, bins] = False

    def _is_sure(self, means: np.ndarray, counts: np.ndarray) -> bool:
        least_db = max(self._needed_db(self._looks(1, int(counts.sum()))), self._threshold_db / 2)
        one_db = max(self._needed_db(self._looks(1, 1)), self._threshold_db)
        return bool(
            np.average(means, weights=counts) > 10 ** (least_db / 10) or means.max() > 10 ** (one_db / 10)
        )

    def _spread(self, hits: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """Hysteresis: a weak channel stays in one piece, and keeps its edges."""
        sideways = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
        is_near = hits | (ratio > self._beside(self._averages))
        if self._averages < _FEW_LOOKS:
            rows, least = hits.any(axis=1), self._beside(self._looks(1, _SHOULDER))
            is_near[rows] |= _over(np.minimum(ratio[rows], 2 * least), _SHOULDER, least)
        labels, count = ndimage.label(is_near, sideways)
        is_hit = np.zeros(count + 1, bool)
        is_hit[labels[hits]] = True
        return is_hit[labels]

    def _prolong(self, hits: np.ndarray, ratio: np.ndarray) -> None:
        """Hysteresis in time: a signal that only grazes the threshold is still on a little under it."""
        for run in self._grid.runs(hits.any(axis=0)):
            own, levels = hits[:, run], ratio[:, run]
            if levels[own].mean() < _GRAZING * 10 ** (self._threshold_db / 10):
                least = self._beside(self._looks(1, levels.shape[1]), _LIKELY)
                own[~own.any(axis=1) & (levels.mean(axis=1) > least)] = True

    def _fill_fades(self, hits: np.ndarray, ratio: np.ndarray) -> None:
        """Close a narrow gap unless it is seen to be empty while the bands on both sides are on."""
        runs = self._grid.runs(hits.any(axis=0))
        for below, above in zip(runs, runs[1:], strict=False):
            gap, bins = slice(below.stop, above.start), above.start - below.stop
            narrow, wide = sorted((below.stop - below.start, above.stop - above.start))
            if 0 < bins <= wide:
                sides = hits[:, below].any(axis=1), hits[:, above].any(axis=1)
                rarer = min(sides, key=np.count_nonzero)
                looks = self._looks(np.count_nonzero(rarer), bins)
                may_be_fade = looks < _FEW_LOOKS and bins <= min(2 * narrow, _WIDEST_FADE)
                if may_be_fade or ratio[rarer, gap].mean() > self._beside(looks):
                    hits[sides[0] & sides[1], gap] = True

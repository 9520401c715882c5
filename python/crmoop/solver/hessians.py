"""The dual's Hessian on a working set of rows, H = A diag(scales²) Aᵀ, factorised as cheaply as will do."""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from .linear_systems import Solver, cholesky, gram

_DEAR = 2e7  # rows² × carriers, from which an exact factor costs more than the passes that it saves
_DRIFT, _DEAR_DRIFT = 1e-3, 0.02  # the change of a squared scale up to which a cheap or a dear factor is kept
_FAR = 0.5  # an error at which the working set is still a guess, so a band that fails is tried again
_NEAR = 1e-4  # from this error on Newton's method gains several digits a pass, so a slow one shows
_SLOW = 0.2  # of the error, left by a pass
_BAND_ERROR = 1e-3  # what a band typically leaves out of H
_REACH = 16  # carriers on each side of a row's peak; sinc² has 1% of its power further out
_NARROW = 0.9  # the share of a row within that reach, for it to go in the band
_MOST_WIDE = 16  # other rows, each of which costs two products with all the rows


class Hessians:
    """A factor is kept while the scales stay near, and is banded if the rows are narrow.

    Either makes the step inexact, by about `inexactness`, but not the residual that it answers. So the
    answer is the same, after a few more passes. If those gain too little, every later factor is exact.
    """

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = self._taken = rows
        self._members, self._chosen = np.zeros(len(rows), bool), np.zeros(0, int)
        self._solve: Solver | None = None
        self._squares = np.zeros(rows.shape[1])
        self._peaks: np.ndarray | None = None
        self._may_approximate, self._may_band, self._is_banded = True, True, False
        self._error, self.inexactness = np.inf, 0.0

    def among(
        self, wanted: np.ndarray, scales: np.ndarray, level: np.ndarray, error: float
    ) -> tuple[np.ndarray, Solver]:
        """The rows of a working set that has the `wanted` ones, and the solver of their system.

        `level` is the most that each scale can be, and `error` the worst load's distance from its limit.
        """
        is_same = np.array_equal(wanted, self._members)
        if is_same and self.inexactness and _SLOW * self._error < error and self._error < _NEAR:
            self._may_approximate = False
        self._error = error
        is_dear = np.count_nonzero(wanted) ** 2 * len(scales) > _DEAR
        if self._solve is not None and is_same and self._may_approximate:
            drift = float((np.abs(scales**2 - self._squares) / level**2).max())
            if drift <= (_DEAR_DRIFT if is_dear else _DRIFT):
                self.inexactness = drift + _BAND_ERROR * self._is_banded
                return self._chosen, self._solve
        if not is_same or self._solve is None:
            self._members, self._chosen = wanted, np.flatnonzero(wanted)
            is_most = 2 * len(self._chosen) > len(wanted)  # then a copy costs more than it saves
            self._taken = self._rows if is_most else self._rows[self._chosen]
        banded = None
        if is_dear and self._may_approximate and self._may_band:
            banded = self._banded(scales)
            self._may_band = banded is not None or error > _FAR
        self._is_banded, self._squares = banded is not None, scales**2
        self._solve = banded or cholesky(gram(self._chosen_rows(), scales))[0]
        self.inexactness = _BAND_ERROR * self._is_banded
        return self._chosen, self._solve

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        """A @ `values`."""
        sums = self._taken @ values
        return sums[self._chosen] if self._taken is self._rows else sums

    def column_sums(self, values: np.ndarray) -> np.ndarray:
        """`values` @ A."""
        if self._taken is not self._rows:
            return values @ self._taken
        spread = np.zeros(len(self._rows))
        spread[self._chosen] = values
        return spread @ self._rows

    def _chosen_rows(self) -> np.ndarray:
        return self._rows[self._chosen] if self._taken is self._rows else self._taken

    def _banded(self, scales: np.ndarray) -> Solver | None:
        """In the order of their peaks, narrow rows overlap only their neighbours. Wide ones border."""
        if self._peaks is None:
            self._peaks = self._rows.argmax(axis=1)
        chosen, span = self._chosen, min(2 * _REACH + 1, len(scales))
        peaks = self._peaks[chosen]
        near = (peaks - _REACH).clip(0, len(scales) - span)[:, None] + np.arange(span)
        within = np.einsum("mi,mi->m", self._rows[chosen[:, None], near], scales[near])
        is_narrow = within >= _NARROW * self.row_sums(scales)
        narrow, wide = np.flatnonzero(is_narrow), np.flatnonzero(~is_narrow)
        if len(wide) > _MOST_WIDE or not len(narrow):
            return None
        narrow = narrow[np.argsort(peaks[narrow], kind="stable")]
        factor, failed = dpbtrf(_band(self._rows, chosen[narrow], peaks[narrow], scales), lower=1)
        if failed:
            return None

        def solve_narrow(right: np.ndarray) -> np.ndarray:
            result = np.zeros(len(right))
            result[narrow] = dpbtrs(factor, right[narrow], lower=1)[0]
            return result

        return self._bordered(solve_narrow, wide, scales) if len(wide) else solve_narrow

    def _bordered(self, solve_narrow: Solver, wide: np.ndarray, scales: np.ndarray) -> Solver:
        """Block elimination. The Schur complement is the Gram matrix of what the narrow rows leave of the
        wide ones, which is definite however inexact the band is."""
        border = self._rows[self._chosen[wide]]
        mixes = -np.array([solve_narrow(self.row_sums(row * scales**2)) for row in border])
        mixes[np.arange(len(wide)), wide] = 1
        solve_wide = cholesky(gram(np.array([self.column_sums(mix) for mix in mixes]), scales))[0]
        return lambda right: solve_narrow(right) + solve_wide(mixes @ right) @ mixes


def _band(rows: np.ndarray, order: np.ndarray, peaks: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """H's diagonals in LAPACK's lower form, for rows in this `order` of ascending `peaks`."""
    count = len(order)
    width = int((np.searchsorted(peaks, peaks + 2 * _REACH, "right") - np.arange(count)).max())
    band = np.empty((count, width))
    for first in range(0, count, width):
        last = min(first + width, count)
        low, high = max(peaks[first] - _REACH, 0), peaks[last - 1] + 3 * _REACH
        block = rows[order[first : last + width], low:high] * scales[low:high]
        # Read with rows that are one longer, a matrix has its diagonals as columns.
        products = np.zeros((width + 1, 2 * width))
        products[: last - first, : len(block)] = block[: last - first] @ block.T
        band[first:last] = products.ravel()[: width * (2 * width + 1)].reshape(width, -1)[
            : last - first, :width
        ]
    band[:, 0] = band[:, 0] * (1 + _BAND_ERROR**2) + 1e-100
    return band.T

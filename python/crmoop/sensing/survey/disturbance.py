"""Sweeps that are louder or noisier from end to end. That is the receiver's doing, and no user's."""

import math

import numpy as np

from ...files.sweeps.spectra import Grid
from .floor import WIDEST_SIGNAL, column_quantile
from .noise import BINS_A_LOOK, scatter_db

_PARTS, _LEAST_BINS = 8, 2  # all these parts of the span must agree, and each has at least these bins
_MOST_BINS = 64  # of a part are looked at: enough for its median
_SURE = 2.0  # standard errors in every part at once, which chance gives once in 10**13 sweeps
_ROUGHER = 2.0  # times the usual scatter
_JUMP_DB = 6.0  # more than a receiver's gain wanders
_FEW_JUMPS, _RARE = 2, 0.1  # so many jumps, or this share of the sweeps, may still be the receiver's faults


def levelled(
    grid: Grid, level_db: np.ndarray, k: float, threshold_db: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`level_db` with each such sweep brought back to the others; which were far from them; and the pauses.

    One signal could fill a span under `WIDEST_SIGNAL`. There, a rise that lasts two sweeps is left as it is,
    and so is a jump that keeps coming back. Falls that keep coming back are such a signal's pauses.
    """
    size = min(len(grid) // _PARTS, _MOST_BINS)
    is_pause = np.zeros(len(level_db), bool)
    if size < _LEAST_BINS or len(level_db) < 3 or not grid.hop.any():
        return level_db, is_pause, is_pause
    sample = level_db[:, np.linspace(0, len(grid) - 1, _PARTS * size).astype(int)]
    change = sample - column_quantile(sample, 0.5)

    def by_part(values: np.ndarray) -> np.ndarray:
        return column_quantile(values.reshape(-1, size).T, 0.5).reshape(-1, _PARTS)

    shifts = by_part(change)
    error = 1.25 * scatter_db(k) / math.sqrt(max(size / BINS_A_LOOK, 1))  # that of a median
    is_shifted = (shifts.min(axis=1) > _SURE * error) | (shifts.max(axis=1) < -_SURE * error)
    shift = np.where(is_shifted, np.median(shifts, axis=1), 0)
    if grid.high[-1] - grid.low[0] < WIDEST_SIGNAL:
        is_up = np.pad(shift > threshold_db / 2, 1)
        is_pause = _if_frequent(shift < -_JUMP_DB)
        shift[is_up[1:-1] & (is_up[:-2] | is_up[2:]) | _if_frequent(shift > _JUMP_DB) | is_pause] = 0

    # The median of |x| is 0.67 deviations.
    roughness = by_part(np.abs(change - np.repeat(shifts, size, axis=1))) / (0.67 * scatter_db(k))
    is_rough = (roughness.min(axis=1) > _ROUGHER) & (
        np.median(roughness, axis=1) * scatter_db(k) > threshold_db / 6
    )
    level_db = level_db - shift[:, None].astype(np.float32)
    if is_rough.any():
        usual = column_quantile(level_db, 0.5)
        level_db[is_rough] = usual + (level_db[is_rough] - usual) / roughness[is_rough].max(axis=1)[:, None]
    return level_db, is_rough | (np.abs(shift) > threshold_db), is_pause


def _if_frequent(chosen: np.ndarray) -> np.ndarray:
    return chosen & (np.count_nonzero(chosen) > max(_FEW_JUMPS, _RARE * len(chosen)))

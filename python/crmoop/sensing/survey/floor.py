"""The noise floor under a set of sweeps, which may slope, step, and repeat a shape in every hop.

1. Each bin's quiet level is a low quantile over time, so what is often off does not count.
2. A morphological opening along frequency takes off what is always on, however strong.
3. The floor grows from there through all that is near it, as a running median.
4. The shape that the hops have in common, their filter's droop and a spike at DC, is added.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...files.sweeps.spectra import Grid
from .noise import BINS_A_LOOK, order_statistic_db

WIDEST_SIGNAL = 200e6  # hertz: more than Wi-Fi's 160 MHz, or any cellular band's downlinks side by side

_WIDEST_SHARE = 0.7  # of a narrower span; a receiver's own passband is wider than this
_STRONG_DB, _STRONG_WIDER = 10.0, 1.3  # a plateau that stands this high may be this much wider still
_QUIET = 0.25  # the quantile over time
_FEW_SWEEPS, _FEW_AVERAGES = 32, 4  # under both, that quantile scatters too much, and the median serves
_CELLS = 400  # to a span: 6 GHz then has 13 in the widest signal
_CELL_SCATTER_DB = 0.7  # bins are averaged until they are this steady
_FLOOR_SCATTER_DB = 0.3  # and the running median is long enough for this
_NEAR_DB = 1.5  # a cell this close to the floor is a part of it: half the usual threshold
_BEND = 1 / 12  # of the span: the running median's least length, and so the sharpest hump that is floor
_NARROWEST_HUMP = 20e6  # hertz, of an antenna or a tuner: a narrower one is a signal, however smooth
_BINS_FOR_SLOPE = 16  # in fewer, a slope cannot be told from a signal
_STEEPEST_DB = 40  # across the span: slopes are tried up to this, a dB apart
_FOR_FLAT = 0.04  # dB of misfit that a dB of slope must save; a true slope saves 0.1
_NOTCH = 1 / 100  # of the span: a narrower dip, as where DC was removed, is not the floor
_DROOP = 0.15  # of a hop, at each end, where its filter may have fallen
_HOPS_FOR_SHAPE, _BINS_FOR_SHAPE = 6, 4  # fewer hops might all hold a signal in the same place


def noise_floor(grid: Grid, level_db: np.ndarray, k: float) -> tuple[np.ndarray, float]:
    """The mean noise in each bin, and the standard error of that, both in dB. `k` is as in `noise`."""
    quiet, scatter = _quiet_level(level_db, k)
    size, hops = int(grid.position.max()) + 1, int(grid.hop.max()) + 1
    is_even = hops * size < 4 * len(grid)  # or else the rows differ too much in length to share a shape
    if is_even and hops >= _HOPS_FOR_SHAPE and size >= _BINS_FOR_SHAPE:
        shape = _hop_shape(grid, quiet, scatter)
        floor, error = _by_stretch(grid, quiet - shape, scatter)
        return floor + shape, error
    inner = np.where(np.abs(grid.position / size - 0.5) < 0.5 - _DROOP, quiet, np.nan)
    if not is_even or hops == 1 or size * _DROOP < 2 or np.isnan(inner).all():
        return _by_stretch(grid, quiet, scatter)
    # Few hops cannot tell a common peak from signals. A dip that their ends share is the filter's.
    floor, error = _by_stretch(grid, inner, scatter)
    table = _by_hop(grid, quiet - floor)
    droop = column_quantile(np.vstack([table, table[:, ::-1]]), 1 / 3)
    return floor + np.fmin(droop + 2 * scatter, 0)[grid.position], error


def _by_hop(grid: Grid, values: np.ndarray) -> np.ndarray:
    table = np.full((grid.hop.max() + 1, grid.position.max() + 1), np.nan)
    table[grid.hop, grid.position] = values
    return table


def _by_stretch(grid: Grid, quiet: np.ndarray, scatter: float) -> tuple[np.ndarray, float]:
    floor, error = np.full(len(grid), np.nan), 0.0
    for part in grid.stretches:
        if len(known := np.flatnonzero(~np.isnan(quiet[part]))):
            where = grid.centers[part]
            found, own_error = _along_frequency(where[known], quiet[part][known], scatter)
            floor[part], error = np.interp(where, where[known], found), max(error, own_error)
    return floor, error


def _quiet_level(level_db: np.ndarray, k: float) -> tuple[np.ndarray, float]:
    """What each bin's mean would be if it were noise, and the scatter of that."""
    ordered, counts = np.sort(level_db, axis=0), np.count_nonzero(~np.isnan(level_db), axis=0)
    quiet, scatter, most = np.full(len(counts), np.nan), 0.0, 0
    for count in np.unique(counts[counts > 0]).tolist():
        rank = math.ceil(count * (0.5 if count < _FEW_SWEEPS and k < _FEW_AVERAGES else _QUIET))
        bias, deviation = order_statistic_db(k, rank, count)
        bins = np.flatnonzero(counts == count)
        quiet[bins] = ordered[rank - 1, bins] - bias
        if len(bins) > most:
            scatter, most = deviation, len(bins)
    return quiet, scatter


def _hop_shape(grid: Grid, quiet: np.ndarray, scatter: float) -> np.ndarray:
    """What most hops share, where it is more than three standard errors."""
    table = _by_hop(grid, quiet)
    table -= column_quantile(table.T, 0.5)[:, None]
    shape = column_quantile(table, 1 / 3)
    shape -= column_quantile(shape[:, None], 0.5)
    counts = np.count_nonzero(~np.isnan(table), axis=0)
    is_real = (np.abs(shape) * np.sqrt(counts) > 3 * 1.3 * scatter) & (counts >= _HOPS_FOR_SHAPE)
    return np.where(is_real, shape, 0.0)[grid.position]


def column_quantile(table: np.ndarray, share: float) -> np.ndarray:
    """Of the known values in each column: `nanquantile`, without its loop and its warnings."""
    ranks = np.round(share * np.maximum(np.count_nonzero(~np.isnan(table), axis=0) - 1, 0)).astype(int)
    return np.sort(table, axis=0)[ranks, np.arange(table.shape[1])]


def _along_frequency(where: np.ndarray, quiet: np.ndarray, scatter: float) -> tuple[np.ndarray, float]:
    bins = len(quiet)
    smoothing = int(np.clip(BINS_A_LOOK * (scatter / _CELL_SCATTER_DB) ** 2, 1, max(bins // 12, 1)))
    trend = _trend(quiet, smoothing)
    steady = ndimage.uniform_filter1d(quiet - trend, smoothing, mode="reflect")
    cell_scatter = scatter / math.sqrt(max(smoothing / BINS_A_LOOK, 1))
    size = math.ceil(bins / _CELLS)
    padded = np.append(steady, np.full(-bins % size, np.nan)).reshape(-1, size)
    # Where bins are steady, a cell goes by its lower ones, which lie between narrow signals.
    cells = column_quantile(padded.T, _QUIET if smoothing == 1 else 0.5)
    centers = where[np.minimum(np.arange(len(cells)) * size + size // 2, bins - 1)]
    index = np.arange(len(cells))

    hertz = max(where[-1] - where[0], 1.0)
    widest = len(cells) * min(_WIDEST_SHARE, WIDEST_SIGNAL / hertz)
    unnotched = ndimage.median_filter(cells, 2 * int(len(cells) * _NOTCH) + 1, mode="mirror")
    floor = np.minimum(_opened(unnotched, widest), _opened(unnotched, _STRONG_WIDER * widest) + _STRONG_DB)

    needed = BINS_A_LOOK * (scatter / _FLOOR_SCATTER_DB) ** 2 / size
    length = int(min(max(min(len(cells) * _BEND, widest / 2), needed, 3), len(cells))) | 1
    # Beyond the ends the cells go on as they end, so that only humps are held down, and no slope is.
    hump = math.ceil(min(widest, len(cells) * _NARROWEST_HUMP / hertz))
    ceiling = _opened(np.pad(unnotched, hump, "edge"), hump)[hump:-hump] + _NEAR_DB + 2 * cell_scatter
    is_noise = np.zeros(len(cells), bool)
    for _ in range(_CELLS // 4):
        before, is_noise = is_noise, is_noise | (cells < floor + _NEAR_DB + 2 * cell_scatter)
        if (is_noise == before).all():
            break
        noise = np.pad(cells[is_noise], length // 2, "reflect")
        floor = np.interp(index, index[is_noise], np.median(sliding_window_view(noise, length), axis=1))
        floor = np.minimum(floor, ceiling)
    looks = min(length, int(is_noise.sum())) * size / BINS_A_LOOK
    return np.interp(where, centers, floor) + trend, scatter / math.sqrt(max(looks, 1))


def _trend(quiet: np.ndarray, smoothing: int) -> np.ndarray:
    """A line with the floor's slope.

    In steady bins that is the median slope (Theil and Sen), at a lag that crosses few of the signals' edges.
    Noisy bins need too long a lag. There it is the slope that brings the lowest third nearest to a level.
    """
    if len(quiet) < _BINS_FOR_SLOPE:
        return np.zeros(len(quiet))
    steady = np.convolve(quiet, np.full(smoothing, 1 / smoothing), "valid")
    if 2 * smoothing <= (lag := max(len(quiet) // _BINS_FOR_SLOPE, 2)):
        return np.arange(len(quiet)) * np.median(steady[lag:] - steady[:-lag]) / lag
    index = np.arange(0, len(steady), math.ceil(len(steady) / _CELLS))
    slopes = np.linspace(-_STEEPEST_DB, _STEEPEST_DB, 2 * _STEEPEST_DB + 1) / len(quiet)
    lowest = np.sort(steady[index] - np.outer(slopes, index), axis=1)[:, : len(index) // 3]
    return (
        np.arange(len(quiet))
        * slopes[np.argmin(lowest.std(axis=1) + _FOR_FLAT * np.abs(slopes) * len(quiet))]
    )


def _opened(values: np.ndarray, width: float) -> np.ndarray:
    """The highest that a level bar of this width can be pushed from below, without leaving the span."""
    size = int(np.clip(math.ceil(width), 1, len(values)))
    lowest = sliding_window_view(values, size).min(axis=1)
    return sliding_window_view(np.pad(lowest, size - 1, constant_values=-np.inf), size).max(axis=1)

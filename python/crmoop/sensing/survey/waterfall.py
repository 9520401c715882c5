"""A picture of any number of sweeps, in a fixed amount of memory."""

import math

import numpy as np

from ...files.sweeps.spectra import Grid

_ROWS, _COLUMNS = 400, 1200  # about a figure's pixels


class Waterfall:
    """Each cell is the mean of its noise, or its strongest hit, so that a rare signal still shows."""

    def __init__(self, grid: Grid) -> None:
        size = math.ceil(len(grid) / _COLUMNS)
        self.starts = np.concatenate([np.arange(part.start, part.stop, size) for part in grid.stretches])
        self._stride, self._count = 1, 0  # sweeps in a row, and in all
        self._cells = np.zeros((3, 0, len(self.starts)), np.float32)  # sum, how many, strongest hit
        self.times = np.zeros(0)  # of each row's first sweep

    def add(self, times: np.ndarray, ratio: np.ndarray, hits: np.ndarray) -> None:
        while self._count + len(ratio) > _ROWS * self._stride:
            self._stride *= 2
            self._cells = _pooled(self._cells, np.arange(0, len(self.times), 2), 1)
            self.times = self.times[::2]
        rows = (self._count + np.arange(len(ratio))) // self._stride
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        is_known = ~np.isnan(ratio)
        cells = np.stack([np.where(is_known, ratio, 0), is_known, np.where(hits, ratio, 0)])
        new = _pooled(_pooled(cells, starts, 1), self.starts, 2)
        keep = np.flatnonzero(np.diff(np.append(np.arange(len(self.times)), rows[starts]), prepend=-1))
        self._cells = _pooled(np.concatenate([self._cells, new], axis=1), keep, 1)
        self.times = np.append(self.times, times[starts])[keep]
        self._count += len(ratio)

    def over_floor_db(self) -> np.ndarray:
        total, count, strongest = self._cells
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(np.maximum(total / count, strongest))


def _pooled(cells: np.ndarray, starts: np.ndarray, axis: int) -> np.ndarray:
    if len(starts) == cells.shape[axis]:
        return cells
    return np.concatenate(
        [np.add.reduceat(cells[:2], starts, axis), np.maximum.reduceat(cells[2:], starts, axis)]
    )

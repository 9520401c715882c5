"""The energy of complex samples or bins. Each sum has its NumPy form here, and a kernel."""

import numpy as np

from ..jit import as_argument, replaced_by
from . import energy_kernels
from .arrays import power


def total_power(rows: np.ndarray) -> np.ndarray:
    """total[k] = Σ |rows[r, k]|² over the rows r, in double precision."""
    return _total_power(_interleaved(rows))


def peak(samples: np.ndarray) -> float:
    """The greatest magnitude of any I or Q. It is NaN if any of them is."""
    return _peak(_interleaved(samples))


def is_on_air(samples: np.ndarray) -> np.ndarray:
    """`samples != 0`, several times faster."""
    return _is_on_air(_interleaved(samples))


def energy_between(rows: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each row's energy from each mark to the next.

    Args:
        rows: Complex samples, (rows, samples). Sample j is spread evenly over the time from j to j + 1.
        marks: Ascending times, in samples. They may be fractions, and may lie beyond the rows' ends.

    Returns:
        The sums of |x|², (rows, marks - 1).
    """
    if not rows.size:
        return np.zeros((len(rows), len(marks) - 1))
    return _energy_between(_interleaved(rows), as_argument(marks, float))


def _interleaved(values: np.ndarray) -> np.ndarray:
    """I and Q side by side, as the kernels take them."""
    return as_argument(values, np.complex64).view(np.float32)


@replaced_by(energy_kernels.total_power)
def _total_power(rows: np.ndarray) -> np.ndarray:
    return power(rows.view(np.complex64)).sum(axis=0, dtype=float)


@replaced_by(energy_kernels.peak)
def _peak(parts: np.ndarray) -> float:
    return float(np.abs(parts).max(initial=0))


@replaced_by(energy_kernels.is_on_air)
def _is_on_air(parts: np.ndarray) -> np.ndarray:
    """The truth values of a sample's I and Q, a byte each, are read as one number."""
    return (parts != 0).view(np.uint16) != 0


@replaced_by(energy_kernels.energy_between)
def _energy_between(rows: np.ndarray, marks: np.ndarray) -> np.ndarray:
    powers = power(rows.view(np.complex64))
    length = powers.shape[1]
    marks = np.clip(marks, 0, length)
    sample = np.minimum(marks.astype(int), length - 1)  # the one that each mark falls in
    running = np.cumsum(powers, axis=1, dtype=float)
    before_mark = running[:, sample] - (sample + 1 - marks) * powers[:, sample]
    return np.diff(before_mark)

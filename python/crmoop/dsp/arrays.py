"""Array operations that the signal processing shares, in their fastest plain-NumPy form."""

import math
from functools import lru_cache

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    """|values|²."""
    return np.square(np.abs(values))


def phasors(phase: np.ndarray) -> np.ndarray:
    """exp(j phase) in single precision, several times faster than the complex exponential."""
    phase = phase.astype(np.float32, copy=False)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(phase)
    result.imag = np.sin(phase)
    return result


def weighted_rows(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`values @ weights`, without waking the BLAS threads, which cost more than they save here."""
    return np.einsum("ij,j->i", values, weights.astype(values.dtype, copy=False))


def smoothed(values: np.ndarray, width: int) -> np.ndarray:
    """The mean over each entry and its neighbours."""
    kernel, counts = _box(len(values), min(width, len(values)))
    return np.correlate(values, kernel, "same") / counts


@lru_cache(maxsize=32)
def _box(length: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    return np.ones(width), np.correlate(np.ones(length), np.ones(width), "same")


def rows_of(samples: np.ndarray, count: int, length: int, step: int) -> np.ndarray:
    """`count` stretches of contiguous `samples`, `step` apart, as the rows of a view."""
    strides = step * samples.itemsize, samples.itemsize
    return np.ndarray((count, length), samples.dtype, samples.data, 0, strides)


def power_taper(length: int) -> np.ndarray:
    """A smooth rise whose square and its mirror image's add up to one."""
    rise = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2
    return np.sin(np.pi / 2 * rise).astype(np.float32)


def golden_stride(length: int) -> int:
    """A step that visits each of `length` places once, and always far from the last few."""
    stride = round(length * (3 - math.sqrt(5)) / 2)
    while math.gcd(stride, length) != 1:
        stride += 1
    return stride


def keep_freed_memory() -> None:
    """Stop glibc from handing each frame's arrays back to the kernel, to fault them in again next frame.

    Its thresholds for that follow the largest block freed so far, so freeing one large block is enough.
    """
    np.empty(24 << 20, np.uint8)

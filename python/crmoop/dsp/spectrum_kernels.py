"""The twin of `SpectrumMeter`. It takes each window through all the steps while that is in the cache."""

import numpy as np

from ..jit.engine import Floats, Ints, kernel
from .fourier_kernels import transform_row


@kernel
def summed_powers(
    parts: Floats, window: Floats, hops: int, scale: float, radices: Ints, splitting: Floats, roots: Floats
) -> np.ndarray:
    """`scale` times the power in each bin, added up over `hops` windows that overlap by half."""
    size = len(window)
    windowed, bins, spare = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    total = np.zeros(size // 2)
    for hop in range(hops):
        source = parts[hop * (size // 2) :]
        for i in range(size):
            windowed[i] = source[i] * window[i]
        transform_row(windowed, np.int64(0), bins, spare, radices, splitting, roots, 1.0, 1.0)
        for i in range(len(total)):
            real, imaginary = bins[np.uint64(2 * i)], bins[np.uint64(2 * i + 1)]
            total[i] += np.float64(real * real + imaginary * imaginary) * scale
    return total

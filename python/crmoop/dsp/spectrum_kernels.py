"""Welch's method for `SpectrumMeter`."""

import numpy as np

from ..jit import Floats, Ints, kernel
from .fourier_kernels import transform_row


@kernel
def summed_powers(
    parts: Floats, window: Floats, hops: int, scale: float, radices: Ints, splitting: Floats, roots: Floats
) -> np.ndarray:
    """total[k] = scale Σ |FFT(window x)[k]|², over `hops` stretches x that overlap by half.

    `parts` and `window` have I and Q side by side. One stretch goes through all three steps before the next
    begins, so that it stays in the processor's cache.
    """
    size = len(window)
    windowed = np.empty(size, np.float32)
    bins = np.empty(size, np.float32)
    spare = np.empty(size, np.float32)
    total = np.zeros(size // 2)
    for hop in range(hops):
        source = parts[hop * (size // 2) :]
        for i in range(size):
            windowed[i] = source[i] * window[i]
        transform_row(windowed, np.int64(0), bins, spare, radices, splitting, roots, 1.0, 1.0)
        for i in range(len(total)):
            real = bins[np.uint64(2 * i)]
            imaginary = bins[np.uint64(2 * i + 1)]
            total[i] += np.float64(real * real + imaginary * imaginary) * scale
    return total

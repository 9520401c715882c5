"""The modulator's loops over every point and sample. `modulator.py` has the NumPy forms."""

import numpy as np

from ...loading.loops.engine import Doubles, Floats, Floats2, Ints, Points2, brief_kernel
from .basics import scaled


@brief_kernel
def scatter(points: Points2, amplitudes: Doubles, columns: Ints, size: int) -> np.ndarray:
    """Rows of `size` bins, with each carrier's point times its amplitude in its column."""
    grid, factors = np.zeros((len(points), size), np.complex64), amplitudes.astype(np.float32)
    for symbol in range(len(points)):
        ours, theirs = points[symbol], grid[symbol]
        for k in range(len(columns)):
            theirs[np.uint64(columns[k])] = scaled(ours[k], factors[k])
    return grid


@brief_kernel
def add_prefixes(symbols: Floats2, prefix: int, rise: Floats, parts: Floats) -> None:
    """Lay the symbols end to end in `parts`, each behind its prefix, and fill the rest with zeros."""
    size = symbols.shape[1]
    parts[: len(rise)] = 0
    for symbol in range(len(symbols)):
        body, row = symbols[symbol], parts[symbol * (prefix + size) :]
        end, middle, behind = body[size - prefix :], row[prefix:], row[prefix + size :]
        for n in range(np.uint64(len(rise))):
            row[n] += end[n] * rise[n]
            behind[n] = body[n] * (np.float32(1) - rise[n])
        for n in range(np.uint64(len(rise)), np.uint64(prefix)):
            row[n] = end[n]
        for n in range(np.uint64(size)):
            middle[n] = body[n]
    parts[len(symbols) * (prefix + size) + len(rise) :] = 0

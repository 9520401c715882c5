"""The twin of `modulator`. It takes a symbol at a time through all the steps, while that is in the cache."""

import numpy as np

from ...dsp.fourier_kernels import transform_row
from ...dsp.kernel_math import scaled
from ...jit.engine import Floats, Ints, Points2, kernel


@kernel
def modulate(
    points: Points2,
    amplitudes: Floats,
    columns: Ints,
    prefix: int,
    rise: Floats,
    parts: Floats,
    radices: Ints,
    splitting: Floats,
    roots: Floats,
) -> None:
    """Lay the symbols end to end in `parts`, each behind its `prefix`, and fill the rest with zeros."""
    size = 4 * len(roots)
    spectrum, body, spare = np.zeros(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    bins, end = spectrum.view(np.complex64), body[size - prefix :]
    parts[: len(rise)] = 0
    for symbol in range(len(points)):
        for k in range(len(columns)):
            bins[np.uint64(columns[k])] = scaled(points[symbol, k], amplitudes[k])
        transform_row(spectrum, np.int64(0), body, spare, radices, splitting, roots, 1.0, -1.0)
        row = parts[symbol * (prefix + size) :]
        middle, behind = row[prefix:], row[prefix + size :]
        for n in range(np.uint64(len(rise))):
            row[n] += end[n] * rise[n]
            behind[n] = body[n] * (np.float32(1) - rise[n])
        for n in range(np.uint64(len(rise)), np.uint64(prefix)):
            row[n] = end[n]
        for n in range(np.uint64(size)):
            middle[n] = body[n]
    parts[len(points) * (prefix + size) + len(rise) :] = 0

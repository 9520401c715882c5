"""The inverse FFT, the cyclic prefix and the window of `Modulator`, in one pass."""

import numpy as np

from ...dsp.fourier_kernels import transform_row
from ...dsp.kernel_math import scaled
from ...jit import Floats, Ints, Points2, kernel


@kernel
def modulate(
    points: Points2,
    amplitudes: Floats,
    columns: Ints,
    size: int,
    prefix: int,
    rise: Floats,
    parts: Floats,
    radices: Ints,
    splitting: Floats,
    roots: Floats,
) -> None:
    """Lay the symbols end to end in `parts`, each behind its `prefix`, and fill the rest with zeros.

    A symbol is the inverse FFT of its row of `points`, times the `amplitudes`, in the bins `columns`. `parts`
    and `rise` have I and Q side by side, so `size` and `prefix` count floats. One symbol goes through all the
    steps before the next begins, so that it stays in the processor's cache. It leaves its falling flank
    behind its end, and the next symbol adds its rising flank to that.
    """
    spectrum = np.zeros(size, np.float32)
    body = np.empty(size, np.float32)
    spare = np.empty(size, np.float32)
    bins = spectrum.view(np.complex64)
    end = body[size - prefix :]
    parts[: len(rise)] = 0
    for symbol in range(len(points)):
        for k in range(len(columns)):
            bins[np.uint64(columns[k])] = scaled(points[symbol, k], amplitudes[k])
        transform_row(spectrum, np.int64(0), body, spare, radices, splitting, roots, 1.0, -1.0)
        row = parts[symbol * (prefix + size) :]
        middle = row[prefix:]
        behind = row[prefix + size :]
        for n in range(np.uint64(len(rise))):
            row[n] += end[n] * rise[n]
            behind[n] = body[n] * (np.float32(1) - rise[n])
        for n in range(np.uint64(len(rise)), np.uint64(prefix)):
            row[n] = end[n]
        for n in range(np.uint64(size)):
            middle[n] = body[n]
    parts[len(points) * (prefix + size) + len(rise) :] = 0

"""Sums of samples' and spectra's powers. `spectrum.py` and `band_meter.py` have the NumPy forms.

Complex numbers come as their parts, side by side. Every sum is kept in double precision, so that a deep
notch survives beside a strong signal. Indices are unsigned, since a loop that may wrap them is not SIMD.
"""

import numpy as np

from ..jit.engine import Doubles, Doubles2, Floats, Floats2, brief_kernel, callee, kernel

_MAGNITUDE = np.int32(0x7FFFFFFF)  # all the bits of a float32 but its sign
_BOTH_MAGNITUDES = np.int64(0x7FFFFFFF_7FFFFFFF)


@callee
def _power(parts: Floats, index: int) -> np.float64:
    real, imaginary = parts[np.uint64(2 * index)], parts[np.uint64(2 * index + 1)]
    return np.float64(real * real + imaginary * imaginary)


@callee
def _within(place: float, size: int) -> float:
    """`place` clipped to 0 and `size`. What is not a number becomes 0, and so is no wild index."""
    return min(place, float(size)) if place > 0 else 0.0


@callee
def energy_within(parts: Floats, start: float, stop: float) -> float:
    """Where sample j is spread from j to j + 1."""
    size = len(parts) // 2
    low, high = _within(start, size), _within(stop, size)
    first, last = min(int(low), size - 1), min(int(high), size - 1)
    total = np.float64(0)
    for i in range(np.uint64(2 * first), np.uint64(2 * last)):
        total += np.float64(parts[i] * parts[i])
    return total - (low - first) * _power(parts, first) + (high - last) * _power(parts, last)


@brief_kernel
def energy_between(rows: Floats2, marks: Doubles, energy: Doubles2) -> None:
    """Each row's energy from each mark to the next."""
    for row in range(len(rows)):
        for cell in range(len(marks) - 1):
            energy[row, cell] = energy_within(rows[row], marks[cell], marks[cell + 1])


@brief_kernel
def band_sums(spectrum: Doubles, bands: Doubles2, sums: Doubles) -> None:
    """The sum of an FFT-ordered spectrum between each pair of edges. A bin on an edge counts in part."""
    size = len(spectrum)
    negative = size // 2  # so many bins, which the FFT puts last
    for band in range(len(bands)):
        low = _within(bands[band, 0] * size + negative + 0.5, size)
        high = _within(bands[band, 1] * size + negative + 0.5, size)
        total = 0.0
        if low < high:
            first, end = int(low) - negative, int(np.ceil(high)) - negative
            for i in range(np.uint64(size + min(first, 0)), np.uint64(size + min(end, 0))):
                total += spectrum[i]
            for i in range(np.uint64(max(first, 0)), np.uint64(max(end, 0))):
                total += spectrum[i]
            total -= spectrum[first] * (low - int(low)) + spectrum[end - 1] * (np.ceil(high) - high)
        sums[band] = total


@kernel
def window_sums(spectrum: Doubles, bands: Doubles2, sums: Doubles) -> None:
    """`band_sums` as differences of a running sum."""
    size = len(spectrum)
    negative = size // 2
    running = np.empty(size + 1)
    running[0] = total = 0.0
    for i in range(size):
        total += spectrum[np.uint64(i + size - negative if i < negative else i - negative)]
        running[np.uint64(i + 1)] = total
    for band in range(len(bands)):
        low = _within(bands[band, 0] * size + negative + 0.5, size)
        high = _within(bands[band, 1] * size + negative + 0.5, size)
        first, last = min(int(low), size - 1), min(int(high), size - 1)
        sums[band] = (
            running[last]
            - running[first]
            + (high - last) * spectrum[last - negative]
            - (low - first) * spectrum[first - negative]
        )


@kernel
def add_powers(rows: Floats2, total: Doubles) -> None:
    """Add each row's squared magnitudes to `total`."""
    for row in range(len(rows)):
        parts = rows[row]
        for i in range(len(total)):
            total[i] += _power(parts, i)


@brief_kernel
def peak(parts: Floats) -> float:
    """The greatest magnitude. The bits of magnitudes sort as they do, with what is not a number on top."""
    bits, most = parts.view(np.int32), np.int32(0)
    for i in range(len(bits)):
        most = max(most, np.int32(bits[i] & _MAGNITUDE))
    return float(np.int32(most).view(np.float32))


@brief_kernel
def is_on_air(parts: Floats) -> np.ndarray:
    samples = parts.view(np.int64)
    answers = np.empty(len(samples), np.bool_)
    for i in range(len(samples)):
        answers[i] = samples[i] & _BOTH_MAGNITUDES != 0
    return answers

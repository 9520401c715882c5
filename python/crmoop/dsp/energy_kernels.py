"""Sums of the powers of samples and spectra. `energy` and `spectrum` have the NumPy forms.

Complex numbers come as `parts`: I and Q side by side. Every sum is kept in double precision, so that a deep
notch survives beside a strong signal. Indices are unsigned, since a loop that must allow for a negative index
does not become SIMD.
"""

import numpy as np

from ..jit import Doubles, Doubles2, Floats, Floats2, callee, kernel

_MAGNITUDE = np.int32(0x7FFFFFFF)  # all the bits of a float32 but its sign
_BOTH_MAGNITUDES = np.int64(0x7FFFFFFF_7FFFFFFF)  # the same for I and Q together


@callee
def _power(parts: Floats, index: int) -> np.float64:
    real = parts[np.uint64(2 * index)]
    imaginary = parts[np.uint64(2 * index + 1)]
    return np.float64(real * real + imaginary * imaginary)


@callee
def _clipped(place: float, size: int) -> float:
    """`place` clipped to 0 and `size`. NaN becomes 0, and so is no wild index."""
    if place > 0:
        return min(place, float(size))
    return 0.0


@callee
def _place_of(frequency: float, size: int) -> float:
    """Where a frequency in cycles a sample lies among `size` ascending bins. Bin k spans k to k + 1."""
    return _clipped(frequency * size + size // 2 + 0.5, size)


@callee
def energy_within(parts: Floats, start: float, stop: float) -> float:
    """Σ |x|² from the time `start` to `stop`, where sample j is spread from j to j + 1."""
    size = len(parts) // 2
    low = _clipped(start, size)
    high = _clipped(stop, size)
    first = min(int(low), size - 1)
    last = min(int(high), size - 1)
    total = np.float64(0)
    for i in range(np.uint64(2 * first), np.uint64(2 * last)):
        total += np.float64(parts[i] * parts[i])
    return total - (low - first) * _power(parts, first) + (high - last) * _power(parts, last)


@kernel(keep_gil=True)
def energy_between(rows: Floats2, marks: Doubles) -> np.ndarray:
    """Each row's energy from each mark to the next, (rows, marks - 1). A row is read once, in order."""
    energy = np.empty((len(rows), len(marks) - 1))
    for row in range(len(rows)):
        for cell in range(len(marks) - 1):
            energy[row, cell] = energy_within(rows[row], marks[cell], marks[cell + 1])
    return energy


@kernel(keep_gil=True)
def band_sums(spectrum: Doubles, bands: Doubles2) -> np.ndarray:
    """The sum of an FFT-ordered spectrum over each of the `bands`, (bands, 2) edges in cycles a sample.

    The negative and the positive frequencies are each contiguous, so each has a loop of its own. The bins on
    the edges are added whole, and their parts outside the band are then taken off.
    """
    size = len(spectrum)
    negative_bins = size // 2  # which the FFT puts last
    sums = np.zeros(len(bands))
    for band in range(len(bands)):
        low = _place_of(bands[band, 0], size)
        high = _place_of(bands[band, 1], size)
        if low < high:
            first = int(low) - negative_bins
            end = int(np.ceil(high)) - negative_bins
            total = 0.0
            for i in range(np.uint64(size + min(first, 0)), np.uint64(size + min(end, 0))):
                total += spectrum[i]
            for i in range(np.uint64(max(first, 0)), np.uint64(max(end, 0))):
                total += spectrum[i]
            total -= spectrum[first] * (low - int(low)) + spectrum[end - 1] * (np.ceil(high) - high)
            sums[band] = total
    return sums


@kernel
def window_sums(spectrum: Doubles, bands: Doubles2) -> np.ndarray:
    """`band_sums` as differences of one running sum, so that a wide band takes no longer."""
    size = len(spectrum)
    negative_bins = size // 2
    running = np.empty(size + 1)  # the sum below each bin, in ascending frequency
    running[0] = total = 0.0
    for i in range(size):
        in_fft_order = i + size - negative_bins if i < negative_bins else i - negative_bins
        total += spectrum[np.uint64(in_fft_order)]
        running[np.uint64(i + 1)] = total
    sums = np.empty(len(bands))
    for band in range(len(bands)):
        low = _place_of(bands[band, 0], size)
        high = _place_of(bands[band, 1], size)
        first = min(int(low), size - 1)
        last = min(int(high), size - 1)
        sums[band] = (
            running[last]
            - running[first]
            + (high - last) * spectrum[last - negative_bins]
            - (low - first) * spectrum[first - negative_bins]
        )
    return sums


@kernel
def total_power(rows: Floats2) -> np.ndarray:
    """total[k] = Σ |rows[r, k]|². The inner loop runs along a row, which is contiguous."""
    total = np.zeros(rows.shape[1] // 2)
    for row in range(len(rows)):
        parts = rows[row]
        for i in range(len(total)):
            total[i] += _power(parts, i)
    return total


@kernel(keep_gil=True)
def peak(parts: Floats) -> float:
    """The greatest magnitude. It compares the floats' bits, which sort as they do, with NaN on top."""
    bits = parts.view(np.int32)
    most = np.int32(0)
    for i in range(len(bits)):
        most = max(most, np.int32(bits[i] & _MAGNITUDE))
    return float(np.int32(most).view(np.float32))


@kernel(keep_gil=True)
def is_on_air(parts: Floats) -> np.ndarray:
    """Whether each sample is other than zero. I and Q are tested at once, as the bits of one integer."""
    samples = parts.view(np.int64)
    answers = np.empty(len(samples), np.bool_)
    for i in range(len(samples)):
        answers[i] = samples[i] & _BOTH_MAGNITUDES != 0
    return answers

"""Power in frequency bands, measured from samples."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .arrays import power, power_taper, rows_of
from .sample_buffer import SampleBuffer

Band = tuple[float, float]  # edges, in cycles a sample; infinite edges take in everything


def band_sums(spectrum: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """The sum of an FFT-ordered power spectrum over each band. A bin on an edge counts in part."""
    size = len(spectrum)
    ordered = np.concatenate([spectrum[size - size // 2 :], spectrum[: size - size // 2]])
    sums = np.zeros(len(bands))
    for index, band in enumerate(bands):
        low, high = (min(max(edge * size + size // 2 + 0.5, 0), size) for edge in band)
        if low < high:
            cells = ordered[int(low) : int(np.ceil(high))]
            sums[index] = cells.sum(dtype=float) - cells[0] * (low % 1) - cells[-1] * (-high % 1)
    return sums


def burst_energy(samples: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """The energy in each band of a burst that has silence on both sides."""
    size = fft.next_fast_len(len(samples) + 64, real=True)
    return band_sums(power(fft.fft(samples, size)), bands) / size


class SpectrumMeter:
    """Welch's method with half-overlapping windows whose squares add up to one.

    So every sample counts once, and the spectrum sums to the mean power however bursty the signal is.
    """

    def __init__(self, size: int, hops: int) -> None:
        self._size, self._hop = size, size // 2
        self.period = hops * self._hop
        self.lookahead = self._hop - self._hop // 2  # samples past a period that its last window takes in
        self.position = 0  # samples that have been reported on
        rise = power_taper(self._hop)
        self._window = np.concatenate([rise, rise[::-1]]).astype(np.complex64)
        self._input = SampleBuffer(lead_in=self._hop // 2)

    def feed(self, samples: np.ndarray) -> None:
        self._input.append(samples)

    def next_spectrum(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The next period's power in each bin, and which of its samples were not silence."""
        start = self.position - self._hop // 2
        if start + self.period + self._hop > self._input.end:
            return None
        self._input.forget_before(start)
        samples = self._input.read(start, self.period + self._hop)
        windows = rows_of(samples, self.period // self._hop, self._size, self._hop)
        spectrum = power(fft.fft(windows * self._window, overwrite_x=True)).sum(axis=0)
        active = self._input.read(self.position, self.period) != 0
        self.position += self.period
        return spectrum / (self._size * self.period), active

"""Power in frequency bands, measured from samples."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from ..jit import as_argument, load_kernels, replaced_by
from ..model.primary_user import PrimaryUser
from ..model.selectivity import Skirt
from ..model.waveform import Waveform
from . import energy_kernels, fourier_kernels, spectrum_kernels
from .arrays import power, power_taper, rows_of
from .energy import is_on_air, total_power
from .fourier import has_tables, tables_for, transform
from .sample_buffer import SampleBuffer

Band = tuple[float, float]  # edges, in cycles a sample; infinite edges take in everything

_DEEP_FALL_DB = 30.0  # about where a notch's walls begin to outweigh its floor
_PADDING = 64  # samples that keep a burst's two ends apart in its FFT


def band_sums(spectrum: np.ndarray, bands: Sequence[Band] | np.ndarray) -> np.ndarray:
    """The sum of an FFT-ordered power spectrum over each band. A bin on an edge counts in part."""
    if not (len(spectrum) and len(bands)):
        return np.zeros(len(bands))
    return _band_sums(as_argument(spectrum, float), _as_edges(bands))


def window_sums(spectrum: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """`band_sums` for thousands of windows that overlap. It is good to about 140 dB under the total."""
    if not len(spectrum):
        return np.zeros(len(bands))
    return _window_sums(as_argument(spectrum, float), _as_edges(bands))


def bin_places(frequencies: np.ndarray, size: int) -> np.ndarray:
    """Where frequencies in cycles a sample lie among `size` ascending bins. Bin k spans k to k + 1."""
    return np.clip(frequencies * size + size // 2 + 0.5, 0, size)


def _as_edges(bands: Sequence[Band] | np.ndarray) -> np.ndarray:
    return as_argument(np.asarray(bands), float).reshape(-1, 2)


@replaced_by(energy_kernels.band_sums)
def _band_sums(spectrum: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Not by differences of a running sum, which would lose a deep notch beside a strong signal."""
    size = len(spectrum)
    first_negative = size - size // 2
    ascending = np.concatenate([spectrum[first_negative:], spectrum[:first_negative], [0.0]])
    low, high = bin_places(bands, size).T
    first = low.astype(int)
    end = np.ceil(high).astype(int)
    whole_bins = np.add.reduceat(ascending, np.column_stack([first, end]).ravel())[::2]
    sums = whole_bins - ascending[first] * (low % 1) - ascending[end - 1] * (-high % 1)
    return np.where(low < high, sums, 0.0)


@replaced_by(energy_kernels.window_sums)
def _window_sums(spectrum: np.ndarray, bands: np.ndarray) -> np.ndarray:
    size = len(spectrum)
    running = np.zeros(size + 1)
    np.cumsum(fft.fftshift(spectrum), out=running[1:])
    edges = bin_places(bands, size)
    edge_bin = np.minimum(edges.astype(int), size - 1)
    below = running[edge_bin] + (edges - edge_bin) * (running[edge_bin + 1] - running[edge_bin])
    return below[:, 1] - below[:, 0]


class Hearing:
    """What each user's receiver takes in of a power spectrum: its band, and its filter's skirts."""

    def __init__(self, users: Sequence[PrimaryUser], waveform: Waveform) -> None:
        self.users = users
        self.waveform = waveform
        self.bands = np.array([user.sampled_band(waveform) for user in users], float).reshape(-1, 2)
        self._skirts = [(index, skirt) for index, user in enumerate(users) if (skirt := user.skirt(waveform))]

    @property
    def finest_detail(self) -> float:
        """The narrowest band, or stretch in which a filter falls by 30 dB, in cycles a sample."""
        is_sampled = (self.bands[:, 1] > -0.5) & (self.bands[:, 0] < 0.5)
        details = [*np.diff(self.bands[is_sampled]).ravel(), math.inf]
        for index, skirt in self._skirts:
            fall_db = -10 * np.diff(np.log10(skirt.gains))
            is_steep = is_sampled[index] & (fall_db > 0) & (np.diff(skirt.offsets) > 0)  # a step is an edge
            details += [*(np.diff(skirt.offsets)[is_steep] * _DEEP_FALL_DB / fall_db[is_steep])]
        return float(min(details))

    def __call__(self, spectrum: np.ndarray) -> np.ndarray:
        """What each user takes in of an FFT-ordered `spectrum`, in the spectrum's unit."""
        sums = band_sums(spectrum, self.bands)
        for index, skirt in self._skirts:
            sums[index] += spectrum @ skirt_gains(skirt, len(spectrum))
        return sums


@lru_cache(maxsize=32)
def skirt_gains(skirt: Skirt, size: int) -> np.ndarray:
    """The skirt's power gain in each bin of an FFT. A bin on the band's edge counts by its part outside."""
    freqs = fft.fftfreq(size)
    beyond_edge = np.abs(freqs - skirt.centre) - skirt.offsets[0]
    outside = np.clip(beyond_edge * size + 0.5, 0, 1)
    return (np.where(beyond_edge > 0, skirt.at(freqs), 1) * outside).astype(np.float32)


def burst_energy(samples: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """The energy in each band of a burst that has silence on both sides."""
    size = fft.next_fast_len(len(samples) + _PADDING, real=True)
    return band_sums(power(fft.fft(samples, size)), bands) / size


class SpectrumMeter:
    """Welch's method with half-overlapping windows whose squares add up to one.

    So every sample counts once, and the spectrum sums to the mean power however bursty the signal is.

    Args:
        size: The samples in a window, and so the bins of a spectrum.
        hops: The windows in each spectrum. They cover a `period` of `hops * size / 2` samples.
    """

    def __init__(self, size: int, hops: int) -> None:
        self.period = hops * (size // 2)
        self.position = 0  # samples that have been reported on
        self._input = SampleBuffer(lead_in=self.period // 2)
        self.set_hops(hops)
        load_kernels(energy_kernels, fourier_kernels, spectrum_kernels)

    def set_hops(self, hops: int) -> None:
        """Cover each period with this many windows, a divisor of it. Fewer give finer bins."""
        self.hops = hops
        self._hop = self.period // hops
        self._size = 2 * self._hop
        self.lookahead = self._hop - self._hop // 2  # samples past a period that its last window takes in
        rise = power_taper(self._hop)
        self._window = np.repeat(np.concatenate([rise, rise[::-1]]), 2)  # for I and for Q
        self._tables = tables_for(self._size)

    def feed(self, samples: np.ndarray) -> None:
        self._input.append(samples)

    def next_spectrum(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The next period's power in each bin, and which of its samples were not silence."""
        start = self.position - self._hop // 2
        if start + self.period + self._hop > self._input.end:
            return None
        self._input.forget_before(self.position - self.period // 2)  # as far as the longest window reaches
        parts = self._input.read(start, self.period + self._hop).view(np.float32)
        scale = 1 / (self._size * self.period)
        spectrum = _summed_powers(parts, self._window, self.hops, scale, *self._tables)
        active = is_on_air(self._input.read(self.position, self.period))
        self.position += self.period
        return spectrum, active


@replaced_by(spectrum_kernels.summed_powers, when=has_tables)
def _summed_powers(
    parts: np.ndarray, window: np.ndarray, hops: int, scale: float, *tables: np.ndarray
) -> np.ndarray:
    windowed = rows_of(parts, hops, len(window), len(window) // 2) * window
    return total_power(transform(windowed.view(np.complex64))) * scale

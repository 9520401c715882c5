"""Power in frequency bands, measured from samples."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from ..jit.engine import is_compiled
from ..model.primary_user import PrimaryUser
from ..model.selectivity import Skirt
from ..model.waveform import Waveform
from . import energy_kernels as energy_sums
from .arrays import power, power_taper, rows_of
from .energy import as_argument, has_loops, is_on_air, total_power
from .fourier import compiled_passes, tables_for, transform
from .sample_buffer import SampleBuffer

Band = tuple[float, float]  # edges, in cycles a sample; infinite edges take in everything

_DEEP_FALL_DB = 30.0  # about where a notch's walls begin to outweigh its floor


def band_sums(spectrum: np.ndarray, bands: Sequence[Band] | np.ndarray) -> np.ndarray:
    """The sum of an FFT-ordered power spectrum over each band. A bin on an edge counts in part."""
    size = len(spectrum)
    if not len(bands):
        return np.zeros(0)
    if size and has_loops():
        return _summed_by(energy_sums.band_sums, spectrum, bands)
    ordered = np.concatenate([spectrum[size - size // 2 :], spectrum[: size - size // 2], [0.0]], dtype=float)
    low, high = np.clip(np.reshape(bands, (-1, 2)) * size + size // 2 + 0.5, 0, size).T
    first, end = low.astype(int), np.ceil(high).astype(int)
    # Not differences of a running sum, which would lose a deep notch beside a strong signal.
    whole = np.add.reduceat(ordered, np.column_stack([first, end]).ravel())[::2]
    return np.where(low < high, whole - ordered[first] * (low % 1) - ordered[end - 1] * (-high % 1), 0.0)


def window_sums(spectrum: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """`band_sums` for thousands of windows that overlap. It is good to about 140 dB under the total."""
    size = len(spectrum)
    if size and has_loops():
        return _summed_by(energy_sums.window_sums, spectrum, bands)
    running = np.zeros(size + 1)
    np.cumsum(fft.fftshift(spectrum), dtype=float, out=running[1:])
    edges = np.clip(bands * size + size // 2 + 0.5, 0, size)
    cell = np.minimum(edges.astype(int), size - 1)
    below = running[cell] + (edges - cell) * (running[cell + 1] - running[cell])
    return below[:, 1] - below[:, 0]


def _summed_by(
    loop: Callable[..., None], spectrum: np.ndarray, bands: Sequence[Band] | np.ndarray
) -> np.ndarray:
    edges = as_argument(np.asarray(bands), float).reshape(-1, 2)
    sums = np.empty(len(edges))
    loop(as_argument(spectrum, float), edges, sums)
    return sums


class Hearing:
    """What each user's receiver takes in of a power spectrum: its band, and its filter's skirts."""

    def __init__(self, users: Sequence[PrimaryUser], waveform: Waveform) -> None:
        self.users, self.waveform = users, waveform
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
        sums = band_sums(spectrum, self.bands)
        for index, skirt in self._skirts:
            sums[index] += spectrum @ skirt_gains(skirt, len(spectrum))
        return sums


@lru_cache(maxsize=32)
def skirt_gains(skirt: Skirt, size: int) -> np.ndarray:
    """For each bin of an FFT. A bin on the band's edge counts by the part that the band leaves."""
    freqs = fft.fftfreq(size)
    beyond_edge = np.abs(freqs - skirt.centre) - skirt.offsets[0]
    outside = np.clip(beyond_edge * size + 0.5, 0, 1)
    return (np.where(beyond_edge > 0, skirt.at(freqs), 1) * outside).astype(np.float32)


def burst_energy(samples: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """The energy in each band of a burst that has silence on both sides."""
    size = fft.next_fast_len(len(samples) + 64, real=True)
    return band_sums(power(fft.fft(samples, size)), bands) / size


class SpectrumMeter:
    """Welch's method with half-overlapping windows whose squares add up to one.

    So every sample counts once, and the spectrum sums to the mean power however bursty the signal is.
    """

    def __init__(self, size: int, hops: int) -> None:
        self.period = hops * (size // 2)
        self.position = 0  # samples that have been reported on
        self._input = SampleBuffer(lead_in=self.period // 2)
        self.set_hops(hops)

    def set_hops(self, hops: int) -> None:
        """Cover each period with this many windows, a divisor of it. Fewer give finer bins."""
        self.hops = hops
        self._hop = self.period // hops
        self._size = 2 * self._hop
        self.lookahead = self._hop - self._hop // 2  # samples past a period that its last window takes in
        rise = power_taper(self._hop)
        self._window = np.repeat(np.concatenate([rise, rise[::-1]]), 2)  # for I and for Q
        self._tables, self._kernel = tables_for(self._size), None
        if compiled_passes() and self._tables:
            from . import spectrum_kernels as welch  # here, since it imports Numba

            self._kernel = welch.summed_powers if is_compiled(welch) else None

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
        if self._kernel and self._tables:
            spectrum = self._kernel(parts, self._window, self.hops, scale, *self._tables)
        else:
            windows = rows_of(parts, self.hops, 2 * self._size, 2 * self._hop) * self._window
            spectrum = total_power(transform(windows.view(np.complex64))) * scale
        active = is_on_air(self._input.read(self.position, self.period))
        self.position += self.period
        return spectrum, active

"""Compiled forms of `sync`, `matched_search` and `symbols`: from the stream to the carriers of a frame.

Those modules explain the methods. Here each pass between two transforms is one kernel, which saves NumPy's
temporary arrays. An index is cast to `np.uint64` where Numba would otherwise test it for being negative.
"""

import numpy as np
from scipy import fft

from ...dsp.fourier import load_fft, transform
from ...dsp.kernel_math import TINY, angle, norm, phasor, scaled
from ...jit import Doubles, Floats, Gains, Ints, Points, Points2, kernel
from ..frame.layout import Layout
from .matched_search import ENERGY_FLOOR, WHITENING_FLOOR, MatchedSearch
from .symbols import SPUR_STRIDE, Symbols
from .sync import HOPS_PER_SYMBOL, ChannelMatch, Synchroniser


class CompiledSynchroniser(Synchroniser):
    """A `Synchroniser` whose passes over the samples are kernels."""

    def spectra(
        self,
        samples: np.ndarray,
        rows: int,
        offset: float,
        first_row: int = 0,
        spur: complex = 0j,
        unit: float = 1.0,
    ) -> np.ndarray:
        needed = (rows - 1) * self._symbol_len + self.window_len
        if len(samples) < needed:  # the kernel checks no index
            raise IndexError(f"{len(samples)} samples do not hold {rows} symbols. Pass at least {needed}")
        windows = _fft_windows(
            samples, rows, offset, first_row, spur, unit, self._fft_len, self._symbol_len, self._taper
        )
        return _carriers(transform(windows), self._bins)

    def _correlation(self, samples: np.ndarray) -> np.ndarray:
        windows = _hop_windows(samples, self._hop_starts, self._search_window)
        return _correlation(transform(windows), self._search_bins)

    def find_channel(self, gains: np.ndarray) -> ChannelMatch | None:
        spectra = _phase_spectra(gains, self._bins, self._fft_len)
        responses = transform(spectra, True, 1 / self._fft_len)  # the inverse transform
        row, energy, delay = _shortest_response(responses, self._delays, self.delay_spread, self._carrier_gap)
        share = energy * self._fft_len / len(self._bins)
        if not share > self._response_threshold:
            return None
        return ChannelMatch(row, round(delay - self.nominal_delay))

    def mean_delay(self, gain: np.ndarray) -> float:
        phase_lag = _mean_phase_lag(gain.astype(complex, copy=False), self._pairs)
        return phase_lag * self._fft_len / (2 * np.pi * self._carrier_gap)


class CompiledMatchedSearch(MatchedSearch):
    """A `MatchedSearch` whose passes over the samples are kernels."""

    def _shares(self, samples: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
        corrected = _frequency_shifted(samples, -2 * np.pi * offset / self._fft_len, self._transform_len)
        spectrum = fft.fft(corrected, overwrite_x=True)
        spectra = _whiten_and_filter(spectrum, self._passband, self._filter, self._whitening_bins)
        signals = fft.ifft(spectra, overwrite_x=True)
        spread = self._sync.delay_spread
        positions = len(samples) - self._training_len - spread
        return _shares(signals, positions, self._training_len, spread, self._occupancy)


class CompiledSymbols(Symbols):
    """`Symbols` with the compiled synchroniser and matched search."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, CompiledSynchroniser, CompiledMatchedSearch)
        load_fft()

    def _mean_and_deviation(self, samples: np.ndarray) -> tuple[complex, float]:
        return _mean_and_deviation(samples)


@kernel
def _fft_windows(
    samples: Points,
    rows: int,
    offset: float,
    first_row: int,
    spur: complex,
    unit: float,
    fft_len: int,
    symbol_len: int,
    taper: Doubles,
) -> np.ndarray:
    """The FFT's input for each symbol, of shape (rows, fft_len). See `Synchroniser.spectra`.

    The offset's phase is a ramp within the window, times a phasor for the window's start. The ramp, the taper
    and the scaling are the same for every symbol, so they are first merged into one array of weights.
    """
    radians_per_sample = -2 * np.pi * offset / fft_len
    taper_len = len(taper)
    dc = np.complex64(spur)
    weights = np.empty(fft_len + taper_len, np.complex64)
    windows = np.empty((rows, fft_len), np.complex64)
    for n in range(fft_len + taper_len):
        weights[n] = scaled(phasor(radians_per_sample * n), np.float32(1 / (fft_len * unit)))
    for n in range(taper_len):
        weights[n] = weights[n] * taper[n]
        weights[fft_len + n] = weights[fft_len + n] * (1 - taper[n])

    for row in range(rows):
        start_phasor = phasor(radians_per_sample * symbol_len * (first_row + row))
        symbol = samples[row * symbol_len :]
        window = windows[row]
        for n in range(fft_len):
            window[n] = (symbol[n] - dc) * weights[n] * start_phasor
        for n in range(taper_len):  # the falling end is added to the rising start
            window[n] += (symbol[fft_len + n] - dc) * weights[fft_len + n] * start_phasor
    return windows


@kernel
def _carriers(spectra: Points2, bins: Ints) -> np.ndarray:
    """`spectra[:, bins]`: from shape (rows, fft_len) to (rows, carriers), a row at a time as they lie."""
    carriers = np.empty((len(spectra), len(bins)), np.complex64)
    for row in range(len(spectra)):
        for k in range(len(bins)):
            carriers[row, k] = spectra[row, np.uint64(bins[k])]
    return carriers


@kernel
def _hop_windows(samples: Points, starts: Ints, window: Floats) -> np.ndarray:
    """The samples from each of the `starts`, times the `window`: shape (hops, fft_len)."""
    windows = np.empty((len(starts), len(window)), np.complex64)
    for hop in range(len(starts)):
        stretch = samples[starts[hop] :]
        for n in range(len(window)):
            windows[hop, n] = scaled(stretch[n], window[n])
    return windows


@kernel
def _correlation(spectra: Points2, bins: Ints) -> np.ndarray:
    """mean(2 Y conj(X) / (|X|² + |Y|²)) over the `bins`, with X each hop's spectrum and Y a symbol later.

    `spectra` has shape (hops, fft_len). The result has an entry for each hop but the last symbol's.
    """
    correlation = np.empty(len(spectra) - HOPS_PER_SYMBOL, np.complex128)
    for hop in range(len(correlation)):
        total = np.complex64(0)
        for k in bins:
            earlier = spectra[hop, np.uint64(k)]
            later = spectra[hop + HOPS_PER_SYMBOL, np.uint64(k)]
            total += scaled(later * earlier.conjugate(), np.float32(2) / (norm(later) + norm(earlier) + TINY))
        correlation[hop] = scaled(total, 1 / len(bins))
    return correlation


@kernel
def _phase_spectra(gains: Points2, bins: Ints, fft_len: int) -> np.ndarray:
    """gain / |gain| in each carrier's bin, and zero elsewhere: from (rows, carriers) to (rows, fft_len)."""
    spectra = np.zeros((len(gains), fft_len), np.complex64)
    for row in range(len(gains)):
        for k in range(len(bins)):
            gain = np.complex128(gains[row, k])  # whose square may not fit in single precision
            spectra[row, bins[k]] = scaled(gain, 1 / (np.sqrt(norm(gain)) + TINY))
    return spectra


@kernel
def _shortest_response(
    responses: Points2, delays: Ints, spread: int, carrier_gap: int
) -> tuple[int, float, float]:
    """Find the most energy that any `spread` neighbouring samples of an impulse response hold.

    `responses` has shape (rows, fft_len), and `delays` is the signed delay of each column. The window slides
    cyclically along each row, gaining one sample and losing one, so a row takes one pass.

    Returns the row, the energy, and that energy's mean delay in samples.
    """
    fft_len = responses.shape[1]
    best_row = 0
    best_before = 0  # the column just before the best window
    best_energy = 0.0
    for row in range(len(responses)):
        energy = 0.0
        for n in range(spread):
            energy += norm(responses[row, n])
        for before in range(fft_len):
            entering = before + spread
            if entering >= fft_len:
                entering -= fft_len
            energy += norm(responses[row, entering]) - norm(responses[row, before])
            # With gaps between the carriers the response repeats, and only the middle copy counts.
            if energy > best_energy and (
                carrier_gap == 1 or abs(delays[before] + spread // 2) <= fft_len / 2 / carrier_gap
            ):
                best_row = row
                best_before = before
                best_energy = energy

    moment = 0.0
    first_delay = delays[best_before] + 1
    for delay in range(first_delay, first_delay + spread):
        moment += delay * norm(responses[best_row, delay % fft_len])
    return best_row, best_energy, moment / best_energy


@kernel
def _mean_phase_lag(gain: Gains, pairs: Ints) -> float:
    """-arg Σ gain[k + 1] conj(gain[k]) over k in `pairs`: the radians lost from a carrier to the next."""
    product = 0j
    for k in pairs:
        product += gain[k + 1] * gain[k].conjugate()
    return -angle(product)


@kernel
def _frequency_shifted(samples: Points, radians_per_sample: float, length: int) -> np.ndarray:
    """samples[n] exp(j n radians_per_sample), padded with zeros to `length`."""
    shifted = np.zeros(length, np.complex64)
    for n in range(len(samples)):
        shifted[n] = samples[n] * phasor(radians_per_sample * np.int32(n))  # SIMD can convert 32-bit integers
    return shifted


@kernel
def _whiten_and_filter(spectrum: Points, passband: Floats, matched_filter: Points, width: int) -> np.ndarray:
    """The whitened spectrum, and the same through the matched filter: shape (2, bins).

    Whitening divides each bin by the root of the mean power in the `width` bins around it, cyclically. That
    mean is a running sum, so it has a loop of its own, and the second loop can become SIMD.
    """
    bins = len(spectrum)
    level = np.empty(bins, np.float32)
    spectra = np.empty((2, bins), np.complex64)
    total = 0.0
    peak = 0.0
    for k in range(width):
        total += norm(spectrum[k - width // 2])  # a negative index wraps, as it should
    for k in range(bins):
        level[k] = total / width
        peak = max(peak, total / width)
        leaving = k - width // 2
        entering = leaving + width
        if entering >= bins:
            entering -= bins
        # In double precision, or a loud bin would leave its rounding error in the sum.
        total += norm(spectrum[entering]) - np.float64(norm(spectrum[leaving]))

    floor = np.float32(WHITENING_FLOOR * peak)
    for k in range(bins):
        spectra[0, k] = scaled(spectrum[k], passband[k] / np.sqrt(abs(level[k]) + floor))
        spectra[1, k] = spectra[0, k] * matched_filter[k]
    return spectra


@kernel
def _shares(
    signals: Points2, positions: int, training_len: int, spread: int, occupancy: float
) -> tuple[np.ndarray, np.ndarray]:
    """`matched_search`'s test statistic at each of the first `positions`, and the filter's output power.

    `signals` has shape (2, samples): the filter's input and its output. The first loop takes their powers
    and starts the two sliding sums, and the second loop slides those sums along.
    """
    samples = signals.shape[1]
    input_power = np.empty(samples)
    output_power = np.empty(samples)
    shares = np.empty(positions)
    input_energy = 0.0
    output_energy = 0.0
    total_energy = 0.0
    for n in range(samples):
        power_in = np.float64(norm(signals[0, n]))
        power_out = np.float64(norm(signals[1, n]))
        input_power[n] = power_in
        output_power[n] = power_out
        total_energy += power_in
        if n < training_len:
            input_energy += power_in
        if n < spread:
            output_energy += power_out

    floor = ENERGY_FLOOR * training_len * total_energy / samples
    for n in range(positions):
        input_energy += input_power[n + training_len] - input_power[n]
        output_energy += output_power[n + spread] - output_power[n]
        shares[n] = output_energy * occupancy / (input_energy + floor)
    return shares, output_power


@kernel
def _mean_and_deviation(samples: Points) -> tuple[complex, float]:
    """The samples' mean, and the mean distance from it of every `SPUR_STRIDE`th sample.

    I and Q are summed apart and in single precision, so that the loop becomes SIMD.
    """
    real = np.float32(0)
    imag = np.float32(0)
    for n in range(len(samples)):
        real += samples[n].real
        imag += samples[n].imag
    mean = complex(real / len(samples), imag / len(samples))

    distance = 0.0
    for n in range(0, len(samples), SPUR_STRIDE):
        distance += np.sqrt(norm(samples[n] - mean))
    count = (len(samples) - 1) // SPUR_STRIDE + 1
    return mean, distance / count

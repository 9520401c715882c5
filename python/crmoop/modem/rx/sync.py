"""Acquisition: a frame's timing and carrier offset, from its two equal training symbols.

The receiver knows neither the channel nor the power on each carrier, and a primary user may be far
louder than the frame. So each FFT bin counts by its phase alone: an interferer spoils only its own bins.

Two tests follow one another, each with a threshold from its distribution in noise:

1. Two windows a symbol apart are correlated (Schmidl and Cox, "Robust frequency and timing synchronization
   for OFDM", 1997). With X and Y the windows' spectra, over K bins,

       correlation = mean(2 Y conj(X) / (|X|² + |Y|²))

   is 1 in size for equal windows, and complex Gaussian in noise. The test is cheap, and the correlation's
   phase gives the carrier offset up to a whole number of symbol rates.
2. For the right whole number, the bins divided by the training's points are the channel's frequency
   response, which transforms to a short impulse response. In noise, the energy within L resolution cells of
   delay is gamma-distributed with shape L. The place of the impulse response gives the timing.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ...dsp.arrays import phasors, power, rows_of
from ...model.waveform import Waveform

#: The largest carrier offset that a search finds, in subcarriers either way.
MAX_OFFSET = 3.0
#: One search covers the frames that start within this many symbols.
SEARCH_SYMBOLS = 12
#: The first test moves its windows along in hops of half a symbol.
HOPS_PER_SYMBOL = 2

_PEAK_HOPS = 3  # the windows overlap the training for this many hops
_EDGE_BINS = 2  # beside each carrier, which are correlated too, since an offset moves the signal into them
_CORRELATION_FALSE_ALARMS = 0.05  # for each hop. Lenient, since the second test is the sharper at low SNR
_CORRELATION_VARIANCE = 1.3  # times 1 / K: 2/3 for one bin, times 1.94 for the windowed bins' overlap
_RESPONSE_FALSE_ALARMS = 0.02  # for each hop that passed. A false alarm only costs an attempt at a header
# With few carriers, those false-alarm rates would ask for more than a real frame gives. These cap the
# thresholds, as shares of a perfect match.
_MAX_CORRELATION_THRESHOLD = 0.6
_MAX_RESPONSE_THRESHOLD = 0.45
# The shares of the window's taper, and of the rest of the clean prefix, that lie before the channel's mean
# delay. What lies after the mean delay holds the echoes.
_TAPER_BEFORE_MEAN = 0.7
_PREFIX_BEFORE_MEAN = 0.4
_TINY = np.finfo(np.float32).tiny  # keeps silence from dividing by zero


class _Format(Protocol):
    """What the synchroniser needs of a frame's layout."""

    waveform: Waveform

    @property
    def training(self) -> np.ndarray: ...


class ChannelMatch(NamedTuple):
    """Which `row` of some trial gains is a channel, and the samples to move the FFT window by."""

    row: int
    timing_error: int


class Synchroniser:
    """Finds frames in a stretch of samples, and turns samples into the carriers of OFDM symbols.

    It keeps no state. A *position* is the sample at which the first training symbol's FFT window starts.
    An *offset* is a carrier offset in subcarriers.

    Args:
        layout: The waveform, and the training's point on each carrier.

    Attributes:
        window_len: The samples that one symbol's FFT window reads, with its taper.
        search_len: The samples that `search` reads.
        nominal_delay: The samples from a window's start to where the channel's mean delay belongs.
        delay_spread: The samples of delay within which most of a channel's energy is expected.
    """

    def __init__(self, layout: _Format) -> None:
        waveform = layout.waveform
        carriers = np.array(waveform.carriers)
        self._fft_len = waveform.fft_len
        self._symbol_len = waveform.symbol_len
        self._training = layout.training
        self._bins = carriers % self._fft_len
        # The usual distance between carriers, and the lower carrier of each pair that is so far apart.
        self._carrier_gap = int(np.bincount(np.diff(carriers)).argmax())
        self._pairs = np.flatnonzero(np.diff(carriers) == self._carrier_gap)

        # The clean prefix is what the transmitter's own flank leaves. A third of it tapers the FFT window,
        # which keeps a loud neighbour out of far bins.
        clean_prefix = waveform.cp_len - waveform.flank_len
        taper_len = clean_prefix // 3
        self._taper = np.sin(np.pi / 2 * (np.arange(taper_len) + 0.5) / max(taper_len, 1)) ** 2
        self.window_len = self._fft_len + taper_len
        self.nominal_delay = _TAPER_BEFORE_MEAN * taper_len + _PREFIX_BEFORE_MEAN * (clean_prefix - taper_len)

        resolution = self._fft_len / (carriers[-1] - carriers[0] + 1)  # of delay, in samples
        self.delay_spread = min(round(max(clean_prefix / 3, 2 * resolution)), self._fft_len // 2)

        self._prepare_correlation_test(carriers)
        self._prepare_response_test()
        self.search_len = int(self._hop_starts[-1]) + self._fft_len

    def _prepare_correlation_test(self, carriers: np.ndarray) -> None:
        fft_len = self._fft_len
        beside = np.arange(-_EDGE_BINS, _EDGE_BINS + 1)
        self._search_bins = np.unique((carriers[:, None] + beside) % fft_len)
        self._search_window = np.sin(np.pi * (np.arange(fft_len) + 0.5) / fft_len).astype(np.float32)

        # Beyond the symbols that are searched: the rest of a peak, and the second window of its pair.
        hops = np.arange(HOPS_PER_SYMBOL * SEARCH_SYMBOLS + _PEAK_HOPS + HOPS_PER_SYMBOL)
        symbols, halves = np.divmod(hops, HOPS_PER_SYMBOL)
        self._hop_starts = symbols * self._symbol_len + halves * (self._symbol_len // HOPS_PER_SYMBOL)

        # In noise, P(|correlation| > t) = exp(-t² / variance).
        squared = -np.log(_CORRELATION_FALSE_ALARMS) * _CORRELATION_VARIANCE / len(self._search_bins)
        self._correlation_threshold = min(np.sqrt(squared), _MAX_CORRELATION_THRESHOLD)

    def _prepare_response_test(self) -> None:
        fft_len = self._fft_len
        carriers = len(self._bins)
        # The offsets that turn the phase by whole cycles a symbol, and a ramp that removes each of them.
        reach = int(MAX_OFFSET * self._symbol_len / fft_len) + 1
        self._whole_offsets = np.arange(-reach, reach + 1) * fft_len / self._symbol_len
        self._offset_ramps = phasors(
            np.outer(self._whole_offsets, np.arange(fft_len)) * (-2 * np.pi / fft_len)
        )
        # The signed delay of each sample of an impulse response.
        self._delays = (np.arange(fft_len) + fft_len // 2) % fft_len - fft_len // 2

        resolution_cells = self.delay_spread * carriers / fft_len
        independent_trials = 2 * len(self._whole_offsets) * fft_len / self.delay_spread
        by_chance = gammainccinv(resolution_cells, _RESPONSE_FALSE_ALARMS / independent_trials) / carriers
        self._response_threshold = min(by_chance, _MAX_RESPONSE_THRESHOLD)

    def spectra(
        self,
        samples: np.ndarray,
        rows: int,
        offset: float,
        first_row: int = 0,
        spur: complex = 0j,
        unit: float = 1.0,
    ) -> np.ndarray:
        """Demodulate OFDM symbols: remove the DC and the carrier offset, taper, and transform.

        Args:
            samples: They start with the first symbol's FFT window.
            rows: How many symbols to demodulate.
            offset: The carrier offset, in subcarriers.
            first_row: The first symbol's number in its frame. It keeps the offset's phase continuous when
                a frame is read in parts.
            spur: The receiver's DC.
            unit: The result is divided by this amplitude.

        Returns:
            The received points, complex64 of shape (rows, carriers).
        """
        fft_len = self._fft_len
        taper_len = len(self._taper)
        samples = samples - np.complex64(spur)

        exponent = -2j * np.pi * offset / fft_len  # for each sample
        weights = np.exp(exponent * np.arange(self.window_len)) / (fft_len * unit)
        weights[:taper_len] *= self._taper
        weights[fft_len:] *= 1 - self._taper
        windows = rows_of(samples, rows, self.window_len, self._symbol_len) * weights.astype(np.complex64)
        # The falling end is added to the rising start, so that the carriers stay orthogonal.
        windows[:, :taper_len] += windows[:, fft_len:]

        spectra = fft.fft(windows[:, :fft_len], overwrite_x=True).take(self._bins, axis=1)
        start_phasors = np.exp(exponent * self._symbol_len * (first_row + np.arange(rows)))
        spectra *= start_phasors.astype(np.complex64)[:, None]
        return spectra

    def search(self, samples: np.ndarray) -> list[tuple[int, float]]:
        """Look for frames that start within the first `SEARCH_SYMBOLS` symbols.

        Args:
            samples: `search_len` of them, with the DC removed.

        Returns:
            The (position, offset) of each candidate, earliest first. Some may be false alarms.
        """
        correlation = self._correlation(samples)
        strength = np.abs(correlation)
        is_above = strength[: HOPS_PER_SYMBOL * SEARCH_SYMBOLS] > self._correlation_threshold
        candidates = []
        next_free_hop = 0
        for hop in np.flatnonzero(is_above):
            if hop < next_free_hop:
                continue
            peak = hop + int(strength[hop : hop + _PEAK_HOPS + 1].argmax())
            next_free_hop = peak + HOPS_PER_SYMBOL
            start = int(self._hop_starts[peak])
            windows = rows_of(samples[start:], 2, self._fft_len, self._symbol_len)
            resolved = self._resolve_offset(windows, float(np.angle(correlation[peak])))
            if resolved is not None:
                timing_error, offset = resolved
                candidates.append((start + timing_error, offset))
        return candidates

    def _correlation(self, samples: np.ndarray) -> np.ndarray:
        """The first test: the correlation of the window at each hop with the window a symbol later."""
        windows = rows_of(samples, self._hop_starts[-1] + 1, self._fft_len, 1)[self._hop_starts]
        spectra = fft.fft(windows * self._search_window, overwrite_x=True).take(self._search_bins, axis=1)
        earlier = slice(None, -HOPS_PER_SYMBOL)
        later = slice(HOPS_PER_SYMBOL, None)
        energy = power(spectra)
        pair_energy = energy[later] + energy[earlier] + _TINY
        return (2 * spectra[later] * spectra[earlier].conj() / pair_energy).mean(axis=1)

    def _resolve_offset(self, windows: np.ndarray, phase_step: float) -> tuple[int, float] | None:
        """The second test, on two `windows` whose phases differ by `phase_step` radians.

        That step leaves several offsets open, and only the true offset reveals the training. Returns the
        timing error and the offset, or None if no offset does.
        """
        fraction = self.offset_error(phase_step)
        combined = windows[0] + windows[1] * np.complex64(np.exp(-1j * phase_step))
        combined *= phasors(np.arange(self._fft_len) * (-2 * np.pi * fraction / self._fft_len))
        trial_spectra = fft.fft(combined * self._offset_ramps).take(self._bins, axis=1)
        match = self.find_channel(trial_spectra * self._training.conj())
        if match is None:
            return None
        return match.timing_error, fraction + float(self._whole_offsets[match.row])

    def find_channel(self, gains: np.ndarray) -> ChannelMatch | None:
        """Pick the row of `gains` that has the shortest impulse response.

        Args:
            gains: Trial frequency responses, of shape (trials, carriers). Only their phases count.

        Returns:
            None if no row has more energy within `delay_spread` than noise might.
        """
        fft_len = self._fft_len
        spread = self.delay_spread
        spectra = np.zeros((len(gains), fft_len), np.complex64)
        spectra[:, self._bins] = gains / (np.abs(gains) + _TINY)
        # Power delay profiles, each of which sums to 1.
        profiles = power(fft.ifft(spectra, overwrite_x=True)) * (fft_len / len(self._bins))

        # shares[row, n] is the energy in the `spread` samples after sample n, taken cyclically.
        cumulative = np.cumsum(np.hstack([profiles, profiles[:, :spread]]), axis=1)
        shares = cumulative[:, spread:] - cumulative[:, :fft_len]
        if self._carrier_gap > 1:
            # With carriers so far apart the impulse response repeats, and only the middle copy counts.
            is_alias = np.abs(self._delays + spread // 2) > fft_len / 2 / self._carrier_gap
            shares[:, is_alias] = 0

        row, before = divmod(int(shares.argmax()), fft_len)
        if not shares[row, before] > self._response_threshold:
            return None
        delays = self._delays[before] + np.arange(1, spread + 1)
        weights = profiles[row, delays % fft_len]
        mean_delay = float(weights @ delays / weights.sum())
        return ChannelMatch(row, round(mean_delay - self.nominal_delay))

    def mean_delay(self, gain: np.ndarray) -> float:
        """The channel's mean delay in samples from the window's start, by the phase slope across carriers.

        Args:
            gain: Each carrier's gain over its noise amplitude, so that noisy carriers count less.
        """
        product = (gain[self._pairs + 1] * gain[self._pairs].conj()).sum()
        return float(-np.angle(product)) * self._fft_len / (2 * np.pi * self._carrier_gap)

    def timing_error(self, gain: np.ndarray) -> int:
        """The samples to move the FFT window by, at most a prefix. `gain` is as for `mean_delay`."""
        prefix = self._symbol_len - self._fft_len
        error = round(self.mean_delay(gain) - self.nominal_delay)
        return min(max(error, -prefix), prefix)

    def offset_error(self, turn: float) -> float:
        """The carrier offset, in subcarriers, that turns the phase by `turn` radians a symbol."""
        return turn / (2 * np.pi) * self._fft_len / self._symbol_len

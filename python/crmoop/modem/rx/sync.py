"""Finding a frame's time and frequency from its two equal training symbols.

The receiver knows neither the channel nor the power on each carrier, and a primary user may be far
louder than the frame. So each bin counts by its phase alone: an interferer spoils only its own bins.

Two tests follow one another, each with a threshold from its distribution in noise:
- Two windows a symbol apart are alike (Schmidl and Cox, 1997). Their mean product over K bins is Gaussian.
  This is cheap, and gives the offset up to a whole number of symbol rates.
- For one such number, the bins over the training's points transform to a short impulse response. In noise,
  its energy within L resolution cells is gamma-distributed with shape L.
"""

from typing import Protocol

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ...dsp.arrays import phasors, power, rows_of
from ...model.waveform import Waveform

MAX_OFFSET = 3.0  # subcarriers
SEARCH_SYMBOLS = 12

_PEAK_HOPS = 3  # of half a symbol: the windows overlap the training for so long
_ALIKE_BY_CHANCE = 0.05  # for each hop. Lenient, since the second test is the sharper at low SNR
_SHORT_BY_CHANCE = 0.02  # for each hop that passed. A false alarm only costs an attempt at a header
_LIKENESS_VARIANCE = 1.3  # over 1 / K: 2/3 for one bin, times the Hann window's 1.94 for their overlap
_SUREST_SHARE = 0.45  # of a perfect match, which few carriers cannot be asked to pass
_EARLY = 0.4  # of the clean prefix lies before the channel's mean delay, the rest holds its echoes


class _Format(Protocol):
    waveform: Waveform

    @property
    def training(self) -> np.ndarray: ...


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values) + np.finfo(np.float32).tiny)


class Synchroniser:
    """Positions are where the first training symbol's FFT window starts; offsets are in subcarriers."""

    def __init__(self, layout: _Format) -> None:
        waveform = layout.waveform
        self._size, self._step = waveform.fft_len, waveform.symbol_len
        carriers = np.array(waveform.carriers)
        self._bins = carriers % self._size
        self._band = np.unique((carriers[:, None] + np.arange(-2, 3)) % self._size)
        self._training = layout.training
        self._gap = int(np.bincount(np.diff(carriers)).argmax())
        self._pairs = np.flatnonzero(np.diff(carriers) == self._gap)
        # A third of the clean prefix tapers the FFT window, which keeps a loud neighbour out of far bins.
        clean = waveform.cp_len - waveform.flank_len
        taper = clean // 3
        self._rise = np.sin(np.pi / 2 * (np.arange(taper) + 0.5) / max(taper, 1)) ** 2
        #: Samples from a window's start to where the channel's mean delay belongs.
        self.early = 0.7 * taper + _EARLY * (clean - taper)
        #: A symbol's window reads this many samples.
        self.window_len = self._size + taper
        hops = np.arange(2 * SEARCH_SYMBOLS + _PEAK_HOPS + 2)
        self._starts = hops // 2 * self._step + hops % 2 * (self._step // 2)
        self._window = np.sin(np.pi * (np.arange(self._size) + 0.5) / self._size).astype(np.float32)
        #: A search reads this many samples.
        self.search_len = int(self._starts[-1]) + self._size

        self._alike = min(np.sqrt(-np.log(_ALIKE_BY_CHANCE) * _LIKENESS_VARIANCE / len(self._band)), 0.6)
        reach = int(MAX_OFFSET * self._step / self._size) + 1
        self._wholes = np.arange(-reach, reach + 1) * self._size / self._step
        self._ramps = phasors(np.outer(self._wholes, np.arange(self._size)) * (-2 * np.pi / self._size))
        cell = self._size / (carriers[-1] - carriers[0] + 1)  # of delay, in samples
        #: Samples of delay within which most of a channel's energy is expected.
        self.spread = min(round(max(clean / 3, 2 * cell)), self._size // 2)
        cells = self.spread * len(carriers) / self._size
        places = 2 * len(self._wholes) * self._size / self.spread
        self._short = min(gammainccinv(cells, _SHORT_BY_CHANCE / places) / len(carriers), _SUREST_SHARE)
        self._delays = (np.arange(self._size) + self._size // 2) % self._size - self._size // 2

    def spectra(
        self,
        samples: np.ndarray,
        rows: int,
        offset: float,
        first_row: int = 0,
        spur: complex = 0j,
        unit: float = 1.0,
    ) -> np.ndarray:
        """The carriers of `rows` symbols that start at `samples[0]`, in this `unit`.

        The frequency offset and the DC `spur` are removed.
        """
        samples = samples - np.complex64(spur)
        turn = -2j * np.pi * offset / self._size
        taper = len(self._rise)
        shape = np.exp(turn * np.arange(self.window_len)) / (self._size * unit)
        shape[:taper] *= self._rise
        shape[self._size :] *= 1 - self._rise
        windows = rows_of(samples, rows, self.window_len, self._step) * shape.astype(np.complex64)
        windows[:, :taper] += windows[:, self._size :]
        spectra = fft.fft(windows[:, : self._size], overwrite_x=True).take(self._bins, axis=1)
        spectra *= np.exp(turn * self._step * (first_row + np.arange(rows))).astype(np.complex64)[:, None]
        return spectra

    def search(self, samples: np.ndarray) -> list[tuple[int, float]]:
        """Likely (position, offset) pairs within the first `SEARCH_SYMBOLS` symbols, earliest first."""
        likeness = self._likeness(samples)
        strength = np.abs(likeness)
        found, free = [], 0
        for hop in np.flatnonzero(strength[: 2 * SEARCH_SYMBOLS] > self._alike):
            if hop >= free:
                peak = hop + int(strength[hop : hop + _PEAK_HOPS + 1].argmax())
                free = peak + 2
                windows = rows_of(samples[self._starts[peak] :], 2, self._size, self._step)
                candidate = self._resolve(windows, float(np.angle(likeness[peak])))
                if candidate is not None:
                    found.append((int(self._starts[peak]) + candidate[0], candidate[1]))
        return found

    def _likeness(self, samples: np.ndarray) -> np.ndarray:
        """Of the window at each hop and the one a symbol later."""
        windows = rows_of(samples, self._starts[-1] + 1, self._size, 1)[self._starts]
        spectra = fft.fft(windows * self._window, overwrite_x=True).take(self._band, axis=1)
        energy = power(spectra)
        energy = energy[2:] + energy[:-2] + np.finfo(np.float32).tiny
        return (2 * spectra[2:] * spectra[:-2].conj() / energy).mean(axis=1)

    def _resolve(self, windows: np.ndarray, turn: float) -> tuple[int, float] | None:
        """The phase between the symbols leaves several offsets open: only one reveals the training."""
        fraction = self.offset_error(turn)
        both = windows[0] + windows[1] * np.complex64(np.exp(-1j * turn))
        both *= phasors(np.arange(self._size) * (-2 * np.pi * fraction / self._size))
        match = self.match(fft.fft(both * self._ramps).take(self._bins, axis=1) * self._training.conj())
        return None if match is None else (match[1], fraction + float(self._wholes[match[0]]))

    def match(self, gains: np.ndarray) -> tuple[int, int] | None:
        """Which row of `gains` is a channel, if one is, and the samples to move its window by."""
        spectra = np.zeros((len(gains), self._size), np.complex64)
        spectra[:, self._bins] = _unit(gains)
        profiles = power(fft.ifft(spectra, overwrite_x=True)) * (self._size / len(self._bins))
        summed = np.cumsum(np.hstack([profiles, profiles[:, : self.spread]]), axis=1)
        shares = summed[:, self.spread :] - summed[:, : self._size]
        if self._gap > 1:  # carriers that are so far apart cannot tell delays beyond this
            shares[:, np.abs(self._delays + self.spread // 2) > self._size / 2 / self._gap] = 0
        row, before = divmod(int(shares.argmax()), self._size)
        if not shares[row, before] > self._short:
            return None
        delays = self._delays[before] + np.arange(1, self.spread + 1)
        weights = profiles[row, delays % self._size]
        return row, round(float(weights @ delays / weights.sum()) - self.early)

    def mean_delay(self, gain: np.ndarray) -> float:
        """Samples from the window's start, by the gains that it shows, each over its noise amplitude."""
        step = (gain[self._pairs + 1] * gain[self._pairs].conj()).sum()
        return float(-np.angle(step)) * self._size / (2 * np.pi * self._gap)

    def timing_error(self, gain: np.ndarray) -> int:
        """Samples to move the window by, from the gains that it shows, each over its noise amplitude."""
        prefix = self._step - self._size
        return min(max(round(self.mean_delay(gain) - self.early), -prefix), prefix)

    def offset_error(self, turn: float) -> float:
        """The frequency offset that turns the phase by `turn` radians a symbol."""
        return turn / (2 * np.pi) * self._size / self._step

"""Finding a frame's time and frequency from its two equal training symbols.

The receiver knows neither the channel nor the power on each carrier, and a primary user may be far
louder than the frame. So each bin counts by its phase alone: an interferer spoils only its own bins.
"""

from typing import Protocol

import numpy as np
from scipy import fft

from ..model.waveform import Waveform
from .arrays import phasors, power, rows_of

MAX_OFFSET = 3.0  # subcarriers
SEARCH_SYMBOLS = 12

_PEAK_HOPS = 3
_FALSE_ALARM_NATS = 7.0  # noise passes each of the two tests about once in e^7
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
        self._early = 0.7 * taper + _EARLY * (clean - taper)
        #: A symbol's window reads this many samples.
        self.window_len = self._size + taper
        hops = np.arange(2 * SEARCH_SYMBOLS + _PEAK_HOPS + 2)
        self._starts = hops // 2 * self._step + hops % 2 * (self._step // 2)
        self._window = np.sin(np.pi * (np.arange(self._size) + 0.5) / self._size).astype(np.float32)
        #: A search reads this many samples.
        self.search_len = int(self._starts[-1]) + self._size

    def spectra(self, samples: np.ndarray, rows: int, offset: float, first_row: int = 0) -> np.ndarray:
        """The carriers of `rows` symbols that start at `samples[0]`, with the frequency offset removed."""
        turn = -2j * np.pi * offset / self._size
        taper = len(self._rise)
        shape = np.exp(turn * np.arange(self.window_len)) / self._size
        shape[:taper] *= self._rise
        shape[self._size :] *= 1 - self._rise
        windows = rows_of(samples, rows, self.window_len, self._step) * shape.astype(np.complex64)
        windows[:, :taper] += windows[:, self._size :]
        spectra = fft.fft(windows[:, : self._size], overwrite_x=True).take(self._bins, axis=1)
        spectra *= np.exp(turn * self._step * (first_row + np.arange(rows))).astype(np.complex64)[:, None]
        return spectra

    def search(self, samples: np.ndarray) -> list[tuple[int, float]]:
        """Likely (position, offset) pairs within the first `SEARCH_SYMBOLS` symbols, earliest first."""
        windows = rows_of(samples, self._starts[-1] + 1, self._size, 1)[self._starts]
        spectra = fft.fft(windows * self._window, overwrite_x=True).take(self._band, axis=1)
        energy = power(spectra)
        energy = energy[2:] + energy[:-2] + np.finfo(np.float32).tiny
        likeness = (2 * spectra[2:] * spectra[:-2].conj() / energy).mean(axis=1)
        strength = np.abs(likeness)
        threshold = min(np.sqrt(_FALSE_ALARM_NATS / len(self._band)), 0.7)
        found, free = [], 0
        for hop in np.flatnonzero(strength[: 2 * SEARCH_SYMBOLS] > threshold):
            if hop >= free:
                peak = hop + int(strength[hop : hop + _PEAK_HOPS + 1].argmax())
                free = peak + 2
                candidate = self._resolve(windows[[peak, peak + 2]], float(np.angle(likeness[peak])))
                if candidate is not None:
                    found.append((int(self._starts[peak]) + candidate[0], candidate[1]))
        return found

    def _resolve(self, windows: np.ndarray, turn: float) -> tuple[int, float] | None:
        """The phase between the symbols leaves several offsets open: only one reveals the training."""
        reach = int(MAX_OFFSET * self._step / self._size) + 1
        offsets = (turn / (2 * np.pi) + np.arange(-reach, reach + 1)) * self._size / self._step
        ramps = phasors(np.outer(offsets, np.arange(self._size)) * (-2 * np.pi / self._size))
        both = windows[0] + windows[1] * np.exp(-1j * turn)
        gains = _unit(fft.fft(both * ramps)[:, self._bins] * self._training.conj())
        steps = self._phase_step(gains)
        best = int(np.abs(steps).argmax())
        if abs(steps[best]) < min(np.sqrt(_FALSE_ALARM_NATS / len(self._pairs)), 0.6) * len(self._pairs):
            return None
        return self._shift(steps[best]), float(offsets[best])

    def timing_error(self, gain: np.ndarray) -> int:
        """Samples to move the window by, from the gains that it shows, each over its noise amplitude."""
        prefix = self._step - self._size
        return min(max(self._shift(self._phase_step(gain)), -prefix), prefix)

    def offset_error(self, turn: float) -> float:
        """The frequency offset that turns the phase by `turn` radians a symbol."""
        return turn / (2 * np.pi) * self._size / self._step

    def _phase_step(self, gains: np.ndarray) -> np.ndarray:
        return (gains[..., self._pairs + 1] * gains[..., self._pairs].conj()).sum(axis=-1)

    def _shift(self, phase_step: np.ndarray) -> int:
        return round(float(-np.angle(phase_step)) * self._size / (2 * np.pi * self._gap) - self._early)

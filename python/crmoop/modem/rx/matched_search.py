"""Finding the next frame once the frequency offset is known: the training's matched filter.

The stretch is first whitened, so that a loud primary user spoils only its own bins. The filter's output is
the channel's impulse response wherever the training is. Elsewhere, its energy within L resolution cells, over
that of the samples which it spans, is gamma-distributed with shape L.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from ...dsp.arrays import phasors, power
from ..frame.layout import TRAINING_SYMBOLS, Layout
from .sync import SEARCH_SYMBOLS, Synchroniser

_BY_CHANCE = 0.01  # for each stretch. A false alarm only costs an attempt at a header
WHITENING = 3  # subcarriers over which the spectrum is averaged
_SUREST_SHARE = 0.55  # of a perfect match, which few carriers cannot be asked to pass
QUIETEST = 1e-3  # of the mean energy: what whitening spreads into silence is no signal


class MatchedSearch:
    def __init__(self, layout: Layout, sync: Synchroniser) -> None:
        waveform = layout.waveform
        self._size, self._step, self._sync = waveform.fft_len, waveform.symbol_len, sync
        self._length = fft.next_fast_len(sync.search_len)
        self._span = TRAINING_SYMBOLS * self._step
        symbol = fft.ifft(fft.ifftshift(waveform.spread(layout.training)))
        template = np.tile(symbol[(np.arange(self._step) - waveform.cp_len) % self._size], TRAINING_SYMBOLS)
        self._filter = (fft.fft(template, self._length).conj() / np.linalg.norm(template)).astype(
            np.complex64
        )
        nearest = np.rint(fft.fftfreq(self._length) * self._size).astype(int) % self._size
        self._band = np.isin(nearest, np.array(waveform.carriers) % self._size).astype(np.float32)
        self._prefix, self._occupancy = waveform.cp_len, layout.carriers / self._size
        cells, places = sync.spread * self._occupancy, 2 * SEARCH_SYMBOLS * self._step / sync.spread
        by_chance = gammainccinv(cells, _BY_CHANCE / places) / (self._span * self._occupancy)
        self._threshold = min(by_chance, _SUREST_SHARE)

    def __call__(self, samples: np.ndarray, offset: float) -> list[int]:
        """The likely positions within about `SEARCH_SYMBOLS` symbols, earliest first."""
        (shares, response), spread = self._shares(samples, offset), self._sync.spread
        found, free = [], 0
        above = np.flatnonzero(shares[: SEARCH_SYMBOLS * self._step] > self._threshold)
        while len(above := above[above >= free]):
            # Up to two symbols early or late, a part of the training still matches.
            peak = int(above[0])
            while later := int(shares[peak : peak + self._span].argmax()):
                peak += later
            weights = response[peak : peak + spread]
            delay = peak + float(weights @ np.arange(spread) / weights.sum())
            found.append(round(delay + self._prefix - self._sync.early))
            free = peak + self._span
        return found

    def _shares(self, samples: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
        """The share of a perfect match at each position, and the filter's output power."""
        turned = samples * phasors(np.arange(len(samples)) * (-2 * np.pi * offset / self._size))
        spectrum = fft.fft(turned, self._length)
        level = uniform_filter1d(power(spectrum), WHITENING * self._length // self._size, mode="wrap")
        spectrum *= self._band / np.sqrt(np.abs(level) + np.float32(1e-9) * level.max())
        energy, response = power(fft.ifft(np.stack([spectrum, spectrum * self._filter]), overwrite_x=True))
        count, spread = len(samples) - self._span - self._sync.spread, self._sync.spread
        spanned = _sliding(energy, self._span)[:count] + QUIETEST * self._span * energy.mean()
        return _sliding(response, spread)[:count] * self._occupancy / spanned, response


def _sliding(values: np.ndarray, width: int) -> np.ndarray:
    summed = np.cumsum(values, dtype=float)
    return summed[width:] - summed[:-width]

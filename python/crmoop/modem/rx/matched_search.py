"""Finding the next frame once the carrier offset is known: the training's matched filter.

The filter adds both training symbols coherently, so it finds a far weaker frame than `sync` does. The samples
are first whitened, so that a loud primary user spoils only its own bins. Wherever the training is, the
filter's output is the channel's impulse response. The test statistic at each position is

    share = occupancy · (output energy within the delay spread) / (input energy within the training's length)

which is about 1 for a clean frame. `occupancy` is the fraction of the FFT's bins that are carriers. In noise,
the output energy within L resolution cells of delay is gamma-distributed with shape L, which sets the
threshold.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from ...dsp.arrays import phasors, power
from ..frame.layout import TRAINING_SYMBOLS, Layout
from .sync import SEARCH_SYMBOLS, Synchroniser

#: Subcarriers over which the spectrum is averaged, to find the level that whitening divides by.
WHITENING_WIDTH = 3
#: Of the spectrum's peak. It is added to that level, so that an empty bin is not divided by zero.
WHITENING_FLOOR = 1e-9
#: Of the mean energy. It is added to the input energy, since what whitening spreads into silence is no frame.
ENERGY_FLOOR = 1e-3

_FALSE_ALARMS = 0.01  # for each search. A false alarm only costs an attempt at a header
_MAX_THRESHOLD = 0.55  # with few carriers, that rate would ask for more than a real frame gives


class MatchedSearch:
    """Call it with samples and the carrier offset, to get the positions of likely frames.

    Args:
        layout: The waveform and the training.
        sync: It gives the search's length, the delay spread, and where an FFT window belongs.
    """

    def __init__(self, layout: Layout, sync: Synchroniser) -> None:
        waveform = layout.waveform
        self._sync = sync
        self._fft_len = waveform.fft_len
        self._cp_len = waveform.cp_len
        self._training_len = TRAINING_SYMBOLS * waveform.symbol_len
        self._searched_len = SEARCH_SYMBOLS * waveform.symbol_len
        self._occupancy = layout.carriers / waveform.fft_len

        # The filter is applied to all of a search's samples in one long transform.
        self._transform_len = fft.next_fast_len(sync.search_len)
        self._whitening_bins = WHITENING_WIDTH * self._transform_len // waveform.fft_len
        template = _training_samples(layout)
        response = fft.fft(template, self._transform_len).conj() / np.linalg.norm(template)
        self._filter = response.astype(np.complex64)
        nearest_bins = np.rint(fft.fftfreq(self._transform_len) * self._fft_len).astype(int) % self._fft_len
        carrier_bins = np.array(waveform.carriers) % self._fft_len
        self._passband = np.isin(nearest_bins, carrier_bins).astype(np.float32)

        resolution_cells = sync.delay_spread * self._occupancy
        independent_trials = 2 * self._searched_len / sync.delay_spread
        by_chance = gammainccinv(resolution_cells, _FALSE_ALARMS / independent_trials)
        self._threshold = min(by_chance / (self._training_len * self._occupancy), _MAX_THRESHOLD)

    def __call__(self, samples: np.ndarray, offset: float) -> list[int]:
        """Look for frames that start within about `SEARCH_SYMBOLS` symbols.

        Args:
            samples: The synchroniser's `search_len` of them, with the DC removed.
            offset: The carrier offset, in subcarriers.

        Returns:
            Where each candidate's first FFT window starts, earliest first.
        """
        shares, output_power = self._shares(samples, offset)
        spread = self._sync.delay_spread
        above = np.flatnonzero(shares[: self._searched_len] > self._threshold)
        positions = []
        while len(above):
            peak = self._climb(shares, int(above[0]))
            profile = output_power[peak : peak + spread]
            mean_arrival = peak + float(profile @ np.arange(spread) / profile.sum())
            positions.append(round(mean_arrival + self._cp_len - self._sync.nominal_delay))
            above = above[above >= peak + self._training_len]
        return positions

    def _climb(self, shares: np.ndarray, start: int) -> int:
        """The first place from `start` on that has no greater share within a training's length after it.

        Up to two symbols early, a part of the training already matches, so the first peak may be a sidelobe.
        """
        peak = start
        while step := int(shares[peak : peak + self._training_len].argmax()):
            peak += step
        return peak

    def _shares(self, samples: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
        """The test statistic at each position, and the filter's output power at each sample."""
        corrected = samples * phasors(np.arange(len(samples)) * (-2 * np.pi * offset / self._fft_len))
        spectrum = fft.fft(corrected, self._transform_len)
        level = uniform_filter1d(power(spectrum), self._whitening_bins, mode="wrap")
        spectrum *= self._passband / np.sqrt(np.abs(level) + np.float32(WHITENING_FLOOR) * level.max())
        input_and_output = np.stack([spectrum, spectrum * self._filter])
        input_power, output_power = power(fft.ifft(input_and_output, overwrite_x=True))

        spread = self._sync.delay_spread
        positions = len(samples) - self._training_len - spread
        floor = ENERGY_FLOOR * self._training_len * input_power.mean()
        input_energy = _sliding_sums(input_power, self._training_len)[:positions] + floor
        output_energy = _sliding_sums(output_power, spread)[:positions]
        return output_energy * self._occupancy / input_energy, output_power


def _training_samples(layout: Layout) -> np.ndarray:
    """Both training symbols with their cyclic prefixes, at even power."""
    waveform = layout.waveform
    body = fft.ifft(fft.ifftshift(waveform.spread(layout.training)))
    symbol = body[(np.arange(waveform.symbol_len) - waveform.cp_len) % waveform.fft_len]
    return np.tile(symbol, TRAINING_SYMBOLS)


def _sliding_sums(values: np.ndarray, width: int) -> np.ndarray:
    """Entry n is the sum of the `width` values after value n."""
    cumulative = np.cumsum(values, dtype=float)
    return cumulative[width:] - cumulative[:-width]

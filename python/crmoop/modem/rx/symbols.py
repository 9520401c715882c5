"""The received stream, which can be searched for frames and read as OFDM symbols at any place."""

from collections.abc import Generator

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ..frame.layout import Layout
from .matched_search import MatchedSearch
from .sync import Synchroniser

#: The samples' deviation from their mean is taken from one sample in so many, which saves time.
SPUR_STRIDE = 7

_SPUR_SYMBOLS = 512  # over which the DC is averaged, since one of our own carriers may sit on it
_MAX_SPUR_WEIGHT = 0.5  # of one stretch in that average, however long the stretch is
_SPUR_JUMP = 6  # mean deviations of a stretch's mean, beyond which the DC has moved
_LEAD_IN_SYMBOLS = 4  # of zeros before the stream, so that a frame at its very start can be searched for
_MAX_SCALING = 1e38  # which still fits in single precision


class Symbols:
    """Holds the recent samples, and follows the receiver's DC spur.

    `read` and `search` are generators, to be called with `yield from`. Each yields the count of samples that
    `buffer` must reach, and must not be resumed before then. Positions count samples from the stream's start.

    Args:
        layout: The waveform and the training.
        sync: The synchroniser's class, compiled or not.
        search: The matched search's class, compiled or not.
    """

    def __init__(
        self,
        layout: Layout,
        sync: type[Synchroniser] = Synchroniser,
        search: type[MatchedSearch] = MatchedSearch,
    ) -> None:
        self._fft_len = layout.waveform.fft_len
        self._symbol_len = layout.waveform.symbol_len
        self.sync = sync(layout)
        self.buffer = SampleBuffer(lead_in=_LEAD_IN_SYMBOLS * self._symbol_len)
        self._matched_search = search(layout, self.sync)
        self._spur = 0j

    def read(
        self, position: int, offset: float, first: int, count: int, unit: float = 1.0
    ) -> Generator[int, None, np.ndarray]:
        """Wait for some symbols of a frame, and demodulate them.

        Args:
            position: Where the frame's first FFT window starts.
            offset: The carrier offset, in subcarriers.
            first: The number in the frame of the first symbol to read.
            count: How many symbols to read.
            unit: The result is divided by this amplitude.

        Returns:
            The received points, complex64 of shape (count, carriers).
        """
        start = position + first * self._symbol_len
        length = (count - 1) * self._symbol_len + self.sync.window_len
        yield start + length
        return self.sync.spectra(self.buffer.read(start, length), count, offset, first, self._spur, unit)

    def search(self, position: int, offset: float | None) -> Generator[int, None, list[tuple[int, float]]]:
        """Wait for a stretch of samples, and look for frames that start within `SEARCH_SYMBOLS` symbols.

        Args:
            position: Where the stretch starts.
            offset: The last frame's carrier offset, if it is known. With it, a far weaker frame is found.

        Returns:
            The (position, offset) of each candidate, earliest first.
        """
        yield position + self.sync.search_len
        samples = self.buffer.read(position, self.sync.search_len)
        peak = float(np.abs(samples.view(np.float32)).max())
        if not peak > 0:
            return []
        self.track_spur(position, len(samples))
        # At a peak of about 1, the searches' powers stay within single precision for any gain.
        samples = (samples - np.complex64(self._spur)) * np.float32(min(1 / peak, _MAX_SCALING))

        if offset is not None:
            starts = self._matched_search(samples, offset)
            if starts:
                return [(position + start, offset) for start in starts]
        return [(position + start, new_offset) for start, new_offset in self.sync.search(samples)]

    def track_spur(self, start: int, length: int) -> None:
        """Update the estimate of the receiver's DC from these samples: slowly, unless the DC has jumped."""
        mean, deviation = self._mean_and_deviation(self.buffer.read(start, length))
        by_chance = deviation * _SPUR_JUMP / length**0.5
        if abs(mean - self._spur) > by_chance:
            weight = 1.0
        else:
            weight = min(length / (_SPUR_SYMBOLS * self._fft_len), _MAX_SPUR_WEIGHT)
        self._spur += weight * (mean - self._spur)

    def _mean_and_deviation(self, samples: np.ndarray) -> tuple[complex, float]:
        """The samples' mean, and their mean distance from that mean."""
        mean = complex(samples.mean())
        return mean, float(np.abs(samples[::SPUR_STRIDE] - mean).mean())

"""The received stream, read as OFDM symbols at any place."""

from collections.abc import Generator

import numpy as np

from ...dsp.sample_buffer import SampleBuffer
from ..frame.layout import Layout
from .matched_search import MatchedSearch
from .sync import Synchroniser

_SPUR_SYMBOLS = 512  # over which the DC is averaged, since one of our own carriers may sit on it
_SPUR_JUMP = 6  # mean deviations of a stretch's mean, beyond which the DC has moved
SPUR_STRIDE = 7  # samples between those from which that deviation is taken


class Symbols:
    """Whatever reads it is a generator, which yields how far the stream must have come."""

    def __init__(
        self,
        layout: Layout,
        sync: type[Synchroniser] = Synchroniser,
        search: type[MatchedSearch] = MatchedSearch,
    ) -> None:
        self.sync = sync(layout)
        self._matched_search = search(layout, self.sync)
        self.buffer = SampleBuffer(lead_in=4 * layout.waveform.symbol_len)
        self._size, self._step = layout.waveform.fft_len, layout.waveform.symbol_len
        self._spur = 0j

    def read(
        self, position: int, offset: float, first: int, count: int, unit: float = 1.0
    ) -> Generator[int, None, np.ndarray]:
        """The carriers of `count` symbols, from symbol `first` of the frame at `position`."""
        start, length = position + first * self._step, (count - 1) * self._step + self.sync.window_len
        yield start + length
        return self.sync.spectra(self.buffer.read(start, length), count, offset, first, self._spur, unit)

    def search(self, position: int, offset: float | None) -> Generator[int, None, list[tuple[int, float]]]:
        """The likely (position, offset) of each frame that starts within `SEARCH_SYMBOLS` of `position`.

        With the last frame's `offset`, a far weaker one is found.
        """
        yield position + self.sync.search_len
        samples = self.buffer.read(position, self.sync.search_len)
        level = float(np.abs(samples.view(np.float32)).max())
        if not level > 0:
            return []
        self.track_spur(position, len(samples))
        samples = (samples - np.complex64(self._spur)) * np.float32(min(1 / level, 1e38))
        found = [] if offset is None else [(at, offset) for at in self._matched_search(samples, offset)]
        return [(position + at, offset) for at, offset in found or self.sync.search(samples)]

    def track_spur(self, start: int, length: int) -> None:
        """Follow the receiver's DC: slowly, unless it has jumped."""
        mean, deviation = self._mean_and_deviation(self.buffer.read(start, length))
        chance = deviation * _SPUR_JUMP / length**0.5
        weight = 1.0 if abs(mean - self._spur) > chance else min(length / (_SPUR_SYMBOLS * self._size), 0.5)
        self._spur += weight * (mean - self._spur)

    def _mean_and_deviation(self, samples: np.ndarray) -> tuple[complex, float]:
        mean = complex(samples.mean())
        return mean, float(np.abs(samples[::SPUR_STRIDE] - mean).mean())

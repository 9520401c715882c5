"""The block that watches the samples going to or coming from a radio."""

import math
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from .messages import LENGTH_TAG, Pmt, symbol
from .runtime.base import Guarded

_FULL_SCALE = 0.999


class radio_meter(Guarded, gr.sync_block):
    """Counts `samples`, and the `clipped` ones whose I or Q is at full scale. `peak` is the largest I or Q.

    `overflows` and `lost_samples` come from a USRP source's `rx_time` tags, one of which follows each
    break in its stream. Its own overflow messages come late, and the last of them never. `bursts` counts
    the length tags.
    """

    def __init__(self, samp_rate: float) -> None:
        gr.sync_block.__init__(self, "radio_meter", [np.complex64], None)
        self._samp_rate = samp_rate
        self._stamp: tuple[int, int, float] | None = None
        self.samples = self.bursts = self.clipped = self.overflows = self.lost_samples = 0
        self.peak = 0.0
        self._recent = [0.0, 0.0]  # the peaks of the last whole second of samples, and of this one

    @property
    def peak_db(self) -> float | None:
        """Against full scale; None if there was only silence."""
        return 20 * math.log10(self.peak) if self.peak else None

    @property
    def recent_db(self) -> float | None:
        """As `peak_db`, for the last one to two seconds of samples."""
        return 20 * math.log10(max(self._recent)) if any(self._recent) else None

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        start, count = self.gateway.nitems_read(0), len(input_items[0])
        levels = np.abs(input_items[0].view(np.float32))
        peak = float(levels.max())
        if peak >= _FULL_SCALE:
            self.clipped += int(np.count_nonzero(np.maximum(levels[::2], levels[1::2]) >= _FULL_SCALE))
        if (self.samples + count) // self._samp_rate > self.samples // self._samp_rate:
            self._recent = [self._recent[1], 0.0]
        self.peak, self._recent[1] = max(self.peak, peak), max(self._recent[1], peak)
        for tag in self.gateway.get_tags_in_range(0, start, start + count, symbol("rx_time")):
            self._take_stamp(tag.offset, tag.value)
        self.bursts += len(self.gateway.get_tags_in_range(0, start, start + count, symbol(LENGTH_TAG)))
        self.samples += count
        return count

    def _take_stamp(self, offset: int, value: Pmt) -> None:
        stamp = offset, pmt.to_uint64(pmt.tuple_ref(value, 0)), pmt.to_double(pmt.tuple_ref(value, 1))
        if self._stamp is not None:
            items, seconds, fraction = (new - old for new, old in zip(stamp, self._stamp, strict=True))
            self.overflows += 1
            self.lost_samples += max(round((seconds + fraction) * self._samp_rate - items), 0)
        self._stamp = stamp

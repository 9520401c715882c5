"""The burst limiter block."""

import time
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.checks import positive
from ..phy.limiter import Limiter
from . import messages
from .messages import ALLOCATION_TAG, LENGTH_TAG, Pmt, symbol
from .runtime.base import Guarded

_LEAD_TIME = 4e-3  # `sent` comes this long before a burst's end: the time there is to build the next
_UNDER_WAY = 14e-3  # unless that and the longest burst would come to more than this


class burst_limiter(Guarded, gr.basic_block):
    """Measures each tagged burst in the primary users' bands, and turns it down if it leaks too much.

    It reads the bands from the scaler's `allocation` tag, and measures behind `amplifier` if one is
    given. Where frames wait in long buffers, connect the allocator to its `allocation` input too: a new
    limit, or silence, then reaches the frames that were loaded before it.
    `limited` counts the bursts that it turned down. With `drop_idle`, a burst of zeros becomes a
    pause of the same length, so that a radio can switch its transmitter off.
    """

    def __init__(
        self,
        samp_rate: float,
        full_scale_power: float = 1.0,
        len_tag_key: str = LENGTH_TAG,
        *,
        amplifier: Amplifier | None = None,
        drop_idle: bool = False,
    ) -> None:
        gr.basic_block.__init__(self, "burst_limiter", [np.complex64], [np.complex64])
        self._samp_rate = positive("samp_rate", samp_rate)
        self._full_scale = positive("full_scale_power", full_scale_power)
        if amplifier is not None and not np.isclose(amplifier.full_scale_power, full_scale_power, atol=0):
            raise ValueError("the amplifier's full_scale_power must be the same as the transmitter's")
        self._length_key, self._drop_idle = symbol(len_tag_key), drop_idle
        self._limiter = Limiter(amplifier, samp_rate)
        self._bands: tuple[list[tuple[float, float]], np.ndarray] = [], np.zeros(0)
        self._newest: tuple[list[tuple[float, float]], np.ndarray] | None = None
        self._burst = self._leaving = np.zeros(0, np.complex64)
        self._filled = self._start = self._longest = 0
        self._tags: list[Pmt] = []
        self._owes_credit = False
        self.limited = 0
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.open_outputs("sent")
        self.open_input("allocation", self._take_allocation, newest=True)

    def _take_allocation(self, message: Pmt) -> None:
        meta = messages.split_pdu(message)[0]
        if messages.lookup(meta, "bands") is None:
            raise ValueError("it has no bands")
        is_silent = messages.lookup(meta, "silent") is not None
        self._newest = ([(-np.inf, np.inf)], np.zeros(1)) if is_silent else messages.read_bands(meta)

    def start(self) -> bool:
        if not self.gateway.nitems_read(0):  # new buffers: what was under way is gone
            self._leaving, self._filled, self._owes_credit = self._leaving[:0], 0, False
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._leaving) else 1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        if not len(self._leaving):
            self._gather(input_items[0])
        count = min(len(output_items[0]), len(self._leaving))
        output_items[0][:count], self._leaving = self._leaving[:count], self._leaving[count:]
        lead = min(_LEAD_TIME * self._samp_rate, max(_UNDER_WAY * self._samp_rate - self._longest, 0))
        if self._owes_credit and len(self._leaving) <= lead:
            self._owes_credit = False
            self.publish("sent", True)
        return count

    def _gather(self, samples: np.ndarray) -> None:
        at = self.gateway.nitems_read(0)
        if not self._filled:
            lengths = self.gateway.get_tags_in_range(0, at, at + 1, self._length_key)
            if not lengths or pmt.to_long(lengths[0].value) < 1:
                raise ValueError(f"sample {at} starts no burst: it has no '{self._length_key}' tag")
            self._burst, self._start, self._tags = (
                np.empty(pmt.to_long(lengths[0].value), np.complex64),
                at,
                [],
            )
        count = min(len(samples), len(self._burst) - self._filled)
        self._burst[self._filled : self._filled + count] = samples[:count]
        self._tags += self.gateway.get_tags_in_range(0, at, at + count)
        self.gateway.consume(0, count)
        self._filled += count
        if self._filled == len(self._burst):
            self._filled, self._owes_credit = 0, True
            self._longest = max(self._longest, len(self._burst))
            self._release(self._burst)

    def _release(self, burst: np.ndarray) -> None:
        for tag in self._tags:
            if pmt.eq(tag.key, symbol(ALLOCATION_TAG)):
                self._bands = messages.read_bands(messages.split_pdu(tag.value)[0])
        if burst[len(burst) // 4] or burst.any():
            bands, allowed = self._newest or self._bands
            gain = self._limiter.gain(burst, bands, allowed / self._full_scale)
            if gain < 1:
                self.limited += 1
                burst = burst * np.float32(gain) if gain else np.zeros_like(burst)
        elif self._drop_idle:
            time.sleep(len(burst) / self._samp_rate)
            return
        shift = self.gateway.nitems_written(0) - self._start
        for tag in self._tags:
            self.gateway.add_item_tag(0, tag.offset + shift, tag.key, tag.value)
        self._leaving = burst

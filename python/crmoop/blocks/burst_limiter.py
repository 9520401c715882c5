"""The burst limiter block."""

import time
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.checks import positive, whole
from ..protection.burst_gate import BurstGate, BurstLimits
from . import messages
from .messages import ALLOCATION_TAG, LENGTH_TAG, Pmt, symbol
from .messages.burst_limits import BurstLimitsReader
from .messages.permit import MessagePermit
from .runtime.base import Guarded

_LEAD_TIME = 4e-3  # `sent` comes this long before a burst's end: the time there is to build the next
_UNDER_WAY = 14e-3  # unless that and the longest burst would come to more than this


class burst_limiter(Guarded, gr.basic_block):
    """Measures each burst against the limits and masks, and turns it down if it leaks too much.

    It goes after a tagged cyclic prefixer, and reads the limits from the scaler's `allocation` tags.
    `docs/internals.md` gives the rule that it keeps.

    Inputs:
        - stream: complex samples in tagged bursts, with nothing between them.
        - `allocation`: optional, from `power_allocator`. Where frames wait in long buffers, a new limit then
          reaches those that were loaded before it.

    Outputs:
        - stream: the bursts, turned down where need be.
        - `sent`: a message as each burst nears its end.

    Args:
        samp_rate: Samples a second.
        full_scale_power: The watts of a sample of magnitude 1, as given to the scaler.
        len_tag_key: The tag with each burst's length in samples.
        amplifier: Each burst is measured as it would leave this amplifier.
        drop_idle: Turns a burst of zeros into a pause of that length, so that a radio can switch off.
        padding: Zeros to add to each burst, inside its tag, for a radio that cuts the end off. A USRP needs
            32.

    Attributes:
        limited (int): The number of bursts that it has turned down.
        silent (str): Why it lets nothing through, and what will end that. Empty otherwise.
    """

    def __init__(
        self,
        samp_rate: float,
        full_scale_power: float = 1.0,
        len_tag_key: str = LENGTH_TAG,
        *,
        amplifier: Amplifier | None = None,
        drop_idle: bool = False,
        padding: int = 0,
    ) -> None:
        gr.basic_block.__init__(self, "burst_limiter", [np.complex64], [np.complex64])
        self._samp_rate = positive("samp_rate", samp_rate)
        self._gate = BurstGate(samp_rate, full_scale_power, amplifier, self.warn)
        self._length_key, self._drop_idle = symbol(len_tag_key), drop_idle
        self._padding = whole("padding", padding, 0, 1 << 20)
        self._reader = BurstLimitsReader()
        self._tagged = BurstLimits()
        self._newest: BurstLimits | None = None
        self._permit = MessagePermit()
        self._burst = self._leaving = np.zeros(0, np.complex64)
        self._filled = self._start = self._longest = 0
        self._tags: list[Pmt] = []
        self._owes_credit = False
        self.limited, self.last_gain = 0, 1.0
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.open_outputs("sent")
        self.open_input("allocation", self._take_allocation, newest=True, skim=self._permit.skim)

    def _take_allocation(self, message: Pmt) -> None:
        meta = messages.split_pdu(message)[0]
        if messages.lookup(meta, "bands") is None:
            raise ValueError("it has no bands")
        newest = self._reader.read(meta)
        self._permit.take(meta, time.monotonic())
        self._newest = newest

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
            self._burst = np.empty(pmt.to_long(lengths[0].value) + self._padding, np.complex64)
            self._burst[len(self._burst) - self._padding :] = 0
            self._start, self._tags = at, []
        length = len(self._burst) - self._padding
        count = min(len(samples), length - self._filled)
        self._burst[self._filled : self._filled + count] = samples[:count]
        self._tags += self.gateway.get_tags_in_range(0, at, at + count)
        self.gateway.consume(0, count)
        self._filled += count
        if self._filled == length:
            self._filled, self._owes_credit = 0, True
            self._longest = max(self._longest, len(self._burst))
            self._release(self._burst)

    def _release(self, burst: np.ndarray) -> None:
        for tag in self._tags:
            if pmt.eq(tag.key, symbol(ALLOCATION_TAG)):
                self._tagged = self._reader.read(messages.split_pdu(tag.value)[0])
        if burst[len(burst) // 4] or burst.any():
            self.last_gain = self._limit(burst)
            self.limited += self.last_gain < 1
        elif self._drop_idle:  # not booked: a radio's buffer may close it up
            time.sleep(len(burst) / self._samp_rate)
            return
        else:
            self._gate.pause(len(burst))
        shift = self.gateway.nitems_written(0) - self._start
        for tag in self._tags:
            is_length = tag.offset == self._start and pmt.eq(tag.key, self._length_key)
            value = pmt.from_long(len(burst)) if is_length else tag.value
            self.gateway.add_item_tag(0, tag.offset + shift, tag.key, value)
        self._leaving = burst

    def _limit(self, burst: np.ndarray) -> float:
        refusal = "" if self._newest is None else self._permit.refusal()
        if refusal or self._permit.withheld:
            self.set_silent(refusal or self._permit.withheld, log=bool(refusal))
            self._gate.pause(len(burst))
            burst[:] = 0
            return 0.0
        gain = self._gate.limit(burst, self._newest or self._tagged)
        self.set_silent(self._gate.obstacle)
        return gain

"""The block that gives simulated bursts a radio's edges."""

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from ..model.scenario import Link
from ..simulation.edges import BurstEdges
from . import messages
from .messages import LENGTH_TAG, Pmt, symbol
from .runtime.base import Guarded


class burst_edges(Guarded, gr.basic_block):
    """Tagged bursts in; out they come cut and turned, each with its gap inside its length tag.

    A transmitter's time counts its own samples, so the gaps put air time ahead of it. This block
    translates the ticks of an external clock. One on `ready`, in the transmitter's time, leaves by
    `air_ready` in air time, once the samples before it have come. Its answer on `air_clock` leaves by
    `clock` in the transmitter's time again.
    """

    def __init__(self, samp_rate: float, link: Link, seed: int) -> None:
        gr.basic_block.__init__(self, "burst_edges", [np.complex64], [np.complex64])
        self._samp_rate, self._edges = samp_rate, BurstEdges(link, seed)
        self._burst = self._leaving = np.zeros(0, np.complex64)
        self._filled = self._taken = self._made = 0  # the last two count whole bursts' samples
        self._ready_at: float | None = None
        self._times = 0.0, 0.0  # of the last tick: the transmitter's, and the air's
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.open_outputs("air_ready", "clock")
        self.open_input("ready", self._take_ready, newest=True)
        self.open_input("air_clock", self._take_tick, newest=True)

    def drop(self, name: str, error: Exception) -> None:
        self.failure = error  # the loop would otherwise wait for ever

    def _take_ready(self, message: Pmt) -> None:
        self._ready_at = messages.read_time(message)
        self._pass_ready_on()

    def _pass_ready_on(self) -> None:
        if self._ready_at is not None and self._taken >= round(self._ready_at * self._samp_rate):
            self._times = self._ready_at, self._made / self._samp_rate
            self._ready_at = None
            self.publish("air_ready", {"time": self._times[1]})

    def _take_tick(self, message: Pmt) -> None:
        time, air_time = self._times
        until = messages.read_dict(message).get("until")
        self.publish("clock", {"time": time, "until": None if until is None else until - (air_time - time)})

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._leaving) else 1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        if not len(self._leaving):
            self._gather(input_items[0])
        count = min(len(output_items[0]), len(self._leaving))
        output_items[0][:count], self._leaving = self._leaving[:count], self._leaving[count:]
        return count

    def _gather(self, samples: np.ndarray) -> None:
        at, length_key = self.gateway.nitems_read(0), symbol(LENGTH_TAG)
        if not self._filled:
            lengths = self.gateway.get_tags_in_range(0, at, at + 1, length_key)
            if not lengths or pmt.to_long(lengths[0].value) < 1:
                raise ValueError(f"sample {at} starts no burst: it has no '{LENGTH_TAG}' tag")
            self._burst = np.empty(pmt.to_long(lengths[0].value), np.complex64)
        count = min(len(samples), len(self._burst) - self._filled)
        self._burst[self._filled : self._filled + count] = samples[:count]
        for tag in self.gateway.get_tags_in_range(0, at, at + count):
            if not pmt.eq(tag.key, length_key):
                self.gateway.add_item_tag(0, tag.offset + self._made - self._taken, tag.key, tag.value)
        self.gateway.consume(0, count)
        self._filled += count
        if self._filled == len(self._burst):
            self._filled, self._leaving = 0, self._edges.emitted(self._burst)
            self.gateway.add_item_tag(0, self._made, length_key, pmt.from_long(len(self._leaving)))
            self._taken += len(self._burst)
            self._made += len(self._leaving)
            self._pass_ready_on()

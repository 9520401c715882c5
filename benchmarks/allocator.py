"""How fast the allocator answers, and how soon the air follows."""

import queue
import time
from collections.abc import Sequence

import numpy as np
from gnuradio import gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.runtime.base import Guarded
from gnuradio.crmoop.flowgraphs.cores import threads_on, usable_cores

from .length import Length
from .report import Row
from .rigs import MIC, WAVEFORM, LiveLink, estimates, new_allocator, post

LATENCY_TARGET = 1e-3  # seconds: a small part of a frame
_TURN = 100  # estimates that go to one block before the other has its turn
_PATIENCE = 10.0  # seconds for an answer


class _Stopwatch(Guarded, gr.basic_block):
    """Notes when a message comes, with as little delay of its own as a Python block can have.

    It is `Guarded` only so that its thread stays known to Python, as those of our blocks do.
    """

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "stopwatch", None, None)
        self.arrivals: queue.SimpleQueue[tuple[float, messages.Pmt]] = queue.SimpleQueue()
        self._seq = -1
        self.message_port_register_in(messages.symbol("in"))
        self.set_msg_handler(messages.symbol("in"), self.take)

    def take(self, message: messages.Pmt) -> None:
        self.arrivals.put((time.perf_counter(), message))

    def next_answer(self) -> float:
        """When the next message came. An allocation that only renews the last is no answer."""
        while True:
            stamp, message = self.arrivals.get(timeout=_PATIENCE)
            if self._is_new(message):
                return stamp

    def _is_new(self, message: messages.Pmt) -> bool:
        before, self._seq = self._seq, messages.lookup(messages.split_pdu(message)[0], "seq")
        return self._seq is None or self._seq != before


class _Relay(Guarded, gr.basic_block):
    """Passes each message on unread: what GNU Radio itself takes to get one through a Python block."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "relay", None, None)
        self._out = messages.symbol("allocation")
        self.message_port_register_out(self._out)
        self.message_port_register_in(messages.symbol("csi"))
        self.set_msg_handler(messages.symbol("csi"), self.take)

    def take(self, message: messages.Pmt) -> None:
        self.gateway.message_port_pub(self._out, message)


def _delays(block: gr.basic_block, stopwatch: _Stopwatch, turn: Sequence[messages.Pmt]) -> list[float]:
    delays = []
    for estimate in turn:
        sent = time.perf_counter()
        post(block, "csi", estimate)
        delays.append(stopwatch.next_answer() - sent)
    return delays


def _latency(count: int, core: int | None) -> Row:
    graph, flood = gr.top_block(), estimates(count)
    ours, peer = pairs = (new_allocator(), _Stopwatch()), (_Relay(), _Stopwatch())
    for block, stopwatch in pairs:
        graph.msg_connect(block, "allocation", stopwatch, "in")
    delays, floors = [], []
    with threads_on(core):
        graph.start()
        try:
            ours[1].next_answer()  # the one before any estimate
            for first in range(0, count, _TURN):
                delays += _delays(*ours, flood[first : first + _TURN])
                floors += _delays(*peer, flood[first : first + _TURN])
        finally:
            graph.stop()
            graph.wait()
    median, floor = float(np.median(delays)), float(np.median(floors))
    return Row(
        "`csi` to `allocation`" + ("" if core is None else " on one core"),
        f"{median * 1e6:.0f} µs",
        f"an empty Python block {floor * 1e6:.0f} µs",
        "median",
        f"{LATENCY_TARGET * 1e6:.0f} µs",
        median <= LATENCY_TARGET,
    )


def _leaving(trials: int, cancellation: bool) -> Row:
    link = LiveLink(cancellation=cancellation)
    delays = []
    link.pacer.watching = True
    with link.running():
        for pause in np.random.default_rng(0).uniform(0.15, 0.2, trials):
            time.sleep(pause)
            told = link.pacer.taken
            post(link.allocator, "pu", MIC)
            time.sleep(0.1)
            delays.append((link.pacer.last_loud - told) / WAVEFORM.samp_rate)
            post(link.allocator, "pu", {"name": "mic", "active": False})
    ours, worst = f"{np.median(delays) * 1e3:.1f} ms median", max(delays)
    result = f"{worst * 1e3:.1f} ms, the worst of {trials}"
    what = "`pu` message to the last old sample" + (", with cancellation" if cancellation else "")
    return Row(what, ours, "", result, "20 ms", worst <= 0.02)


def run(length: Length) -> list[Row]:
    count = length.pick(full=3000, quick=300, smoke=20)
    trials = length.pick(full=50, quick=8, smoke=1)
    delays = [_latency(count, core) for core in (None, *usable_cores()[:1])]
    return [*delays, _leaving(trials, cancellation=False), _leaving(trials, cancellation=True)]

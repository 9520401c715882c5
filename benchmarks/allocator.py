"""How fast the allocator answers, and how soon the air follows."""

import queue
import time

import numpy as np
from gnuradio import gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.message_sink import message_sink
from gnuradio.crmoop.flowgraphs.cores import threads_on, usable_cores

from .report import Row
from .rigs import MIC, WAVEFORM, LiveLink, estimates, new_allocator, post


class _Stopwatch(gr.basic_block):
    """Notes when a message comes, with as little delay of its own as a Python block can have."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "stopwatch", None, None)
        self.stamps: queue.SimpleQueue[float] = queue.SimpleQueue()
        self.message_port_register_in(messages.symbol("in"))
        self.set_msg_handler(messages.symbol("in"), self.take)

    def take(self, message: messages.Pmt) -> None:
        self.stamps.put(time.perf_counter())


def _latency(count: int, core: int | None) -> Row:
    graph, allocator, stopwatch, delays = gr.top_block(), new_allocator(), _Stopwatch(), []
    graph.msg_connect(allocator, "allocation", stopwatch, "in")
    with threads_on(core):
        graph.start()
        stopwatch.stamps.get()
        for estimate in estimates(count):
            sent = time.perf_counter()
            post(allocator, "csi", estimate)
            delays.append(stopwatch.stamps.get() - sent)
    graph.stop()
    graph.wait()
    median, what = (
        float(np.median(delays)),
        "`csi` to `allocation`" + ("" if core is None else " on one core"),
    )
    return Row(what, f"{median * 1e6:.0f} µs", "", "median", "300 µs", median < 300e-6)


def _under_load(seconds: float) -> Row:
    link, flood, answers = LiveLink(), estimates(500), []
    sink = message_sink(allocation=lambda message: answers.append(None))
    link.graph.msg_connect(link.allocator, "allocation", sink, "allocation")
    with link.running():
        time.sleep(0.5)
        start, taken, packets, before = (
            time.perf_counter(),
            link.pacer.taken,
            link.tx.packets_sent,
            len(answers),
        )
        for number in range(int(2000 * seconds)):
            if (early := start + number / 2000 - time.perf_counter()) > 0:
                time.sleep(early)
            post(link.allocator, "csi", flood[number % len(flood)])
        elapsed = time.perf_counter() - start
        pace, rate = (
            (link.pacer.taken - taken) / WAVEFORM.samp_rate / elapsed,
            (len(answers) - before) / elapsed,
        )
        assert link.tx.packets_sent > packets
    ours, result = f"{rate:.0f} allocations/s", f"samples at {pace:.2f}× their rate"
    return Row(
        "2,000 estimates/s while sending",
        ours,
        "air time",
        result,
        "2,000/s at 1×",
        pace > 0.98 and rate > 1950,
    )


def _leaving(trials: int) -> Row:
    link, delays = LiveLink(), []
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
    return Row("`pu` message to the last old sample", ours, "", result, "20 ms", worst <= 0.02)


def run(quick: bool = False) -> list[Row]:
    delays = [_latency(300 if quick else 3000, core) for core in (None, *usable_cores()[:1])]
    return [*delays, _under_load(1 if quick else 5), _leaving(8 if quick else 50)]

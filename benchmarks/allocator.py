"""How fast the allocator answers, and how soon the air follows."""

import threading
import time
from collections.abc import Sequence

import numpy as np
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.message_sink import message_sink
from gnuradio.crmoop.model.fading import link_fading

from .report import Row

SCENARIO = crmoop.load_scenario("neighbours")
WAVEFORM = SCENARIO.waveform
_MIC = {"name": "mic", "limit": 1e-13, "path_loss_db": 90, "center_freq": 900.2e6, "bandwidth": 1e5}


def estimates(count: int) -> list[messages.Pmt]:
    """`csi` messages of the scenario's channel, 8 ms apart."""
    fading, link = link_fading(WAVEFORM, SCENARIO.link, np.random.default_rng(0)), SCENARIO.link
    responses = (fading.response(0.008 * step) * link.path_gain**0.5 for step in range(count))
    return [messages.csi(WAVEFORM.spread(response)) for response in responses]


def post(block: gr.basic_block, port: str, message: object) -> None:
    block.to_basic_block()._post(messages.symbol(port), messages.pack(message))


def new_allocator() -> gr.basic_block:
    return crmoop.power_allocator(WAVEFORM, 1.0, 0.05, SCENARIO.primary_users, SCENARIO.link.noise_power)


class LiveLink:
    """The link on the wall clock over a clean channel, held to its sample rate by `pacer`."""

    def __init__(self, pacer: gr.basic_block) -> None:
        self.graph, self.allocator, self.pacer = gr.top_block(), new_allocator(), pacer
        self.tx, self.rx = crmoop.adaptive_tx(WAVEFORM), crmoop.adaptive_rx(WAVEFORM)
        self.source = crmoop.packet_source()
        slack = blocks.copy(gr.sizeof_gr_complex)
        slack.set_min_output_buffer(0, 1 << 17)  # as a receiving radio has
        self.graph.connect(self.tx, pacer)
        self.graph.connect(self.tx, slack, self.rx)
        for source, port, target in (
            (self.tx, "ready", self.source),
            (self.source, "pdus", self.tx),
            (self.rx, "feedback", self.tx),
            (self.tx, "csi", self.allocator),
            (self.allocator, "allocation", self.tx),
        ):
            self.graph.msg_connect(source, port, target, port)

    def stop(self) -> None:
        self.graph.stop()
        self.graph.wait()


class Converter(gr.sync_block):
    """Takes samples at the sample rate, 1 ms at a time, and notes the last that was loud in `_MIC`'s band."""

    def __init__(self) -> None:
        gr.sync_block.__init__(self, "converter", [np.complex64], None)
        self.taken = self.last_loud = 0
        self.watching = False
        self._due = 0.0

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        samples, now = input_items[0][:2500], time.perf_counter()
        self._due = max(self._due, now - 0.01) + len(samples) / WAVEFORM.samp_rate
        self.taken += len(samples)
        if self.watching and len(samples) > 256:
            spectrum = np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2 / len(samples) ** 2
            offsets = np.fft.fftfreq(len(samples), 1 / WAVEFORM.samp_rate)
            if spectrum[np.abs(offsets - 2e5) < 3e4].sum() > 1e-3:
                self.last_loud = self.taken
        time.sleep(max(self._due - now, 0))
        return len(samples)


def _latency(count: int) -> Row:
    graph, allocator, answered, stamps = gr.top_block(), new_allocator(), threading.Semaphore(0), []

    def take(message: messages.Pmt) -> None:
        stamps.append(time.perf_counter())
        answered.release()

    sink = message_sink(allocation=take)
    graph.msg_connect(allocator, "allocation", sink, "allocation")
    graph.start()
    answered.acquire()
    delays = []
    for estimate in estimates(count):
        sent = time.perf_counter()
        post(allocator, "csi", estimate)
        answered.acquire()
        delays.append(stamps[-1] - sent)
    graph.stop()
    graph.wait()
    median = float(np.median(delays))
    return Row(
        "`csi` to `allocation`, FFT 256", f"{median * 1e6:.0f} µs", "", "median", "300 µs", median < 300e-6
    )


def _under_load(seconds: float) -> Row:
    link, flood, stamps = LiveLink(Converter()), estimates(500), []
    extra, sink = new_allocator(), message_sink(allocation=lambda message: stamps.append(time.perf_counter()))
    link.graph.msg_connect(extra, "allocation", sink, "allocation")
    link.graph.start()
    time.sleep(0.5)
    start, taken = time.perf_counter(), link.pacer.taken
    for number in range(int(2000 * seconds)):
        time.sleep(max(start + number / 2000 - time.perf_counter(), 0))
        post(extra, "csi", flood[number % len(flood)])
    elapsed = time.perf_counter() - start
    pace, answers = (link.pacer.taken - taken) / WAVEFORM.samp_rate / elapsed, len(stamps) / elapsed
    link.stop()
    ours, result = f"{answers:.0f} allocations/s", f"link at {pace:.2f}× its rate"
    met = pace > 0.98 and answers > 1950
    return Row("2,000 estimates/s beside a live link", ours, "air time", result, "2,000/s at 1×", met)


def _leaving(trials: int) -> Row:
    link, delays = LiveLink(Converter()), []
    link.pacer.watching = True
    link.graph.start()
    for pause in np.random.default_rng(0).uniform(0.15, 0.2, trials):
        time.sleep(pause)
        told = link.pacer.taken
        post(link.allocator, "pu", _MIC)
        time.sleep(0.1)
        delays.append((link.pacer.last_loud - told) / WAVEFORM.samp_rate)
        post(link.allocator, "pu", {"name": "mic", "active": False})
    link.stop()
    ours, worst = f"{np.median(delays) * 1e3:.1f} ms median", max(delays)
    result = f"{worst * 1e3:.1f} ms, the worst of {trials}"
    return Row("`pu` message to the last old sample", ours, "", result, "20 ms", worst <= 0.02)


def run(quick: bool = False) -> list[Row]:
    return [_latency(300 if quick else 3000), _under_load(1 if quick else 5), _leaving(8 if quick else 50)]

"""The blocks and messages that the benchmarks share."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from gnuradio import crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.message_sink import message_sink
from gnuradio.crmoop.flowgraphs.cores import threads_on, usable_cores
from gnuradio.crmoop.model.fading import link_fading
from gnuradio.crmoop.modem.frame.feedback import Feedback

SCENARIO = crmoop.load_scenario("neighbours")
WAVEFORM = SCENARIO.waveform
FULL_SCALE = 16.0  # watts: 12 dB of backoff
_TIME_TO_START = 60.0  # seconds, which is enough on a busy machine too
MIC = {"name": "mic", "limit": 1e-13, "path_loss_db": 90, "center_freq": 900.2e6, "bandwidth": 1e5}


def estimates(count: int) -> list[messages.Pmt]:
    """`csi` messages of the scenario's channel, 8 ms apart."""
    fading, link = link_fading(WAVEFORM, SCENARIO.link, np.random.default_rng(0)), SCENARIO.link
    responses = (fading.response(0.008 * step) * link.path_gain**0.5 for step in range(count))
    return [messages.csi(WAVEFORM.spread(response)) for response in responses]


def post(block: gr.basic_block, port: str, message: object) -> None:
    block.to_basic_block()._post(messages.symbol(port), messages.pack(message))


def new_allocator(cancellation: bool = False) -> gr.basic_block:
    users = SCENARIO.primary_users
    return crmoop.power_allocator(
        WAVEFORM, 1.0, 0.05, users, SCENARIO.link.noise_power, cancellation=cancellation
    )


class IdealReceiver(message_sink):
    """Answers every fourth frame as a receiver would, so that the transmitter is measured alone.

    It reports a loss of 20 dB, and `noise` watts on each subcarrier.
    """

    def __init__(self, waveform: crmoop.Waveform, noise: float = 1e-5) -> None:
        super().__init__(ready=self._answer)
        self._waveform, self._noise = waveform, noise
        self.open_outputs("feedback")

    def _answer(self, message: messages.Pmt) -> None:
        frame, ones = messages.lookup(message, "frame"), np.ones(len(self._waveform.carriers))
        if frame % 4 == 0:
            report = Feedback(frame, 0.1 * ones + 0j, self._noise * ones, 10, 10, 0, ldpc=True)
            self.publish("feedback", messages.feedback(report, self._waveform, 0.0))


class LiveLink:
    """The transmitter on the wall clock and on one core, as `usrp tx` runs it, behind a `Converter`."""

    def __init__(self, real_receiver: bool = False, cancellation: bool = False) -> None:
        self.graph = gr.top_block()
        self.allocator = new_allocator(cancellation)
        self.pacer = Converter()
        self.tx, self.source = crmoop.adaptive_tx(WAVEFORM, FULL_SCALE, seed=0), crmoop.packet_source()
        self.rx = crmoop.adaptive_rx(WAVEFORM) if real_receiver else IdealReceiver(WAVEFORM)
        self.graph.connect(self.tx, self.pacer)
        if real_receiver:
            self.graph.connect(self.tx, self.rx)
        else:
            self.graph.msg_connect(self.tx, "ready", self.rx, "ready")
        for source, port, target in (
            (self.tx, "ready", self.source),
            (self.source, "pdus", self.tx),
            (self.rx, "feedback", self.tx),
            (self.tx, "csi", self.allocator),
            (self.allocator, "allocation", self.tx),
        ):
            self.graph.msg_connect(source, port, target, port)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs the flowgraph. The body starts once the first packet has been sent."""
        with threads_on(next(iter(usable_cores()), None)):
            self.graph.start()
            try:
                self._wait_for_a_packet()
                yield
            finally:
                self.graph.stop()
                self.graph.wait()

    def _wait_for_a_packet(self) -> None:
        deadline = time.monotonic() + _TIME_TO_START
        while not self.tx.packets_sent:
            if time.monotonic() > deadline:
                raise RuntimeError("the transmitter sent no packet, so its speed means nothing")
            time.sleep(0.01)


class Converter(gr.sync_block):
    """Takes samples at the sample rate, 1 ms at a time, and notes the last that was loud in `MIC`'s band."""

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
            if spectrum[np.abs(offsets - 2e5) < 3e4].sum() * FULL_SCALE > 1e-3:
                self.last_loud = self.taken
        time.sleep(max(self._due - now, 0))
        return len(samples)

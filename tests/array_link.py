"""The link's plain classes joined by arrays, for tests that need many channels quickly."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.model.leakage import pulse
from gnuradio.crmoop.model.scenario import Link
from gnuradio.crmoop.modem.frame.layout import TAIL_LEN
from gnuradio.crmoop.modem.rx.receiver import Receiver
from gnuradio.crmoop.modem.tx.builder import FrameBuilder
from gnuradio.crmoop.simulation.channel import Channel

WAVEFORM = Waveform(256, 32, 2.5e6, 900e6, 8, [k for k in range(-64, 65) if k])


def modulate(waveform, points):
    """Rows of carriers as one windowed burst."""
    symbols = np.fft.ifft(np.fft.ifftshift(waveform.spread(points), axes=1), norm="forward")
    shape = pulse(waveform)
    shaped = symbols[:, (np.arange(len(shape)) - waveform.cp_len) % waveform.fft_len] * shape
    burst = np.zeros(len(points) * waveform.symbol_len + waveform.flank_len + TAIL_LEN, np.complex64)
    for row, symbol in enumerate(shaped):
        burst[row * waveform.symbol_len :][: len(shape)] += symbol
    return burst


@dataclass
class Outcome:
    sent: list = field(default_factory=list)
    received: list = field(default_factory=list)
    samples: list = field(default_factory=list)
    frames: list = field(default_factory=list)
    reports: list = field(default_factory=list)
    goodput: float = 0.0
    shannon: float = 0.0

    @property
    def loss(self):
        return 1 - len(self.received) / max(len(self.sent), 1)


def run(
    waveform=WAVEFORM,
    snr_db=25,
    seconds=0.3,
    seed=0,
    users=(),
    power=None,
    packet_len=500,
    mode=None,
    air=lambda burst, now: burst,
    **faults,
):
    """Send at 1 W, evenly unless `power` is given, through 100 dB of loss. `air` may change a burst."""
    even = np.full(len(waveform.carriers), 1 / len(waveform.carriers))
    power = even if power is None else power
    link = Link(100, even[0] * 1e-10 / 10 ** (snr_db / 10), **faults)
    channel = Channel(waveform, link, users, seed)
    builder = FrameBuilder(waveform, 0.005, 1000, seed, mode=mode)
    receiver, returning = Receiver(waveform, ViterbiDecoder()), deque()
    rng, outcome, now = np.random.default_rng(seed), Outcome(), 0.0
    builder.allocate(power, even)
    outcome.builder, outcome.channel = builder, channel
    while now < seconds + 0.02:
        while builder.queue.backlog < 2 * len(even) * builder.format.max_symbols:
            outcome.sent.append(rng.bytes(packet_len))
            builder.queue.put(outcome.sent[-1])
        while returning and returning[0].end / waveform.samp_rate + link.feedback_delay <= now:
            builder.link.update(returning.popleft().feedback, now)
        frame = builder.build(now, seconds)
        burst = np.zeros(1000, np.complex64)
        if frame:
            outcome.frames.append(frame)
            burst = air(modulate(waveform, frame.points * np.sqrt(frame.power)), now)
        if now < seconds:
            snr = power * np.abs(channel.fading.response(now)) ** 2 * link.path_gain / link.noise_power
            outcome.shannon += np.log2(1 + snr).sum() * len(burst) / waveform.symbol_len / seconds
        now += len(burst) / waveform.samp_rate
        channel.feed(burst)
        while channel.ready:
            outcome.samples.append(channel.next_block())
            for reception in receiver.feed(outcome.samples[-1]):
                outcome.received += reception.packets
                outcome.reports.append(reception.feedback)
                returning.append(reception)
    del outcome.sent[builder.queue.sent :]
    outcome.goodput = 8 * packet_len * len(outcome.received) / seconds
    return outcome

"""Two ends of a two-way link joined by arrays, for tests that need many channels quickly."""

from collections import deque

import numpy as np
from array_link import modulate
from gnuradio.crmoop import Link, Waveform
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.mac.retransmission import Outbox
from gnuradio.crmoop.mac.two_way import TwoWayLink
from gnuradio.crmoop.modem.rx.receiver import Receiver
from gnuradio.crmoop.simulation.channel import Channel

WAVEFORM = Waveform(64, 8, 500e3, 900e6, 2, [k for k in range(-24, 25) if k])
HOST_DELAY = 3e-3


class End:
    """Sends 1 W evenly while `is_on`. `got` are the packets that it has handed on."""

    def __init__(self, waveform, link, seed, patience):
        self.waveform, self.seed, self.patience = waveform, seed, patience
        self.channel, self.receiver = Channel(waveform, link, (), seed), Receiver(waveform, ViterbiDecoder())
        self.now, self.is_on, self.loses = 0.0, True, lambda frame: False
        self.got, self.frames, self.heard = [], [], deque()
        self.restart()

    def restart(self):
        self.seed += 1000
        self.link = TwoWayLink(self.waveform, 0.005, Outbox(10_000, self.patience), self.seed, 10, self.seed)

    def step(self, other):
        while self.heard and self.heard[0].end / self.waveform.samp_rate + HOST_DELAY <= self.now:
            reception = self.heard.popleft()
            self.link.hear(reception.packets, reception.feedback, self.now)
        self.link.expire(self.now)
        self.got += self.link.received
        self.link.received.clear()
        power = np.full(len(self.waveform.bins), self.is_on / len(self.waveform.bins))
        self.link.allocate(power, power)
        burst = np.zeros(round(2e-3 * self.waveform.samp_rate), np.complex64)
        if frame := self.link.build(self.now):
            self.frames.append(frame.without_points())
            burst = modulate(self.waveform, frame.points * np.sqrt(frame.power)) * (not self.loses(frame))
        self.now += len(burst) / self.waveform.samp_rate
        self.channel.feed(burst)
        while self.channel.ready:
            other.heard += self.receiver.feed(self.channel.next_block())


def pair(snr_db=25, patience=1.0, waveform=WAVEFORM, seed=0, **faults):
    link = Link(100, 1e-10 / len(waveform.bins) / 10 ** (snr_db / 10), **faults)
    return End(waveform, link, seed, patience), End(waveform, link, seed + 1, patience)


def run(a, b, seconds):
    until = a.now + seconds
    while min(a.now, b.now) < until:
        first, second = (a, b) if a.now <= b.now else (b, a)
        first.step(second)


def offer(end, count, length=200):
    packets = [np.random.default_rng([end.seed, end.link.outbox.sent, n]).bytes(length) for n in range(count)]
    assert all(map(end.link.outbox.put, packets))
    return packets

"""Damage at random places in a stream of frames, so that it meets every part of a frame.

The receiver must give no wrong packet, and hear the clean frames that follow. Under `.ci/bounds` these also
show that no such signal leads a kernel out of its arrays.
"""

from functools import cache

import numpy as np
import pytest
from array_link import WAVEFORM, run
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.compat.frame1.receiver import Receiver

WAVEFORMS = {
    "usual": WAVEFORM,
    "tiny": Waveform(16, 4, 1e6, 1e9, 0, [k for k in range(-6, 7) if k]),
    "odd and one-sided": Waveform(75, 11, 1e6, 1e9, 1, range(3, 30)),
}
#: What takes the place of a stretch of samples.
DAMAGE = {
    "not a number": lambda stretch, rng: np.full_like(stretch, np.nan),
    "infinite": lambda stretch, rng: np.full_like(stretch, np.inf),
    "near the largest float": lambda stretch, rng: np.full_like(stretch, 3e38),
    "overloaded": lambda stretch, rng: stretch * 1e5,
    "silent": lambda stretch, rng: np.zeros_like(stretch),
    "cut out": lambda stretch, rng: stretch[:0],
    "repeated": lambda stretch, rng: np.tile(stretch, 2),
    "shuffled": lambda stretch, rng: rng.permutation(stretch),
    "off frequency": lambda stretch, rng: stretch * np.exp(1j * rng.normal(0, 0.1) * np.arange(len(stretch))),
}
PLACES = 6  # in each pass over the frames: about one a frame
PASSES = 8
LONGEST_SYMBOLS = 20  # of one damaged stretch


@cache
def clean_link(name):
    return run(WAVEFORMS[name], seconds=0.06, packet_len=50)


def damaged(samples, damage, longest, rng):
    """One stretch in each of `PLACES` parts is damaged. Short ones are as likely as long ones."""
    pieces = []
    for part in np.array_split(samples, PLACES):
        start = rng.integers(len(part))
        stop = start + round(longest ** rng.random())
        pieces += [part[:start], damage(part[start:stop], rng), part[stop:]]
    return np.concatenate(pieces).astype(np.complex64)


def assert_survived(name, damage):
    waveform = WAVEFORMS[name]
    clean = clean_link(name)
    samples = np.concatenate(clean.samples)
    receiver = Receiver(waveform, ViterbiDecoder())
    rng = np.random.default_rng(0)

    def packets_in(stream):
        return [packet for reception in receiver.feed(stream) for packet in reception.packets]

    for _ in range(PASSES):
        stream = damaged(samples, damage, LONGEST_SYMBOLS * waveform.symbol_len, rng)
        assert set(packets_in(stream)) <= set(clean.sent)
    assert clean.received
    assert packets_in(samples)[-5:] == clean.received[-5:]


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("name", WAVEFORMS)
def test_no_wrong_packet_comes_out_and_the_receiver_recovers(name, kind):
    assert_survived(name, DAMAGE[kind])


def test_it_recovers_from_an_overload_that_overflows_single_precision():
    assert_survived("odd and one-sided", lambda stretch, rng: stretch * 1e20)

"""The simulated channel's compiled loops, against its NumPy forms."""

import numpy as np
import pytest
from array_link import WAVEFORM
from gnuradio.crmoop import Link, PrimaryUser
from gnuradio.crmoop.simulation.channel import Channel
from numpy_forms import both_ways

USER = PrimaryUser("mic", 1, 1, 900.2e6, 1e5, signal_power=1e-12)
SAMPLES = np.random.default_rng(0).standard_normal(120_000, np.float32).view(np.complex64)


def heard(link, pieces):
    channel, blocks = Channel(WAVEFORM, link, [USER], 1), []
    for piece in np.array_split(SAMPLES, pieces):
        channel.feed(piece)
        while channel.ready:
            blocks.append(channel.next_block())
    return np.concatenate(blocks)


@pytest.mark.parametrize("loss_db", [60, 250], ids=["signal", "noise"])
def test_a_seed_gives_the_same_samples_either_way_however_they_are_cut_up(loss_db):
    link = Link(loss_db, 1e-15, delay_spread=2e-6, doppler=20, clock_offset=2e-5)
    compiled, plain = both_ways(lambda: heard(link, 1))
    assert np.abs(compiled - plain).max() < 1e-5 * plain.std()
    assert np.array_equal(compiled, heard(link, 37))

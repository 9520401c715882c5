import numpy as np
import pytest
from gnuradio.crmoop import Link
from gnuradio.crmoop.simulation.edges import BurstEdges

BURST = np.arange(1, 101, dtype=np.complex64)


def emitted(seed=0, **fields):
    edges = BurstEdges(Link(100, 1e-15, **fields), seed)
    return [edges.emitted(BURST) for _ in range(200)]


@pytest.mark.parametrize(("cut", "gap"), [(0, 0), (18, 0), (0, 16), (18, 32), (500, 1)])
def test_cut_samples_and_the_gap_are_zeros(cut, gap):
    expected = np.pad(BURST * (np.arange(100) < 100 - cut), (0, gap))
    assert all(np.array_equal(burst, expected) for burst in emitted(burst_cut=cut, burst_gap=gap))


def test_gaps_take_every_length_and_phases_every_direction_as_the_seed_says():
    first, again, other = (emitted(seed, burst_gap=(3, 6), burst_turn=True) for seed in (1, 1, 2))
    assert {len(burst) for burst in first} == {103, 104, 105, 106}
    assert all(np.allclose(burst[:100], BURST * burst[0]) for burst in first)
    turns = np.array([burst[0] for burst in first])
    assert np.allclose(np.abs(turns), 1) and abs(turns.mean()) < 0.2
    assert np.array_equal(np.concatenate(first), np.concatenate(again)) and first[0][0] != other[0][0]
    assert list(map(len, emitted(1, burst_gap=(3, 6)))) == list(map(len, first))

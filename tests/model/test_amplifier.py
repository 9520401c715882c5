import numpy as np
import pytest
from gnuradio.crmoop import Amplifier


def test_i_and_q_clip_separately():
    assert Amplifier().apply(np.array([2 + 0.5j, -3 - 3j, 0.9 + 0.9j])).tolist() == [
        1 + 0.5j,
        -1 - 1j,
        0.9 + 0.9j,
    ]


def test_rapp_compresses_and_keeps_the_phase():
    samples = np.array([1e-3, 0.6 + 0.8j])
    assert Amplifier(model="rapp", smoothness=2).apply(samples) == pytest.approx(samples * [1, 2**-0.25])

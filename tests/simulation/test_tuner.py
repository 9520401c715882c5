import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.simulation.tuner import Tuner

WAVEFORM = Waveform(64, 16, 2e6, 900e6)
SKIRT = [(0.4e6, 1e-2), (0.6e6, 1e-5)]


def tuned(samples, selectivity, pieces=1):
    user = PrimaryUser("tv", 1e-13, 100, 900.31e6, 0.4e6, selectivity=selectivity)
    tuner = Tuner(WAVEFORM, user, 0.4e6 * 8 / 7)
    return np.concatenate([*map(tuner.tune, np.array_split(samples, pieces)), tuner.flush()]), tuner.rate


def tone(hertz):
    return np.exp(2j * np.pi * hertz / 2e6 * np.arange(200_000)).astype(np.complex64)


@pytest.mark.parametrize(
    "offset, gain_db", [(0, 0), (-190e3, 0), (220e3, -2), (-300e3, -10), (500e3, -35), (-1.2e6, -50)]
)
def test_a_tone_comes_through_the_filter_at_its_offset_or_its_alias(offset, gain_db):
    samples, rate = tuned(tone(310e3 + offset), SKIRT)
    steady = samples[10_000:35_000]
    assert rate == pytest.approx(0.4e6 * 8 / 7, rel=3e-4)
    assert 20 * np.log10(np.abs(steady)) == pytest.approx(gain_db, abs=0.05)
    turn = np.mean(steady[1:] * steady[:-1].conj()) * np.exp(-2j * np.pi * offset / rate)
    assert abs(np.angle(turn)) / (2 * np.pi) * rate < 100


def test_without_selectivity_nothing_passes_beside_the_band():
    assert np.abs(tuned(tone(515e3), None)[0][10_000:35_000]).max() < 1e-4


def test_a_burst_keeps_its_time_however_the_input_is_cut():
    burst = tone(300e3) * (np.abs(np.arange(200_000) - 150_000) < 20_000)
    samples, rate = tuned(burst, SKIRT)
    assert np.flatnonzero(np.abs(samples) > 0.5)[[0, -1]] == pytest.approx(
        [0.065 * rate, 0.085 * rate], abs=2
    )
    assert (tuned(burst, SKIRT, 37)[0] == samples).all()

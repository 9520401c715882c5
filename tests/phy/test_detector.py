import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.phy.detector import EnergyDetector
from scipy.stats import gamma

WAVEFORM = Waveform(64, 8, 6.4e6, 900e6)
USER = PrimaryUser("a", 1e-13, 100, 901e6, 450e3)  # five subcarriers
NOISE = 1e-15


def noise(seed, count, per_subcarrier):
    parts = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(per_subcarrier * 64 / 2))


def decisions(detector, heard, own=None):
    pieces = range(0, len(heard), 5000)
    found = [
        detector.feed(heard[at : at + 5000], None if own is None else own[at : at + 5000]) for at in pieces
    ]
    return np.array([present[0] for piece in found for _, present in piece])


@pytest.mark.parametrize("false_alarm, snr", [(0.1, 0), (0.01, 0), (0.01, 0.5), (0.01, 1), (1e-4, 2)])
def test_false_alarm_and_detection_rates_follow_theory(false_alarm, snr):
    detector = EnergyDetector(WAVEFORM, [USER], NOISE, false_alarm, dwell=3)
    present = decisions(detector, noise(0, 3_000_000, NOISE * (1 + snr)))
    expected = gamma.sf(gamma.isf(false_alarm, 15) / (1 + snr), 15)
    assert abs(present.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / len(present))


def test_our_own_signal_does_not_trigger_it():
    own = noise(1, 2_000_000, 1e6 * NOISE) * (np.arange(2_000_000) % 3001 < 2000)
    heard = np.roll(own, 40) + noise(2, len(own), NOISE)
    aware, unaware = (
        decisions(EnergyDetector(WAVEFORM, [USER], NOISE, 0.01, 3), heard, ours) for ours in (own, None)
    )
    assert len(aware) > 2000 and aware.mean() < 0.018 and unaware.mean() > 0.6


def test_a_band_that_cannot_be_heard_is_refused():
    with pytest.raises(ValueError, match="cannot be sensed"):
        EnergyDetector(WAVEFORM, [PrimaryUser("far", 1, 1, 910e6, 1e5)], NOISE, 0.01, 3)

import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.sensing.detector import EnergyDetector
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
    detector = EnergyDetector(WAVEFORM, [USER], NOISE, false_alarm, dwell=3, window="rectangular")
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


def in_band(seed, count, snr, low=0.775e6, high=1.225e6):
    spectrum, freqs = np.fft.fft(noise(seed, count, snr * NOISE)), np.fft.fftfreq(count, 1 / 6.4e6)
    return np.fft.ifft(spectrum * ((freqs > low) & (freqs < high))).astype(np.complex64)


def learnt(heard, false_alarm=0.01, user=USER):
    """A decision for each 128 samples."""
    return decisions(EnergyDetector(WAVEFORM, [user], None, false_alarm, 2), heard)


def told(heard, window="auto", user=USER):
    return decisions(EnergyDetector(WAVEFORM, [user], NOISE, 0.01, 2, window), heard)


def near(present, rate):
    return abs(present.mean() - rate) < 4 * np.sqrt(rate / len(present))


COUNT = 2**19
QUIET, TIME = noise(3, COUNT, NOISE), np.arange(COUNT) / COUNT
LOUD = in_band(4, COUNT, 30)


@pytest.mark.parametrize("window", ["hann", "blackman_harris"])
@pytest.mark.parametrize("bandwidth", [450e3, 3e6])
def test_the_threshold_allows_for_a_window(window, bandwidth):
    user = PrimaryUser("a", 1e-13, 100, 901e6, bandwidth)
    assert near(decisions(EnergyDetector(WAVEFORM, [user], NOISE, 0.03, 1, window), QUIET), 0.03)


def test_a_window_keeps_a_loud_neighbour_out():
    heard = QUIET[:99_000] + np.sqrt(3e4 * NOISE) * np.exp(2j * np.pi * np.arange(99_000) * -10.5 / 64)
    assert told(heard, "rectangular").mean() > 0.99
    assert told(heard, "hann").mean() < 0.03 and told(heard).mean() < 0.03 and learnt(heard).mean() < 0.03
    assert told(heard + LOUD[:99_000]).all()


def test_with_no_neighbour_the_default_hears_as_faint_a_user_as_no_window_does():
    heard = QUIET + LOUD / np.sqrt(30)
    assert np.array_equal(told(heard), told(heard, "rectangular"))
    assert told(heard).mean() > 1.2 * told(heard, "hann").mean()


@pytest.mark.parametrize("fault", ["none", "gain", "slope", "drift", "dc", "gaps"])
def test_a_learnt_floor_holds_the_false_alarm_rate(fault):
    heard = {
        "none": lambda: QUIET,
        "gain": lambda: 1e9 * QUIET,
        "slope": lambda: np.fft.ifft(np.fft.fft(QUIET) * 4 ** np.fft.fftfreq(COUNT)),
        "drift": lambda: QUIET * 1.2**TIME,
        "dc": lambda: QUIET + np.sqrt(1e4 * NOISE),
        "gaps": lambda: QUIET * (np.arange(COUNT) % 32768 > 8192),
    }[fault]()
    user = PrimaryUser("a", 1e-13, 100, 900e6, 1.5e6) if fault == "dc" else USER
    assert 0.015 < learnt(heard, 0.03, user).mean() < 0.042


def test_noise_that_is_not_steady_raises_the_threshold():
    wander = 10 ** (np.repeat(np.random.default_rng(5).normal(0, 1, COUNT // 128), 128) / 20)
    wide = PrimaryUser("a", 1e-13, 100, 901e6, 2e6)
    assert told(QUIET * wander, "hann", wide).mean() > 0.05
    assert learnt(QUIET * wander, user=wide).mean() < 0.015


@pytest.mark.parametrize("pattern", ["always", "from later on", "only at first", "mostly"])
def test_a_user_does_not_become_the_floor(pattern):
    on = {
        "always": TIME >= 0,
        "from later on": TIME >= 0.125,
        "only at first": TIME < 0.25,
        "mostly": np.arange(COUNT) % 12800 >= 1280,
    }[pattern]
    present = learnt(QUIET + LOUD * on)
    on = on[::128][: len(present)]
    assert present[on].mean() > 0.99 and present[~on].sum() <= 0.03 * np.count_nonzero(~on)


def test_a_weak_user_that_stays_is_not_forgotten():
    wide = PrimaryUser("a", 1e-13, 100, 901.5e6, 2e6)
    heard = QUIET + in_band(6, COUNT, 1.3, 0.5e6, 2.5e6) * (TIME > 0.2)
    assert decisions(EnergyDetector(WAVEFORM, [wide], None, 0.01, 4), heard)[-500:].mean() > 0.95


def test_a_step_in_the_gain_is_learnt_with_a_warning(caplog):
    learnt(QUIET)
    assert not caplog.text
    present = learnt(QUIET * np.where(TIME > 0.3, 5, 1))
    assert present[1240:1500].all() and present[2000:].mean() < 0.02
    assert caplog.text.count("taken for the new floor") == 1


def test_decisions_do_not_depend_on_how_the_input_is_cut():
    heard = QUIET[:200_000]
    whole = EnergyDetector(WAVEFORM, [USER], None, 0.2, 2).feed(heard)
    assert [present[0] for _, present in whole] == learnt(heard, 0.2).tolist()
    assert [end for end, _ in whole] == [128 * count + 72 for count in range(1, len(whole) + 1)]

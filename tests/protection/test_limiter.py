"""Every 100 ms of what the limiter lets through, by an ideal filter over the whole stream."""

import numpy as np
import pytest
from array_link import modulate
from gnuradio.crmoop import Amplifier, Waveform, leakage
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.dsp.spectrum import band_sums
from gnuradio.crmoop.protection.limiter import Limiter
from numpy_forms import numpy_forms
from plain_fft import sliding_power

RATE = 48e3
BANDS = [(0.1, 0.13), (-0.3, -0.05), (-np.inf, np.inf)]
ALLOWED = np.array([1e-4, 3e-3, 0.05])


def noise(rng, length):
    return (rng.standard_normal((length, 2)) @ [1, 1j] * 0.1).astype(np.complex64)


def tone(rng, length):
    return (0.3 * np.exp(2j * np.pi * 0.115 * np.arange(length))).astype(np.complex64)


def let_through(bursts, amplifier=None, bands=BANDS, allowed=ALLOWED, pulse=None):
    limiter = Limiter(amplifier, RATE)
    sent = np.concatenate(
        [burst * np.float32(limiter.gain(burst, bands, allowed, pulse)) for burst in bursts]
    )
    return amplifier.apply(sent) if amplifier else sent


def shares(samples):
    """Of the limit that is most used, in every window."""
    powers = [sliding_power(samples, RATE, low * RATE, high * RATE) for low, high in BANDS]
    return np.max(powers / ALLOWED[:, None], axis=0)


@pytest.mark.parametrize("signal", [noise, tone])
@pytest.mark.parametrize("length", [7, 80, 333, 2400, 4000, 4800, 7000, 48_000])
def test_bursts_of_any_length_keep_every_window_and_use_it(signal, length):
    stream = signal(np.random.default_rng(length), max(6 * length, 12_000) // length * length)
    used = shares(let_through(stream.reshape(-1, length)))
    assert used.max() <= 1
    assert np.median(used) > (0.7 if length >= 333 else 0.25)


@pytest.mark.parametrize("amplifier", [None, Amplifier(1.0, "rapp")])
@pytest.mark.parametrize("seed", range(6))
def test_energy_anywhere_in_a_burst_keeps_every_window(seed, amplifier):
    rng, bursts = np.random.default_rng(seed), []
    for _ in range(40):
        length = int(10 ** rng.uniform(1.5, 4.2))
        ramp = np.linspace(0, 1, length)
        shape = rng.choice([ramp < 0.1, ramp > 0.9, ramp**4, abs(ramp - 0.5) > 0.4, ramp < 0, ramp >= 0])
        bursts.append((rng.choice([noise, tone])(rng, length) * shape * rng.uniform(1, 8)).astype("c8"))
    assert 0.7 < shares(let_through(bursts, amplifier)).max() <= 1


def test_a_burst_that_fills_a_window_leaves_the_next_one_room():
    ending_loud = noise(np.random.default_rng(0), 4800) * (np.arange(4800) > 4300) * np.float32(30)
    limiter = Limiter(None, RATE)
    limiter.gain(ending_loud, BANDS[2:], ALLOWED[2:])
    assert limiter.gain(np.full(960, (0.45 * ALLOWED[2]) ** 0.5, "c8"), BANDS[2:], ALLOWED[2:]) == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_samples_that_are_not_numbers_are_zeroed_and_forgotten(bad):
    limiter, quiet = Limiter(None, RATE), noise(np.random.default_rng(0), 500) * np.float32(0.01)
    with np.errstate(all="ignore"):
        assert limiter.gain(np.where(np.arange(500) == 9, bad, quiet).astype("c8"), BANDS, ALLOWED) == 0
    assert limiter.gain(quiet, BANDS, ALLOWED) == 1


@pytest.mark.parametrize("rolloff", [0, 4])
@pytest.mark.parametrize("band", [(0.55, 0.7), (-0.6, -0.48)])
def test_a_band_beyond_the_samples_is_held_by_the_model(band, rolloff):
    waveform = Waveform(64, 16, RATE, 1e6, rolloff, range(-26, 27))
    row = leakage(waveform, 1e6 + np.mean(band) * RATE, np.ptp(band) * RATE)[waveform.bins]
    pulse = messages.read_pulse(messages.pack({"pulse": messages.pulse(waveform)}))
    points = 0.01 * np.exp(2j * np.pi * np.random.default_rng(0).random((30, 12, 53)))
    bursts = [modulate(waveform, frame) for frame in points]
    for over in (0.7, 4.0):
        sent = let_through(bursts, None, [band], np.array([row.sum() * 1e-4 / over]), pulse)
        share = over * np.mean(np.abs(sent) ** 2) / np.mean(np.abs(np.concatenate(bursts)) ** 2)
        assert 0.68 < share <= min(over * 1.001, 1)


def test_band_sums_keep_a_deep_notch_beside_a_strong_signal():
    rng = np.random.default_rng(0)
    spectrum = (10 ** rng.uniform(-20, 0, 501)).astype(np.float32)
    bands = [(low, low + width) for low, width in rng.uniform([-0.6, 0], [0.6, 0.01], (200, 2))]
    bands += [(-np.inf, np.inf), (0.1, 0.1)]
    low, high = np.array(bands).T[:, :, None] * 501
    bins = np.fft.fftfreq(501, 1 / 501)
    overlap = np.clip(np.minimum(high, bins + 0.5) - np.maximum(low, bins - 0.5), 0, 1)
    assert band_sums(spectrum, bands) == pytest.approx(overlap @ spectrum, rel=1e-5, abs=0)


def test_setting_slack_bands_aside_changes_no_gain(monkeypatch):
    def gains():
        rng, ours = np.random.default_rng(1), Limiter(None, 100e3)
        bands = [(low, low + 0.01) for low in np.linspace(-0.4, 0.4, 40)]
        allowed = 0.02 * 10 ** rng.uniform(0, 1, 40)
        bursts = (
            rng.standard_normal(2 * n, np.float32).view(np.complex64)
            for n in rng.choice([60, 700, 12_000], 40)
        )
        return [ours.gain(burst, bands, allowed) for burst in bursts]

    with numpy_forms():  # the compiled loop sets none aside
        ours = gains()
        monkeypatch.setattr("gnuradio.crmoop.protection.limiter_account._FEW_BANDS", 40)
        assert ours == gains() and min(ours) < 1

import numpy as np
import pytest
from gnuradio.crmoop import Mask, Waveform
from gnuradio.crmoop.protection.mask_meter import MaskMeter

SIZE, WINDOW = 4000, 200  # bins of 100 Hz, so each spectrum is of 10 ms
WAVEFORM = Waveform(64, 16, 400e3, 900e6)
FREQS = 900e6 + np.fft.fftfreq(SIZE, 1 / 400e3)
STEP = [(900.05e6, 1e-2), (900.05e6, 1e-6)]


def spectra(seed, count=10):
    """Of noise that is strong under 900.04 MHz, with a weak hump at 900.13 MHz."""
    rng = np.random.default_rng(seed)
    density = np.where(FREQS < 900.04e6, 1e-5, 1e-8 * np.exp(-(((FREQS - 900.13e6) / 9e3) ** 2)))
    return density * rng.exponential(size=(count, SIZE))


def slid(spectrum):
    """The power in every window, bin by bin, and the windows' centres."""
    kernel = np.ones(WINDOW)
    return (np.convolve(np.fft.fftshift(x), kernel, "valid") for x in (spectrum, FREQS / WINDOW))


@pytest.mark.parametrize("kind", ["absolute", "under the strongest window", "under a band"])
def test_it_finds_the_worst_sliding_window(kind):
    given = spectra(1)
    watts, centres = slid(given.mean(axis=0))
    band = (899.9e6, 900e6) if kind == "under a band" else None
    in_band = given.mean(axis=0)[np.abs(FREQS - 899.95e6) < 50e3].sum()
    reference = {"absolute": 1, "under the strongest window": watts.max(), "under a band": in_band}[kind]
    points = STEP if kind == "absolute" else [(900.05e6, 1), (900.05e6, 1e-4)]
    meter = MaskMeter(Mask("a", points, 20e3, kind != "absolute", band), WAVEFORM)
    for spectrum in given:
        meter.add(spectrum, 0.01, 1.0)
    shares = np.where(centres >= 900.06e6, watts / (points[1][1] * reference), 0)
    assert meter.worst.worst_db == pytest.approx(10 * np.log10(shares.max()), abs=0.03)
    assert meter.worst.at_hz == pytest.approx(centres[shares.argmax()], abs=1e3)


def test_time_off_the_air_is_left_out_and_the_worst_is_remembered():
    flat, meter = np.full(SIZE, 1e-6 / WINDOW), MaskMeter(Mask("a", STEP, 20e3), WAVEFORM)
    for _ in range(40):
        meter.add(flat / 2, 0.01, 0.25)
        meter.add(flat * 0, 0.01, 0.0)
    assert meter.latest.worst_db == pytest.approx(3.01, abs=0.01)
    for _ in range(10):
        meter.add(flat / 10, 0.01, 1.0)
    assert (meter.latest.worst_db, meter.worst.worst_db) == pytest.approx((-10, 3.01), abs=0.01)


def test_the_bands_own_power_counts():
    meter = MaskMeter(Mask("a", [(900e6, 1)], 20e3, band=(899.9e6, 900e6), band_power=1e-3), WAVEFORM)
    meter.add(np.full(SIZE, 1e-5), 0.01, 1.0)
    assert meter.worst == pytest.approx((10, 899.95e6), rel=1e-9)

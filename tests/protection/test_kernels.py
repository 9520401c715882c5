"""The limiter's and the meters' compiled loops, against their NumPy forms."""

import numpy as np
import pytest
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.dsp.energy import energy_between, is_on_air, peak
from gnuradio.crmoop.dsp.spectrum import SpectrumMeter, band_sums, window_sums
from gnuradio.crmoop.model.mask import Mask
from gnuradio.crmoop.protection.limiter import Limiter
from numpy_forms import both_ways


def noise(rng, length):
    return rng.standard_normal(2 * length, np.float32).view(np.complex64)


@pytest.mark.parametrize("sums", [band_sums, window_sums])
@pytest.mark.parametrize("size", [1, 2, 63, 500])
def test_sums_over_bands(sums, size):
    rng = np.random.default_rng(size)
    spectrum = rng.uniform(size=size)
    bands = np.vstack([np.sort(rng.uniform(-0.7, 0.7, (50, 2))), [(-np.inf, np.inf), (0.5, 0.6), (0, 0)]])
    compiled, plain = both_ways(lambda: sums(spectrum, bands))
    assert compiled == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_energy_between_marks(size):
    rng = np.random.default_rng(size)
    rows, marks = noise(rng, 3 * size).reshape(3, size), np.sort(rng.uniform(-0.2, 1.2, 30)) * size
    rows.flags.writeable = False
    compiled, plain = both_ways(lambda: energy_between(rows, marks))
    assert compiled == pytest.approx(plain, rel=1e-5, abs=1e-6)


def test_a_sample_is_on_the_air_if_either_part_is():
    samples = np.array([0, -0.0, 1e-30, 1e-30j, 1 - 1j, np.nan], np.complex64)
    assert is_on_air(samples).tolist() == [False, False, True, True, True, True]


def test_the_spectrum_meter():
    def spectrum():
        meter = SpectrumMeter(360, 5)
        meter.feed(noise(np.random.default_rng(0), 2000))
        return meter.next_spectrum()[0]

    compiled, plain = both_ways(spectrum)
    assert compiled == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_limiter_gives_the_same_gains(seed):
    bands, allowed = [(0.1, 0.13), (-0.6, -0.3), (-np.inf, np.inf)], np.array([0.04, 0.3, 1.4])
    masks = [Mask("skirt", [(0.3, 1.0), (0.45, 0.1)], 0.05)] * (seed % 2)
    pulse = Waveform(64, 16, 1.0, 0.0, 4, [-26, 26])

    def gains():
        rng, limiter, found = np.random.default_rng(seed), Limiter(None, 48e3), []
        for length in (10 ** rng.uniform(0, 4, 60)).astype(int):
            burst = noise(rng, length) * np.linspace(*rng.uniform(0, 2, 2), length, dtype=np.float32) ** 2
            if rng.uniform() < 0.1:
                limiter.pause(length)
            if rng.uniform() < 0.1:
                burst[-1] = rng.choice([np.nan, np.inf])
            with np.errstate(all="ignore"):
                found.append(limiter.gain(burst, bands, allowed, pulse, (), masks))
        return np.array(found)

    compiled, plain = both_ways(gains)
    assert compiled == pytest.approx(plain, rel=1e-3)
    assert (plain == 0).any() and (plain == 1).any() and np.count_nonzero(plain % 1) > 10


@pytest.mark.parametrize("worst", [-3.0, 3.0, -np.inf, np.nan, -np.nan])
@pytest.mark.parametrize("place", [0, 101, 201])
def test_the_peak_is_that_of_any_part(worst, place):
    parts = np.random.default_rng(0).uniform(-1, 1, 202).astype(np.float32)
    parts[place] = worst
    np.testing.assert_equal(peak(parts.view(np.complex64)), abs(worst))

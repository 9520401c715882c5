"""The stream's FFT, against NumPy's in double precision."""

import numpy as np
import pytest
from gnuradio.crmoop.dsp.fourier import quick_len, spectrum_of, transform, transform_stretches
from numpy_forms import both_ways


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def error_db(ours, exact):
    return 10 * np.log10(np.sum(np.abs(ours - exact) ** 2) / np.sum(np.abs(exact) ** 2) + 1e-30)


# Every radix and their mixtures, quarters that are no whole vectors, and sizes that are left to SciPy.
@pytest.mark.parametrize(
    "size", [1, 12, 16, 20, 24, 28, 30, 32, 36, 44, 196, 512, 1536, 4200, 20_480, 64_800]
)
def test_both_directions_are_right_to_single_precision(size):
    rows = noise(3, size)
    for forward, back in both_ways(lambda: (transform(rows), transform(rows, True, 1 / size))):
        assert error_db(forward, np.fft.fft(rows)) < -130 and error_db(back, np.fft.ifft(rows)) < -130
    assert np.array_equal(rows, noise(3, size))


def test_a_deep_notch_beside_a_strong_signal_is_not_filled():
    size = quick_len(20_000)
    samples = np.fft.ifft(noise(size) * (np.arange(size) < size // 2)).astype(np.complex64)
    for spectrum in both_ways(lambda: np.abs(spectrum_of(samples, size)) ** 2):
        assert spectrum[size // 2 :].sum() < 1e-13 * spectrum.sum()


def test_stretches_may_overlap_but_not_run_off_the_end():
    samples = noise(160)
    exact = np.fft.fft([samples[start : start + 64] for start in (0, 48, 96)])
    assert error_db(transform_stretches(samples, 3, 64, 48), exact) < -130
    with pytest.raises(ValueError, match="do not hold"):
        transform_stretches(samples[:-1], 3, 64, 48)

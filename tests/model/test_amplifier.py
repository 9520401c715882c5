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


def tone_spectrum(amplifier, size=1 << 14):
    """Of a tone in bin 1001 that is 12 dB under full scale, in dB over full scale."""
    tone = (10**-0.6 * np.exp(2j * np.pi * 1001 * np.arange(size) / size)).astype(np.complex64)
    kept = tone.copy()
    spectrum = np.abs(np.fft.fft(amplifier.apply(tone)) / size) ** 2
    assert (tone == kept).all()
    return 10 * np.log10(spectrum + 1e-30)


def test_the_image_is_under_the_signal_and_the_carrier_under_full_scale():
    spectrum = tone_spectrum(Amplifier(5.0, image_rejection_db=35, carrier_leak_db=-50))
    assert spectrum[[1001, -1001, 0]] == pytest.approx([-12, -47, -50], abs=0.01)
    assert np.delete(spectrum, [1001, -1001, 0]).max() < -130


@pytest.mark.parametrize("bits", [8, 12])
def test_rounding_noise_is_6_db_a_bit(bits):
    amplifier = Amplifier(dac_bits=bits)
    noise_db = 10 * np.log10(np.sum(10 ** (np.delete(tone_spectrum(amplifier), 1001) / 10)))
    assert noise_db == pytest.approx(-6.02 * bits - 1.76, abs=0.4)
    assert 10 * np.log10(amplifier.rounding_noise) == pytest.approx(-6.02 * bits - 1.76, abs=0.02)


def test_an_imperfect_radio_that_sends_nothing_is_off():
    amplifier = Amplifier(image_rejection_db=30, carrier_leak_db=-40, dac_bits=8)
    assert amplifier.apply(np.array([0, 1e-6, 0], np.complex64)) == pytest.approx([0, 0.01, 0])
    assert not amplifier.is_linear_for(np.full(3, 0.1, np.complex64))

import numpy as np
import pytest
from gnuradio import blocks, digital, fft, gr
from gnuradio.crmoop import Waveform, leakage
from gnuradio.crmoop.model.leakage import leakage_rows
from plain_fft import band_power
from scipy.integrate import quad

CENTRE, RATE = 900e6, 2.5e6


def stock_ofdm(waveform, power, symbols):
    rng = np.random.default_rng(1)
    points = np.exp(2j * np.pi * rng.random((symbols, waveform.fft_len))) * np.sqrt(power)
    points[[0, -1]] = 0  # so that the FFT sees no cut edge
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(
        blocks.vector_source_c(points.ravel(), False, waveform.fft_len),
        fft.fft_vcc(waveform.fft_len, False, [], True),
        digital.ofdm_cyclic_prefixer(waveform.fft_len, waveform.symbol_len, waveform.rolloff),
        sink,
    )
    graph.run()
    return np.array(sink.data())


@pytest.mark.parametrize("rolloff", [0, 8, 32])
def test_the_pulse_model_is_what_gnu_radio_emits(rolloff):
    waveform = Waveform(128, 32, RATE, CENTRE, rolloff, range(-30, 21))
    power = waveform.spread(np.linspace(0.2, 1, 51))
    samples = stock_ofdm(waveform, power, 10_000)
    samples *= np.sqrt(power.sum() / np.mean(np.abs(samples) ** 2))
    for low, high in [(0.42e6, 0.7e6), (-0.9e6, -0.62e6), (0.9e6, 1.24e6), (-0.1e6, 0.05e6)]:
        predicted = leakage(waveform, CENTRE + (low + high) / 2, high - low) @ power
        assert abs(10 * np.log10(band_power(samples, RATE, low, high) / predicted)) < 0.2


@pytest.mark.parametrize("offset", [0, 3e3, 0.4e6, -2e6])
def test_the_sinc_model_is_the_papers_integral(offset):
    waveform = Waveform(128, 32, RATE, CENTRE, 8)
    time = 160 / RATE
    for index in (0, 64, 70):
        distance = offset - (index - 64) * RATE / 128
        integral = quad(lambda f: time * np.sinc(time * f) ** 2, distance - 5e4, distance + 5e4, limit=200)[0]
        assert leakage(waveform, CENTRE + offset, 1e5, "sinc")[index] == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("rolloff", [0, 8])
@pytest.mark.parametrize("offset", [1.5e6, -2.5e6, 12e6])
def test_beyond_the_sample_rate_the_pulse_is_continuous(rolloff, offset):
    coarse = Waveform(64, 16, RATE, CENTRE, rolloff)
    fine = Waveform(64 * 128, 16 * 128, RATE * 128, CENTRE, rolloff * 128)
    expected = leakage(fine, CENTRE + offset, 4e5)[4096 - 32 : 4096 + 32]
    assert leakage(coarse, CENTRE + offset, 4e5) == pytest.approx(expected, rel=0.05, abs=1e-14)


@pytest.mark.parametrize("rolloff", [0, 4])
def test_beyond_the_sample_rate_the_prediction_is_what_faster_samples_hold(rolloff):
    coarse = Waveform(32, 8, RATE, CENTRE, rolloff, range(-12, 9))
    fine = Waveform(32 * 32, 8 * 32, RATE * 32, CENTRE, rolloff * 32, coarse.carriers)
    power = np.linspace(0.2, 1, 21)
    samples = stock_ofdm(fine, fine.spread(power), 1000)
    samples *= np.sqrt(power.sum() / np.mean(np.abs(samples) ** 2))
    for low, high in [(1.3e6, 1.7e6), (-2.9e6, -2.1e6), (4e6, 6e6)]:
        predicted = leakage(coarse, CENTRE + (low + high) / 2, high - low) @ coarse.spread(power)
        assert abs(10 * np.log10(band_power(samples, fine.samp_rate, low, high) / predicted)) < 0.3


@pytest.mark.parametrize("rolloff", [0, 16])
def test_a_far_band_gets_little_but_never_nothing(rolloff):
    waveform = Waveform(64, 16, RATE, CENTRE, rolloff)
    shares = np.array([leakage(waveform, CENTRE + offset, 1e6) for offset in (5e6, 5e7, 5e8, 5e10)])
    assert (shares > 0).all() and (np.diff(shares, axis=0) < 0).all()


@pytest.mark.parametrize("model", ["pulse", "sinc"])
@pytest.mark.parametrize("fft_len", [32, 45])
def test_many_rows_at_once_are_those_of_each_band_alone(model, fft_len):
    waveform = Waveform(fft_len, 8, RATE, CENTRE, 4)
    # Whole subcarriers apart and not, flush with the samples' edge, across it, and beyond it.
    centres = np.concatenate([np.arange(-40, 41) / (2 * fft_len), [0.1234, -0.48, 0.48, 3]])
    bands = np.vstack([centres[:, None] + [-half, half] for half in (0.02, 0.003)])
    expected = [leakage(waveform, CENTRE + band.mean() * RATE, np.ptp(band) * RATE, model) for band in bands]
    np.testing.assert_allclose(leakage_rows(waveform, bands, model), expected, rtol=1e-6, atol=1e-14)

import numpy as np
import pytest
from array_link import WAVEFORM
from gnuradio.crmoop.model.fading import Rayleigh
from gnuradio.crmoop.modem.adaptation.forecast import ChannelForecast
from gnuradio.crmoop.modem.adaptation.margin import Margin

ERROR, SPACING, AGE = np.full(128, 1e-4), 0.008, 0.02


def errors(doppler):
    """The mean square errors of the forecast, of the last report and of the mean; and the one foretold."""
    rng, forecast, rows = np.random.default_rng(1), ChannelForecast(), []
    fading = Rayleigh(WAVEFORM, 1e-6, doppler, rng)
    for time in np.arange(300) * SPACING:
        seen = fading.response(time) + rng.standard_normal(256).view(complex) * (ERROR / 2) ** 0.5
        forecast.add(time, seen * np.exp(7j * rng.random()), ERROR, 1.0, doppler)
        (gain, uncertainty), truth = forecast.at(time + AGE), np.abs(fading.response(time + AGE)) ** 2
        misses = [np.mean((guess - truth) ** 2) for guess in (gain, np.abs(seen) ** 2, forecast.mean)]
        rows.append([*misses, np.mean(gain**2 * uncertainty * (2 - uncertainty))])
    return np.mean(rows[30:], axis=0)


@pytest.mark.parametrize("doppler, gain", [(2, 4), (5, 4), (20, 0.95), (100, 0.95)])
def test_it_beats_both_the_last_report_and_the_mean_and_knows_its_own_error(doppler, gain):
    ours, last, mean, foretold = errors(doppler)
    assert ours * gain < min(last, mean) and 0.25 < ours / foretold < 2


def test_an_unheard_carrier_keeps_its_gain_and_then_slides_to_the_mean():
    forecast, channel = ChannelForecast(), np.where(np.arange(128), 1, 0.3) + 0j
    seen = []
    for turn in range(250):
        is_off = (np.arange(128) == 0) & (turn > 10)
        forecast.add(turn * SPACING, np.where(is_off, 1e9, channel), np.where(is_off, 1e18, ERROR), 1.0, 0.0)
        seen.append([each[0] for each in forecast.at(turn * SPACING + AGE)])
    assert seen[20][0] == pytest.approx(0.09, abs=0.03) and min(seen[-1]) > 0.7


def test_a_step_of_the_receivers_gain_is_followed_at_once():
    forecast = ChannelForecast()
    for turn, scale in enumerate([1] * 20 + [100] * 3):
        forecast.add(turn * SPACING, np.full(128, scale**0.5 + 0j), ERROR * scale, scale, 0.0)
    assert forecast.at(0.2)[0] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("bias, deviation", [(0, 0.2), (-3, 1)])
def test_the_margin_meets_its_target_whatever_the_surprises(bias, deviation):
    margin, errors = Margin(0.02), []
    for surprise in np.random.default_rng(0).normal(bias, deviation, 6000):
        errors.append(surprise < -margin.db(0) + 0.5)  # the code needs half a decibel more than was thought
        margin.measured(surprise, 0, surprise > -margin.spread_db(0), errors[-1])
    assert 0.005 < np.mean(errors[200:]) < 0.03


def test_lost_frames_raise_the_margin_only_if_they_keep_coming_and_it_then_comes_back():
    margin = Margin(0.005)
    first = margin.db(0)
    for turn in range(200):
        margin.delivered() if turn % 10 else margin.lost()
    assert margin.db(0) <= first
    for _ in range(30):
        margin.lost()
    assert margin.db(0) > first + 10
    for _ in range(250):
        margin.idle()
    assert margin.db(0) < first + 1.5

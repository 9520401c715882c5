import numpy as np
import pytest
from array_link import WAVEFORM
from gnuradio.crmoop.model.fading import Rayleigh, Trace
from scipy.special import j0


def test_rayleigh_has_its_power_delay_spread_and_doppler():
    draws = [Rayleigh(WAVEFORM, 1e-6, 10, np.random.default_rng(seed)) for seed in range(1500)]
    now, later = (np.array([draw.taps(time) for draw in draws]) for time in (3, 3.025))
    profile, delays = np.mean(np.abs(now) ** 2, axis=0), np.arange(now.shape[1]) / WAVEFORM.samp_rate
    assert profile.sum() == pytest.approx(1, rel=0.04)
    assert np.sqrt(np.cov(delays, aweights=profile, ddof=0)) == pytest.approx(1e-6, rel=0.04)
    assert np.sum(now * later.conj()).real / len(draws) == pytest.approx(j0(2 * np.pi * 0.25), abs=0.03)
    assert np.mean(np.abs(now.sum(axis=1)) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.025)


def test_a_trace_is_replayed_row_for_row_and_then_backwards():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((3, 128)) + 1j * rng.standard_normal((3, 128))
    trace = Trace(WAVEFORM, rows, 0.05)
    for step, row in enumerate([0, 1, 2, 1, 0, 1]):
        assert np.abs(trace.response(0.05 * step)) == pytest.approx(np.abs(rows[row]), abs=1e-5)


def test_a_common_phase_between_rows_is_no_fade():
    trace = Trace(WAVEFORM, np.outer([1, -1], np.ones(128, complex)), 0.05)
    assert np.abs(trace.response(0.025)) == pytest.approx(1, abs=1e-6)

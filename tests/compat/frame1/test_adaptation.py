import numpy as np
import pytest
from gnuradio.crmoop.compat.frame1.adaptation import Feedback, LinkEstimate

NOISE = np.full(8, 1e-15)


def report(frame, power, gain=1e-5, good=5, bad=0):
    return Feedback(frame, gain * np.sqrt(power) + 0j, NOISE, 7, good, bad)


def test_late_feedback_is_divided_by_the_power_of_its_own_frame():
    link, powers = LinkEstimate(0.005), [np.linspace(1, 9, 8) * 10.0**-n for n in range(3)]
    for frame, power in enumerate(powers):
        link.remember(frame, power, True, frame * 0.01)
    assert link.update(report(1, powers[1]), 0.03)
    assert np.abs(link.channel) == pytest.approx(1e-5, rel=0.01)
    repeated, overtaken, foreign = report(1, powers[1]), report(0, powers[0], 1.0), report(9, powers[0])
    assert not any(link.update(stale, 0.04) for stale in (repeated, overtaken, foreign))
    assert np.abs(link.channel) == pytest.approx(1e-5, rel=0.01)


def test_a_carrier_that_was_not_heard_keeps_its_gain_but_gets_no_trust():
    link, power = LinkEstimate(0.005), np.ones(8)
    for frame in range(40):
        link.remember(frame, power, True, frame * 0.01)
        heard = report(frame, power)
        heard.gain[0] += 3e-8  # noise
        link.update(heard, frame * 0.01)
        power = np.array([1e-14, *[1] * 7])
    assert np.abs(link.channel) == pytest.approx(1e-5, rel=0.02)
    assert link.safe_snr(np.ones(8))[0] == 0 < link.safe_snr(np.ones(8))[1]


def test_a_deepening_fade_is_foreseen_by_the_age_of_the_feedback():
    link, power = LinkEstimate(0.005), np.ones(8)
    for frame in range(20):
        link.remember(frame, power, True, frame * 0.01)
        link.update(report(frame, power, gain=1e-5 * 10 ** (-frame / 40), good=0), frame * 0.01 + 0.035)
    expected_db = 50 - (19 + 4) / 2 - link.margin_db
    assert 10 * np.log10(link.safe_snr(power)) == pytest.approx(expected_db, abs=0.2)


def test_the_margin_rises_with_errors_and_eases_even_when_nothing_can_be_sent():
    link, power, margins = LinkEstimate(0.005), np.ones(8), []
    for frame in range(1000):
        link.remember(frame, power, frame < 30, frame * 0.01)
        link.update(report(frame, power, good=0, bad=5 * (frame < 30)), frame * 0.01)
        margins.append(link.margin_db)
    assert margins[29] == 15 and margins[-1] < 1.1

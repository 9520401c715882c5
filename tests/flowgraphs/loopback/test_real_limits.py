"""Masks, cancellation and the radio's impairments, by a plain FFT of the recorded antenna signal."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.crmoop import Mask, load_scenario
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from plain_fft import band_power, db_over_limit, db_over_mask, sliding_power


@pytest.fixture
def run(tmp_path):
    def run(scenario, seconds):
        summary = Loopback(scenario, seconds, record=tmp_path / "antenna").run().summary()
        assert summary["packets_received"] >= 0.98 * summary["packets_sent"] > 0
        return summary, np.fromfile(tmp_path / "antenna.sigmf-data", "<c8")

    return run


def test_a_tv_channel_is_filled_to_its_mask(run):
    scenario = load_scenario("tv-channel")
    summary, samples = run(scenario, 0.15)
    centres, levels = db_over_mask(samples[-900_000:-100_000], scenario.waveform, scenario.masks[0])
    assert levels.max() < 0 and min(levels[centres < 536e6].max(), levels[centres > 542e6].max()) > -1.5
    assert 0.7 < np.mean(np.abs(samples) ** 2) < 1
    assert summary["masks"]["fcc-15.709-fixed"]["worst_db"] == pytest.approx(levels.max(), abs=0.3)


@pytest.mark.parametrize(
    ("name", "seconds", "gain"), [("zigbee", 0.04, 1.6), ("two-microphones", 0.25, 1.15)]
)
def test_cancellation_gives_more_goodput_under_the_same_limits(run, name, seconds, gain):
    scenario = load_scenario(name)
    off = run(load_scenario(name, {"transmitter.cancellation": False}), seconds)[0]
    on, samples = run(scenario, seconds)
    assert on["goodput_bps"] > gain * off["goodput_bps"]
    for user in scenario.primary_users:
        watts = band_power(samples, scenario.waveform.samp_rate, *user.band(scenario.waveform))
        assert 0.6 < watts * user.coupling / user.limit < 1


def test_with_cancellation_a_user_that_appears_is_protected_in_20_ms(run):
    scenario = load_scenario("two-microphones")
    upper, lower = scenario.primary_users
    samples = run(replace(scenario, primary_users=[replace(upper, on_air=[(0.1, np.inf)]), lower]), 0.3)[1]
    assert -1.5 < db_over_limit(samples, scenario.waveform, upper, 0.12, taper=True).max() < 0
    assert sliding_power(samples, 2.5e6, *lower.band(scenario.waveform)).max() * lower.coupling < lower.limit


@pytest.mark.parametrize("cancellation", [False, True])
def test_a_relative_mask_is_kept_with_no_frame_dropped(run, cancellation):
    points = [(899.3e6, 1e-4), (899.4e6, 1), (900.6e6, 1), (900.7e6, 1e-4)]
    scenario = load_scenario("neighbours", {"transmitter.cancellation": cancellation})
    scenario = replace(scenario, primary_users=(), masks=[Mask("own", points, 30e3, relative=True)])
    samples = run(scenario, 0.2)[1]
    assert -1.8 < db_over_mask(samples[-300_000:-50_000], scenario.waveform, scenario.masks[0])[1].max() < 0


def test_a_mask_holds_behind_an_amplifier_that_the_transmitter_does_not_know(run):
    points = [(899.3e6, 3e-5), (899.3e6, 1), (900.7e6, 1), (900.7e6, 3e-5)]
    rapp = {"backoff": "6 dB", "amplifier.model": "rapp", "amplifier.known": False, "alpha": 0}
    scenario = load_scenario("neighbours", {f"transmitter.{key}": value for key, value in rapp.items()})
    scenario = replace(scenario, primary_users=(), masks=[Mask("own", points, 100e3)])
    samples = run(scenario, 0.4)[1]
    early, late = (
        db_over_mask(samples[at:][:250_000], scenario.waveform, scenario.masks[0])[1] for at in (0, 500_000)
    )
    assert early.max() > 0.5 and -1.5 < late.max() < 0


def test_the_limits_hold_behind_an_imperfect_radio(run):
    impairments = {"image_rejection": "35 dB", "carrier_leak": "-45 dB", "dac_bits": 12}
    scenario = load_scenario(
        "two-microphones", {f"transmitter.{key}": value for key, value in impairments.items()}
    )
    upper, lower = scenario.primary_users
    scenario = replace(scenario, primary_users=[upper, replace(lower, center_freq=599.3e6)])
    samples = run(scenario, 0.2)[1]
    for user in scenario.primary_users:
        assert -1.5 < db_over_limit(samples, scenario.waveform, user, taper=True).max() < 0

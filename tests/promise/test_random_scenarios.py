"""The promise and the report, on random scenarios, by a plain FFT of what was recorded.

`CRMOOP_RANDOM_SEEDS=0:500` runs those seeds in place of the usual few. A relative mask can fail here at a
deep step in power: see "Where the promise ends" in docs/limits.md.
"""

import math
import os

import numpy as np
import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from gnuradio.crmoop.flowgraphs.loopback.duplex import DuplexLoopback
from plain_fft import db_over_mask, heard_by, stretches_on_air
from promise.random_scenarios import DURATION, random_trial
from scipy.ndimage import minimum_filter1d

SEEDS = range(*map(int, os.environ.get("CRMOOP_RANDOM_SEEDS", "0:8").split(":")))
GRACE = 0.02  # seconds from when the transmitter learns of a user
MASK_STEP = 0.0125  # seconds between the stretches in which a mask is checked
REPORT_STEP = 0.01
REPORT_DB = 0.3  # how near the report must be to the samples, for a user that is within 10 dB of its limit


def db(ratio):
    return 10 * math.log10(max(ratio, 1e-30))


def user_faults(directions, user, reported):
    """`directions` are each one's waveform and samples."""
    start, stop = (user.on_air or [(-GRACE, math.inf)])[0]
    span = start + GRACE, min(stop, DURATION)
    heard = sum(heard_by(samples, waveform, user, *span) for waveform, samples in directions)
    in_samples = db(heard.max() / user.limit)
    if in_samples > 0:
        yield f"{user.name} is {in_samples:.2f} dB over its limit"

    # The report's windows are 10 ms apart, and lie wholly inside the span.
    step = round(REPORT_STEP * directions[0][0].samp_rate)
    least_seen = minimum_filter1d(heard, step)[2 * step : -2 * step].max()
    in_report = db(reported["worst_100ms_w"] / user.limit)
    is_near = db(least_seen / user.limit) - REPORT_DB < in_report < in_samples + REPORT_DB
    if in_report > 0 or (max(in_samples, in_report) > -10 and not is_near):
        yield f"{user.name} is at {in_samples:+.2f} dB, and the report says {in_report:+.2f}"


def mask_faults(waveform, samples, mask):
    for number, stretch in enumerate(stretches_on_air(samples, waveform.samp_rate, MASK_STEP)):
        centres, levels = db_over_mask(stretch, waveform, mask)
        if levels.max() > 0:
            where = f"{centres[levels.argmax()]:.0f} Hz, from {number * MASK_STEP:g} s on the air"
            yield f"{mask.name} is {levels.max():.2f} dB over at {where}"


@pytest.mark.parametrize("seed", SEEDS)
def test_no_limit_is_broken_and_the_report_says_so(seed, tmp_path):
    trial = random_trial(seed)
    (tmp_path / "mine.yml").write_text(trial.text())
    scenario = load_scenario(tmp_path / "mine.yml")
    loopback = DuplexLoopback if trial.is_duplex else Loopback
    report = loopback(scenario, DURATION, trial.seed, trial.policy, tmp_path / "air").run().summary()

    waveforms = {"air": scenario.waveform} | (
        {"air-reverse": scenario.way_back().waveform} if trial.is_duplex else {}
    )
    directions = []
    for name, waveform in waveforms.items():
        recording = tmp_path / f"{name}.sigmf-data"
        directions.append((waveform, np.fromfile(recording, "<c8")))
        recording.unlink()
    faults = []
    for user in scenario.primary_users:
        if user not in scenario.sensed_users:  # which is protected only once it has been heard
            faults += user_faults(directions, user, report["primary_users"][user.name])
    for mask in scenario.masks:
        faults += mask_faults(*directions[0], mask)
    assert not faults, trial.text()
    assert not report["packets_wrong"]
    assert bool(report["packets_received"]) != bool(report["why_nothing_arrived"])

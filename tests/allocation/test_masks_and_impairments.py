"""The rows for masks, selectivity and the radio's impairments, against samples."""

from dataclasses import replace

import numpy as np
import pytest
from allocating import MOST_RATE, allocated, constraints
from emission import emitted
from gnuradio.crmoop import Amplifier, Mask, PrimaryUser, Waveform, preset_mask
from gnuradio.crmoop.allocation.allocator import Allocator, Strategy
from gnuradio.crmoop.allocation.constraints import Constraints
from gnuradio.crmoop.allocation.distortion import DistortionEstimator
from gnuradio.crmoop.allocation.feasibility import Infeasible
from gnuradio.crmoop.model.goal import POLICIES
from plain_fft import band_power, db_over_mask

WAVEFORM = Waveform(128, 32, 2e6, 900e6, 16, [k for k in range(-48, 49) if k])
GAMMA = 3e4 * np.exp(np.sin(np.arange(128) / 5))
LICENCE = Mask(
    "licence",
    [(899.1e6, 1e-7), (899.3e6, 0.02), (900.8e6, 0.02), (900.8e6, 1e-7)],
    50e3,
)
BY_PEAK = Mask("peak", [(899.15e6, 1e-5), (899.3e6, 1), (900.7e6, 1), (900.85e6, 1e-5)], 50e3, relative=True)
EDGES = [(899.2e6, 1e-6), (899.2e6, np.inf), (900.8e6, np.inf), (900.8e6, 1e-6)]
BY_BAND = Mask("band", EDGES, 50e3, relative=True, band=(899.2e6, 900.8e6), band_power=0.5, floor=1e-12)
NOTCH = PrimaryUser("notch", 3e-6, 0, 900.4e6, 100e3)


def planned(
    users=(),
    gamma=GAMMA,
    waveform=WAVEFORM,
    goal=MOST_RATE.goal,
    policy="moop",
    cancellation=False,
    **options,
):
    allocation = allocated(waveform, gamma, users, Strategy(goal, policy, cancellation), **options)
    return allocation, emitted(allocation, waveform, options.get("amplifier"))


def db_at(user, samples):
    low, high = user.band(WAVEFORM)
    return 10 * np.log10(band_power(samples, WAVEFORM.samp_rate, low, high) / user.limit)


@pytest.mark.parametrize("cancellation", [False, True])
@pytest.mark.parametrize("amplifier", [None, Amplifier(16, "rapp"), Amplifier(16, image_rejection_db=30)])
@pytest.mark.parametrize("mask", [LICENCE, BY_PEAK, BY_BAND], ids=lambda mask: mask.name)
def test_every_sliding_window_is_inside_and_the_fullest_is_as_predicted(mask, amplifier, cancellation):
    allocation, samples = planned(masks=[mask], amplifier=amplifier, cancellation=cancellation)
    worst = db_over_mask(samples, WAVEFORM, mask)[1].max()
    assert -1.5 < worst < 0 and allocation.total_power > 0.05
    assert mask.band_power or allocation.masks[mask.name].worst_db == pytest.approx(worst, abs=0.4)


def test_a_masks_own_band_bounds_the_power():
    assert planned(masks=[BY_BAND])[0].total_power == pytest.approx(0.5 * 10**-0.05, rel=0.01)


def test_a_notch_in_a_mask_narrower_than_its_resolution_is_kept():
    points = [(900.3e6, 1), (900.3e6, 1e-5), (900.33e6, 1e-5), (900.33e6, 1)]
    samples = planned(masks=[Mask("slot", points, 100e3)])[1]
    assert 0.7e-5 < band_power(samples, WAVEFORM.samp_rate, 300e3, 330e3) < 1e-5


@pytest.mark.parametrize("policy", [policy for policy in POLICIES if policy != "moop"])
def test_the_baselines_keep_masks_and_users_together_and_lose_to_the_optimum(policy):
    allocation, samples = planned([NOTCH], masks=[LICENCE], policy=policy)
    assert -1.5 < max(db_over_mask(samples, WAVEFORM, LICENCE)[1].max(), db_at(NOTCH, samples)) < 0
    assert allocation.rate < planned([NOTCH], masks=[LICENCE])[0].rate


def test_capping_the_carriers_costs_under_one_percent_against_a_row_for_every_window(monkeypatch):
    capped = planned(masks=[LICENCE])[0].rate
    monkeypatch.setattr("gnuradio.crmoop.allocation.mask_rows._CAPPED_FROM", np.inf)
    assert 0.99 < capped / planned(masks=[LICENCE])[0].rate < 1.001


def test_a_mask_follows_a_retune():
    allocator, first = Allocator(), constraints(WAVEFORM, masks=[LICENCE])
    allocator.allocate(first, GAMMA, MOST_RATE)
    moved = replace(WAVEFORM, center_freq=900.3e6)
    allocation = allocator.allocate(
        Constraints(replace(first.limits, waveform=moved), first), GAMMA, MOST_RATE
    )
    assert -1.5 < db_over_mask(emitted(allocation, moved), moved, LICENCE)[1].max() < 0


def test_a_relative_mask_that_the_pulse_cannot_meet_says_what_to_change():
    square = Waveform(128, 32, 20e6, 5900e6, 0, range(-26, 27))
    with pytest.raises(Infeasible, match="class-d' at 5.* MHz.*raise rolloff"):
        planned(waveform=square, masks=[preset_mask("ieee-802.11p-class-d", 5900e6)])
    with pytest.raises(Infeasible, match="see that center_freq is in its channel"):
        planned(waveform=replace(WAVEFORM, center_freq=905e6), masks=[BY_PEAK])
    at_floor = planned(waveform=replace(WAVEFORM, rolloff=0), masks=[BY_BAND])[0]
    assert at_floor.total_power < 1e-6 and "raise rolloff" in at_floor.note


def test_what_a_mask_gets_beyond_the_prediction_is_learnt_and_chance_is_not():
    rows, rng = constraints(WAVEFORM, masks=[LICENCE]), np.random.default_rng(0)
    allocator, distortion = Allocator(), DistortionEstimator()
    first = allocator.allocate(rows, GAMMA, MOST_RATE)
    for regrowth in (0, 2e-6):
        for _ in range(60):
            power = allocator.allocate(distortion.applied_to(rows), GAMMA, MOST_RATE).power[WAVEFORM.bins]
            seen = rows.weights @ power + regrowth * power.sum() ** 3
            distortion.learn(rows, power, {}, seen * rng.normal(1, 0.05, len(seen)))
        assert 0.75 < (seen / rows.bounds).max() < 1
        assert regrowth or power.sum() == pytest.approx(first.total_power, rel=0.002)


def test_a_receivers_skirts_count_against_its_limit():
    user = replace(NOTCH, selectivity=[(110e3, 1e-3), (180e3, 1e-6)])
    freqs = np.abs(np.fft.fftfreq(1500 * 160 + 47, 1 / 2e6) - 400e3)
    gains = 10 ** np.interp(freqs, [50e3, 110e3, 180e3], [0, -3, -6])

    def heard(samples):
        return np.abs(np.fft.fft(samples.astype(complex))) ** 2 @ gains / len(samples) ** 2 / user.limit

    assert heard(planned([NOTCH])[1]) > 1.8
    for cancellation in (False, True):
        assert heard(planned([user], cancellation=cancellation)[1]) == pytest.approx(10**-0.05, rel=0.06)


@pytest.mark.parametrize("cancellation", [False, True])
def test_the_carriers_that_mirror_a_notch_come_down(cancellation):
    radio = Amplifier(16, image_rejection_db=30)
    allocation, samples = planned([NOTCH], amplifier=radio, cancellation=cancellation)
    assert db_at(NOTCH, samples) == pytest.approx(-0.5, abs=0.3)
    assert allocation.power[64 - 26] < 0.1 * allocation.power[64 - 40]
    assert db_at(NOTCH, emitted(planned([NOTCH])[0], WAVEFORM, radio)) > 10


@pytest.mark.parametrize(
    ("user", "impairments", "worse", "advice"),
    [
        (
            NOTCH,
            {"dac_bits": 9},
            {"dac_bits": 8},
            "rounding noise alone is 4.8 dB .* 'notch'. Use more dac_bits",
        ),
        (
            replace(NOTCH, center_freq=900e6),
            {"carrier_leak_db": -70},
            {"carrier_leak_db": -60},
            "carrier leak alone is 7.8 dB .* Move center_freq",
        ),
    ],
)
def test_an_impairment_takes_its_share_of_a_limit_or_says_what_to_change(user, impairments, worse, advice):
    samples = planned([user], amplifier=Amplifier(16, **impairments))[1]
    assert db_at(user, samples) == pytest.approx(-0.5, abs=0.3)
    with pytest.raises(Infeasible, match=advice):
        planned([user], amplifier=Amplifier(16, **worse))

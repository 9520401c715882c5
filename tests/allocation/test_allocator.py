from dataclasses import replace

import numpy as np
import pytest
from allocating import MOST_RATE, allocated, constraints
from array_link import WAVEFORM, modulate
from gnuradio.crmoop import Amplifier, PrimaryUser
from gnuradio.crmoop.allocation.allocator import Allocator, Strategy
from gnuradio.crmoop.allocation.constraints import Constraints
from gnuradio.crmoop.allocation.distortion import DistortionEstimator
from gnuradio.crmoop.allocation.feasibility import Infeasible
from gnuradio.crmoop.model.goal import POLICIES, Goal
from plain_fft import band_power

GAMMA = np.full(256, 5e4)
BESIDE = PrimaryUser("beside", 3e-14, 90, 900.85e6, 3e5)
INSIDE = PrimaryUser("inside", 1e-13, 90, 900.2e6, 1e5)


def measured(power, amplifier, user):
    rng = np.random.default_rng(0)
    points = np.exp(2j * np.pi * rng.random((3000, 128))) * np.sqrt(
        power[WAVEFORM.bins] / amplifier.full_scale_power
    )
    samples = amplifier.apply(modulate(WAVEFORM, points))[:864_000]
    return (
        band_power(samples, WAVEFORM.samp_rate, *user.band(WAVEFORM))
        * amplifier.full_scale_power
        * user.coupling
    )


@pytest.mark.parametrize("user", [BESIDE, INSIDE], ids=lambda user: user.name)
@pytest.mark.parametrize(
    "amplifier", [Amplifier(4, "rapp", 2), Amplifier(2, "rapp", 1), Amplifier(2)], ids=str
)
def test_regrowth_is_predicted_and_the_limit_is_used(user, amplifier):
    allocation = allocated(WAVEFORM, GAMMA, [user], margin_db=0, amplifier=amplifier)
    assert 0.98 * user.limit < allocation.interference[user.name] <= user.limit * (1 + 1e-9)
    assert abs(10 * np.log10(measured(allocation.power, amplifier, user) / user.limit)) < 0.4
    unaware = allocated(WAVEFORM, GAMMA, [user], margin_db=0)
    assert measured(unaware.power, amplifier, user) > 2 * user.limit


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_the_limits_behind_an_amplifier(policy):
    rows = constraints(WAVEFORM, [BESIDE, INSIDE], amplifier=Amplifier(4, "rapp"))
    allocator = Allocator()
    rng = np.random.default_rng(0)
    for _ in range(5):
        allocation = allocator.allocate(rows, GAMMA * rng.exponential(size=256), Strategy(Goal(0), policy))
        use = max(allocation.interference[user.name] / user.limit for user in (BESIDE, INSIDE))
        assert -0.7 < 10 * np.log10(use) < -0.5 + 1e-6


def test_the_margin_lowers_the_limits_and_not_the_power():
    assert allocated(WAVEFORM, GAMMA, max_power=2, margin_db=3).total_power == pytest.approx(2)


def test_sounding_reaches_every_carrier_within_the_limits():
    sounding = Allocator().sounding(constraints(WAVEFORM, [INSIDE]))
    assert (sounding[WAVEFORM.bins] > 0).all()
    assert INSIDE.shares(WAVEFORM) @ sounding * INSIDE.coupling < INSIDE.limit


def test_a_floor_that_cannot_fit_names_the_user():
    with pytest.raises(Infeasible, match="floor.*'inside'"):
        allocated(WAVEFORM, GAMMA, [INSIDE], floor=1e-4)


CHANGES = {
    "max_power": {"max_power": 0.01},
    "margin": {"margin_db": 10},
    "users": {"users": [BESIDE, INSIDE]},
    "full scale": {"full_scale_power": 1e3},
    "excess": {},
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_that_was_kept_from_the_last_answer_outlives_a_change(change):
    first = constraints(WAVEFORM, [BESIDE], amplifier=Amplifier(1e2, dac_bits=12))
    used = Allocator()
    before = used.allocate(first, GAMMA, MOST_RATE).power
    distortion = DistortionEstimator()
    if change == "excess":
        distortion.learn(first, np.full(128, 1e-4), {first.filters[0].band: 1e-4})
    limits = replace(first.limits, **CHANGES[change])
    after = used.allocate(distortion.applied_to(Constraints(limits, first)), GAMMA, MOST_RATE).power
    fresh = Allocator().allocate(distortion.applied_to(Constraints(limits)), GAMMA, MOST_RATE).power
    assert after != pytest.approx(before, rel=0.05)
    assert after == pytest.approx(fresh, rel=0.01)

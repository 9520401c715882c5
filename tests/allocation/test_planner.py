import numpy as np
import pytest
from array_link import WAVEFORM, modulate
from gnuradio.crmoop import Amplifier, PrimaryUser
from gnuradio.crmoop.allocation.planner import Infeasible, Planner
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
    allocation = Planner(WAVEFORM, 1, Goal(0), [user], margin_db=0, amplifier=amplifier).plan(GAMMA)
    assert 0.98 * user.limit < allocation.interference[user.name] <= user.limit * (1 + 1e-9)
    assert abs(10 * np.log10(measured(allocation.power, amplifier, user) / user.limit)) < 0.4
    unaware = Planner(WAVEFORM, 1, Goal(0), [user], margin_db=0).plan(GAMMA)
    assert measured(unaware.power, amplifier, user) > 2 * user.limit


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_the_limits_behind_an_amplifier(policy):
    planner = Planner(WAVEFORM, 1, Goal(0), [BESIDE, INSIDE], policy=policy, amplifier=Amplifier(4, "rapp"))
    rng = np.random.default_rng(0)
    for _ in range(5):
        allocation = planner.plan(GAMMA * rng.exponential(size=256))
        use = max(allocation.interference[user.name] / user.limit for user in (BESIDE, INSIDE))
        assert -0.7 < 10 * np.log10(use) < -0.5 + 1e-6


def test_the_margin_lowers_the_limits_and_not_the_power():
    assert Planner(WAVEFORM, 2, Goal(0), margin_db=3).plan(GAMMA).total_power == pytest.approx(2)


def test_sounding_reaches_every_carrier_within_the_limits():
    sounding = Planner(WAVEFORM, 1, Goal(0.9), [INSIDE]).sounding()
    assert (sounding[WAVEFORM.bins] > 0).all()
    assert INSIDE.shares(WAVEFORM) @ sounding * INSIDE.coupling < INSIDE.limit


def test_a_floor_that_cannot_fit_names_the_user():
    with pytest.raises(Infeasible, match="floor.*'inside'"):
        Planner(WAVEFORM, 1, Goal(0), [INSIDE], floor=1e-4).plan(GAMMA)


CHANGES = {
    "max_power": lambda planner: setattr(planner, "max_power", 0.01),
    "headroom": lambda planner: setattr(planner, "headroom", 0.1),
    "users": lambda planner: planner.model.set_users(WAVEFORM, [BESIDE, INSIDE]),
    "full scale": lambda planner: planner.model.set_full_scale(1e3),
    "excess": lambda planner: planner.model.learn(np.full(128, 1e-4), {planner.model.bands[0]: 1e-4}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_nothing_that_was_kept_from_the_last_plan_outlives_a_change(change):
    amplifier = Amplifier(1e2, dac_bits=12)
    used, fresh = (Planner(WAVEFORM, 1.0, Goal(0), [BESIDE], amplifier=amplifier) for _ in range(2))
    before = used.plan(GAMMA).power
    for planner in (used, fresh):
        CHANGES[change](planner)
    after = used.plan(GAMMA).power
    assert after != pytest.approx(before, rel=0.05)
    assert after == pytest.approx(fresh.plan(GAMMA).power, rel=0.01)

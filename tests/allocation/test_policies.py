import numpy as np
import pytest
from gnuradio.crmoop import solve
from gnuradio.crmoop.allocation.policies import allocate
from gnuradio.crmoop.model.goal import POLICIES, Goal
from solver_cases import awkward, neighbours, solver_path  # noqa: F401

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile
GAMMA, _, WEIGHTS, LIMITS, *_ = neighbours(0, 48)
WEIGHTS, LIMITS = WEIGHTS[:2], LIMITS[:2]
MOST_RATE = Goal(0)


def load(policy="moop", goal=MOST_RATE, gamma=GAMMA, weights=WEIGHTS, limits=LIMITS, max_power=1.0, **more):
    return allocate(gamma, weights, limits, max_power, goal, symbol_time=1e-4, policy=policy, **more)


def test_alpha_has_no_unit():
    loading = load(goal=Goal(0.7), max_power=2.0)
    rows, even = np.vstack([WEIGHTS, np.ones(48)]), np.log2(1 + GAMMA * 2 / 48).sum()
    expected = solve(GAMMA, 0.7, rows, [*LIMITS, 2], power_scale=2, rate_scale=even)
    assert loading.power == pytest.approx(expected.power)
    assert loading.multipliers == pytest.approx(expected.multipliers)
    milliwatts = load(goal=Goal(0.7), gamma=GAMMA / 1e3, limits=LIMITS * 1e3, max_power=2e3)
    assert milliwatts.power == pytest.approx(loading.power * 1e3)


@pytest.mark.parametrize("goal", [Goal(target_rate=3e6), Goal(circuit_power=0.2)])
def test_a_goal_amounts_to_its_alpha(goal):
    loading = load(goal=goal)
    assert loading.note == "" and 0 < loading.alpha < 1
    assert load(goal=Goal(loading.alpha)).power == pytest.approx(loading.power)
    assert goal.target_rate is None or loading.rate == pytest.approx(300)


def test_an_unreachable_rate_says_so():
    loading = load(goal=Goal(target_rate=1e9))
    assert "unreachable" in loading.note
    assert loading.rate == pytest.approx(load().rate)


@pytest.mark.parametrize("start", [[1.0], [], np.ones(3), np.ones(9)])
def test_any_start_will_do(start):
    assert load(start=start).power == pytest.approx(load().power)


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_baselines_use_a_limit_fully_and_never_beat_the_optimum(policy):
    for seed in range(60):
        gamma, _, weights, limits, floor, *_ = awkward(seed)
        problem = {"gamma": gamma, "weights": weights, "limits": limits, "floor": floor, "max_power": 1e20}
        loading = load(policy, **problem)
        assert (weights @ loading.power <= limits * (1 + 1e-11)).all() and (loading.power >= floor).all()
        assert loading.rate <= load(**problem).rate * (1 + 1e-9)
        assert not gamma.any() or (weights @ loading.power >= limits * (1 - 1e-9)).any()


@pytest.mark.parametrize("policy", POLICIES)
def test_no_users_no_channel_and_no_room(policy):
    assert load(policy, weights=np.zeros((0, 48)), limits=[]).power.sum() == pytest.approx(1)
    assert not load(policy, gamma=np.zeros(48)).power.any()
    assert not load(policy, limits=[0, 1]).power.any()
    assert load(policy).multipliers.shape == (3,)


def test_uniform_is_even_on_the_live_carriers():
    power = load("uniform", gamma=GAMMA * (np.arange(48) != 5)).power
    assert power[5] == 0 and np.ptp(np.delete(power, 5)) == 0


def test_waterfill_is_optimal_without_leakage_and_no_worse_than_scaling():
    gamma, flat = GAMMA / 400, {"weights": np.ones((1, 48)), "limits": [0.3]}
    assert load("waterfill", gamma=gamma, **flat).power == pytest.approx(load(gamma=gamma, **flat).power)
    blind = load(gamma=gamma, weights=[], limits=[]).power
    scaled = blind * min(LIMITS / (WEIGHTS @ blind))
    assert load("waterfill", gamma=gamma).rate >= np.log2(1 + gamma * scaled).sum() * (1 - 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_guard_band_finds_the_best_pair_of_guards(seed):
    gamma, limits = neighbours(seed, 48).gamma, LIMITS * 10 ** np.random.default_rng(seed).uniform(-1.5, 0, 2)

    def rate(first, stop):
        level = min(*(limits / WEIGHTS[:, first:stop].sum(axis=1)), 1 / (stop - first))
        return np.log2(1 + gamma[first:stop] * level).sum()

    best = max(rate(first, stop) for first in range(48) for stop in range(first + 1, 49))
    assert load("guard-band", gamma=gamma, limits=limits).rate == pytest.approx(best)


def test_guard_band_notches_a_user_inside_the_band():
    weights = 1 / (1 + (np.arange(48) - 20.2)[None] ** 2)
    power = load("guard-band", weights=weights, limits=[0.005]).power
    off = np.flatnonzero(power == 0)
    assert off[0] > 0 and off[-1] < 47 and 20 in off and (np.diff(off) == 1).all()
    assert np.ptp(power[power > 0]) == 0


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"floor": 0.01}, "floor of 0.01 W a carrier cannot fit.*primary user"),
        ({"floor": 0.1}, "cannot fit.*max_power"),
        ({"gamma": GAMMA * np.nan}, "gamma must be finite"),
        ({"gamma": -GAMMA}, "gamma must be finite and at least 0"),
        ({"limits": [-1, 1]}, "limits must be at least 0"),
        ({"limits": [1]}, r"weights must have shape \(1, 48\)"),
        ({"max_power": 0}, "max_power must be above 0"),
    ],
)
def test_refusals(policy, change, cause):
    with pytest.raises(ValueError, match=cause):
        load(policy, **change)


def test_an_unknown_policy_is_refused():
    with pytest.raises(ValueError, match="policy must be one of"):
        load("greedy")

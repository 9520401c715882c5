"""The allocator's kernels against the NumPy forms that define them."""

from contextlib import suppress

import numpy as np
import pytest
from gnuradio import crmoop
from gnuradio.crmoop.loading import solver
from gnuradio.crmoop.loading.controller import Controller
from gnuradio.crmoop.loading.estimates import Estimates
from gnuradio.crmoop.loading.planner import Planner
from gnuradio.crmoop.loading.steady import Steady
from gnuradio.crmoop.model.amplifier import Amplifier
from gnuradio.crmoop.model.goal import Goal
from numpy_forms import both_ways

SCENARIO = crmoop.load_scenario("neighbours")
WAVEFORM, USERS = SCENARIO.waveform, SCENARIO.primary_users
LIMITS = np.array([user.limit for user in USERS])
AMPLIFIERS = {
    "unknown": None,
    "clean": Amplifier(16.0),
    "impaired": Amplifier(16.0, image_rejection_db=35, carrier_leak_db=-50, dac_bits=10),
    "sometimes distorting": Amplifier(40.0, "rapp", 2.0),
    "distorting": Amplifier(4.0, "rapp", 2.0),
}


def plans(amplifier, floor, learns):
    """Over estimates of all strengths, with reports that read high by chance, and a new goal half way."""
    rng, found = np.random.default_rng(0), []
    planner = Planner(WAVEFORM, 1.0, Goal(0.05), USERS, amplifier=amplifier, floor=floor)
    for step in range(40):
        planner.goal = Goal(0.05 if step < 20 else 0.6)
        allocation = planner.plan(rng.exponential(10 ** rng.uniform(1, 6), WAVEFORM.fft_len))
        found.append([allocation.power, planner.sounding(), np.array([*allocation.interference.values()])])
        found[-1] += [
            np.array([allocation.rate, allocation.alpha]),
            planner.multipliers(allocation) * [*LIMITS, 1],
        ]
        if learns:
            model, power = planner.model, allocation.power[WAVEFORM.bins]
            watts = model.predict(power, False).watts / model.coupling * rng.uniform(0.9, 1.3, len(USERS))
            model.learn(power, dict(zip(model.bands, watts, strict=True)))
    return [np.array(column) for column in zip(*found, strict=True)]


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("floor", [0.0, 1e-5])
@pytest.mark.parametrize("amplifier", AMPLIFIERS)
def test_plans_are_alike_and_keep_the_limits(amplifier, floor, learns, monkeypatch):
    load, answers = Steady.load, []

    def watched(*arguments):
        answers.append(load(*arguments))
        return answers[-1]

    monkeypatch.setattr(Steady, "load", watched)
    compiled, plain = both_ways(lambda: plans(AMPLIFIERS[amplifier], floor, learns))
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6 * theirs.max())
    assert np.all(compiled[2] <= LIMITS * 10**-0.05 * (1 + 1e-8))
    if "distorting" in amplifier:
        assert None in answers
    else:
        assert sum(answer is not None for answer in answers) > 70


def spoilt(values, place, value):
    values = values.copy()
    values[place] = value
    return values


CHANNEL = (np.random.default_rng(0).standard_normal(2 * WAVEFORM.fft_len, np.float32) * 1e-6).view(
    np.complex64
)
NOISE = WAVEFORM.spread(np.linspace(1e-15, 3e-15, len(WAVEFORM.bins)))
USED, UNUSED = WAVEFORM.bins[3], 0


@pytest.mark.parametrize("noise", [None, 2e-15, NOISE, NOISE.astype(np.float32), list(NOISE)])
@pytest.mark.parametrize("channel", [CHANNEL, CHANNEL.astype(complex), np.repeat(CHANNEL, 2)[::2]])
def test_gamma_is_gain_over_noise(channel, noise):
    watts = np.broadcast_to(1e-15 if noise is None else noise, WAVEFORM.fft_len)[WAVEFORM.bins]
    for gamma in both_ways(lambda: Estimates(WAVEFORM, 1e-15).gamma(channel, noise)):
        np.testing.assert_allclose(gamma, WAVEFORM.spread(abs(CHANNEL[WAVEFORM.bins]) ** 2 / watts), 1e-6)


@pytest.mark.parametrize(
    ("channel", "noise", "cause"),
    [
        *(
            (spoilt(CHANNEL, at, bad), NOISE, "not finite")
            for at in (USED, UNUSED)
            for bad in (np.nan, np.inf)
        ),
        (spoilt(CHANNEL, USED, 1e9), NOISE, "absurdly large"),
        *((CHANNEL, spoilt(NOISE, USED, bad), "noise_power") for bad in (0, -1, np.nan, np.inf)),
        *((CHANNEL, spoilt(NOISE, UNUSED, bad), "noise_power") for bad in (-1, np.nan)),
        (CHANNEL, NOISE[:-1], "noise_power"),
        (CHANNEL, None, "neither in the message"),
    ],
)
def test_a_bad_estimate_is_refused(channel, noise, cause):
    with pytest.raises(ValueError, match=cause):
        Estimates(WAVEFORM, None).gamma(channel, noise)


TV = {"name": "tv", "limit": 1e-13, "path_loss_db": 90, "center_freq": 900.2e6, "bandwidth": 1e5}


def steady_controller():
    if not solver.warm_up():
        pytest.skip("there is no Numba")
    controller = Controller(Planner(WAVEFORM, 1.0, Goal(0.05), USERS), 1e-15, 10.0, 5.0, False)
    controller.take_user(TV | {"valid_for": 2.0}, 0.0)
    controller.take_csi(CHANNEL[::-1], None, 0.0)
    controller.decide(0.0)
    return controller


def test_following_an_estimate_is_taking_it_and_deciding():
    ours, theirs = steady_controller(), steady_controller()
    assert ours.follow(CHANNEL, NOISE, 1.0)
    theirs.take_csi(CHANNEL, NOISE, 1.0)
    theirs.decide(1.0)
    assert np.array_equal(ours.allocation.power, theirs.allocation.power) and ours.allocation.power.any()
    assert ours.allocation.interference == theirs.allocation.interference
    assert np.array_equal(ours.sounding, theirs.sounding)
    assert ours.next_deadline(3.0) == theirs.next_deadline(3.0) == 6.0
    assert not ours.decide(1.0)


@pytest.mark.parametrize(
    "news",
    [
        lambda controller: controller.take_user(TV | {"limit": 1e-15}, 0.0),
        lambda controller: controller.take_user({"name": "tv", "limit": "less"}, 0.0),
        lambda controller: controller.take_mask({"name": "edge"}, 0.0),
        lambda controller: controller.take_command({"freq": 901e6}),
        lambda controller: controller.take_command({"gain": 30.0}),
        lambda controller: controller.take_command({"max_power": 0.1}),
        lambda controller: controller.take_command({"alpha": 1.0}),
        lambda controller: controller.set_method("uniform"),
        lambda controller: 2.0,
    ],
    ids=["limit", "misread", "mask", "retune", "gain", "max_power", "goal", "policy", "lapse"],
)
def test_no_estimate_is_followed_past_other_news(news):
    controller, now = steady_controller(), 1.0
    before = controller.decision
    with suppress(ValueError):
        now = news(controller) or now
    assert not controller.follow(CHANNEL, None, now) and controller.decision is before

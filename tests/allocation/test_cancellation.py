import threading
from dataclasses import replace

import numpy as np
import pytest
from allocating import allocated, constraints
from emission import emitted
from gnuradio.crmoop import PrimaryUser, Waveform, load_scenario
from gnuradio.crmoop.allocation import cancellation
from gnuradio.crmoop.allocation.allocator import Allocator, Strategy
from gnuradio.crmoop.allocation.for_scenario import cancellation_gain
from gnuradio.crmoop.model.goal import Goal
from plain_fft import band_power

WAVEFORM = Waveform(64, 16, 1e6, 900e6, 2, [k for k in range(-26, 27) if k])
NOTCH = PrimaryUser("notch", 1e-5, 0, 900.15e6, 100e3)
GAMMA = np.full(64, 1e5)


CANCELLING = Strategy(Goal(0), cancellation=True)


def planned(users=(NOTCH,), goal=Goal(0), waveform=WAVEFORM, on=True, policy="moop", gamma=GAMMA, **options):  # noqa: B008
    return allocated(waveform, gamma, users, Strategy(goal, policy, on), **options)


@pytest.fixture
def designs(monkeypatch):
    made, design = [], cancellation.design
    monkeypatch.setattr(cancellation, "design", lambda *given: made.append(1) or design(*given))
    return made


@pytest.mark.parametrize(("name", "least"), [("zigbee", 1.79), ("two-microphones", 1.22), ("neighbours", 1)])
def test_the_shannon_rate_gains_what_an_exhaustive_choice_of_width_does(name, least):
    scenario = load_scenario(name)
    gamma = np.full(scenario.waveform.fft_len, scenario.link.path_gain / scenario.link.noise_power)
    assert least <= cancellation_gain(scenario, gamma) < 1.06 * least


@pytest.mark.parametrize("seed", range(8))
def test_the_samples_hold_what_is_predicted_and_it_is_never_worse_than_off(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([45, 64, 96]))
    waveform = Waveform(size, size // 4, 1e6, 900e6, int(rng.choice([0, 5])), range(-size // 3, size // 3))
    users = [
        PrimaryUser(
            str(n), 10 ** rng.uniform(-6, -3), 0, 900e6 + rng.uniform(-4e5, 4e5), rng.uniform(1e4, 1e5)
        )
        for n in range(1 + seed % 3)
    ]
    gamma = 10 ** rng.uniform(3, 6) * rng.exponential(1, size)
    on, off = (planned(users, waveform=waveform, on=on, gamma=gamma) for on in (True, False))
    samples = emitted(on, waveform, rows=4000)
    assert on.rate >= off.rate and not on.power[np.array(on.cancelling, int) + size // 2].any()
    assert (
        np.mean(np.abs(samples) ** 2) == pytest.approx(on.total_power, rel=0.03) and on.total_power < 1.0001
    )
    for user in users:
        seen = band_power(samples, 1e6, *user.band(waveform))
        assert seen == pytest.approx(on.interference[user.name], rel=0.08) and seen < user.limit


def test_other_goals_gain_in_their_own_terms():
    rate = 0.9 * planned(on=False).rate / WAVEFORM.symbol_time
    on, off = (planned(goal=Goal(target_rate=rate), on=on) for on in (True, False))
    assert on.rate == pytest.approx(off.rate, rel=1e-4) and on.total_power < 0.7 * off.total_power
    on, off = (planned(goal=Goal(circuit_power=1.0), on=on) for on in (True, False))
    assert on.rate / (on.total_power + 1) > 1.2 * off.rate / (off.total_power + 1)


def test_under_a_floor_every_carrier_keeps_its_data_and_the_unused_ones_cancel():
    holed = replace(WAVEFORM, carriers=[k for k in WAVEFORM.carriers if not 4 <= k <= 15])
    allocation = planned(waveform=holed, floor=2e-3)
    assert allocation.power[holed.bins].min() >= 2e-3 * (1 - 1e-9)
    assert allocation.cancelling and not set(allocation.cancelling) & set(holed.carriers)
    with pytest.raises(ValueError, match="floor"):
        planned(waveform=holed, floor=2e-3, on=False)


def test_nothing_cancels_where_there_is_no_band_to_cancel_in():
    beyond, everywhere = replace(NOTCH, center_freq=900.7e6), PrimaryUser("all", 0.1, 0)
    for users in ([], [beyond], [everywhere]):
        assert not planned(users).cancelling
    assert not planned(policy="guard-band").cancelling
    assert not planned(gamma=0 * GAMMA).power.any()
    with pytest.raises(ValueError, match="cancellation.*2048"):
        CANCELLING.check_fits(Waveform(4096, 0, 1e6, 900e6))


def test_a_design_is_kept_for_fading_and_for_a_user_that_returns_but_not_for_another_snr(designs):
    allocator = Allocator()

    def plan(users, gamma=GAMMA):
        return allocator.allocate(constraints(WAVEFORM, users), gamma, CANCELLING)

    first = plan([NOTCH]).cancellers
    assert plan([NOTCH], GAMMA * np.random.default_rng(0).exponential(1, 64)).cancellers is first
    assert not plan([]).cancelling
    stricter = [replace(NOTCH, limit=0.7e-5)]
    allocation = plan(stricter)
    assert allocation.cancellers is first and allocation.interference["notch"] < 0.7e-5 and len(designs) == 1
    assert plan(stricter, GAMMA / 100).cancellers is not first


def test_a_design_in_the_background_lets_the_plain_allocation_go_first():
    ready = threading.Event()
    allocator, rows = Allocator(on_design=ready.set), constraints(WAVEFORM, [NOTCH])
    plain = allocator.allocate(rows, GAMMA, CANCELLING)
    assert not plain.cancelling and plain.interference["notch"] < NOTCH.limit
    assert ready.wait(60) and allocator.allocate(rows, GAMMA, CANCELLING).rate > 1.3 * plain.rate

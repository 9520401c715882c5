"""The state machine by itself, with answers that come late or not at all."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from allocating import MOST_RATE
from gnuradio.crmoop import PrimaryUser, Waveform, load_scenario
from gnuradio.crmoop.allocation.limits import Limits
from gnuradio.crmoop.protection.supervisor import State, Supervisor

WAVEFORM = Waveform(64, 16, 1e6, 900e6, 2, [k for k in range(-26, 27) if k])
MIC = PrimaryUser("mic", 1e-4, 0, 900.15e6, 100e3)
OTHER = PrimaryUser("other", 1e-4, 0, 899.8e6, 50e3)
CANCELLING = replace(MOST_RATE, cancellation=True)


def sending(limits=None):
    supervisor = Supervisor(limits or Limits(WAVEFORM, 1, [MIC]), MOST_RATE, 1e-6, 10, 5, False)
    assert supervisor.state is State.CATCHING_UP
    assert supervisor.update(0) and supervisor.state is State.SENDING
    return supervisor


def heard(user, supervisor):
    return user.shares(WAVEFORM) @ supervisor.decision.allocation.power * user.coupling


def test_with_no_news_there_is_nothing_to_do():
    supervisor = sending()
    supervisor.in_force.take_user({"name": "table", "lease": 1.0}, 0)
    assert supervisor.next_request(0.5) is None and not supervisor.review(0.5)
    assert supervisor.next_deadline(0.5) == 1


def test_a_lower_limit_scales_the_last_answer_down_until_the_next_comes():
    supervisor = sending()
    before = supervisor.decision
    supervisor.in_force.take_user({"name": "mic", "limit": 2.5e-5}, 0)
    request = supervisor.next_request(0)
    assert supervisor.review(0) and supervisor.state is State.SCALED_DOWN
    assert supervisor.decision.allocation.power == pytest.approx(before.allocation.power / 4)
    assert supervisor.decision.bands[0, 2] == pytest.approx(2.5e-5)
    supervisor.accept(supervisor.decider.answer(request))
    assert supervisor.review(0) and supervisor.state is State.SENDING
    assert 0.8 < heard(MIC, supervisor) / 2.5e-5 < 1


def test_an_answer_that_a_new_user_has_overtaken_is_not_sent():
    supervisor = sending()
    supervisor.take_csi(np.ones(64), None, 0)
    request = supervisor.next_request(0)
    supervisor.in_force.take_user(asdict(OTHER), 0)
    supervisor.accept(supervisor.decider.answer(request))
    assert supervisor.review(0) and supervisor.state is State.CATCHING_UP
    assert not supervisor.decision.allocation.power.any() and not supervisor.decision.sounding.any()
    assert supervisor.update(0) and 0.8 < heard(OTHER, supervisor) / OTHER.limit < 1


def test_a_lapse_means_silence_whatever_answer_comes_and_a_renewal_ends_it():
    supervisor = sending()
    supervisor.in_force.take_user({"name": "table", "lease": 1.0}, 0)
    supervisor.take_csi(np.ones(64), None, 0)
    supervisor.accept(supervisor.decider.answer(supervisor.next_request(0)))
    assert supervisor.review(1) and supervisor.state is State.SILENT
    assert "'table' has stopped renewing" in supervisor.decision.allocation.silent
    assert not supervisor.update(2) and not supervisor.decision.allocation.power.any()
    supervisor.in_force.take_user({"name": "table", "lease": 1.0}, 2)
    assert supervisor.update(2) and supervisor.state is State.SENDING


def test_limits_that_cannot_be_met_are_not_tried_again_until_there_is_news():
    supervisor = sending(Limits(WAVEFORM, 1, [MIC], floor=1e-6))
    supervisor.in_force.take_user({"name": "mic", "limit": 1e-9}, 0)
    assert supervisor.update(0) and supervisor.state is State.FAILED
    assert "cannot be met" in supervisor.decision.allocation.silent and supervisor.next_request(1) is None
    supervisor.in_force.take_user({"name": "mic", "limit": 1e-4}, 1)
    assert supervisor.update(1) and supervisor.state is State.SENDING


@pytest.mark.parametrize("cause", ["age", "retune"])
def test_an_estimate_is_forgotten(cause):
    supervisor = sending()
    supervisor.take_csi(np.ones(64), None, 1)
    assert supervisor.next_request(1).is_estimated and supervisor.next_deadline(1) == 6
    if cause == "retune":
        supervisor.take_command({"freq": 901e6})
    assert not supervisor.next_request(6 if cause == "age" else 1).is_estimated


@pytest.mark.parametrize(("name", "selectivity"), [("tv-channel", None), ("neighbours", [(1e5, 1e-3)])])
def test_a_band_that_is_slow_to_work_out_is_not_waited_for(name, selectivity):
    scenario = load_scenario(name)
    supervisor = sending(Limits.of(scenario))
    supervisor.take_command({"alpha": 0.1})
    assert not supervisor.decider.is_slow(supervisor.next_request(0))
    band = {"center_freq": scenario.waveform.center_freq + 1e5, "bandwidth": 1e5, "selectivity": selectivity}
    supervisor.in_force.take_user({"name": "new", "limit": 1e-13, "path_loss_db": 90} | band, 0)
    assert supervisor.decider.is_slow(supervisor.next_request(0))
    assert supervisor.review(0) and not supervisor.decision.allocation.power.any()


@pytest.mark.parametrize("change", ["user", "alpha"])
def test_a_late_answer_after_a_silence_does_not_stand_in_for_what_changed_meanwhile(change):
    supervisor = sending()
    supervisor.in_force.take_user({"name": "table", "lease": 1.0}, 0)
    supervisor.take_csi(np.ones(64), None, 0)
    late = supervisor.decider.answer(supervisor.next_request(0))
    if change == "user":
        supervisor.in_force.take_user(asdict(OTHER), 0)
    else:
        supervisor.take_command({"alpha": 1})
    assert supervisor.review(1) and supervisor.state is State.SILENT
    supervisor.in_force.take_user({"name": "table", "lease": 9.0}, 1)
    supervisor.accept(late)
    assert supervisor.update(1) and supervisor.state is State.SENDING
    assert supervisor.decision.allocation.power.any() == (change == "user")


@pytest.mark.parametrize("count", [2, 3])
def test_a_report_is_not_read_with_the_cancellers_of_other_users(count):
    users = [replace(user, limit=1e-5) for user in (MIC, OTHER, PrimaryUser("third", 1, 0, 900.35e6, 30e3))]
    supervisor = Supervisor(Limits(WAVEFORM, 1, users[:count]), CANCELLING, 1e-6, 10, 0, False)
    supervisor.update(0)
    old = supervisor.decision
    assert old.allocation.cancelling
    supervisor.in_force.take_user({"name": "mic", "active": False}, 0)
    supervisor.accept(supervisor.decider.answer(supervisor.next_request(0)))
    bands = [each.band for each in old.constraints.filters]
    too_high = dict(zip(bands, 1.3 * old.constraints.bounds, strict=True))
    supervisor.take_measurement(too_high, old.allocation.power)
    assert supervisor.next_request(0) is None

"""Programs written for the planner and the controller of 0.1.0."""

import numpy as np
import pytest
from gnuradio.crmoop import Amplifier, PrimaryUser, Waveform
from gnuradio.crmoop.loading.controller import Controller
from gnuradio.crmoop.loading.interference import InterferenceModel
from gnuradio.crmoop.loading.planner import Infeasible, Planner
from gnuradio.crmoop.model.goal import Goal

WAVEFORM = Waveform(64, 16, 1e6, 900e6, 2, [k for k in range(-26, 27) if k])
MIC = PrimaryUser("mic", 1e-3, 0, 900.15e6, 100e3)
GAMMA = np.full(64, 1e5)


def test_a_planners_attributes_may_change_between_plans():
    planner = Planner(WAVEFORM, 1, Goal(0))
    assert planner.plan(GAMMA).total_power == pytest.approx(1)
    planner.max_power = 0.5
    planner.headroom = 0.25
    planner.model.set_users(WAVEFORM, [MIC])
    allocation = planner.plan(GAMMA)
    assert allocation.total_power <= 0.5 and allocation.interference["mic"] == pytest.approx(2.5e-4, rel=1e-3)
    assert (planner.sounding()[WAVEFORM.bins] > 0).all()
    planner.floor = 1e-3
    with pytest.raises(Infeasible, match="'mic'"):
        planner.plan(GAMMA)


def test_the_model_predicts_and_learns():
    model = InterferenceModel(WAVEFORM, Amplifier(4, "rapp"), "pulse")
    model.set_users(WAVEFORM, [PrimaryUser("beside", 1e-2, 0, 900.47e6, 50e3)])
    power = np.full(52, 1 / 52)
    before = model.predict(power)
    assert before.rows @ power - before.offset == pytest.approx(before.watts)
    assert model.learn(power, {model.bands[0]: before.watts[0] + 5e-3})
    assert model.predict(power).watts > before.watts == model.predict(power, with_excess=False).watts


def test_the_controller_decides_and_keeps_its_planner_up_to_date():
    controller = Controller(Planner(WAVEFORM, 1, Goal(0)), 1e-5, 10, 5, True)
    assert controller.decide(0) and "no primary-user information" in controller.allocation.silent
    controller.take_user({"name": "mic", "limit": 1e-3, "path_loss_db": 0}, 0)
    controller.take_command({"max_power": 2, "alpha": 0.1})
    controller.take_csi(np.ones(64), None, 1)
    assert controller.decide(1) and not controller.decide(2) and controller.next_deadline(2) == 6
    assert 0 < controller.allocation.total_power < 1e-3 and controller.sounding.any()
    planner = controller.planner
    assert (planner.max_power, planner.goal, planner.model.users[0].name) == (2, Goal(0.1), "mic")
    planner.goal = Goal(1)
    assert controller.decide(3) and not controller.allocation.power.any()

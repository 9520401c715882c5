"""The followed table, as a transmitter reads it, on a clock that the test moves."""

import os
import time

import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.files.followed_table import FollowedTable
from gnuradio.crmoop.files.user_file import load_users
from gnuradio.crmoop.loading.planner import Planner
from gnuradio.crmoop.survey.detection import Sensitivity
from gnuradio.crmoop.survey.follower import ENDED, LISTENING, STOPPED, WAITING, Follower, Timing
from gnuradio.crmoop.survey.table import Protection
from simulated_sweep import Signal, Tool

TOOL = Tool("rtl_power", 894, 906, bins=32, averages=200)
OURS = [Signal(899.4, 900.6, 40), Signal(899.1, 900.9, 12)]  # with its shoulders
MICROPHONE = Signal(903, 903.25, 15)


class Bench:
    def __init__(self, folder, own=((899.4e6, 900.6e6),), **timing):
        self.path, self.out, self.now, self.count = folder / "sweep.csv", folder / "users.csv", 0.0, 0
        protection, sensitivity = Protection(1e-13, 100), Sensitivity(own=own)
        self.follower = Follower(
            str(self.path), self.out, protection, sensitivity, Timing(**timing), clock=lambda: self.now
        )

    def sweep(self, *signals, times=1):
        """A sweep a second. Returns the table's users then."""
        for _ in range(times):
            with open(self.path, "a") as file:
                file.write(TOOL.text(TOOL.levels(1, signals, seed=self.count), self.count))
            self.count += 1
            self.wait(1)
        return self.users()

    def wait(self, seconds):
        self.now += seconds
        self.follower.step()

    def users(self):
        """The reason for silence, or else the centres in MHz of the users in the swept range."""
        users = load_users(self.out, 900e6)
        reasons = [user.name for user in users if user.limit == 0 and user.bandwidth is None]
        centers = [round(user.center_freq / 1e6, 1) for user in users if user.bandwidth]
        return reasons[0] if reasons else [center for center in centers if 894 < center < 906]

    def power(self, mhz=900):
        settings = {"primary_users": self.out, "waveform.center_freq": mhz * 1e6}
        return Planner.for_scenario(load_scenario("neighbours", settings)).plan().total_power


def test_a_user_counts_at_once_and_is_held_after_it_leaves(tmp_path):
    bench = Bench(tmp_path, hold=5)
    assert bench.users() == WAITING
    assert bench.sweep(times=2) == []
    assert bench.sweep(MICROPHONE) == [903.1]
    assert bench.sweep(times=5) == [903.1]
    assert bench.sweep() == []


def test_power_flows_only_where_and_while_there_are_sweeps(tmp_path):
    bench = Bench(tmp_path)
    assert bench.power() == 0
    bench.sweep(times=3)
    assert bench.power() > 0.1 and bench.power(950) < 1e-3
    bench.wait(2.9)
    assert bench.users() == []
    bench.wait(0.2)
    assert (bench.users(), bench.power()) == (STOPPED, 0)
    assert bench.sweep() == []
    bench.follower.close()
    assert (bench.users(), bench.power()) == (ENDED, 0)
    assert sorted(os.listdir(tmp_path)) == ["sweep.csv", "users.csv"]


@pytest.mark.parametrize(("age", "expected"), [(0, [903.1]), (3600, STOPPED)])
def test_a_file_that_was_there_counts_only_if_it_is_fresh(tmp_path, age, expected):
    path = Tool("rtl_power", 894, 906, pace=100).write(tmp_path / "sweep.csv", 5, [MICROPHONE])
    os.utime(path, (time.time() - age,) * 2)
    bench = Bench(tmp_path)
    bench.wait(0)
    assert bench.users() == expected


@pytest.mark.parametrize("clock", ["time", "monotonic"])
def test_the_table_of_a_dead_survey_expires_by_either_clock(tmp_path, monkeypatch, clock):
    now = {"time": time.time(), "monotonic": 0.0}
    for name in now:
        monkeypatch.setattr(time, name, lambda name=name: now[name])
    bench = Bench(tmp_path)
    bench.sweep(times=2)
    table = FollowedTable(str(bench.out), lambda: load_users(bench.out, 900e6))
    now[clock] += 2
    table.poll()
    assert not table.error
    now[clock] += 2
    table.poll()
    assert "has expired" in table.error
    now["time"] += 1
    bench.sweep()
    table.poll()
    assert not table.error


def test_our_own_signal_is_no_user_but_those_beside_over_and_around_it_are(tmp_path):
    bench = Bench(tmp_path, hold=0)
    assert bench.sweep(times=2) == bench.sweep(*OURS, times=3) == []
    assert bench.sweep(*OURS, MICROPHONE, Signal(900.2, 900.3, 52)) == [900.2, 903.1]
    assert bench.sweep(*OURS, times=3) == []
    assert bench.sweep(*OURS, Signal(897, 903, 15)) == [900.0]


def test_without_being_told_it_takes_us_for_a_user(tmp_path):
    assert Bench(tmp_path, own=()).sweep(*OURS, times=2) == [900.0]


def test_a_pause_hears_a_user_that_we_drown(tmp_path):
    bench, weak, seen = Bench(tmp_path, hold=0, listen_every=6), Signal(899.5, 900.5, 8), []
    for second in range(24):  # the transmitter obeys the table
        ours = [] if isinstance(bench.users(), str) else OURS
        seen.append(bench.sweep(*ours, *[weak] * (4 <= second < 14)))
    changes = [users for users, before in zip(seen, [None, *seen], strict=False) if users != before]
    assert changes == [WAITING, LISTENING, [], LISTENING, [900.0], LISTENING, []]


def test_a_signal_that_fills_the_span_never_becomes_the_floor(tmp_path):
    bench = Bench(tmp_path, hold=0)
    bench.sweep(times=3)
    assert bench.sweep(Signal(0, 999, 15), times=20) == [900.0]

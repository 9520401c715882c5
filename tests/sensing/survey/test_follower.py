"""The followed table, as a transmitter reads it, on a clock that the test moves."""

import os
import time

import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.allocation.for_scenario import ScenarioAllocator
from gnuradio.crmoop.files.users.followed_table import FollowedTable
from gnuradio.crmoop.files.users.user_file import load_users
from gnuradio.crmoop.sensing.survey.detection import Sensitivity
from gnuradio.crmoop.sensing.survey.follower import ENDED, LISTENING, Follower, Timing
from gnuradio.crmoop.sensing.survey.sweep_age import NOT_LIVE, STOPPED, WAITING, WRONG_DATES
from gnuradio.crmoop.sensing.survey.table import Protection
from simulated_sweep import Signal, Tool

TOOL = Tool("rtl_power", 894, 906, bins=32, averages=200)
OURS = [Signal(899.4, 900.6, 40), Signal(899.1, 900.9, 12)]  # with its shoulders
MICROPHONE = Signal(903, 903.25, 15)
START = 1_750_000_000.0  # on the wall clock


@pytest.fixture
def make_bench(tmp_path, monkeypatch):
    benches = []

    def make(**options):
        benches.append(Bench(tmp_path, monkeypatch, **options))
        return benches[-1]

    yield make
    for bench in benches:
        bench.close()


class Bench:
    """A tool and its follower. `now` moves both of the follower's clocks."""

    def __init__(self, folder, monkeypatch, own=((899.4e6, 900.6e6),), is_pipe=False, **timing):
        self.path = folder / "sweep.csv"
        self.out = folder / "users.csv"
        self.now = 0.0
        self.count = 0
        monkeypatch.setattr(time, "time", lambda: START + self.now)
        self.pipe = None
        if is_pipe:
            os.mkfifo(self.path)
            self.pipe = os.open(self.path, os.O_RDWR)  # it stays open, as under ssh, when the tool dies
        protection, sensitivity = Protection(1e-13, 100), Sensitivity(own=own)
        self.follower = Follower(
            str(self.path), self.out, protection, sensitivity, Timing(**timing), clock=lambda: self.now
        )

    def close(self):
        if self.pipe is not None:
            self.follower.close()
            os.close(self.pipe)

    def write(self, *signals, count=1, delay=0, tool=TOOL, mode="a"):
        """Sweeps of which the last is `delay` seconds old. The follower does not look."""
        with open(self.path, mode) as file:
            file.write(tool.text(tool.levels(count, signals, seed=self.count), ending=time.time() - delay))
        os.utime(self.path, (time.time(), time.time()))
        self.count += 1

    def sweep(self, *signals, times=1, **options):
        """A sweep a second. Returns the table's users then."""
        for _ in range(times):
            self.wait(1)
            self.write(*signals, **options)
            self.wait(0)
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
        return ScenarioAllocator(load_scenario("neighbours", settings)).allocate().total_power


def test_a_user_counts_at_once_and_is_held_after_it_leaves(make_bench):
    bench = make_bench(hold=5)
    assert bench.users() == WAITING
    assert bench.sweep(times=2) == []
    assert bench.sweep(MICROPHONE) == [903.1]
    assert bench.sweep(times=5) == [903.1]
    assert bench.sweep() == []


def test_power_flows_only_where_and_while_there_are_sweeps(make_bench, tmp_path):
    bench = make_bench()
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
def test_a_file_that_was_there_counts_only_if_it_is_fresh(make_bench, tmp_path, age, expected):
    tool = Tool("rtl_power", 894, 906, pace=100)
    path = tool.write(tmp_path / "sweep.csv", 5, [MICROPHONE], ending=START)
    os.utime(path, (START - age,) * 2)
    bench = make_bench()
    bench.wait(0)
    assert bench.users() == expected


@pytest.mark.parametrize("clock", ["time", "monotonic"])
def test_the_table_of_a_dead_survey_expires_by_either_clock(make_bench, monkeypatch, clock):
    bench = make_bench()
    bench.sweep(times=2)
    now = {"time": time.time(), "monotonic": 0.0}
    for name in now:
        monkeypatch.setattr(time, name, lambda name=name: now[name])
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


def test_our_own_signal_is_no_user_but_those_beside_over_and_around_it_are(make_bench):
    bench = make_bench(hold=0)
    assert bench.sweep(times=2) == bench.sweep(*OURS, times=3) == []
    assert bench.sweep(*OURS, MICROPHONE, Signal(900.2, 900.3, 52)) == [900.2, 903.1]
    assert bench.sweep(*OURS, times=3) == []
    assert bench.sweep(*OURS, Signal(897, 903, 15)) == [900.0]


def test_without_being_told_it_takes_us_for_a_user(make_bench):
    assert make_bench(own=()).sweep(*OURS, times=2) == [900.0]


def test_a_pause_hears_a_user_that_we_drown(make_bench):
    bench, weak, seen = make_bench(hold=0, listen_every=6), Signal(899.5, 900.5, 8), []
    for second in range(24):  # the transmitter obeys the table
        ours = [] if isinstance(bench.users(), str) else OURS
        seen.append(bench.sweep(*ours, *[weak] * (4 <= second < 14)))
    changes = [users for users, before in zip(seen, [None, *seen], strict=False) if users != before]
    assert changes == [WAITING, LISTENING, [], LISTENING, [900.0], LISTENING, []]


def test_a_signal_that_fills_the_span_never_becomes_the_floor(make_bench):
    bench = make_bench(hold=0)
    bench.sweep(times=3)
    assert bench.sweep(Signal(0, 999, 15), times=20) == [900.0]


@pytest.mark.parametrize("learn_clock", [False, True])
@pytest.mark.parametrize("is_pipe", [False, True])
def test_sweeps_that_waited_out_a_stall_allow_nothing(make_bench, is_pipe, learn_clock):
    bench = make_bench(is_pipe=is_pipe, learn_clock=learn_clock)
    assert bench.sweep(times=6) == []
    bench.now += 1
    bench.write()  # the tool's last
    bench.wait(4.5)
    assert bench.users() in (STOPPED, WRONG_DATES)
    assert bench.power() == 0
    assert bench.sweep() == []


@pytest.mark.parametrize("is_pipe", [False, True])
def test_a_stall_does_not_stretch_the_timeout(make_bench, is_pipe):
    bench = make_bench(is_pipe=is_pipe)
    bench.sweep(times=2)
    for _ in range(3):
        bench.now += 8
        bench.write(count=8)
        bench.wait(0)
        assert bench.users() == []
    bench.wait(3.1)
    assert bench.users() == STOPPED


@pytest.mark.parametrize("delay", [300, -300])
def test_steady_sweeps_with_wrong_dates_allow_nothing(make_bench, delay):
    bench = make_bench()
    assert bench.sweep(times=5, delay=delay) == WRONG_DATES
    assert bench.power() == 0
    assert bench.sweep() == []


@pytest.mark.parametrize("learn_clock", [False, True])
@pytest.mark.parametrize("mode", ["a", "w"])
def test_an_old_file_allows_nothing_and_frees_no_band(make_bench, mode, learn_clock):
    bench = make_bench(hold=20, learn_clock=learn_clock)
    bench.sweep(times=6)
    bench.sweep(MICROPHONE)
    assert bench.sweep(count=40, delay=86400, mode=mode) == WRONG_DATES
    assert bench.sweep() == [903.1]


def test_a_range_that_only_an_old_run_swept_counts_as_in_use(make_bench):
    bench = make_bench()
    bench.write(count=3, delay=600, tool=Tool("rtl_power", 940, 960, bins=32, averages=200))
    bench.write(count=3)
    bench.wait(0)
    assert bench.power() > 0.1
    assert bench.power(950) < 1e-3


def test_a_learnt_clock_needs_live_sweeps(make_bench):
    bench = make_bench(learn_clock=True)
    bench.write(count=20)
    bench.wait(0)
    assert bench.users() == NOT_LIVE
    assert bench.sweep(times=4, delay=5000) == []


def test_sweeps_from_before_a_pause_are_not_the_quiet_one(make_bench):
    bench = make_bench(hold=0, listen_every=6, timeout=30)
    assert bench.sweep(times=3) == []
    assert bench.sweep(*OURS, times=5) == []
    bench.wait(5)  # the tool's output is held up, and the pause begins
    for _ in range(4):
        assert bench.sweep(*OURS, delay=5) == LISTENING
    assert bench.sweep(times=2, delay=5) == LISTENING
    assert bench.sweep(delay=5) == []


def test_a_stall_just_before_the_write_does_not_lengthen_the_lease(make_bench, monkeypatch):
    bench = make_bench()
    bench.sweep(times=3)
    judge = bench.follower._judge

    def judge_and_stall(now):
        judge(now)
        bench.now += 60

    monkeypatch.setattr(bench.follower, "_judge", judge_and_stall)
    bench.wait(1)
    with pytest.raises(ValueError, match="has expired"):
        bench.users()

"""A sweep's age, from dates and arrivals that the test makes up."""

import calendar
import math
import time

import numpy as np
import pytest
from gnuradio.crmoop.sensing.survey.arrival import Arrival, Moment
from gnuradio.crmoop.sensing.survey.sweep_age import NOT_LIVE, STOPPED, WAITING, WRONG_DATES, SweepAge

# As rules, which need no time zone database.
BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"
LONDON = "GMT0BST,M3.5.0/1,M10.5.0"
NEW_YORK = "EST5EDT,M3.2.0,M11.1.0"

HOUR = 3600
SUMMER = calendar.timegm((2025, 7, 1, 12, 20, 0))
SPRING_CHANGE = calendar.timegm((2025, 3, 30, 1, 0, 0))  # in Europe
AUTUMN_CHANGE = calendar.timegm((2025, 10, 26, 1, 0, 0))
POLL = 0.05


@pytest.fixture(autouse=True)
def set_zone():
    with pytest.MonkeyPatch.context() as patch:

        def set_to(zone):
            patch.setenv("TZ", zone)
            time.tzset()

        set_to(BERLIN)
        yield set_to
    time.tzset()


def local(seconds):
    return calendar.timegm(time.localtime(seconds))


def utc(seconds):
    return math.floor(seconds)


def far_away(seconds):
    """A clock in another zone that is also wrong, and changes for daylight saving."""
    return local(seconds) - 7 * HOUR if abs(seconds - SUMMER) > 1e6 else utc(seconds) - 12345


def unreadable(seconds):
    return math.nan


class Sensor:
    """Feeds a `SweepAge` with sweeps that are dated by `clock`."""

    def __init__(self, clock=local, start=SUMMER, **options):
        self.age = SweepAge(**options)
        self.clock = clock
        self.now = start

    @property
    def moment(self):
        return Moment(self.now, self.now - SUMMER)

    def wait(self, seconds):
        self.now += seconds
        return self.age.silence_reason(self.moment)

    def sweep(self, after=1, delay=0, count=1, unwatched=POLL, **arrival):
        """`count` sweeps arrive `after` seconds from now. They are a second apart."""
        self.now += after
        dates = [self.clock(self.now - delay - back) for back in reversed(range(count))]
        self.age.add(np.array(dates, float), Arrival(self.moment, unwatched, **arrival))
        return self.wait(0)

    def run(self, times=6, **options):
        return [self.sweep(**options) for _ in range(times)]


@pytest.mark.parametrize("is_dated_at_start", [False, True])
@pytest.mark.parametrize("pace", [0.1, 0.7, 1, 1.9, 10, 900])
@pytest.mark.parametrize("has_small_timeout", [False, True])
@pytest.mark.parametrize("clock", [local, utc, far_away, unreadable])
def test_a_live_tool_never_causes_silence(clock, has_small_timeout, pace, is_dated_at_start):
    timeout = 1.05 * pace if has_small_timeout else None
    sensor = Sensor(clock, timeout=timeout, learn_clock=clock is far_away)
    delay = pace * is_dated_at_start
    sensor.run(3 + int(4 / pace), after=pace, delay=delay)
    for _ in range(40):
        assert sensor.wait(pace) == ""
        assert sensor.sweep(after=0, delay=delay) == ""
    assert sensor.wait(3 * pace + 3) == STOPPED


@pytest.mark.parametrize("change", [SPRING_CHANGE, AUTUMN_CHANGE])
@pytest.mark.parametrize("zone", [BERLIN, LONDON])
@pytest.mark.parametrize("clock", [local, utc, far_away])
def test_daylight_saving_causes_no_silence(set_zone, clock, zone, change):
    set_zone(zone)
    sensor = Sensor(clock, start=change - 2 * HOUR, learn_clock=clock is far_away)
    sensor.run(after=10)
    assert set(sensor.run(4 * HOUR // 10, after=10)) == {""}
    assert sensor.age.timeout == 30


@pytest.mark.parametrize("first_delay", [0, 1200])
@pytest.mark.parametrize(("zone", "clock"), [(BERLIN, local), (BERLIN, utc), (NEW_YORK, utc)])
def test_a_growing_delay_does_not_slide_into_the_other_reading(set_zone, zone, clock, first_delay):
    set_zone(zone)
    sensor = Sensor(clock, timeout=30)
    for delay in range(first_delay, 5 * HOUR, 10):
        reason = sensor.sweep(after=11, delay=delay)
        assert bool(reason) == (delay > 30)


def test_a_learnt_clock_notices_a_growing_delay():
    sensor = Sensor(far_away, learn_clock=True)
    assert sensor.run()[-1] == ""
    reasons = [sensor.sweep(after=2, delay=delay) for delay in range(2 * HOUR)]
    assert set(reasons[10:]) == {WRONG_DATES}
    assert "restart survey" in sensor.age.advice(sensor.moment)


def test_a_learnt_clock_does_not_take_a_replay_for_daylight_saving():
    sensor = Sensor(far_away, learn_clock=True)
    sensor.run()
    assert set(sensor.run(delay=HOUR)) == {WRONG_DATES}


def test_a_learnt_clock_that_is_set_forward_is_learnt_again():
    sensor = Sensor(far_away, learn_clock=True)
    sensor.run()
    assert sensor.run(4, delay=-500) == [WRONG_DATES] * 3 + [""]


@pytest.mark.parametrize("speed", [0, 3, 100])
def test_no_clock_is_learnt_from_dates_that_do_not_keep_pace(speed):
    sensor = Sensor(lambda seconds: SUMMER + speed * (seconds - SUMMER), learn_clock=True)
    assert set(sensor.run(20)) == {NOT_LIVE}


@pytest.mark.parametrize("clock", [far_away, unreadable])
def test_sweeps_that_are_not_seen_to_arrive_prove_nothing(clock):
    sensor = Sensor(clock, learn_clock=clock is far_away)
    assert sensor.sweep(count=100, unwatched=math.inf) == NOT_LIVE
    assert set(sensor.run(after=5, unwatched=5)) == {NOT_LIVE}


@pytest.mark.parametrize("arrival", [{"after": 60, "unwatched": 60}, {"after": 60}, {"count": 100}])
def test_undated_rows_do_not_count_after_a_stall_or_an_outage_or_in_a_flood(arrival):
    sensor = Sensor(unreadable)
    assert sensor.run()[-1] == ""
    assert sensor.sweep(**arrival) == NOT_LIVE
    assert sensor.age.timeout == 3


def test_the_age_is_the_greater_of_the_two():
    sensor = Sensor(timeout=10)
    sensor.run()
    assert sensor.sweep(modified=sensor.now - 20) == STOPPED
    assert sensor.sweep(modified=sensor.now, delay=20) == WRONG_DATES
    assert sensor.sweep(modified=sensor.now) == ""


@pytest.mark.parametrize("arrival", [{"is_drained": False}, {"modified": SUMMER - 2 * HOUR}])
def test_a_backlog_that_is_current_in_the_wrong_zone_settles_nothing(arrival):
    sensor = Sensor()
    assert sensor.sweep(count=5, delay=2 * HOUR, unwatched=math.inf, **arrival) != ""
    assert sensor.sweep() == ""


def test_an_outage_does_not_stretch_the_timeout():
    sensor = Sensor()
    sensor.run(2)
    sensor.sweep(after=50)
    assert sensor.age.timeout == 3


def test_single_sweeps_a_day_apart_do_not_hold_for_a_day():
    sensor = Sensor()
    sensor.run(3, after=86400)
    assert sensor.wait(4 * 3600) == STOPPED


def test_a_long_first_gap_waits_for_a_second():
    sensor = Sensor()
    sensor.run(2, after=600)
    assert sensor.wait(5) == WAITING
    sensor.sweep(after=595)
    assert sensor.wait(600) == ""


def test_a_first_sweep_that_is_dated_at_its_start_is_not_blamed_on_the_clock():
    sensor = Sensor(timeout=25)
    sensor.sweep(delay=20)
    assert sensor.wait(20) == WAITING
    assert sensor.sweep(after=0, delay=20) == ""


def test_a_replay_of_slow_sweeps_does_not_stretch_the_timeout():
    sensor = Sensor()
    sensor.run()
    for delay in range(5000, 3000, -100):
        assert sensor.sweep(delay=delay) == WRONG_DATES
    assert sensor.sweep() == ""
    assert sensor.age.timeout == 3


@pytest.mark.parametrize(("wall", "steady"), [(60, 0), (-60, 60)])
def test_a_sweep_ages_by_either_of_our_clocks(wall, steady):
    sensor = Sensor()
    sensor.run()
    later = Moment(sensor.moment.wall + wall, sensor.moment.steady + steady)
    assert sensor.age.silence_reason(later) == STOPPED


@pytest.mark.parametrize("year", [1, 1970, 9999])
def test_a_wild_date_is_reported_with_our_time_and_the_cure(year):
    sensor = Sensor(lambda seconds: calendar.timegm((year, 1, 1, 0, 0, 0)))
    assert sensor.run()[-1] == WRONG_DATES
    advice = sensor.age.advice(sensor.moment)
    assert f"{year}-01-01 00:00:00, and our time is 2025-07-01 14:20:06 +0200" in advice
    assert "--learn-clock" in advice

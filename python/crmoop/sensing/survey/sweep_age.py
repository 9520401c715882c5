"""How old the newest sweep is, and whether that is too old to transmit on.

Its age is the greater of what the file's modification time and its own date say. When it was read says
nothing, since it may have waited in a file, a pipe or a buffer.
"""

import math
import statistics
import time
from collections import deque

import numpy as np

from .arrival import Arrival, LiveRun, Moment
from .sensor_clock import MOST_AHEAD, RESOLUTION, LearntClock, SharedClock

# The reasons for silence. Each becomes the name of the user that allows nothing.
WAITING = "waiting for sweeps"
NOT_LIVE = "waiting for sweeps that arrive live"
STOPPED = "the sweeps have stopped"
WRONG_DATES = "the sweeps' dates disagree with our clock"

_MISSED = 3  # sweeps that may fail to come
_LEAST_TIMEOUT = 2.0  # seconds, since tools buffer their output
_GAPS = 9  # between sweeps, whose median is their pace
_LONGEST_LONE_GAP = 60.0  # seconds: a longer first gap may be an outage, so a second must bear it out
_SLOWEST_PACE = 3600.0  # seconds: sweeps further apart are separate runs of the tool


class Pace:
    """The seconds from one sweep to the next. One long gap never lengthens it."""

    def __init__(self) -> None:
        self._gaps: deque[float] = deque(maxlen=_GAPS)

    def add(self, gaps: list[float]) -> None:
        self._gaps.extend(gaps)

    @property
    def is_known(self) -> bool:
        if len(self._gaps) == 1:
            return self._gaps[0] <= _LONGEST_LONE_GAP
        return bool(self._gaps)

    @property
    def seconds(self) -> float:
        """Zero until it is known. Two short gaps in a row are believed at once, which is the safe side."""
        if not self.is_known:
            return 0.0
        latest = list(self._gaps)[-2:]
        return min(statistics.median_low(self._gaps), max(latest), _SLOWEST_PACE)


class SweepAge:
    """`add` the sweeps as they are read, and ask for the `silence_reason` at any time.

    Args:
        timeout: The greatest age in seconds. With none it is three sweeps' time.
        learn_clock: The sensor's clock is not ours, so its offset is learnt from live sweeps.
    """

    def __init__(self, timeout: float | None = None, learn_clock: bool = False) -> None:
        self._timeout = timeout
        self._learn_clock = learn_clock
        self._clock = LearntClock() if learn_clock else SharedClock()
        self._pace = Pace()
        self._undated_run = LiveRun()
        self._last_current_date = -math.inf

        # Of the newest sweep. The ages are in seconds, as of its arrival.
        self._arrival: Arrival | None = None
        self._date = math.nan
        self._file_age = 0.0
        self._date_age = 0.0
        self._refusal = ""  # why it never counted
        self.ended_after = -math.inf  # on the steady clock: the sweep after it began no sooner

    @property
    def timeout(self) -> float:
        return self._timeout or self._timeout_by_pace

    def add(self, dates: np.ndarray, arrival: Arrival) -> np.ndarray:
        """Take the sweeps of one read, by their dates, which are NaN where they cannot be read.

        Returns the seconds of sweeping that each adds. A replay adds none, and an outage at most a timeout.
        """
        self._file_age = 0.0
        if arrival.modified is not None and not self._learn_clock:  # a sensor's own files go by its clock
            self._file_age = max(arrival.at.wall - arrival.modified, 0.0)
        if math.isnan(dates[-1]):
            gaps = self._add_undated(len(dates), arrival)
        else:
            gaps = self._add_dated(dates, arrival)
        self._arrival = arrival
        self._date = float(dates[-1])
        if not math.isnan(self._date) and not self.silence_reason(arrival.at):
            self._last_current_date = self._date
        return np.minimum(gaps, self.timeout)

    def restart(self, now: Moment) -> None:
        """The file begins again. After a silence it is another run's, which may have another pace."""
        self._undated_run = LiveRun()
        if self.silence_reason(now):
            self._pace = Pace()
            self._date = math.nan

    def silence_reason(self, now: Moment) -> str:
        """Why the newest sweep does not count at this moment. It is empty if the sweep counts."""
        if self._arrival is None:
            return WAITING
        if self._refusal:
            return self._refusal
        elapsed = now.since(self._arrival.at)
        if max(self._file_age, self._date_age) + elapsed <= self.timeout:
            return ""
        is_file_stale = self._file_age + elapsed > self.timeout
        if is_file_stale and (self._pace.is_known or self._timeout):
            return STOPPED
        if not self._pace.is_known:
            return WAITING  # the next sweep may not be due yet, and this one's date may be of its start
        return WRONG_DATES

    def advice(self, now: Moment) -> str:
        """What lies behind the reason for silence, and the cure."""
        reason = self.silence_reason(now)
        if reason == WAITING:
            return "Start the sweep tool, if it is not running."
        if reason == NOT_LIVE:
            return "The dates do not tell the sweeps' age, so keep the sweep tool running for a few more."
        if reason == STOPPED:
            return f"None is newer than {self.timeout:.3g} s. Restart the sweep tool, or raise --timeout."
        if reason != WRONG_DATES:
            return ""
        theirs = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(self._date))
        ours = time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(now.wall))
        if self._learn_clock:
            clock_cure = "If the sensor's clock has been set or has drifted, restart survey."
        else:
            clock_cure = "If the sensor has another clock or time zone, restart survey with --learn-clock."
        return (
            f"The last sweep is dated {theirs}, and our time is {ours}. "
            f"Follow a running sweep tool, with nothing that buffers its output. {clock_cure}"
        )

    @property
    def _timeout_by_pace(self) -> float:
        return max(_MISSED * self._pace.seconds, _LEAST_TIMEOUT)

    def _add_dated(self, dates: np.ndarray, arrival: Arrival) -> np.ndarray:
        date = float(dates[-1])
        if arrival.is_drained and self._file_age <= self.timeout:
            self._clock.learn(date, arrival)
        lag = arrival.at.wall - self._clock.time_of(date, arrival.at.wall)
        is_ahead = lag < -MOST_AHEAD

        # The pace is from the dates, which no stall of ours can stretch.
        gaps = np.diff(dates, prepend=self._date)
        is_onward = (gaps >= 0) & (dates >= self._last_current_date) & (not is_ahead)
        self._pace.add(gaps[is_onward].tolist())
        self._undated_run = LiveRun()
        self._date_age = self._age_by_date(lag, arrival)
        self.ended_after = arrival.at.steady - max(lag, self._file_age)

        has_counted_before = math.isfinite(self._last_current_date)
        is_late = self._pace.is_known and self._file_age <= self.timeout < self._date_age
        if math.isnan(lag):
            self._refusal = NOT_LIVE
        elif not arrival.is_drained and not has_counted_before:
            self._refusal = WAITING  # somewhere in a long file, a date is current in the wrong zone
        elif is_ahead or is_late:
            self._refusal = WRONG_DATES
        else:
            self._refusal = ""
        return np.where(is_onward, gaps, 0.0)

    def _age_by_date(self, lag: float, arrival: Arrival) -> float:
        """The least that the age can be, if the date is `lag` seconds behind our clock.

        The date may be of the sweep's start, and both the date and the pace are cut to the resolution.
        """
        age = max(lag - self._pace.seconds - 2 * RESOLUTION, 0.0)
        has_file_time = arrival.modified is not None and not self._learn_clock
        if arrival.is_live or has_file_time:
            return age
        # Nothing shows when the sweep was written, so it is taken to be as old as it can be.
        return max(age, min(lag - RESOLUTION, arrival.unwatched))

    def _add_undated(self, count: int, arrival: Arrival) -> np.ndarray:
        gap = 0.0
        if (previous := self._arrival) is not None:
            interval = arrival.at.since(previous.at)
            is_flood = self._pace.is_known and count * self._pace.seconds > interval + self._timeout_by_pace
            if previous.is_live and arrival.is_live:
                gap = interval / count
                self._pace.add([gap])
            is_outage = self._pace.is_known and interval > max(self.timeout, self._timeout_by_pace)
            if is_flood or is_outage:
                self._undated_run = LiveRun()
        if arrival.is_live:
            self._undated_run.add(arrival.at)
        else:
            self._file_age = max(self._file_age, arrival.unwatched)
        self._date_age = 0.0
        self.ended_after = arrival.at.steady - self._file_age
        self._refusal = "" if self._undated_run.is_long_enough else NOT_LIVE
        return np.full(count, gap)

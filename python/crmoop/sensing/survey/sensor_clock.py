"""From the date in a sweep's first row to a time on our wall clock.

A date names no time zone. It is given here as `read_time` gives it: in seconds, as if it were UTC.

    tool           clock   moment                                       resolution
    rtl_power      local   the end of the sweep                         1 s
    hackrf_sweep   local   each USB transfer, or the start of a sweep   1 us
    soapy_power    UTC     the end of each hop                          1 s
"""

import math
from collections.abc import Callable
from datetime import datetime, timezone

from .arrival import Arrival, LiveRun

RESOLUTION = 1.0  # seconds: the coarsest dates are cut to whole seconds
MOST_AHEAD = 2.0  # seconds that a date may be in the future: another computer's clock is never quite ours

_HOUR = 3600.0
_SAME_ZONE = 450.0  # seconds: half of the quarter hour by which time zones differ at the least
_JITTER = RESOLUTION + 0.5  # seconds by which a live sweep's lag varies: its cut date, and a network

_Reading = Callable[[float, float], float]
"""From a date and the time now, to the time that the date stands for."""


def _as_utc(date: float, now: float) -> float:
    return date


def _as_local(date: float, now: float) -> float:
    """When daylight saving ends an hour comes twice, and the one nearer to `now` is meant."""
    try:
        written = datetime.fromtimestamp(date, timezone.utc).replace(tzinfo=None)
        times = [written.replace(fold=fold).timestamp() for fold in (0, 1)]
    except (ValueError, OverflowError, OSError):
        return date  # it is so far from today that the zone does not matter
    return min(times, key=lambda time: abs(now - time))


class SharedClock:
    """The sensor keeps our time, and writes it either as local time or as UTC.

    The first date that is near our time settles which, so that a delay as long as the zone's offset cannot
    pass for the other reading. Where local time is UTC, both stay until daylight saving parts them.
    """

    def __init__(self) -> None:
        self._readings: list[_Reading] = [_as_local, _as_utc]
        self._is_settled = False
        self._last_date = -math.inf

    def time_of(self, date: float, now: float) -> float:
        times = [reading(date, now) for reading in self._readings]
        return min(times, key=lambda time: abs(now - time))

    def learn(self, date: float, arrival: Arrival) -> None:
        """Take note of the newest sweep's date."""
        if date < self._last_date and not self._is_settled:
            self._readings = [_as_local, _as_utc]  # no delay turns dates back, so this is another source
        self._last_date = date
        now = arrival.at.wall
        near = [reading for reading in self._readings if abs(now - reading(date, now)) <= _SAME_ZONE]
        past = [reading for reading in self._readings if reading(date, now) <= now]
        if near:
            self._readings = near
            self._is_settled = True
        elif past:
            self._readings = past  # a reading that is in the future is one that a delay could grow into


class LearntClock:
    """The sensor has a clock of its own. Its offset is the least lag, arrival - date, of live sweeps.

    It is learnt once dates have kept pace with their arrivals for a while. From then on it only shrinks,
    so a delay that grows makes sweeps look old. A delay that was there from the start cannot be seen.
    """

    def __init__(self) -> None:
        self._offset = math.nan
        self._last_date = math.nan
        self._run = LiveRun()
        self._run_lag = math.inf  # that of the run's first sweep

    def time_of(self, date: float, now: float) -> float:
        """NaN until the offset is learnt."""
        return date + self._offset

    def learn(self, date: float, arrival: Arrival) -> None:
        """Take note of the newest sweep's date."""
        lag = arrival.at.wall - date
        if self._has_left_daylight_saving(date, lag):
            self._offset += _HOUR
        elif self._has_changed_by(-_HOUR, date, lag):
            self._offset -= _HOUR
        self._last_date = date
        if not arrival.is_live:
            return
        if lag >= self._offset - MOST_AHEAD:
            self._offset = min(self._offset, lag)
            self._run_lag = math.inf
            return

        # There is no offset yet, or the dates have jumped ahead of it.
        if abs(lag - self._run_lag) > _JITTER:
            self._run = LiveRun()
            self._run_lag = lag
        self._run.add(arrival.at)
        if self._run.is_long_enough:
            self._offset = min(lag, self._run_lag)

    def _has_left_daylight_saving(self, date: float, lag: float) -> bool:
        """A delay of an hour has the same lag, but does not turn the dates back."""
        return date <= self._last_date and self._has_changed_by(_HOUR, date, lag)

    def _has_changed_by(self, change: float, date: float, lag: float) -> bool:
        """Whether the lag has changed by just this much, as the sensor's clock passed a full hour."""
        has_passed_an_hour = (date + change) // _HOUR > self._last_date // _HOUR
        return has_passed_an_hour and abs(lag - self._offset - change) <= _JITTER

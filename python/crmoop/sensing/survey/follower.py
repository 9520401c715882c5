"""Keeps a table of users current while a sweep tool writes.

The table allows power only while the sweeps are current. It expires unless it is renewed, what is not swept
counts as in use, and without fresh sweeps it holds a user that allows nothing.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...files.byte_source import GrowingFile
from ...files.sweeps.spectra import Sweeps
from ...files.sweeps.sweep_file import SweepReader
from ...files.whole_file import replace_file
from .arrival import Arrival, Moment
from .bands import Band, at_most, between
from .detection import Sensitivity
from .result import batches
from .sweep_age import WAITING, SweepAge
from .table import MOST_BANDS, Protection, user_table
from .watch import Watch

HOLD = 60.0  # seconds: bridges the gaps of push-to-talk and of packet traffic
ENDED = "the survey has ended"
LISTENING = "listening in our own band"

_LEASE = 3.0  # seconds that a table lasts: a busy machine may miss several renewals
_RENEWAL = 0.5  # seconds between writes
_SETTLING = 0.5  # seconds for a transmitter to read the table and empty its buffers
_TOP = 1e12  # hertz: above any radio


@dataclass(frozen=True)
class Timing:
    """In seconds. With no `timeout` it goes by the sweeps' pace. With no `listen_every` we never pause.

    With `learn_clock` the sweeps' dates are by a clock that is not ours.
    """

    hold: float = HOLD
    timeout: float | None = None
    listen_every: float | None = None
    learn_clock: bool = False


class Follower:
    """Call `step` often, and `close` at the end.

    `silence` is why the table allows nothing, or empty. `advice` gives the cure, if one is needed.
    """

    def __init__(
        self,
        path: str,
        out: Path,
        protection: Protection,
        sensitivity: Sensitivity,
        timing: Timing,
        keeps: Callable[[Band], bool] = lambda band: True,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._out = out
        self._protection = protection
        self._timing = timing
        self._keeps = keeps
        self._clock = clock
        self.file = GrowingFile(path)
        self.reader = SweepReader(path)
        self.watch = Watch(sensitivity, timing.hold)
        self.bands: list[Band] = []
        self.silence = WAITING
        self.advice = ""
        self._age = SweepAge(timing.timeout, timing.learn_clock)
        self._unswept: list[Band] = []
        self._drained_at = Moment(-math.inf, -math.inf)  # when nothing was last left to read
        self._swept_for = 0.0  # seconds of sweeping, which are the watch's clock
        self._last_date = math.nan
        self._pause_at = self._pause_from(clock())
        self._is_next_quiet = False  # the sweep that is under way began while we were silent
        self._write(self._now())

    @property
    def timeout(self) -> float:
        return self._age.timeout

    def step(self) -> bool:
        """Read what is new, and renew the table. True if there was something to read."""
        silence_before = self.silence
        names_before = self._names()
        has_read = self._read()
        now = self._now()
        self._judge(now)
        has_changed = self.silence != silence_before or self._names() != names_before
        if has_changed or now.since(self._written_at) >= _RENEWAL:
            self._write(now)
        if self.silence and not silence_before:
            self._pause_at = max(self._pause_at, self._clock())  # the transmitter has only now been told
        return has_read

    def close(self) -> None:
        self.file.close()
        self.silence = ENDED
        self.advice = ""
        replace_file(self._out, user_table(self.bands, self._protection, ENDED))

    def _now(self) -> Moment:
        return Moment(time.time(), self._clock())

    def _names(self) -> list[str]:
        return [band.name for band in self.bands + self._unswept]

    def _read(self) -> bool:
        # We may be suspended between any two lines, so the read is timed from both sides.
        began = self._now()
        data, is_new = self.file.read()
        ended = self._now()
        arrival = Arrival(ended, ended.since(self._drained_at), self.file.is_drained, self.file.modified)
        if self.file.is_drained:
            self._drained_at = began
        if is_new:
            self.reader.restart()
            self._age.restart(ended)
        if parts := self.reader.feed(data):
            self._take(parts, arrival)
        return bool(data)

    def _judge(self, now: Moment) -> None:
        self.advice = ""
        if self.file.backlog:
            self.silence = WAITING
        elif reason := self._age.silence_reason(now):
            self.silence = reason
            self.advice = self._age.advice(now)
        elif now.steady >= self._pause_at:
            self.silence = LISTENING
        else:
            self.silence = ""

    def _take(self, parts: list[Sweeps], arrival: Arrival) -> None:
        if self._age.silence_reason(arrival.at):
            self.watch.forget_spans()  # what was swept before a silence may no longer be
        dates = np.concatenate([part.times for part in parts])
        times = self._swept_for + np.cumsum(self._age.add(dates, arrival))
        self._swept_for = times[-1]
        is_current = not self._age.silence_reason(arrival.at)
        is_stale = (np.abs(dates[-1] - dates) > self.timeout) | (not is_current)
        has_gone_back = bool((np.diff(dates, prepend=self._last_date) < 0).any())
        self._last_date = dates[-1]
        is_quiet = self._is_next_quiet and is_current and not has_gone_back

        start = 0
        for batch in batches(parts):
            rows = slice(start, start + len(batch))
            self.watch.add(replace(batch, times=times[rows]), is_quiet, is_stale[rows])
            start = rows.stop
        self._plan_pause(is_quiet, is_current, arrival.at)
        self._list_bands()

    def _plan_pause(self, was_quiet: bool, is_current: bool, now: Moment) -> None:
        """The sweep that ends first in a pause began before it. The next is the quiet one."""
        if was_quiet:
            self._pause_at = self._pause_from(now.steady + (self._timing.listen_every or 0))
        has_ended_in_pause = self._age.ended_after >= self._pause_at + _SETTLING
        self._is_next_quiet = bool(self.silence) and is_current and has_ended_in_pause

    def _list_bands(self) -> None:
        holes = between(self.watch.spans(self.timeout), 0.0, _TOP)
        self._unswept = at_most([Band(*span, math.nan, note="not swept") for span in holes], MOST_BANDS // 2)
        bands = [band for band in self.watch.bands() if self._keeps(band)]
        self.bands = at_most(bands, MOST_BANDS - len(self._unswept))

    def _pause_from(self, when: float) -> float:
        return when if self._timing.listen_every else math.inf

    def _write(self, judged_at: Moment) -> None:
        """The lease runs from when the sweeps were judged, so that a stall since then cannot lengthen it."""
        self._written_at = judged_at
        # A table that allows nothing need not expire, so a transmitter can start on it.
        until = math.inf if self.silence else judged_at.wall + _LEASE
        names = {band.name for band in self.bands}
        listed = self.bands + [band for band in self._unswept if band.name not in names]
        replace_file(self._out, user_table(listed, self._protection, self.silence, until))

"""Keeps a table of users current while a sweep tool writes.

The table allows power only while the sweeps vouch for it. It expires unless it is renewed, what is not swept
counts as in use, and without fresh sweeps it holds a user that allows nothing.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.byte_source import GrowingFile
from ..files.sweep_file import SweepReader
from ..files.sweeps import Sweeps
from ..files.whole_file import replace_file
from .bands import Band, at_most, between
from .detection import Sensitivity
from .result import batches
from .table import MOST_BANDS, Protection, user_table
from .watch import Watch

HOLD = 60.0  # seconds: bridges the gaps of push-to-talk and of packet traffic
WAITING, STOPPED, ENDED = "waiting for sweeps", "the sweeps have stopped", "the survey has ended"
LISTENING = "listening in our own band"

_LEASE, _RENEWAL = 3.0, 0.5  # seconds that a table lasts, and between writes: a busy machine may miss several
_MISSED, _LEAST_TIMEOUT = 3, 2.0  # sweeps that may fail to come, and seconds, since tools buffer their output
_GAPS = 9  # between sweeps, whose median is their pace
_SETTLING = 0.5  # seconds for a transmitter to read the table and empty its buffers
_TOP = 1e12  # hertz: above any radio


@dataclass(frozen=True)
class Timing:
    """In seconds. With no `timeout` it goes by the sweeps' pace. With no `listen_every` we never pause."""

    hold: float = HOLD
    timeout: float | None = None
    listen_every: float | None = None


class Follower:
    """Call `step` often, and `close` at the end. `silence` is why the table allows nothing, or empty."""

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
        self._out, self._protection, self._timing = out, protection, timing
        self._keeps, self._clock = keeps, clock
        self.file, self.reader = GrowingFile(path), SweepReader(path)
        self.watch = Watch(sensitivity, timing.hold)
        self.bands: list[Band] = []
        self.silence = WAITING
        self._unswept: list[Band] = []
        self._gaps: deque[float] = deque(maxlen=_GAPS)
        self._arrived = self._written = -math.inf
        self._swept_for, self._stamp = 0.0, math.nan  # the watch's clock, and the last time in the file
        self._pause = self._pause_from(clock())
        self._is_quiet = False
        self._write()

    @property
    def timeout(self) -> float:
        pace = float(np.median(list(self._gaps))) if self._gaps else 0.0
        return self._timing.timeout or max(_MISSED * pace, _LEAST_TIMEOUT)

    def step(self) -> bool:
        """Read what is new, and renew the table. True if there was something to read."""
        is_old, now = self.file.backlog > 0, self._clock()
        data, is_new = self.file.read()
        if is_new:
            self.reader.restart()
        before = self.silence, [band.name for band in self.bands + self._unswept]
        if parts := self.reader.feed(data):
            self._take(parts, now, is_old and not is_new)
        now = self._clock()
        if not self.watch.sweeps or self.file.backlog:
            self.silence = WAITING
        elif now > self._arrived + self.timeout:
            self.silence = STOPPED
        else:
            self.silence = LISTENING if now >= self._pause else ""
        has_changed = before != (self.silence, [band.name for band in self.bands + self._unswept])
        if has_changed or now >= self._written + _RENEWAL:
            self._write()
        if self.silence and self._pause <= now and not before[0]:
            self._pause = now  # the transmitter has only now been told
        return bool(data)

    def close(self) -> None:
        self.file.close()
        self.silence = ENDED
        replace_file(self._out, user_table(self.bands, self._protection, ENDED))

    def _take(self, parts: list[Sweeps], now: float, is_old: bool) -> None:
        stamps = np.concatenate([part.times for part in parts])
        gaps = np.nan_to_num(np.diff(stamps, prepend=self._stamp)).clip(0)
        self._stamp = stamps[-1]
        if is_old or math.isinf(self._arrived):  # only the file's own times tell the pace
            self._gaps.extend(gaps[gaps > 0][-_GAPS:])
        else:
            self._gaps.append(now - self._arrived)
            gaps[:] = self._gaps[-1] / len(gaps)
        self._arrived = now - max(time.time() - self.file.written, 0) if is_old else now
        times = self._swept_for + np.cumsum(np.minimum(gaps, self.timeout))  # an outage frees no band
        self._swept_for = times[-1]
        for batch in batches(parts):
            self.watch.add(replace(batch, times=times[: len(batch)]), self._is_quiet)
            times = times[len(batch) :]

        # The sweep that ends first in a pause began before it. The next is the quiet one.
        if self._is_quiet:
            self._pause, self._is_quiet = self._pause_from(now + (self._timing.listen_every or 0)), False
        else:
            self._is_quiet = bool(self.silence) and not is_old and now >= self._pause + _SETTLING
        holes = between(self.watch.spans(self.timeout), 0.0, _TOP)
        self._unswept = at_most([Band(*span, math.nan, note="not swept") for span in holes], MOST_BANDS // 2)
        bands = [band for band in self.watch.bands() if self._keeps(band)]
        self.bands = at_most(bands, MOST_BANDS - len(self._unswept))

    def _pause_from(self, when: float) -> float:
        return when if self._timing.listen_every else math.inf

    def _write(self) -> None:
        self._written = self._clock()
        # A table that allows nothing need not expire, so a transmitter can start on it.
        until = math.inf if self.silence else time.time() + _LEASE
        names = {band.name for band in self.bands}
        listed = self.bands + [band for band in self._unswept if band.name not in names]
        replace_file(self._out, user_table(listed, self._protection, self.silence, until))

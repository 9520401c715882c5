"""What to tell the other end of its frames, and when, within a share of our own frames' capacity."""

import math
from collections import deque

from ..modem.frame.feedback import Feedback
from ..modem.frame.packets import OVERHEAD
from . import report_code
from .control import MOST_VERDICTS, Control
from .report_code import STEPS_DB, Verdict

_SHARE = 0.045  # of the capacity, for reports and acknowledgements with all their framing
_REPORT_TIME = 0.02  # a report is made coarse enough that the share pays for one this often
#: Seconds after which a report goes whatever it costs, or the other end would stop its data.
LONGEST_PAUSE = 0.1
_VERDICT_ROOM = 20  # bytes of room for each verdict that is sent. They take a quarter of that


class Reporter:
    """A token bucket of bytes. `spent` and `capacity` add up the bytes used and those that there were."""

    def __init__(self) -> None:
        self.spent = self.capacity = 0.0
        self._verdicts: deque[Verdict] = deque(maxlen=MOST_VERDICTS)
        self._newest: Feedback | None = None
        self._codes: dict[int, bytes] = {}  # of the newest report
        self._is_reported = True
        self._rate = self._last_rate = self._tokens = self._filled = 0.0
        self._reported = -math.inf

    @property
    def share(self) -> float:
        """Of the capacity so far, and until the next report is due, which the last one has paid for."""
        return self.spent / max(self.capacity + self._last_rate * _REPORT_TIME, self.spent, 1.0)

    def take(self, feedback: Feedback) -> None:
        """Our receiver's report on a frame of theirs."""
        self._verdicts.append(Verdict.of(feedback))
        self._newest, self._codes, self._is_reported = feedback, {}, False

    def is_overdue(self, now: float) -> bool:
        return not self._is_reported and now - self._reported > 1.5 * LONGEST_PAUSE

    def within_share(self, base: Control, now: float) -> Control | None:
        """`base` with our news if the share allows that, or None to say nothing yet."""
        tokens = self._tokens + _SHARE * self._rate * (now - self._filled)
        whole = self.within(base, max(_SHARE * self._rate * _REPORT_TIME, 1), coarsest_anyway=True)
        is_due = whole.report and now - self._reported >= LONGEST_PAUSE
        return whole if is_due or size(whole) <= tokens else None

    def within(self, base: Control, room: float, coarsest_anyway: bool = False) -> Control:
        """`base` with our verdicts, and the finest report that fits in so many bytes of frame."""
        if self._newest is None:
            return base
        verdicts = tuple(self._verdicts)[-max(int(room / _VERDICT_ROOM), 1) :]
        control = base._replace(verdicts=verdicts or (Verdict.of(self._newest),))
        if self._is_reported:
            return control
        for coarseness in range(len(STEPS_DB)):
            if coarseness not in self._codes:
                self._codes[coarseness] = report_code.encode(self._newest, coarseness)
            whole = control._replace(report=self._codes[coarseness])
            if size(whole) <= room:
                return whole
        if coarsest_anyway:
            return whole
        brief = whole._replace(verdicts=whole.verdicts[-1:])
        return brief if size(brief) <= room else brief._replace(report=b"")

    def book(self, control: Control | None, rate: float | None, now: float) -> None:
        """A frame has left with this. Full frames like it carry `rate` bytes a second.

        With no `rate` it was in open loop, where there is no data to take the room from.
        """
        if rate is not None:
            elapsed = now - self._filled if self._rate else 0.0
            self.capacity += self._rate * elapsed
            self._last_rate = rate
            self.spent += size(control) if control else 0
            tokens = self._tokens + _SHARE * self._rate * elapsed - (size(control) if control else 0)
            most = _SHARE * rate * LONGEST_PAUSE
            self._tokens = min(max(tokens, -most), most)
        self._rate, self._filled = rate or 0.0, now
        if control:
            self._verdicts.clear()
            if control.report:
                self._reported, self._is_reported = now, True


def size(control: Control) -> int:
    """In bytes of frame."""
    return len(control.pack()) + OVERHEAD

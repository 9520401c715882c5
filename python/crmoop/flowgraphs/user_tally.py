"""What one primary user got over a run, on average and in its worst 100 ms."""

from collections import deque
from dataclasses import dataclass, field

from ..model.primary_user import PrimaryUser

WINDOW = 0.1  # seconds over which a limit is averaged
GRACE = 0.02  # seconds that the transmitter has to make room for a user


class TimeMean:
    """A mean over time."""

    def __init__(self) -> None:
        self.energy = self.time = 0.0

    def add(self, value: float, seconds: float) -> None:
        self.energy += value * seconds
        self.time += seconds

    @property
    def value(self) -> float:
        return self.energy / self.time if self.time else 0.0


@dataclass
class UserTally:
    """Watts at one primary user, over the time for which it had to be protected."""

    user: PrimaryUser
    predicted: TimeMean = field(default_factory=TimeMean)
    measured: TimeMean = field(default_factory=TimeMean)
    worst: float = 0.0
    _recent: deque[float] = field(default_factory=deque)

    def is_protected(self, start: float, stop: float) -> bool:
        spans = self.user.on_air
        return spans is None or any(on + (GRACE if on else 0) <= start and stop <= off for on, off in spans)

    def add_measurement(
        self, watts: float, start: float, stop: float, end: float, reach: float = 0.0
    ) -> None:
        """`watts` from `start` to `stop`, in a run that lasts until `end`.

        The measurement takes in `reach` seconds on each side, where we may have been allowed far more.
        """
        if not self.is_protected(max(start - reach, 0.0), min(stop + reach, end)):
            self._recent.clear()
            return
        self.measured.energy += watts * (stop - start)  # there is only silence after the end
        self.measured.time += min(stop, end) - start
        count = max(round(WINDOW / (stop - start)), 1)
        self._recent.append(watts)
        if len(self._recent) > count:
            self._recent.popleft()
        self.worst = max(self.worst, sum(self._recent) / count)

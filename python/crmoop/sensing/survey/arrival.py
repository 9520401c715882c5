"""When sweeps were read, and whether they were seen to come as a running tool writes them."""

from dataclasses import dataclass

_LIVE_WITHIN = 1.0  # seconds between looks at the file: twenty polls, so a busy machine may miss many
_LIVE_ARRIVALS = 3  # a file that is copied comes at once, and two arrivals alone show no rhythm
_LIVE_SPAN = 3.0  # seconds: long enough for dates in whole seconds to show that they keep time


@dataclass(frozen=True)
class Moment:
    """One instant by both of our clocks: `wall` as `time.time` counts, `steady` as `time.monotonic` does."""

    wall: float
    steady: float

    def since(self, earlier: "Moment") -> float:
        """The longer of the two times: the wall clock may be set back, and the other stops while we sleep."""
        return max(self.wall - earlier.wall, self.steady - earlier.steady)


@dataclass(frozen=True)
class Arrival:
    """What is known of one read, apart from what the rows say.

    Args:
        at: When the read ended.
        unwatched: Seconds since nothing was left to read, and so the longest that the rows can have waited.
            It is infinite for what was there from the start.
        is_drained: Nothing more was waiting, so these are the newest rows.
        modified: The file's modification time, on the wall clock. A pipe has none.
    """

    at: Moment
    unwatched: float
    is_drained: bool = True
    modified: float | None = None

    @property
    def is_live(self) -> bool:
        """The rows were written just now, while we watched."""
        return self.is_drained and self.unwatched <= _LIVE_WITHIN


class LiveRun:
    """Live arrivals in a row. Enough of them, over enough time, show that a tool is running."""

    def __init__(self) -> None:
        self._count = 0
        self._began = 0.0
        self.is_long_enough = False

    def add(self, at: Moment) -> None:
        if not self._count:
            self._began = at.steady
        self._count += 1
        self.is_long_enough = self._count >= _LIVE_ARRIVALS and at.steady - self._began >= _LIVE_SPAN

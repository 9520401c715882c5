"""What each primary user gets from the two directions of a link together."""

import threading
from collections import deque
from dataclasses import replace
from typing import Any

from ...model.shared_limits import SharedLimits
from ..user_tally import UserTally
from .tally import Interval, Tally


class JointTally:
    """Adds up the two directions' measurements, interval by interval, for the users that hear both.

    The two monitors measure the same intervals, each on its own thread, and either may be ahead.
    """

    def __init__(self, shared: SharedLimits, forward: Tally, reverse: Tally) -> None:
        self._shared = shared
        self._forward = forward
        self._users: dict[str, UserTally] = {}
        self._reverse_names: dict[str, str] = {}  # by the forward name
        for user in shared.ours.primary_users:
            if counterpart := shared.counterpart(user):
                # Each direction takes its share of its own figure, so the greater one bounds the sum.
                self._users[user.name] = UserTally(replace(user, limit=max(user.limit, counterpart.limit)))
                self._reverse_names[user.name] = counterpart.name
        self._unpaired: tuple[deque[Interval], deque[Interval]] = deque(), deque()
        self._lock = threading.Lock()
        forward.observer = lambda interval: self._take(0, interval)
        reverse.observer = lambda interval: self._take(1, interval)

    def _take(self, direction: int, interval: Interval) -> None:
        with self._lock:
            self._unpaired[direction].append(interval)
            while all(self._unpaired):
                forward, reverse = (intervals.popleft() for intervals in self._unpaired)
                for name, entry in self._users.items():
                    watts = forward.watts[name] + reverse.watts[self._reverse_names[name]]
                    reach = max(forward.reach, reverse.reach)
                    entry.add_measurement(watts, forward.start, forward.stop, self._forward.end, reach)

    def summed(self, forward: dict[str, Any], reverse: dict[str, Any]) -> dict[str, Any]:
        """The `forward` direction's `primary_users`, plus the `reverse` one's for those that hear both."""
        users = dict(forward)
        for user in self._shared.ours.primary_users:
            if entry := self._users.get(user.name):
                parts = forward[user.name], reverse[self._reverse_names[user.name]]
                users[user.name] = {
                    "limit_w": entry.user.limit,
                    "predicted_w": sum(part["predicted_w"] for part in parts),
                    "measured_w": entry.measured.value,
                    "worst_100ms_w": entry.worst,
                    "measurable": any(part["measurable"] for part in parts),
                    "unmeasured_w": sum(
                        (part["predicted_w"] for part in parts if not part["measurable"]), 0.0
                    ),
                    "forward_share": self._shared.share(user),
                }
        return users

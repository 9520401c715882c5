"""Power flows only while every source of limits keeps renewing its lease.

A source that has died cannot say so, and one with no users has nothing else that could lapse. So the lease
belongs to the source, not to its users. A message with no `lease`, as a program posts by hand, opens none.
"""

import math
from collections.abc import Mapping
from typing import Any

from ..model.checks import label, number

_RENEWAL_KEYS = {"name", "active", "lease", "time"}
_MOST_HOLDERS = 1024  # far more sources than a flowgraph has, and a bound on the memory


def is_only_a_renewal(message: Mapping[str, Any]) -> bool:
    """Whether a `pu` message tells of no user. Its `name` is then the lease's holder."""
    return "lease" in message and message.keys() <= _RENEWAL_KEYS


class Leases:
    """When each holder's lease lapses, in the seconds of the allocator's clock."""

    def __init__(self) -> None:
        self._lapses: dict[str, float] = {}

    def renew(self, holder: Any, seconds: Any, now: float) -> None:
        """An infinite lease is none. Raises ValueError if the holder is no name, or the seconds no number."""
        holder = label("holder", holder)
        if isinstance(seconds, float) and seconds == math.inf:
            self.release(holder)
        elif holder in self._lapses or len(self._lapses) < _MOST_HOLDERS:
            self._lapses[holder] = now + number("lease", seconds, 0)
        else:
            raise ValueError(f"there are already {_MOST_HOLDERS} sources with a lease")

    def release(self, holder: str) -> None:
        self._lapses.pop(holder, None)

    def reasons(self, now: float) -> list[str]:
        """Why it is not safe to transmit, and what ends each cause."""
        return [
            f"the source {holder!r} has stopped renewing its lease: it has stalled, or been cut off. "
            "This ends when it is heard again or, if it is gone for good, with "
            f"{{'name': {holder!r}, 'lease': math.inf}}"
            for holder, lapses in self._lapses.items()
            if now >= lapses
        ]

    def next_lapse(self, now: float) -> float:
        return min((lapses for lapses in self._lapses.values() if lapses > now), default=math.inf)

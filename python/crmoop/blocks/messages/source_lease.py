"""How a block that sends limits shows the allocator that it is alive. See `protection/leases.py`."""

import math
import time
from typing import Any

from ..runtime.base import Guarded

DEFAULT_LEASE = 1.0  # seconds for which a stall can go unnoticed: any shorter, a busy machine looks like one
RENEWALS_A_LEASE = 3  # so that one may be lost, and another be late


class SourceLease:
    """Each message about a user renews the lease. When there is none to send, a bare renewal does.

    `air_time` is the source's own time in seconds if it counts samples or ticks, and otherwise None.
    Renewals come as often as either clock asks, since the allocator may go by either.
    """

    def __init__(self, source: Guarded, duration: float) -> None:
        self._source = source
        self._duration = float(duration)
        self.renewal_interval = duration / RENEWALS_A_LEASE
        self.make_due()

    def make_due(self) -> None:
        self._renewed_on_wall_clock = self._renewed_in_air_time = -math.inf

    def keys(self, air_time: float | None) -> dict[str, Any]:
        """What makes a message about a user renew the lease too."""
        return {"holder": self._source.lease_holder, **self._terms(air_time)}

    def renew(self, air_time: float | None) -> None:
        """To a reader that knows nothing of leases, this withdraws a user that was never there."""
        self._source.publish(
            "pu", {"name": self._source.lease_holder, "active": False, **self._terms(air_time)}
        )

    def renew_if_due(self, air_time: float | None) -> None:
        waited = time.monotonic() - self._renewed_on_wall_clock
        if air_time is not None:
            waited = max(waited, air_time - self._renewed_in_air_time)
        if waited >= self.renewal_interval:
            self.renew(air_time)

    def _terms(self, air_time: float | None) -> dict[str, float]:
        self._renewed_on_wall_clock = time.monotonic()
        if air_time is None:
            return {"lease": self._duration}
        self._renewed_in_air_time = air_time
        return {"lease": self._duration, "time": air_time}

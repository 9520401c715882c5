"""How long an allocation may be used. Each block that lets power through keeps a `Permit`."""

import math
from typing import NamedTuple

from ..model.checks import number

_FIRST_WAIT = 1.0  # seconds with no allocation at all, after which that is worth a warning
_NONE_YET = "no allocation has come yet. Connect an allocator to 'allocation'"
_LAPSED = (
    "the allocation has lapsed: its allocator has stalled, stopped or been cut off. "
    "This ends with the next allocation"
)
_DISPUTED = (
    "two allocators are sending allocations, and may not know the same limits. This ends when only one is. "
    "GNU Radio keeps an unplugged allocator's wire to a hierarchical block until all its wires are cut"
)


class Grant(NamedTuple):
    """What an allocation's message says about itself.

    Attributes:
        valid_for: Seconds for which it holds. One that a program posts by hand holds until the next.
        allocator: The sender's random signature, if it has one.
        silent: The allocator's reason for allocating nothing.
        ended: Why the allocator is gone for good, if it is.
    """

    valid_for: float = math.inf
    allocator: int | None = None
    silent: str = ""
    ended: str | None = None


class Permit:
    """Power flows only while the last allocation's `valid_for`, and the block's own `timeout`, run.

    An allocator renews its allocation several times within that, and ends it at once when it ends itself.
    Two allocators that take turns may know different limits, so neither is obeyed. Times are in seconds.
    """

    def __init__(self, timeout: float = 0.0) -> None:
        self._timeout = number("timeout", timeout, 0) or math.inf
        self._lapses = -math.inf
        self._first_asked = math.inf
        self._last_allocator: int | None = None
        self._holds_until: dict[int | None, float] = {}  # for each allocator's last word
        self._disputed_until = -math.inf
        #: The newest, or None.
        self.grant: Grant | None = None

    def take(self, grant: Grant, arrived: float) -> None:
        self.grant = grant
        self._lapses = arrived + min(grant.valid_for, self._timeout)
        self.notice(grant, arrived)

    def notice(self, grant: Grant, arrived: float) -> None:
        """Note who sent it. One allocator may take over from another, which must then keep quiet."""
        allocator = grant.allocator
        if allocator is None:
            return
        if allocator != self._last_allocator:
            self._holds_until = {who: until for who, until in self._holds_until.items() if until > arrived}
            has_returned = allocator in self._holds_until and grant.valid_for > 0
            if has_returned:
                self._disputed_until = self._holds_until.get(self._last_allocator, -math.inf)
        self._last_allocator = allocator
        self._holds_until[allocator] = arrived + grant.valid_for

    def refusal(self, now: float) -> str:
        """Why no power may flow now, and what ends that. It is empty if power may flow."""
        if now < self._disputed_until:
            return _DISPUTED
        if now < self._lapses:
            return ""
        if self.grant is None:
            self._first_asked = min(self._first_asked, now)
            return _NONE_YET
        if self.grant.ended is not None:
            return f"the allocator has ended: {self.grant.ended}"
        if self._timeout <= self.grant.valid_for:
            return f"no allocation has come for {self._timeout:g} s. This ends with the next one"
        return _LAPSED

    def is_starting(self, now: float) -> bool:
        """Whether it is too early to complain that no allocation has come."""
        return self.grant is None and now < self._first_asked + _FIRST_WAIT

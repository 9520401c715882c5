"""How long an allocation may be used."""

import math
import time

import pmt

from ...model.checks import number, positive
from . import Pmt, lookup, split_pdu, symbol

_FIRST_WAIT = 1.0  # seconds with no allocation at all, after which that is worth a warning
_DISPUTED = (
    "two allocators are sending allocations, and may not know the same limits. This ends when only one is. "
    "GNU Radio keeps an unplugged allocator's wire to a hierarchical block until all its wires are cut"
)


class Permit:
    """Power flows only while the last allocation's `valid_for`, and the block's own `timeout`, run.

    An allocator renews its allocation several times within that, and ends it at once when it ends itself.
    An allocation with no `valid_for`, as a program posts by hand, holds until the next.
    Two allocators that take turns may know different limits, so neither is obeyed.
    """

    def __init__(self, timeout: float = 0.0) -> None:
        self._timeout = number("timeout", timeout, 0) or math.inf
        self._lapses = -math.inf
        self._why_lapsed = ""
        self._first_asked: float | None = None
        self._speaker: int | None = None  # the allocator that was heard last
        self._voices: dict[int | None, float] = {}  # until when each one's word holds
        self._disputed_until = -math.inf
        self._last: tuple[int | None, Pmt] = None, pmt.PMT_NIL  # its `seq`, and all of it
        #: Whether the allocator has said that it is gone for good.
        self.has_ended = False
        #: The allocator's own reason for allocating nothing.
        self.withheld = ""

    def take(self, meta: Pmt, arrived: float) -> bool:
        """Take in an allocation that came at that time. True if it only renews the one before."""
        given = lookup(meta, "valid_for")
        valid_for = math.inf if given is None or given == math.inf else number("valid_for", given, 0)
        ended, silent = lookup(meta, "ended"), lookup(meta, "silent")
        self._lapses = arrived + min(valid_for, self._timeout)
        self.has_ended, self.withheld = ended is not None, "" if silent is None else str(silent)
        if self.has_ended:
            self._why_lapsed = f"the allocator has ended: {ended}"
        elif self._timeout <= valid_for:
            self._why_lapsed = f"no allocation has come for {self._timeout:g} s. This ends with the next one"
        else:
            self._why_lapsed = (
                "the allocation has lapsed: its allocator has stalled, stopped or been cut off. "
                "This ends with the next allocation"
            )
        self._notice(meta, arrived)
        (seq_before, before), seq = self._last, _seq(meta)
        self._last = seq, meta
        if given is None or seq is None or seq != seq_before:
            return False
        return pmt.equal(_content(before), _content(meta))  # every allocator counts from 0

    def _notice(self, meta: Pmt, arrived: float) -> None:
        """Note who sent it. One allocator may take over from another, which must then keep quiet."""
        speaker, valid_for = lookup(meta, "allocator"), lookup(meta, "valid_for")
        if not (isinstance(speaker, int) and isinstance(valid_for, float)):
            return
        if speaker != self._speaker:
            self._voices = {who: until for who, until in self._voices.items() if until > arrived}
            if speaker in self._voices and valid_for:
                self._disputed_until = self._voices.get(self._speaker, -math.inf)
        self._speaker, self._voices[speaker] = speaker, arrived + valid_for

    def skim(self, message: Pmt) -> None:
        """For a port's messages that a newer one replaces."""
        self._notice(split_pdu(message)[0], time.monotonic())

    def refusal(self) -> str:
        """Why no power may flow now, or nothing."""
        now = time.monotonic()
        if now < self._disputed_until:
            return _DISPUTED
        if now < self._lapses:
            return ""
        if self._first_asked is None:
            self._first_asked = now
        return self._why_lapsed or "no allocation has come yet. Connect an allocator to 'allocation'"

    @property
    def is_starting(self) -> bool:
        """Whether it is too early to complain that no allocation has come."""
        return not self._why_lapsed and time.monotonic() < (self._first_asked or math.inf) + _FIRST_WAIT


def _seq(meta: Pmt) -> int | None:
    given = lookup(meta, "seq")
    return given if isinstance(given, int) else None


def _content(meta: Pmt) -> Pmt:
    """What a renewal leaves as it was."""
    return pmt.dict_delete(pmt.dict_delete(meta, symbol("valid_for")), symbol("ended"))


def told_full_scale(meta: Pmt) -> float | None:
    """The radio's full scale in watts, if the allocator has been told that it has changed."""
    given = lookup(meta, "full_scale_power")
    return None if given is None else positive("full_scale_power", given)

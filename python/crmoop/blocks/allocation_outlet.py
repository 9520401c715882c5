"""The allocator's `allocation` message."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..loading.controller import Controller
from ..loading.planner import Allocation
from ..loading.stopgap import Basis, Stopgap
from . import messages
from .messages import Pmt


class AllocationOutlet:
    """Makes the message for the controller's allocation, or for a stopgap in its place, and vouches for it.

    One thread at a time may use it, but for `prepare`.
    """

    def __init__(self, controller: Controller, publish: Callable[[Pmt], None]) -> None:
        self._controller, self._publish = controller, publish
        self.basis: Basis | None = None
        self._seq, self._lapses = -1, -math.inf
        self._stopgap = Stopgap()
        self._bands = np.zeros((0, 3))
        self._full: Pmt | None = None
        self._message: Pmt | None = None
        # The dearer parts of a message, each with what it was made from.
        self._shared: tuple[np.ndarray | None, Pmt] = None, pmt.PMT_NIL
        self._interference: tuple[Allocation | None, Pmt] = None, pmt.PMT_NIL

    @property
    def is_stopgap(self) -> bool:
        return self._message is not self._full

    @property
    def silent(self) -> str:
        """Why the newest message allows nothing, if it does not."""
        return self._stopgap.silent or (self.basis.allocation.silent if self.basis else "")

    def prepare(self) -> None:
        """Do the part of `compose` that grows with the number of users. The newest message stays."""
        controller, model = self._controller, self._controller.planner.model
        if self._shared[0] is not controller.sounding:
            slow: dict[str, Any] = {"sounding": controller.sounding, "bands": model.allowances}
            slow["pulse"] = messages.pulse(model.waveform)
            if controller.radio.full_scale_power is not None:
                slow["full_scale_power"] = controller.radio.full_scale_power
            self._shared = controller.sounding, messages.pack(slow)
        if self._interference[0] is not controller.allocation:
            self._interference = controller.allocation, messages.pack(controller.allocation.interference)

    def compose(self, air_time: float | None = None) -> None:
        """Make the message for the controller's allocation."""
        self.prepare()
        controller, allocation = self._controller, self._controller.allocation
        self._seq += 1
        meta = {
            "seq": self._seq,
            "rate": allocation.rate,
            "total_power": allocation.total_power,
            "interference": self._interference[1],
            "alpha": allocation.alpha,
        }
        if controller.planner.goal.target_rate is not None:
            meta["target_met"] = not (allocation.note or allocation.silent)
        if allocation.silent:
            meta["silent"] = allocation.silent
        if air_time is not None:
            meta["time"] = air_time
        self._message = self._full = messages.pdu(meta, allocation.power, self._shared[1])
        self.basis, self._stopgap = Basis(controller), Stopgap()
        self._bands = controller.planner.model.allowances

    def hold_to(self, stopgap: Stopgap) -> bool:
        """Make the message for a stopgap, which can only be tighter than the last. False if it is not."""
        last = self._stopgap
        allowances = tuple(dict.fromkeys(last.allowances + stopgap.allowances))
        stopgap = Stopgap(min(stopgap.share, last.share), allowances, last.silent or stopgap.silent)
        if self.basis is None or stopgap == last:
            return False
        self._seq, self._stopgap = self._seq + 1, stopgap
        allocation, share = self.basis.allocation, stopgap.share
        meta = {
            "seq": self._seq,
            "stopgap": share,
            "total_power": allocation.total_power * share,
            "sounding": self.basis.sounding * share,
            "bands": np.vstack([self._bands, *stopgap.allowances]),
        }
        if stopgap.silent:
            meta |= {"silent": stopgap.silent, "rate": 0.0}
        self._message = messages.pdu(meta, allocation.power * share, pmt.car(self._full))
        return True

    def vouch(self, valid_for: float | None, ended: str = "") -> None:
        """Publish the newest message, as good for so many seconds from now."""
        if self._message is not None:
            self._lapses = time.monotonic() + (valid_for or 0.0)
            terms: dict[str, Any] = {} if valid_for is None else {"valid_for": valid_for}
            meta = messages.extended(pmt.car(self._message), terms | ({"ended": ended} if ended else {}))
            self._publish(pmt.cons(meta, pmt.cdr(self._message)))

    def amend(self) -> None:
        """Publish the newest message for what is left of the last one's time, so that a stall still shows."""
        self.vouch(max(self._lapses - time.monotonic(), 0.0))

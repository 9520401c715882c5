"""The allocator's message."""

from typing import Any

import numpy as np

from ..loading.controller import Controller
from ..model.waveform import Waveform
from . import limit_messages, messages
from .messages import Pmt
from .runtime import vectors
from .runtime.values import prefixed


class Composer:
    """Most of the message changes only when the sounding does, and is packed once for all that time."""

    def __init__(self, waveform: Waveform, signature: dict[str, int]) -> None:
        self._waveform, self._signature = waveform, signature
        self._shared: tuple[np.ndarray, Pmt] | None = None
        self._alpha: tuple[float, Pmt] | None = None  # the same with that alpha, which seldom changes

    def compose(self, controller: Controller, stamps: dict[str, Any]) -> tuple[Pmt, Pmt]:
        """The PDU's metadata and its vector."""
        allocation = controller.allocation
        if self._shared is None or self._shared[0] is not controller.sounding:
            self._shared = controller.sounding, messages.pack(self._slow_part(controller))
            self._alpha = None
        if self._alpha is None or self._alpha[0] != allocation.alpha:
            self._alpha = allocation.alpha, prefixed(self._shared[1], {"alpha": allocation.alpha})
        meta = stamps | {
            "rate": allocation.rate,
            "total_power": allocation.total_power,
            "interference": allocation.interference,
        }
        if allocation.masks:
            meta["masks"] = {name: nearest._asdict() for name, nearest in allocation.masks.items()}
        if controller.planner.goal.target_rate is not None:
            meta["target_met"] = not (allocation.note or allocation.silent)
        if allocation.silent:
            meta["silent"] = allocation.silent
        return prefixed(self._alpha[1], meta), vectors.to_pmt(allocation.power)

    def _slow_part(self, controller: Controller) -> dict[str, Any]:
        limits = controller.decision.limits
        slow: dict[str, Any] = {"sounding": controller.sounding, "bands": limits.allowances}
        slow |= self._signature
        slow["pulse"] = messages.pulse(self._waveform)
        if controller.radio.full_scale_power is not None:
            slow["full_scale_power"] = controller.radio.full_scale_power
        if limits.skirts:
            slow["skirts"] = limit_messages.skirts(limits.skirts)
        if limits.masks:
            slow["mask_points"] = limit_messages.masks(limits.masks)
        if cancellers := controller.allocation.cancellers:
            slow |= limit_messages.cancellers(cancellers, self._waveform)
        return slow

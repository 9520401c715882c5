"""The allocator's message."""

from typing import Any

import numpy as np
import pmt
from pmt import acons, from_double, from_long

from ...model.waveform import Waveform
from ...protection.controller import Controller
from .. import messages
from ..runtime import vectors
from ..runtime.values import prefixed, symbol
from . import Pmt, limits as limit_messages

_SEQ, _TIME, _RATE, _TOTAL_POWER, _INTERFERENCE = map(
    symbol, ("seq", "time", "rate", "total_power", "interference")
)


class Composer:
    """Most of the message changes only when the sounding does, and is packed once for all that time."""

    def __init__(self, waveform: Waveform, signature: dict[str, int]) -> None:
        self._waveform, self._signature = waveform, signature
        self._shared: tuple[np.ndarray, Pmt] | None = None
        self._alpha: tuple[float, Pmt] | None = None  # the same with that alpha, which seldom changes

    def compose(self, controller: Controller, seq: int, time: float | None) -> tuple[Pmt, Pmt]:
        """The PDU's metadata and its vector."""
        allocation, sounding = controller.decision.allocation, controller.decision.sounding
        if self._shared is None or self._shared[0] is not sounding:
            self._shared, self._alpha = (sounding, messages.pack(self._slow_part(controller))), None
        if self._alpha is None or self._alpha[0] != allocation.alpha:
            self._alpha = allocation.alpha, prefixed(self._shared[1], {"alpha": allocation.alpha})
        meta, interference = self._alpha[1], pmt.PMT_NIL
        for name, watts in allocation.interference.items():
            interference = acons(symbol(name), from_double(watts), interference)
        meta = acons(_SEQ, from_long(seq), acons(_INTERFERENCE, interference, meta))
        meta = acons(_RATE, from_double(allocation.rate), meta)
        meta = acons(_TOTAL_POWER, from_double(allocation.total_power), meta)
        if time is not None:
            meta = acons(_TIME, from_double(time), meta)
        if allocation.masks:
            meta = prefixed(
                meta, {"masks": {name: each._asdict() for name, each in allocation.masks.items()}}
            )
        if controller.planner.goal.target_rate is not None:
            meta = prefixed(meta, {"target_met": not (allocation.note or allocation.silent)})
        if allocation.silent:
            meta = prefixed(meta, {"silent": allocation.silent})
        return meta, vectors.to_pmt(allocation.power)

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

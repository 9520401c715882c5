"""The allocator's message."""

from typing import Any

import numpy as np
import pmt

from ...model.waveform import Waveform
from ...protection.supervisor import Supervisor
from .. import messages
from ..runtime import vectors
from ..runtime.values import prefixed
from . import Pmt, limits as limit_messages


class Composer:
    """Most of the message changes only when the sounding does, and is packed once for all that time."""

    def __init__(self, waveform: Waveform, signature: dict[str, int]) -> None:
        self._waveform = waveform
        self._signature = signature
        self._sounding: np.ndarray | None = None  # that `_slow_meta` was packed for
        self._slow_meta = pmt.PMT_NIL

    def compose(self, supervisor: Supervisor, seq: int, time: float | None) -> tuple[Pmt, Pmt]:
        """The PDU's metadata and its vector."""
        decision = supervisor.decision
        if self._sounding is not decision.sounding:
            self._slow_meta = messages.pack(self._slow_part(supervisor))
            self._sounding = decision.sounding
        allocation = decision.allocation
        fields: dict[str, Any] = {
            "alpha": allocation.alpha,
            "interference": allocation.interference,
            "seq": seq,
            "rate": allocation.rate,
            "total_power": allocation.total_power,
        }
        if time is not None:
            fields["time"] = time
        if allocation.masks:
            fields["masks"] = {name: each._asdict() for name, each in allocation.masks.items()}
        if supervisor.strategy.goal.target_rate is not None:
            fields["target_met"] = not (allocation.note or allocation.silent)
        if allocation.silent:
            fields["silent"] = allocation.silent
        return prefixed(self._slow_meta, fields), vectors.to_pmt(allocation.power)

    def _slow_part(self, supervisor: Supervisor) -> dict[str, Any]:
        decision = supervisor.decision
        slow: dict[str, Any] = {"sounding": decision.sounding, "bands": decision.bands}
        slow |= self._signature
        slow["pulse"] = messages.pulse(self._waveform)
        if (full_scale_power := supervisor.in_force.radio.full_scale_power) is not None:
            slow["full_scale_power"] = full_scale_power
        if skirts := decision.skirts:
            slow["skirts"] = limit_messages.skirts(skirts)
        if masks := decision.constraints.windows.sampled:
            slow["mask_points"] = limit_messages.masks(masks)
        if cancellers := decision.allocation.cancellers:
            slow |= limit_messages.cancellers(cancellers, self._waveform)
        return slow

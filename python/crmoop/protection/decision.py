"""What the transmitter may send, and how to keep that safe while a slow solve catches up with new limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..allocation.interference import InterferenceModel
from ..allocation.planner import Allocation
from ..model.mask import Mask
from ..model.primary_user import PrimaryUser
from ..model.selectivity import Skirt
from ..model.waveform import Waveform


@dataclass(frozen=True)
class Situation:
    """All that the safety of an allocation depends on."""

    waveform: Waveform
    users: Mapping[str, PrimaryUser]
    masks: tuple[Mask, ...]
    max_power: float
    full_scale_power: float | None

    def share_safe_in(self, new: "Situation") -> float:
        """The share of any allocation for this situation that is safe in the `new` one, with no solving.

        It is 0 for what cannot be told that way: a new band, a new mask, a retune or another gain.
        """
        is_same_radio = (new.waveform, new.full_scale_power) == (self.waveform, self.full_scale_power)
        if not (is_same_radio and set(new.masks) <= set(self.masks)):
            return 0.0
        share = min(new.max_power / self.max_power, 1.0)
        for name, user in new.users.items():
            old = self.users.get(name)
            if old is user:
                continue
            if old is None or _filter(old) != _filter(user):
                return 0.0
            if user.limit * old.coupling < share * old.limit * user.coupling:
                share = user.limit * old.coupling / (old.limit * user.coupling)
        return share


def _filter(user: PrimaryUser) -> tuple:
    return user.center_freq, user.bandwidth, user.selectivity


@dataclass(frozen=True)
class Limits:
    """What the limiter holds each burst to, as in `InterferenceModel`."""

    allowances: np.ndarray
    skirts: tuple[tuple[int, Skirt], ...]
    masks: tuple[Mask, ...]

    @classmethod
    def of(cls, model: InterferenceModel) -> "Limits":
        skirts = tuple((row, skirt) for row, skirt in enumerate(model.skirts) if skirt)
        return cls(model.allowances, skirts, model.windows.sampled)


@dataclass(frozen=True)
class Decision:
    """An allocation, the `sounding` that goes with it, and the `limits` that both keep."""

    allocation: Allocation
    sounding: np.ndarray
    limits: Limits

    def silenced(self, reason: str, users: Mapping[str, PrimaryUser]) -> "Decision":
        nothing = np.zeros(len(self.sounding))
        silence = Allocation(nothing, interference=dict.fromkeys(users, 0.0), silent=reason)
        return Decision(silence, nothing, self.limits)

    def scaled(self, share: float) -> "Decision":
        """Its `rate` and `masks` are left as they were, and are then upper bounds."""
        old = self.allocation
        allocation = replace(
            old,
            power=old.power * share,
            cancelling_power=old.cancelling_power * share,
            interference={name: watts * share for name, watts in old.interference.items()},
        )
        limits = replace(self.limits, allowances=self.limits.allowances * [1, 1, share])
        return Decision(allocation, self.sounding * share, limits)

"""What may be sent while the allocation for new limits is still being computed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..model.primary_user import PrimaryUser
from .controller import Controller
from .registry import UserRegistry, joined

BEHIND = "the limits have changed, and their allocation is being computed. This ends when it is ready"
_MOST_NEW_BANDS = 4  # the leakage into each takes a few tenths of a millisecond to work out


class Stopgap(NamedTuple):
    """The `share` of the last allocation that may be sent, and the `allowances` that make it so small.

    `silent` says why, if the share is 0.
    """

    share: float = 1.0
    allowances: tuple[tuple[float, float, float], ...] = ()
    silent: str = ""


class Basis:
    """The controller's present allocation, and all that it was computed for."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._planner = controller, controller.planner
        self.allocation, self.sounding = controller.allocation, controller.sounding
        self._users: Mapping[str, PrimaryUser] = dict(controller.users.active)
        self._waveform, self._max_power = self._planner.waveform, self._planner.max_power
        self._radio = controller.radio.center_freq, controller.radio.full_scale_power

    def stopgap(self, users: UserRegistry, now: float) -> Stopgap:
        """For these `users`, and the controller's radio and `max_power` as they are now.

        Interference falls at least in proportion to power. So a band whose allowance falls is safe at the
        share new / old, and a new band at its allowance over what leaks into it.
        """
        radio, waveform = self._controller.radio, self._waveform
        if self.allocation.silent:
            return Stopgap()
        if reasons := radio.reasons() + users.reasons(now):
            return Stopgap(0.0, silent=joined(reasons))
        if (radio.center_freq, radio.full_scale_power) != self._radio:
            return Stopgap(0.0, silent=BEHIND)
        share, allowances, new_bands = min(self._planner.max_power / self._max_power, 1.0), [], 0
        for user in [user for name, user in users.active.items() if self._users.get(name) is not user]:
            before, allowed = self._users.get(user.name), _allowance(user)
            if before is not None and before.band(waveform) == user.band(waveform):
                held = _allowance(before)
                if allowed >= held:
                    continue
            else:
                new_bands += 1
                shares = self._planner.model.leakage_alone(user, waveform)
                if shares is None or new_bands > _MOST_NEW_BANDS:
                    return Stopgap(0.0, silent=BEHIND)
                leaked = np.maximum(shares @ self.allocation.power, shares @ self.sounding)
                held = float(leaked) / self._planner.headroom
            share = min(share, allowed / held) if held > allowed else share
            allowances.append((*user.sampled_band(waveform), allowed))
        return Stopgap(share, tuple(allowances), "" if share else BEHIND)


def _allowance(user: PrimaryUser) -> float:
    """The watts that its band may hold at our antenna."""
    return user.limit / max(user.coupling, 1e-200)

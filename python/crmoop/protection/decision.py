"""What the transmitter may send."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..allocation.allocation import Allocation
from ..allocation.constraints import Constraints
from ..model.selectivity import Skirt


@dataclass(frozen=True)
class Decision:
    """An `allocation`, the `sounding` that goes with it, and the `constraints` that both were solved under.

    `scale` is the factor by which both have been turned down since, for limits that are tighter.
    """

    allocation: Allocation
    sounding: np.ndarray
    constraints: Constraints
    scale: float = 1.0

    @property
    def bands(self) -> np.ndarray:
        """For the limiter, a row for each user: its band's edges, and the watts that it may hold here."""
        users = len(self.constraints.users)
        bands = np.empty((users, 3))
        bands[:, :2] = self.constraints.bands[:users]
        bands[:, 2] = self.constraints.bounds_at_antenna[:users] * self.scale
        return bands

    @property
    def skirts(self) -> tuple[tuple[int, Skirt], ...]:
        """Each user's that has one, with its row in `bands`."""
        return tuple((row, skirt) for row, (_, skirt) in enumerate(self.constraints.filters) if skirt)

    def silenced(self, reason: str, users: Iterable[str] = ()) -> "Decision":
        """No power. The constraints stay, since the limiter may still have a burst to hold to them."""
        nothing = np.zeros(len(self.sounding))
        silence = Allocation(nothing, interference=dict.fromkeys(users, 0.0), silent=reason)
        return replace(self, allocation=silence, sounding=nothing)

    def scaled(self, scale: float) -> "Decision":
        """The allocation's `rate` and `masks` are left as they were, and are then upper bounds."""
        solved = self.allocation
        allocation = replace(
            solved,
            power=solved.power * scale,
            cancelling_power=solved.cancelling_power * scale,
            interference={name: watts * scale for name, watts in solved.interference.items()},
        )
        return Decision(allocation, self.sounding * scale, self.constraints, self.scale * scale)

"""Keeps the cancellation carriers up to date as limits and channel change."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..model.goal import Goal
from .cancellers import Cancellers
from .constraints import Constraints
from .design import design
from .feasibility import Infeasible

_REDESIGN_DB = 4.0  # by which a limit, the power or the SNR must move
_KEPT = 8  # designs, for users that come and go


@dataclass(frozen=True)
class _Design:
    """What a design is for: the `goal`, and the `levels_db` of each row, of `max_power` and of the SNR."""

    goal: Goal
    levels_db: np.ndarray
    cancellers: Cancellers | None = None

    def serves(self, wanted: "_Design") -> bool:
        return self.goal == wanted.goal and np.abs(self.levels_db - wanted.levels_db).max() <= _REDESIGN_DB


class Designer:
    """Cancellers are safe for any limits on the bands that they were made for, so a design can be late.

    Args:
        on_ready: If given, designs are made in another thread, which calls this after each.
    """

    def __init__(self, on_ready: Callable[[], None] | None = None) -> None:
        self._on_ready = on_ready
        self._designs: OrderedDict[Hashable, _Design] = OrderedDict()  # by geometry, the last used last
        self._made: tuple[Hashable, _Design] | None = None  # from the other thread
        self.is_busy = False

    def collect(self) -> bool:
        """Take in the design that has become ready. True if there was one."""
        if self._made is None:
            return False
        geometry, made = self._made
        self._made = None
        self.is_busy = False
        self._designs[geometry] = made
        while len(self._designs) > _KEPT:
            self._designs.popitem(last=False)
        return True

    def cancellers(self, constraints: Constraints, gamma: np.ndarray, goal: Goal) -> Cancellers | None:
        """The best that there are yet. They are for a flat channel, and so hold as this one fades."""
        self.collect()
        if not gamma.any() or not len(constraints.bounds) or goal == Goal(1):
            return None
        typical = float(np.median(gamma[gamma > 0]))
        wanted = _Design(goal, _levels_db(constraints, typical))
        geometry = constraints.geometry
        known = self._designs.get(geometry)
        if known is not None:
            self._designs.move_to_end(geometry)
        if self.is_busy or (known is not None and known.serves(wanted)):
            return known.cancellers if known else None

        self.is_busy = True
        job = constraints, np.full(len(gamma), typical), wanted
        if self._on_ready:
            threading.Thread(target=self._make, args=job, daemon=True).start()
            return known.cancellers if known else None
        self._make(*job)
        self.collect()
        return self._designs[geometry].cancellers

    def _make(self, constraints: Constraints, gamma: np.ndarray, wanted: _Design) -> None:
        try:
            wanted = replace(wanted, cancellers=design(constraints, gamma, wanted.goal))
        except Infeasible:  # the allocation without cancellers says why
            pass
        except Exception as error:  # that allocation is safe too
            logging.getLogger(__name__).warning("going on without cancellation, which failed: %r", error)
        self._made = constraints.geometry, wanted
        if self._on_ready:
            self._on_ready()


def _levels_db(constraints: Constraints, typical_gamma: float) -> np.ndarray:
    levels = np.append(constraints.bounds_at_antenna, [constraints.limits.max_power, typical_gamma])
    return 10 * np.log10(levels.clip(1e-200, 1e200))

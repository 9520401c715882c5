"""One allocation for a transmitter: a policy, a goal, the primary users' limits and its own power."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import number, positive
from ..model.goal import Goal
from ..solver import real_array, solve
from ..solver.kernel import FLOOR_ROUNDING
from ..solver.linear_systems import are_many
from . import baselines
from .goals import least_power, most_efficient
from .own_policy import Policy, checked_policy, held_to_limits

_LN2 = math.log(2)
_BASELINES = {
    "uniform": baselines.uniform,
    "waterfill": baselines.waterfill,
    "guard-band": baselines.guard_band,
}


class Loading(NamedTuple):
    """`rate` is in bits per OFDM symbol, and `alpha` is the weight that the goal amounts to.

    `multipliers` has one entry for each limit and then one for `max_power`; a baseline's are zero.
    `note` is empty unless the goal was missed.
    """

    power: np.ndarray
    rate: float
    alpha: float
    multipliers: np.ndarray
    note: str = ""


def allocate(
    gamma: ArrayLike,
    weights: ArrayLike,
    limits: ArrayLike,
    max_power: float,
    goal: Goal,
    *,
    symbol_time: float,
    policy: Policy = "moop",
    floor: float | np.ndarray = 0.0,
    start: ArrayLike | None = None,
    start_alpha: float | None = None,
    cap: float | np.ndarray = math.inf,
    rate_scale: float | None = None,
) -> Loading:
    """Powers for the carriers in use, with `weights @ power <= limits` and at most `max_power` in all.

    `moop` is the optimum for `goal`, with power in units of `max_power` and rate in units of
    `rate_scale`, by default `even_rate`. The other policies seek the most rate, whatever the goal, and
    are cut off at the `cap`. For `moop` the `floor`, like the `cap`, may have an entry for each carrier.
    `start` takes the last result's `multipliers`, and is ignored if the number of limits has changed.
    With many limits, a search for a target rate or for efficiency uses it too, given that result's `alpha`.
    """
    gamma = real_array("gamma", gamma)
    if gamma.ndim != 1 or not len(gamma):
        raise ValueError(f"gamma must have shape (N,) with N above 0, not {gamma.shape}")
    posed = Posed(len(gamma), weights, limits, max_power, policy, floor, cap)
    return posed.allocate(gamma, goal, symbol_time, start, start_alpha, rate_scale)


class Posed:
    """All of `allocate`'s problem that outlasts a channel estimate, checked once."""

    def __init__(
        self,
        carriers: int,
        weights: ArrayLike,
        limits: ArrayLike,
        max_power: float,
        policy: Policy,
        floor: float | np.ndarray,
        cap: float | np.ndarray,
    ) -> None:
        self._policy, self._max_power = checked_policy(policy), positive("max_power", max_power)
        if policy != "moop" or not isinstance(floor, np.ndarray) or not floor.ndim:
            floor = number("floor", floor, 0)
        self._floor, self._cap = floor, cap
        self.rows, self.bounds = _with_total_power(
            carriers, real_array("weights", weights), real_array("limits", limits), self._max_power
        )
        if isinstance(floor, float) and floor:
            _check_floor(self.rows, self.bounds, floor)

    def allocate(
        self,
        gamma: np.ndarray,
        goal: Goal,
        symbol_time: float,
        start: ArrayLike | None,
        start_alpha: float | None,
        rate_scale: float | None,
    ) -> Loading:
        rows, bounds, floor, max_power = self.rows, self.bounds, self._floor, self._max_power
        if self._policy != "moop" and isinstance(floor, float):
            solve(gamma, 1.0, rows, bounds, floor)  # refuses what the optimal policy refuses
            room = np.maximum(bounds - floor * rows.sum(axis=1), 0)
            if isinstance(self._policy, str):
                added = _BASELINES[self._policy](gamma, rows, room, floor)
            else:
                added = held_to_limits(self._policy, gamma, rows, room)
            power = np.minimum(floor + added, self._cap)
            return Loading(power, float(np.log1p(gamma * power).sum()) / _LN2, 0.0, np.zeros(len(rows)))

        problem = rows, bounds, floor, self._cap, max_power, rate_scale or even_rate(gamma, max_power)
        is_near = start_alpha is not None and start is not None and are_many(*rows.shape)
        near: Any = (start_alpha, start) if is_near else None
        if goal.target_rate is not None:
            bits = goal.target_rate * positive("symbol_time", symbol_time)
            chosen = least_power(gamma, bits, *problem, start=near)
        elif goal.circuit_power is not None:
            chosen = most_efficient(gamma, goal.circuit_power, *problem, start=near)
        else:
            fits = start is not None and np.asarray(start).shape == bounds.shape
            solution = solve(gamma, goal.alpha, *problem, start=start if fits else None)
            return Loading(solution.power, solution.rate, goal.alpha, solution.multipliers)
        note = ""
        if not chosen.reached:
            wanted, best = goal.target_rate, chosen.rate / symbol_time
            note = f"the target rate of {wanted:.6g} bit/s is unreachable: the best is {best:.6g} bit/s"
        return Loading(chosen.power, chosen.rate, chosen.alpha, chosen.multipliers, note)


def even_rate(gamma: np.ndarray, max_power: float) -> float:
    """Bits per symbol from `max_power` spread evenly, the unit of rate that leaves alpha without one.

    It is 1 where that is no unit: with every carrier dead, or for a `gamma` that `solve` will refuse.
    """
    rate = float(np.add.reduce(np.log1p(np.abs(gamma) * (max_power / len(gamma))))) / _LN2
    return rate if 1e-300 < rate < math.inf else 1.0


def _with_total_power(
    n: int, weights: np.ndarray, limits: np.ndarray, max_power: float
) -> tuple[np.ndarray, np.ndarray]:
    if limits.ndim != 1:
        raise ValueError(f"limits must have shape (M,), not {limits.shape}")
    m = len(limits)
    if weights.shape != (m, n) and (m or weights.size):
        raise ValueError(f"weights must have shape ({m}, {n}) to match limits and gamma, not {weights.shape}")
    rows, bounds = np.empty((m + 1, n)), np.empty(m + 1)
    rows[:m], rows[m] = weights.reshape(m, n), 1.0
    bounds[:m], bounds[m] = limits, max_power
    return rows, bounds


def _check_floor(rows: np.ndarray, bounds: np.ndarray, floor: float) -> None:
    loads = floor * rows.sum(axis=1)
    over = np.flatnonzero(loads > bounds * (1 + FLOOR_ROUNDING))
    if len(over):
        m = over[-1]
        limit = "max_power" if m == len(rows) - 1 else f"the limit of primary user {m + 1}"
        raise ValueError(
            f"a floor of {floor:g} W a carrier cannot fit: it alone makes {loads[m]:g} W, "
            f"and {limit} is {bounds[m]:g} W"
        )

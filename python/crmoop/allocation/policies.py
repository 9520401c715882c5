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
    policy = checked_policy(policy)
    max_power = positive("max_power", max_power)
    if policy != "moop" or not isinstance(floor, np.ndarray) or not floor.ndim:
        floor = number("floor", floor, 0)
    rows, bounds = _with_total_power(
        len(gamma), real_array("weights", weights), real_array("limits", limits), max_power
    )
    if isinstance(floor, float):
        _check_floor(rows, bounds, floor)
        if policy != "moop":
            return _by_another_policy(policy, gamma, rows, bounds, floor, cap)

    problem = rows, bounds, floor, cap, max_power, rate_scale or even_rate(gamma, max_power)
    if goal.target_rate is None and goal.circuit_power is None:
        fits = start is not None and np.shape(start) == bounds.shape
        solution = solve(gamma, goal.alpha, *problem, start=start if fits else None)
        return Loading(solution.power, solution.rate, goal.alpha, solution.multipliers)

    is_near = start_alpha is not None and start is not None and are_many(*rows.shape)
    near: Any = (start_alpha, start) if is_near else None
    if goal.target_rate is not None:
        bits = goal.target_rate * positive("symbol_time", symbol_time)
        chosen = least_power(gamma, bits, *problem, start=near)
    else:
        assert goal.circuit_power is not None
        chosen = most_efficient(gamma, goal.circuit_power, *problem, start=near)
    note = ""
    if not chosen.reached:
        best = chosen.rate / symbol_time
        note = f"the target rate of {goal.target_rate:.6g} bit/s is unreachable: the best is {best:.6g} bit/s"
    return Loading(chosen.power, chosen.rate, chosen.alpha, chosen.multipliers, note)


def _by_another_policy(
    policy: Policy,
    gamma: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    floor: float,
    cap: float | np.ndarray,
) -> Loading:
    """A baseline, or a user's own rule, shares out the room that the floor leaves."""
    solve(gamma, 1.0, rows, bounds, floor)  # refuses what the optimal policy refuses
    room = np.maximum(bounds - floor * rows.sum(axis=1), 0)
    if isinstance(policy, str):
        added = _BASELINES[policy](gamma, rows, room, floor)
    else:
        added = held_to_limits(policy, gamma, rows, room)
    power = np.minimum(floor + added, cap)
    rate = float(np.log1p(gamma * power).sum()) / _LN2
    return Loading(power, rate, 0.0, np.zeros(len(rows)))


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
    if not floor:
        return
    loads = floor * rows.sum(axis=1)
    over = np.flatnonzero(loads > bounds * (1 + FLOOR_ROUNDING))
    if len(over):
        m = over[-1]
        limit = "max_power" if m == len(rows) - 1 else f"the limit of primary user {m + 1}"
        raise ValueError(
            f"a floor of {floor:g} W a carrier cannot fit: it alone makes {loads[m]:g} W, "
            f"and {limit} is {bounds[m]:g} W"
        )

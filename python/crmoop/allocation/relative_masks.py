"""What a relative mask adds to the iteration. Its windows may hold a share of our own power.

Such a window's constraint is w @ p <= s × Σp, so its row is w − s. The solver takes no negative weights. So
the carriers with w < s are taken at the powers of the last guess, where they earn the window some room, and
the problem is solved again until the guess is right. The search is local.
"""

import math

import numpy as np

from .constraints import Constraints
from .feasibility import Infeasible, outside_relative_mask
from .policies import Loading

#: A relative mask is aimed at by this share more, since the limiter cannot turn a burst down to meet it.
HEADROOM = 10 ** (-0.5 / 10)
#: Of `max_power`: so little that only a mask's floor counts.
COLLAPSED = 1e-9

_TOLERANCE = 0.03  # of a window's aim. It is well inside `HEADROOM`
_NEXT_TO_NOTHING = 1e-3  # of `max_power`, under which a user is told why
_SLIDING_ROUNDS = 12  # in which an iteration that converges more than halves its error
_NO_NEARER = 0.97  # the least error over the greatest, in rounds that do not converge


def aims_at(constraints: Constraints, power: np.ndarray) -> np.ndarray:
    """(M,) watts to aim for at each row, at this `power`."""
    if not constraints.has_relative:
        return constraints.bounds * constraints.limits.headroom
    return np.maximum(constraints.bounds, constraints.allowed(power) * HEADROOM) * constraints.limits.headroom


def by_share(
    rows: np.ndarray, bounds: np.ndarray, offset: np.ndarray, aims: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solver's problem, where each window that the ratio allows more than the floor goes by the ratio.

    Args:
        rows: (K, N) weights of the rows that the solver gets.
        bounds: (K,) watts that they may get whatever the power, with the `offset` added.
        offset: (K,) the tangent's.
        aims: (K,) watts that they may get at the `guess`.
        guess: (N,) watts.
    """
    net = rows - (aims / max(guess.sum(), 1e-300))[:, None]
    earned = np.maximum(-net, 0) @ guess + offset
    goes_by_ratio = (aims + offset > bounds) & (earned > 0)
    return np.where(goes_by_ratio[:, None], np.maximum(net, 0), rows), np.where(goes_by_ratio, earned, bounds)


def overshoots(constraints: Constraints, watts: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """The share by which each relative window is over its aim, or under it if that is negative."""
    return (watts / np.maximum(aims, 1e-200) - 1)[constraints.is_relative]


def is_settled(constraints: Constraints, overshoot: np.ndarray, loading: Loading) -> bool:
    """Whether no relative window is over its aim, and those that bind are at it."""
    binds = loading.multipliers[:-1][constraints.is_relative] > 0
    return bool(np.all(np.where(binds, np.abs(overshoot), overshoot) <= _TOLERANCE))


def is_sliding(worst_overshoots: list[float]) -> bool:
    """Whether the last rounds have only lowered the power, and come no nearer to the mask.

    Only the mask's floor ends that. Left to go there a few dB an estimate, the link would end on a deep step
    in power, through which a relative mask cannot be held.
    """
    if len(worst_overshoots) < _SLIDING_ROUNDS:
        return False
    recent = worst_overshoots[-_SLIDING_ROUNDS:]
    return min(recent) > max(_TOLERANCE, _NO_NEARER * max(recent))


def check_not_shut(constraints: Constraints, watts: np.ndarray, aims: np.ndarray, shut: np.ndarray) -> None:
    """Next to no power is left. Refuse that if a window with no floor is still over, or is a `shut` row."""
    shares = watts / np.maximum(aims, 1e-300)
    shares[shut] = math.inf
    worst = int(np.argmax(np.where(constraints.is_relative, shares, 0)))
    if shares[worst] > 1 + _TOLERANCE and not constraints.bounds[worst]:
        raise Infeasible(outside_relative_mask(constraints, worst))


def note_if_at_the_floor(constraints: Constraints, loading: Loading, watts: np.ndarray) -> str:
    """Why there is next to no power, if a relative mask's floor is the cause."""
    if loading.power.sum() >= _NEXT_TO_NOTHING * constraints.limits.max_power:
        return ""
    at_floor = np.flatnonzero(constraints.is_relative & (loading.multipliers[:-1] > 0) & (watts > 0))
    return outside_relative_mask(constraints, at_floor[0]) if len(at_floor) else ""

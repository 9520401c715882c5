"""Projected Newton on the multipliers: a few passes over the carriers, each linear in their number."""

from typing import Any

import numpy as np

from ..jit import callee
from .algebra import column_sums, dot, per_carrier, row_sums, total, within
from .certificate import TOLERANCE, certify, depth
from .linear_systems import gram, solve_among

PASSES = 24
BRIEF_PASSES = 10  # for compiled loops, unless the rows are few: a pass is dear and a working set is surer
CLOSE = 1e-9  # Σ (relative change of price)², under which a step is taken in its linear form
STRETCHED = 1e-3  # the worst load's error, under which the plain step is as good as the reciprocal's
HIGHEST = 16  # times a full carrier's level: keeps in reach one that a step has left with no price
GUESS_RANGE = 0.1, 1.5  # of the loads that weigh a first guess: one further out says little
_SOFTNESS = 0.3  # the most of its level that a carrier at a bound brings to the Hessian


def first_guess(cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Multipliers to start from. When power is free they sum to Σ x / (noise + x).

    Take even x, give each row an equal part of that sum, then weigh each by the load that results.
    """
    guess = np.full(len(rows), total(1 / (1 + 2 * len(noise) * noise)) / max(len(rows), 1))
    loads = row_sums(rows, depth(1 / (cost + column_sums(guess, rows)), noise, top))
    return guess * np.minimum(np.maximum(loads, GUESS_RANGE[0]), GUESS_RANGE[1])


def newton(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """x, the multipliers and the gap, from a guess at the multipliers. The gap is infinite on failure.

    Row m asks that Σ rows / price over the carriers that are on (`filled`) meet a constant. That sum
    goes as 1 / λ, so the step is Newton's on its reciprocal, which for one row is exact water-filling.
    A carrier at its cap counts with the level that just fills it, or the step would overshoot by far.
    """
    x, highest = noise, HIGHEST * (noise + 1)
    for _ in range(PASSES):
        level = _level(cost, column_sums(multipliers, rows), highest)
        x = depth(level, noise, top)
        level = _where_free(level, x, top)
        loads, filled = row_sums(rows, x), row_sums(rows, (noise + x) * (x > 0))
        pull = reciprocal_pull(loads, filled)
        free = (multipliers > 0) | (pull > 0)
        hessian = gram(rows, level)
        step = solve_among(hessian, pull, free)
        moved = multipliers + step
        if within(moved, 0.0, np.inf):
            change = dot(step, pull)
        else:
            moved = _stop_at_zero(hessian, pull, free, multipliers, step)
            step = moved - multipliers
            change = dot(step, row_sums(hessian, step))
        multipliers = moved
        if change <= CLOSE:
            # Moving x itself keeps the digits that `level - noise` loses at a low SNR.
            x = depth(x, column_sums(step, rows) * level * level, top)
            x, gap, rate = certify(cost, noise, rows, top, x, multipliers)
            if gap <= TOLERANCE * rate:
                return x, multipliers, gap
    return x, multipliers, np.inf


@callee(math="strict")
def reciprocal_pull(loads: Any, filled: Any) -> Any:
    """One row's excess load, or each row's, stretched to make the step Newton's on 1 / `filled`."""
    return (loads - 1) * np.maximum(filled / np.maximum(filled + 1 - loads, 1e-3 * filled + 1e-100), 0.1)


@callee(math="strict")
def softened(
    level: np.ndarray, noise: np.ndarray, top: np.ndarray, x: np.ndarray, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each carrier's scale in the Hessian, and its part in what a row has `filled`: noise + x if it is on.

    A carrier at a bound has no curvature, but a step may free it. So it keeps some, the more the nearer
    it is to coming free, and the larger the `error` of the loads.
    """
    soft = _nearness(level, noise, top) * (_SOFTNESS * np.sqrt(error))
    return np.maximum(_where_free(level, x, top), soft), (noise + x) * (x > 0)


@per_carrier
def _nearness(level: np.ndarray, noise: np.ndarray, top: np.ndarray) -> np.ndarray:
    beyond = np.maximum(np.maximum(noise - level, level - noise - top), 0.0)
    return np.minimum(level, noise + top) * np.minimum(level / noise, 1.0) / np.sqrt(1 + beyond)


def _level(cost: np.ndarray, surcharge: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """1 / price, kept within reach where a step has left a carrier with no price."""
    return np.minimum(1 / (cost + surcharge), highest)


@per_carrier
def _where_free(level: np.ndarray, x: np.ndarray, top: np.ndarray) -> np.ndarray:
    return level * ((x > 0) & (x < top))


def _stop_at_zero(
    hessian: np.ndarray, pull: np.ndarray, free: np.ndarray, multipliers: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Head for `hessian @ step = pull`, holding at zero each multiplier that gets there on the way."""
    moved = multipliers
    for _ in range(len(pull)):
        overshoot = -step / (moved + 1e-300)
        first = overshoot.argmax()
        if not overshoot[first] > 1:
            break
        moved = np.maximum(moved + step / overshoot[first], 0.0)
        moved[first], free[first] = 0.0, False
        step = solve_among(hessian, pull - row_sums(hessian, moved - multipliers), free)
    return np.maximum(moved + step, 0.0)

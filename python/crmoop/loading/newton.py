"""Projected Newton on the multipliers: a few passes over the carriers, each linear in their number."""

import numpy as np

from .acceleration import compilable
from .algebra import column_sums, dot, gram, largest, row_sums, solve_among
from .certificate import TOLERANCE, certify

_PASSES = 24
_RIDGE = 1e-11  # parallel rows make the Hessian singular; this sends the looser one's multiplier to zero
_CLOSE = 1e-12  # a step whose squared length is this share of the prices is exact in its linear form


@compilable
def newton(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """x, the multipliers and the gap, from a guess at the multipliers. The gap is infinite on failure.

    `top` is 1 where a carrier's span ends at its cap, and infinite where the rows stop it sooner.

    Row m asks that Σ rows / price over the carriers that are on (`filled`) meet a constant. That sum
    goes as 1 / λ, so the step is Newton's on its reciprocal, which for one row is exact water-filling.
    """
    highest = 16 * (noise + 1)
    x = noise
    for _ in range(_PASSES):
        level = np.minimum(1 / (cost + column_sums(multipliers, rows)), highest)
        x = np.minimum(np.maximum(level - noise, 0.0), top)
        level = level * ((x > 0) & (x < top))
        curvature = level * level
        excess = row_sums(rows, x) - 1
        filled = row_sums(rows, level)
        pull = excess * np.maximum(filled / np.maximum(filled - excess, 1e-3 * filled + 1e-100), 0.1)
        hessian = gram(rows, curvature, _RIDGE)
        step = _bounded_step(hessian, pull, multipliers)
        multipliers = multipliers + step
        change = column_sums(step, rows) * level
        if dot(change, change) <= _CLOSE:
            # Moving x itself keeps the digits that `level - noise` loses at a low SNR.
            x = np.minimum(np.maximum(x - change * level, 0.0), 1.0)
            x, gap, rate = certify(cost, noise, rows, x, multipliers)
            if gap <= TOLERANCE * rate:
                return x, multipliers, gap
    return x, multipliers, np.inf


@compilable
def _bounded_step(hessian: np.ndarray, pull: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Head for `hessian @ step = pull`, holding at zero each multiplier that gets there on the way."""
    free = (multipliers > 0) | (pull > 0)
    step = solve_among(hessian, pull, free)
    if not largest(-step - multipliers) > 0:
        return step
    moved = multipliers
    for _ in range(len(pull)):
        overshoot = -step / (moved + 1e-300)
        first = overshoot.argmax()
        if not overshoot[first] > 1:
            break
        moved = np.maximum(moved + step / overshoot[first], 0.0)
        moved[first], free[first] = 0.0, False
        step = solve_among(hessian, pull - row_sums(hessian, moved - multipliers), free)
    return np.maximum(moved + step, 0.0) - multipliers

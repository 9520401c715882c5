"""Projected Newton for many limits: only the rows that have a price, or need one, enter its systems.

It is never compiled, since its time goes in BLAS and LAPACK. So a signal gets through between two calls.
"""

import numpy as np

from .certificate import TOLERANCE, certify, depth
from .hessians import Hessians
from .linear_systems import Solver
from .newton import CLOSE, HIGHEST, STRETCHED, first_guess, reciprocal_pull, softened

_PASSES = 40  # 3 to 15 are usual
_STUCK = 6  # passes that the line search may cut very short: such a problem is nearly a linear program
_LINEAR = 1e-3  # so is one whose best SNR is under this, which gets only that many passes in all
_SHORT = 0.01  # of a step
_ALIKE = 0.9  # the cosine from which two rows do not join in one pass: pricing one mostly relieves the other
_ALIKE_AT_FIRST = 0.7  # a cold start guesses, and a row costs more to drop than to add
_LEAST_JOINING = 16  # rows that may join in a pass although there are as many prices as free carriers
_BROKEN = 1 + 0.1 * TOLERANCE  # the load from which a row needs a price
_CURVED = 0.3  # the line search ends where the slope is this share of the first: Wolfe's strong condition
_HALVINGS = 40
_FURTHEST = 1e6  # steps: the line search's reach where no multiplier gets to zero first


def working_set_newton(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, multipliers: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """x, the multipliers and the gap, from guessed multipliers or none. The gap is infinite on failure.

    Each pass minimises the dual's quadratic model over λ >= 0 in the working set, and searches along that
    step. Broken rows join the set, and rows whose multiplier reaches zero leave it: an exchange method
    (Hettich and Kortanek, "Semi-infinite programming", 1993).
    """
    highest = HIGHEST * (noise + 1)
    patience = _PASSES if noise.min() < 1 / _LINEAR else _STUCK
    multipliers = _cold(cost, noise, rows, top, highest) if multipliers is None else multipliers.copy()
    hessians, x, short_steps = Hessians(rows), noise, 0
    price = cost + multipliers @ rows
    for _ in range(patience):
        level = np.minimum(1 / price, highest)
        x = depth(level, noise, top)
        free = level * ((x > 0) & (x < top))
        loads, priced = rows @ x, multipliers > 0
        error = min(np.abs(loads - 1).max(initial=0.0, where=priced | (loads > 1)), 1.0)
        scales, edge = softened(level, noise, top, x, error)
        broken = np.flatnonzero(~priced & (loads > _BROKEN))
        vacant = max(np.count_nonzero(free) - np.count_nonzero(priced), _LEAST_JOINING)
        worst = broken[np.argsort(-loads[broken])]
        priced[_distinct(rows, worst, scales, _ALIKE)[:vacant]] = True
        chosen, solve = hessians.among(priced, scales, level, error)

        before, excess = multipliers[chosen], loads[chosen] - 1
        pull = reciprocal_pull(loads[chosen], hessians.row_sums(edge)) if error > STRETCHED else excess
        step = _bounded_step(solve, before, pull)
        if pull is not excess and step @ excess <= 0:  # only the plain step is sure to lead downhill
            step = _bounded_step(solve, before, excess)
        surcharge = hessians.column_sums(step)
        change = np.square(surcharge * scales).sum()
        if not np.isfinite(change):
            break
        length = 1.0
        if change > CLOSE:
            longest = 1 / np.max(-step / (before + 1e-300), initial=1 / _FURTHEST)
            length = _length(price, surcharge, step.sum(), noise, top, highest, longest)
        multipliers[chosen] = np.maximum(before + length * step, 0.0)
        if change <= CLOSE and error * hessians.inexactness <= TOLERANCE:
            # Moving x itself keeps the digits that `level - noise` loses at a low SNR.
            x = depth(x, surcharge * free * free, top)
            x, gap, rate = certify(cost, noise, rows, top, x, multipliers)
            if gap <= TOLERANCE * rate:
                return x, multipliers, gap
        short_steps += length < _SHORT or change <= CLOSE**2
        if short_steps > _STUCK:
            break
        is_mild = (length * surcharge > -price / 2).all()  # or else a sum would lose the new price's digits
        price = price + length * surcharge if is_mild else cost + hessians.column_sums(multipliers[chosen])
    return x, multipliers, np.inf


def _cold(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """The usual first guess, gathered on the most loaded of each group of similar rows."""
    multipliers = np.zeros(len(rows))
    breakable = np.flatnonzero(rows @ np.minimum(top, 1) > 1)  # the caps alone keep the others
    if not len(breakable):
        return multipliers
    if len(breakable) < len(rows):
        rows = rows[breakable]
    guess = first_guess(cost, noise, rows, top)
    level = np.minimum(1 / (cost + guess @ rows), highest)
    tightest = np.unique(rows.argmax(axis=0))  # for some carrier, which leaves at most N
    loads = (rows @ depth(level, noise, top))[tightest]
    kept = _distinct(rows, tightest[np.argsort(-loads)], level, _ALIKE_AT_FIRST)
    multipliers[breakable[kept]] = guess[kept] * (guess.sum() / guess[kept].sum())
    return multipliers


def _distinct(rows: np.ndarray, order: np.ndarray, scales: np.ndarray, alike: float) -> np.ndarray:
    """The rows of `order` whose cosine with each one that was kept before is under `alike`."""
    if len(order) < 2:
        return order
    units = rows[order]
    units *= scales
    units /= np.sqrt(np.einsum("mi,mi->m", units, units))[:, None] + 1e-300
    coarse = units.astype(np.float32)
    coarse[coarse < 1e-9] = 0  # their products would be subnormal, which is slow
    apart, wanted = coarse @ coarse.T < alike, np.ones(len(order), bool)
    for m in range(len(order)):
        if wanted[m]:
            wanted[m + 1 :] &= apart[m, m + 1 :]
    return order[wanted]


def _bounded_step(solve: Solver, multipliers: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Head for H step = `pull`, holding at zero each multiplier that gets there on the way.

    Holding multiplier j moves the target along column j of H⁻¹, less its parts along those held before
    (Nocedal and Wright, "Numerical Optimization", 2006, section 16.2). So H is factorised only once.
    """
    target = multipliers + solve(pull)
    moved, size = multipliers, len(pull)
    held, directions = np.zeros(size, bool), np.empty((size, size))
    for count in range(size):
        under = np.flatnonzero(target < 0)
        if not len(under):
            break
        shares = (moved[under] + 1e-300) / (moved[under] - target[under])
        first = under[shares.argmin()]
        moved = np.maximum(moved + min(shares.min(), 1.0) * (target - moved), 0.0)
        unit = np.zeros(size)
        unit[first] = 1
        column = solve(unit) - directions[:count, first] @ directions[:count]
        if not column[first] > 0:  # rounding has used up the factor's digits
            return moved - multipliers
        directions[count] = column / np.sqrt(column[first])
        target -= column * (target[first] / column[first])
        held[first] = True
        target[held] = 0
    return target - multipliers


def _length(
    price: np.ndarray,
    surcharge: np.ndarray,
    total: float,
    noise: np.ndarray,
    top: np.ndarray,
    highest: np.ndarray,
    longest: float,
) -> float:
    """How many steps to take. The dual's slope along one is Σ step - surcharge · x, which takes no row.

    While carriers stay at their caps the dual is straight, so the search may go on, up to `longest`.
    """

    def slope(length: float) -> float:
        level = 1 / np.maximum(price + length * surcharge, 1 / highest)
        return total - surcharge @ depth(level, noise, top)

    flat, low, high, length = -_CURVED * slope(0.0), 0.0, 1.0, 1.0
    found = slope(1.0)
    while found < -flat and high < longest:
        low, high = high, min(4 * high, longest)
        length, found = high, slope(high)
    if found > flat:
        for _ in range(_HALVINGS):
            length = (low + high) / 2
            found = slope(length)
            if abs(found) <= flat:
                break
            low, high = (low, length) if found > 0 else (length, high)
    return length

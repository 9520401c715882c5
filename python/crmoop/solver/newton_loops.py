"""`newton.py` and its certificate as loops, for Numba. They work in a `Space` and allocate nothing.

At a few rows by a few hundred carriers, making an array costs as much as filling it.
"""

from typing import NamedTuple

import numpy as np

from ..jit import callee
from .certificate import TOLERANCE
from .linear_systems import RIDGE, TINY
from .newton import CLOSE, GUESS_RANGE, HIGHEST, reciprocal_pull


class Space(NamedTuple):
    """What a pass writes: by carrier, by row and carrier, by pair of rows, and by row."""

    price: np.ndarray
    level: np.ndarray
    filling: np.ndarray
    weighted: np.ndarray
    hessian: np.ndarray
    factor: np.ndarray
    pull: np.ndarray
    free: np.ndarray
    step: np.ndarray
    rest: np.ndarray


@callee(math="reordered", inline=True, allocates=False)
def first_guess(
    cost: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
) -> None:
    """Write `multipliers` to start from."""
    n, total = len(noise), 0.0
    for i in range(n):
        total += 1 / (1 + 2 * n * noise[i])
    for m in range(len(rows)):
        multipliers[m] = total / len(rows)
    _price(cost, multipliers, rows, x)
    for i in range(n):
        x[i] = _clipped(1 / x[i] - noise[i], top[i])
    for m in range(len(rows)):
        multipliers[m] *= min(max(row_sum(rows, m, x), GUESS_RANGE[0]), GUESS_RANGE[1])


@callee(math="reordered", inline=True, allocates=False)
def newton(
    cost: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
    passes: int,
    space: Space,
) -> float:
    """Take `multipliers` to the optimum, and write `x`. Returns the gap, which is infinite on failure."""
    price, level, step = space.price, space.level, space.step
    for _ in range(passes):
        _price(cost, multipliers, rows, price)
        for i in range(len(x)):
            water = min(1 / price[i], HIGHEST * (noise[i] + 1))
            depth = _clipped(water - noise[i], top[i])
            x[i], level[i] = depth, water if (depth > 0) & (depth < top[i]) else 0.0
            space.filling[i] = noise[i] + depth if depth > 0 else 0.0
        _linearise(rows, x, multipliers, space)
        if _move(multipliers, space) <= CLOSE:
            # Moving x itself keeps the digits that `water - noise` loses at a low SNR.
            for i in range(len(x)):
                price[i] = 0.0
            _add_rows(step, space.weighted, price)
            for i in range(len(x)):
                x[i] = _clipped(x[i] - price[i] * level[i], top[i])
            _price(cost, multipliers, rows, price)
            gap, rate = _certify(noise, rows, top, x, multipliers, price, space.rest)
            if gap <= TOLERANCE * rate:
                return gap
    return np.inf


@callee(math="reordered", inline=True, allocates=False)
def row_sum(rows: np.ndarray, m: int, values: np.ndarray) -> float:
    """`rows[m] @ values`."""
    total = 0.0
    for i in range(len(values)):
        total += rows[m, i] * values[i]
    return total


@callee(math="reordered", inline=True, allocates=False)
def _clipped(depth: float, top: float) -> float:
    depth = depth if depth > 0 else 0.0
    return depth if depth < top else top


@callee(math="reordered", inline=True, allocates=False)
def _add_rows(values: np.ndarray, rows: np.ndarray, target: np.ndarray) -> None:
    """`target += values @ rows`, four rows at once, which spares three quarters of the writes."""
    last = len(rows) - 1
    for a in range(0, len(rows), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        va, vb, vc, vd = values[a], values[b] * (b != a), values[c] * (c != b), values[d] * (d != c)
        if va != 0 or vb != 0 or vc != 0 or vd != 0:
            for i in range(len(target)):
                target[i] += va * rows[a, i] + vb * rows[b, i] + vc * rows[c, i] + vd * rows[d, i]


@callee(math="reordered", inline=True, allocates=False)
def _price(cost: np.ndarray, multipliers: np.ndarray, rows: np.ndarray, price: np.ndarray) -> None:
    for i in range(len(cost)):
        price[i] = cost[i]
    _add_rows(multipliers, rows, price)


@callee(math="reordered", inline=True, allocates=False)
def _linearise(rows: np.ndarray, x: np.ndarray, multipliers: np.ndarray, space: Space) -> None:
    """Each row's pull, whether it is free to move, and the Hessian among those that are."""
    level, weighted, hessian, free = space.level, space.weighted, space.hessian, space.free
    for m in range(len(rows)):
        load = filled = square = 0.0
        for i in range(len(x)):
            weight = rows[m, i] * level[i]
            load, filled = load + rows[m, i] * x[i], filled + rows[m, i] * space.filling[i]
            weighted[m, i], square = weight, square + weight * weight
        space.pull[m] = reciprocal_pull(load, filled)
        free[m] = multipliers[m] > 0 or space.pull[m] > 0
        hessian[m, m] = square * (1 + RIDGE) + TINY
        for k in range(m):
            hessian[m, k] = hessian[k, m] = row_sum(weighted, k, weighted[m]) if free[m] and free[k] else 0.0


@callee(math="reordered", inline=True, allocates=False)
def _move(multipliers: np.ndarray, space: Space) -> float:
    """Head for H step = pull, holding at zero each multiplier that gets there. Returns step H step."""
    hessian, step, rest, size = space.hessian, space.step, space.rest, len(multipliers)
    for m in range(size):
        step[m], rest[m] = 0.0, space.pull[m]
    for _ in range(size + 1):
        _solve_among(hessian, space.free, space.factor, rest)
        share, first = 1.0, -1
        for m in range(size):
            left = max(multipliers[m] + step[m], 0.0)
            if share * rest[m] < -left:
                share, first = left / -rest[m], m
        for m in range(size):
            step[m] += share * rest[m]
        if first < 0:
            break
        step[first], space.free[first] = -multipliers[first], False
        for m in range(size):
            rest[m] = space.pull[m] - row_sum(hessian, m, step)
    change = 0.0
    for m in range(size):
        multipliers[m] = max(multipliers[m] + step[m], 0.0)
        change += step[m] * row_sum(hessian, m, step)
    return change


@callee(math="reordered", inline=True, allocates=False)
def _solve_among(matrix: np.ndarray, free: np.ndarray, work: np.ndarray, right: np.ndarray) -> None:
    """Replace `right` with the solution of the `free` rows and columns. The other unknowns are zero."""
    size = len(right)
    for m in range(size):
        for k in range(m, size):
            work[m, k] = matrix[m, k]
    for m in range(size):
        if free[m]:
            work[m, m] = 1 / work[m, m]
            for k in range(m + 1, size):
                factor = work[m, k] * work[m, m]
                right[k] -= factor * right[m]
                for j in range(k, size if free[k] else 0):
                    work[k, j] -= factor * work[m, j]
    for m in range(size - 1, -1, -1):
        total = right[m]
        for k in range(m + 1, size):
            total -= work[m, k] * right[k]
        right[m] = total * work[m, m] if free[m] else 0.0


@callee(math="reordered", inline=True, allocates=False)
def _certify(
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
    price: np.ndarray,
    loads: np.ndarray,
) -> tuple[float, float]:
    """`certificate.gap_at`: scale `x` into the limits, and return the bounds on its gap and its rate."""
    fullest = 1.0
    for m in range(len(rows)):
        loads[m] = row_sum(rows, m, x)
        fullest = max(fullest, loads[m])
    shrink, slack, loss, rate = 1 / fullest, 0.0, 0.0, 0.0
    for m in range(len(rows)):
        slack += multipliers[m] * (1 - loads[m] * shrink)
    for i in range(len(x)):
        x[i] *= shrink
        slope = 1 / (noise[i] + x[i])
        loss += (price[i] - slope) * (x[i] - _clipped(1 / price[i] - noise[i], top[i]))
        rate += x[i] * slope
    return abs(slack) + abs(loss), rate

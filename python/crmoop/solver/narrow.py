"""A warm start among hundreds of narrow rows, which reads the whole matrix only a few times.

A row is taken near its centre: out to `_REACH` in a product, and to `_CORE` in the Hessian, which is then
banded. What that leaves out is put right from time to time by exact loads and prices: defect correction
(Stetter, "The defect correction principle and discretization methods", 1978). Only those certify an answer.

These are loops for Numba; without it the working set does the same job. Under 800 limits on 1,024 carriers
that takes 11 ms on AVX2, which is more than a frame, and this takes 2 ms (`./gr-crmoop benchmark parts`). The
loops read the matrix four rows at once, which is two to three times as fast as row by row.
"""

import numpy as np

from ..jit import callee
from .algebra import largest
from .certificate import TOLERANCE, depth, gap_at
from .newton import HIGHEST, STRETCHED, reciprocal_pull, softened

_REACH = 48  # carriers on each side; a tapered pulse has about 1e-5 of its power further out
_CORE = 4  # leaves out about 1%, so a pass gains two digits; a wider core costs more than it saves
_NARROW = 0.9  # the share of a row in its core, under which it is taken whole
_WIDEST = 32  # the mean width of the band, from which the working set is as quick
_CORRECTED = 3e-5  # the share of the error at which the tails have moved enough to be read again
_PASSES = 24  # about 13 are usual, with 3 corrections
_ROAMING = 8  # passes, after which the error must halve in each
_MOST_FALL = 0.5  # of a price in one step, which stands in for a line search
_SLOW = 0.2  # of the error: a pass that leaves more gets a new factor

# The weights, the scales of their rows and columns, the rows' centres, and the rows in the order of those.
_Rows = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@callee(math="strict")
def narrow_newton(
    cost: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    top: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """As `newton`, for the rows A = diag(`by_row`) `weights` diag(`by_column`), which are never formed.

    Loads and prices follow each step by the near products. A correction replaces them with exact ones.
    """
    n = len(cost)
    reach, core = min(_REACH, n), min(_CORE, n)  # Numba would compile apart for each bare constant
    centres = _centres(weights)
    order, ends = _envelope(centres, n)
    if ends[-1] > _WIDEST * len(weights):
        return noise, multipliers, np.inf
    rows, lower = (weights, by_row, by_column, centres, order), np.empty(ends[-1])
    x, highest, error, goal = np.zeros(n), HIGHEST * (noise + 1), 1.0, _CORRECTED
    loads, surcharge = _products(rows, reach, x, multipliers)
    price, is_corrected = cost + surcharge, False
    for count in range(_PASSES):
        level = np.minimum(1 / price, highest)
        moved = depth(level, noise, top)
        x, loads = moved, loads + _products(rows, reach, moved - x, multipliers)[0]
        last, error = error, _worst(loads, multipliers)
        if is_corrected:
            goal, is_corrected = max(error * _CORRECTED, TOLERANCE / 4), False
        elif error <= goal:
            loads, surcharge = _products(rows, n, x, multipliers)
            price, is_corrected = cost + surcharge, True
            feasible, gap, rate = gap_at(noise, top, x, multipliers, loads, price)
            if gap <= TOLERANCE * rate:
                return feasible, multipliers, gap
            error = STRETCHED  # a correction raises the error, which is no fault of the factor's
            continue
        elif not error <= 0.5 ** (count - _ROAMING):
            break
        if last > STRETCHED or error > _SLOW * last:
            scales, filling = softened(level, noise, top, x, error)
            _factorise(rows, ends, scales, loads, multipliers, lower)
            pull = reciprocal_pull(loads, _products(rows, core, filling, multipliers)[0])
        else:
            pull = loads - 1
        step = _substitute(lower, order, ends, pull, multipliers)
        surcharge = _products(rows, reach, x, step)[1]
        length = 1 / max(largest(-surcharge * level) / _MOST_FALL, 1.0)
        multipliers, price = multipliers + length * step, price + length * surcharge
    return x, multipliers, np.inf


@callee(math="reordered")
def _worst(loads: np.ndarray, multipliers: np.ndarray) -> float:
    """How far from its limit any row is that is broken or has a price, up to 1."""
    error = 0.0
    for m in range(len(loads)):
        error = max(error, abs(loads[m] - 1) if multipliers[m] > 0 else loads[m] - 1)
    return min(error, 1.0)


@callee(math="reordered")
def _centres(weights: np.ndarray) -> np.ndarray:
    """The carrier at each narrow row's centre of mass, and N for a wide row."""
    count, n = weights.shape
    centres, masses, moments = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        sa = sb = sc = sd = ma = mb = mc = md = 0.0
        for i in range(n):
            wa, wb, wc, wd, at = weights[a, i], weights[b, i], weights[c, i], weights[d, i], np.int32(i)
            sa, sb, sc, sd = sa + wa, sb + wb, sc + wc, sd + wd
            ma, mb, mc, md = ma + wa * at, mb + wb * at, mc + wc * at, md + wd * at
        masses[a], masses[b], masses[c], masses[d] = sa, sb, sc, sd
        moments[a], moments[b], moments[c], moments[d] = ma, mb, mc, md
    for m in range(count):
        centre, core = int(moments[m] / masses[m] + 0.5) if 0 < moments[m] < np.inf else 0, 0.0
        for i in range(max(centre - _CORE, 0), min(centre + _CORE + 1, n)):
            core += weights[m, i]
        centres[m] = min(centre, n) if core >= _NARROW * masses[m] else n
    return centres


@callee(math="reordered")
def _span(first: int, last: int, reach: int, n: int) -> tuple[np.uint64, np.uint64]:
    """The carriers of rows with centres from `first` to `last`. Numba vectorises only an unsigned range."""
    return np.uint64(0 if last == n else max(first - reach, 0)), np.uint64(min(last + reach + 1, n))


@callee(math="reordered")
def _envelope(centres: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of their centres, and where the factor's rows start and end in one flat array.

    Each runs from the first row whose core meets its own, to the diagonal. Wide rows come last, and are full.
    """
    before = np.zeros(n + 2, np.int64)  # how many rows have a lower centre
    for m in range(len(centres)):
        before[centres[m] + 1] += 1
    for i in range(n):
        before[i + 1] += before[i]
    order, ends = np.zeros(len(centres), np.int64), np.zeros(len(centres) + 1, np.int64)
    for m in range(len(centres)):
        order[before[centres[m]]] = m
        before[centres[m]] += 1
    first = 0
    for k in range(len(centres)):
        while centres[order[first]] < centres[order[k]] - 2 * _CORE:
            first += 1
        ends[k + 1] = ends[k] + k + 1 - (0 if centres[order[k]] == n else first)
    return order, ends


@callee(math="reordered")
def _products(rows: _Rows, reach: int, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A `x` and `y` A, in one reading of the rows out to `reach`."""
    weights, by_row, by_column, centres, order = rows
    n, last = len(x), len(y) - 1
    watts, by_rows, by_columns = np.empty(n), np.empty(len(y)), np.zeros(n)
    for i in range(n):
        watts[i] = x[i] * by_column[i]
    for k in range(0, len(y), 4):
        a, b, c, d = order[k], order[min(k + 1, last)], order[min(k + 2, last)], order[min(k + 3, last)]
        ya, yb = y[a] * by_row[a], y[b] * by_row[b] * (b != a)
        yc, yd = y[c] * by_row[c] * (c != b), y[d] * by_row[d] * (d != c)
        xa = xb = xc = xd = 0.0
        low, high = _span(centres[a], centres[d], reach, n)
        for i in range(low, high):
            wa, wb, wc, wd, p = weights[a, i], weights[b, i], weights[c, i], weights[d, i], watts[i]
            xa, xb, xc, xd = xa + wa * p, xb + wb * p, xc + wc * p, xd + wd * p
            by_columns[i] += ya * wa + yb * wb + yc * wc + yd * wd
        by_rows[a], by_rows[b] = xa * by_row[a], xb * by_row[b]
        by_rows[c], by_rows[d] = xc * by_row[c], xd * by_row[d]
    for i in range(n):
        by_columns[i] *= by_column[i]
    return by_rows, by_columns


@callee(math="reordered")
def _factorise(
    rows: _Rows,
    ends: np.ndarray,
    scales: np.ndarray,
    loads: np.ndarray,
    multipliers: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Cholesky's factor of the cores' A diag(`scales`²) Aᵀ, with each diagonal entry as its reciprocal.

    That is 0 for a slack row with no price, and for one that depends on those before it. Their steps are 0.
    """
    weights, by_row, by_column, centres, order = rows
    for k in range(len(order)):
        m, ours = order[k], ends[k + 1] - k - 1  # entry (k, j) is at ours + j
        low, high = _span(centres[m], centres[m], _CORE, len(scales))
        for j in range(ends[k] - ours, k + 1):
            other, theirs, total = order[j], ends[j + 1] - j - 1, 0.0
            if multipliers[m] > 0 or loads[m] > 1:
                start, stop = _span(centres[other], centres[other], _CORE, len(scales))
                for i in range(max(low, start), min(high, stop)):
                    scale = scales[i] * by_column[i]
                    total += weights[m, i] * weights[other, i] * scale * scale
                total *= by_row[m] * by_row[other]
                for p in range(max(ends[k] - ours, ends[j] - theirs), j):
                    total -= lower[np.uint64(ours + p)] * lower[np.uint64(theirs + p)]
            lower[ours + j] = total * lower[theirs + j] if j < k else 1 / np.sqrt(total) if total > 0 else 0.0


@callee(math="reordered")
def _substitute(
    lower: np.ndarray, order: np.ndarray, ends: np.ndarray, pull: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """The step for `pull`, cut where it would take a multiplier under zero."""
    work, step = np.empty(len(order)), np.empty(len(order))
    for k in range(len(order)):
        ours, total = ends[k + 1] - k - 1, pull[order[k]]
        for j in range(ends[k] - ours, k):
            total -= lower[ours + j] * work[j]
        work[k] = total * lower[ours + k]
    for k in range(len(order) - 1, -1, -1):
        ours = ends[k + 1] - k - 1
        total = work[k] * lower[ours + k]
        for j in range(ends[k] - ours, k):
            work[j] -= lower[ours + j] * total
        step[order[k]] = max(total, -multipliers[order[k]])
    return step

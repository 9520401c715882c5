"""A primal-dual interior-point method, for the problems on which Newton's does not settle.

Those are nearly linear programs: at a very low SNR, or with most carriers at a cap, a price no longer
says what power its carrier gets. Here the powers are unknowns of their own.
"""

import numpy as np

from ..jit import Doubles, Doubles2
from .algebra import column_sums, dot, joined, largest, row_sums
from .certificate import TOLERANCE, certify
from .normal_equations import factorised, solve_factorised

_PASSES = 400  # about 15 are usual, and 90 at 8192 capped carriers
_ROUNDS = 5  # on some of the rows, which by then have cost about as much as one on them all


def interior_point(cost: Doubles, noise: Doubles, rows: Doubles2) -> tuple[np.ndarray, np.ndarray, float]:
    """x, the multipliers and the gap, by Mehrotra's predictor and corrector.

    `slack` stacks noise + x, x, 1 - x and 1 - rows @ x, and `dual` their partners. The first pairs
    multiply to 1, which makes that dual the rate's slope; the products of the rest are driven to 0.
    """
    n = len(cost)
    ones = np.ones(n)
    x = ones * (0.5 / max(largest(row_sums(rows, ones)), 1.0))
    slack = joined(joined(noise + x, x), joined(1 - x, 1 - row_sums(rows, x)))
    is_bound = joined(0 * ones, np.ones(len(slack) - n))
    scale = max(dot(x, 1 / (noise + x)), largest(1 / (noise + 1)))  # the unit of the duals
    rate_products = (1 - is_bound) / scale
    dual = (rate_products + is_bound) / slack
    best = x, np.zeros(len(rows)), np.inf
    for _ in range(_PASSES):
        x, multipliers = slack[n : 2 * n], dual[3 * n :]
        feasible, gap, rate = certify(cost, noise, rows, ones, x, multipliers * scale)
        is_stalled = best[2] <= 10 * TOLERANCE * rate and gap > best[2] / 2
        if gap < best[2]:
            best = feasible, multipliers * scale, gap
        spread = dot(slack * is_bound, dual)
        if is_stalled or gap <= 0.01 * TOLERANCE * rate or not spread * scale > 1e-6 * TOLERANCE * rate:
            break
        stiffness = dual / slack
        give = 1 / (stiffness[:n] + stiffness[n : 2 * n] + stiffness[2 * n : 3 * n])
        row_give = 1 / stiffness[3 * n :]
        factors = factorised(rows, give, row_give)
        price = cost / scale + column_sums(multipliers, rows)
        drift = 1 - row_sums(rows, x) - slack[3 * n :]
        products = rate_products
        for stage in range(2):
            wanted = products / slack
            force = wanted[:n] + wanted[n : 2 * n] - wanted[2 * n : 3 * n] - price
            eased = (wanted[3 * n :] - multipliers) * row_give
            dx, rise = force * give, 0 * eased
            for _ in range(2):  # the second round removes what rounding left in the rows
                more = solve_factorised(factors, row_sums(rows, dx) + eased - rise * row_give - drift)
                dx, rise = dx - column_sums(more, rows) * give, rise + more
            d_slack = joined(joined(dx, dx), joined(-dx, eased - rise * row_give))
            d_dual = wanted - dual - stiffness * d_slack
            primal_step = 1 / max(largest(-d_slack / slack), 1.0)
            dual_step = 1 / max(largest(-d_dual / dual), 1.0)
            length = min(primal_step, dual_step)
            if stage == 0:
                # The gap counts what is infeasible, which the products must not outrun.
                remaining = max(spread, (gap - 10 * TOLERANCE * rate) / scale)
                centre = max((1 - length) ** 2, 1e-3) * remaining / (len(slack) - n)
                products = products + centre * is_bound - length * d_slack * d_dual
            else:
                caution = 0.8 + 0.195 * length  # a short step is off centre: stay further from the wall
                slack, dual = slack + caution * primal_step * d_slack, dual + caution * dual_step * d_dual
    return best


def interior_point_among(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, watched: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """x and the multipliers, from the `watched` rows and as few others as will do: constraint generation.

    Of a run of broken rows, such as sliding windows make, only the worst joins in a round.
    """
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        if not rounds_left or 2 * np.count_nonzero(watched) > min(rows.shape):
            watched = np.ones(len(rows), bool)
        x, found, _ = interior_point(cost, noise, rows[watched])
        loads = np.pad(rows @ x * ~watched, 1)
        if not loads.max() > 1:
            break
        watched = watched | ((loads[1:-1] > 1) & (loads[1:-1] >= np.maximum(loads[:-2], loads[2:])))
    multipliers = np.zeros(len(rows))
    multipliers[watched] = found
    return x, multipliers


def snap(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An interior answer with exact bounds: of each slack and its dual, the smaller becomes zero."""
    price = cost + column_sums(multipliers, rows)
    surcharge = price * (noise + x) - 1
    share = multipliers * row_sums(rows, x / (price + 1e-300))
    x = np.maximum(x * (x >= surcharge), (1 - x < -surcharge) * 1.0)
    return x, multipliers * (share >= 1 - row_sums(rows, x))


def cover(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """`multipliers`, raised until no carrier wants more than its span, unless that ends at a true cap.

    They then certify the problem as it was posed, with no help from the spans.
    """
    multipliers = multipliers * (1 + 1e-14)  # more than rounding can take off a price
    wanting = (1 + 1e-14) / (noise + 1) - cost - column_sums(multipliers, rows)
    for m in range(len(rows)):
        rise = largest(wanting * ((top > 1) & (rows[m] > 1.999))) / 1.999
        if rise != 0:
            multipliers[m] += rise
            wanting = (1 + 1e-14) / (noise + 1) - cost - column_sums(multipliers, rows)
    return multipliers

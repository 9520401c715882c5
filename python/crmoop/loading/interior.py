"""A primal-dual interior-point method, for the problems on which Newton's does not settle.

Those are nearly linear programs: at a very low SNR, or with most carriers at a cap, a price no longer
says what power its carrier gets. Here the powers are unknowns of their own.
"""

import numpy as np

from .acceleration import compilable
from .algebra import column_sums, dot, gram, largest, row_sums, solve_among
from .certificate import TOLERANCE, certify

_PASSES = 80
_RIDGE = 1e-14
_TO_BOUNDARY = 0.995


@compilable
def interior_point(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """x, the multipliers and the gap, by Mehrotra's predictor and corrector.

    `slack` stacks noise + x, x, 1 - x and 1 - rows @ x, and `dual` their partners. The first pairs
    multiply to 1, which makes that dual the rate's slope; the products of the rest are driven to 0.
    """
    n = len(cost)
    x = np.full(n, 0.5 / max(largest(row_sums(rows, np.ones(n))), 1.0))
    slack = np.concatenate((noise + x, x, 1 - x, 1 - row_sums(rows, x)))
    is_rate = (np.arange(len(slack)) < n) * 1.0
    is_bound = 1 - is_rate
    scale = dot(x, 1 / (noise + x))  # the duals are in this unit
    dual = (is_rate / scale + is_bound) / slack
    free = np.ones(len(rows)) > 0
    best = x, np.zeros(len(rows)), np.inf
    for _ in range(_PASSES):
        x, multipliers = slack[n : 2 * n], dual[3 * n :] * scale
        feasible, gap, rate = certify(cost, noise, rows, x, multipliers)
        if gap < best[2]:
            best = feasible, multipliers, gap
        spread = dot(slack * is_bound, dual)
        if gap <= 0.01 * TOLERANCE * rate or not spread * scale > 1e-6 * TOLERANCE * rate:
            break
        stiffness = dual / slack
        give = 1 / (stiffness[:n] + stiffness[n : 2 * n] + stiffness[2 * n : 3 * n])
        system = gram(rows, give, _RIDGE)
        for m in range(len(rows)):
            system[m, m] += 1 / stiffness[3 * n + m]
        price = cost / scale + column_sums(dual[3 * n :], rows)
        drift = 1 - row_sums(rows, x) - slack[3 * n :]
        products = is_rate / scale
        for is_corrector in (False, True):
            wanted = products / slack
            force = wanted[:n] + wanted[n : 2 * n] - wanted[2 * n : 3 * n] - price
            eased = (wanted[3 * n :] - dual[3 * n :]) / stiffness[3 * n :]
            rise = solve_among(system, row_sums(rows, force * give) - drift + eased, free)
            dx = (force - column_sums(rise, rows)) * give
            d_slack = np.concatenate((dx, dx, -dx, eased - rise / stiffness[3 * n :]))
            d_dual = wanted - dual - stiffness * d_slack
            length = 1 / max(largest(np.maximum(-d_slack / slack, -d_dual / dual)) / _TO_BOUNDARY, 1.0)
            if is_corrector:
                slack, dual = slack + length * d_slack, dual + length * d_dual
            else:
                centre = max((1 - length) ** 2, 1e-3) * spread / (len(slack) - n)
                products = products + centre * is_bound - length * d_slack * d_dual
    return best


@compilable
def snap(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An interior answer with exact bounds: of each slack and its dual, the smaller becomes zero."""
    price = cost + column_sums(multipliers, rows)
    surcharge = price * (noise + x) - 1
    share = multipliers * row_sums(rows, x / (price + 1e-300))
    # Raised a little, so that rounding leaves no price under its carrier's slope.
    multipliers = multipliers * (share >= 1 - row_sums(rows, x)) * (1 + 1e-14)
    return np.maximum(x * (x >= surcharge), (1 - x < -surcharge) * 1.0), multipliers

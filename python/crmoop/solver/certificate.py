"""The problem in the form that both methods take, and the proof that an answer is optimal.

    minimise  Σ cost x - ln(1 + x / noise)   subject to   rows @ x <= 1,  0 <= x <= top

x is a carrier's power above its floor, as a share of its span. `top` is 1 where the span ends at a cap.
Elsewhere it is more, and a row or the cost keeps x under 1/2. With multipliers λ a carrier's price is
cost + λ @ rows, and the x that suits that price is 1 / price - noise, clipped.
"""

import numpy as np

from ..jit import callee
from .algebra import column_sums, dot, largest, per_carrier, row_sums

TOLERANCE = 1e-12


@per_carrier
def depth(level: np.ndarray, noise: np.ndarray, top: np.ndarray) -> np.ndarray:
    """The x that suits the water level 1 / price: the paper's Proposition 1."""
    return np.minimum(np.maximum(level - noise, 0.0), top)


@callee(math="strict")
def certify(
    cost: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """`gap_at` the loads and prices that `x` and the `multipliers` give."""
    return gap_at(noise, top, x, multipliers, row_sums(rows, x), cost + column_sums(multipliers, rows))


@callee(math="strict")
def gap_at(
    noise: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
    loads: np.ndarray,
    price: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """`x` scaled into the limits, a bound on its duality gap, and a lower bound on its rate in nats.

    The gap is the priced slack of the rows plus, for each carrier, what it loses by not being at the x
    that suits its price. The tangent at x bounds that loss. No term is negative, so nothing cancels.
    """
    shrink = 1 / max(largest(loads), 1.0)
    x = x * shrink
    slope = 1 / (noise + x)
    excess = x - depth(1 / price, noise, top)
    gap = abs(dot(multipliers, 1 - loads * shrink)) + abs(dot(price - slope, excess))
    return x, gap, dot(x, slope)

"""From watts to the scaled problem and back, for each problem of a batch. Compiled whole, or not at all."""

import numpy as np

from .acceleration import compilable
from .algebra import column_peaks, column_sums, largest, rescaled, row_sums, store
from .certificate import TOLERANCE, certify
from .interior import interior_point, snap
from .newton import newton

SOLVED, BAD_VALUE, INFEASIBLE, UNBOUNDED = range(4)
SIGNATURE = "rrrrrrssww"  # `solve_all`'s arguments: matrices that it reads or writes, and scalars
FLOOR_ROUNDING = 1e-12  # a floor may pass a limit by this share
_DEAD = 1e-200  # an SNR that counts as none


@compilable
def solve_all(
    gamma: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    floor: np.ndarray,
    cap: np.ndarray,
    start: np.ndarray,
    per_watt: float,
    per_nat: float,
    power: np.ndarray,
    results: np.ndarray,
) -> tuple[int, int]:
    """Minimise `per_watt` Σ p - `per_nat` Σ ln(1 + γ p). Returns a status and the problem that it concerns.

    An input has a row for each problem, or one for all; `start` may have none. Each row of `results`
    gets the multipliers, then the rate in bits, then the gap.
    """
    if not (_within(gamma, False) and _within(weights, False) and _within(floor, False)):
        return BAD_VALUE, 0
    if not (_within(limits, True) and _within(cap, True)):
        return BAD_VALUE, 0
    count = len(weights)
    price = per_watt / per_nat if per_nat > 0 else np.inf
    for b in range(len(power)):
        status, watts, multipliers, nats, gap = _solve_one(
            gamma[b % len(gamma)],
            weights,
            limits[b % len(limits)],
            floor[b % len(floor)],
            cap[b % len(cap)],
            start[b % len(start)] / per_nat if len(start) else np.zeros(0),
            price,
        )
        if status != SOLVED:
            return status, b
        store(watts, power[b])
        store(multipliers * per_nat, results[b])
        results[b, count], results[b, count + 1] = nats / np.log(2.0), gap
    return SOLVED, 0


@compilable
def _solve_one(
    gamma: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    floor: np.ndarray,
    cap: np.ndarray,
    start: np.ndarray,
    price: float,
) -> tuple[int, np.ndarray, np.ndarray, float, float]:
    room = limits - row_sums(weights, floor)
    headroom = cap - floor
    if largest(-room - FLOOR_ROUNDING * limits) > 0 or largest(-headroom) > 0:
        return INFEASIBLE, headroom, room, 0.0, 0.0
    closed = (room < 1e-300) * 1.0
    per_room = (1 - closed) / (room * (1 - closed) + closed)
    slope = gamma / (1 + gamma * floor)
    useful = slope > price
    any_closed = largest(closed) > 0
    if any_closed:
        useful = useful & (column_sums(closed, weights) == 0)
    # Twice what any one row or the price allows: a bound that never binds, so it takes no multiplier.
    reach = 2 / np.maximum(column_peaks(per_room, weights), price)
    span = np.where(useful, np.minimum(headroom, reach), 0.0)
    snr = slope * span
    if not largest(snr) < np.inf:
        return UNBOUNDED, headroom, room, 0.0, 0.0

    noise = 1 / np.maximum(snr, _DEAD)
    cost = np.where(snr > _DEAD, price * span, 2 * _DEAD)
    top = np.where(headroom < reach, 1.0, np.inf)
    x, scaled, gap = _optimise(
        cost, noise, rescaled(weights, per_room, span), top, start / per_room if len(start) else start
    )

    power = np.minimum(floor + x * span, cap)
    multipliers = scaled * per_room
    if any_closed:
        _price_closed_rows(weights, closed, (slope - price) * (headroom > 0), multipliers)
    nats = np.log1p(gamma * power).sum()
    if gap > 0:
        gap /= max(nats, price * power.sum(), _DEAD)
    return SOLVED, power, multipliers, nats, gap


@compilable
def _optimise(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Newton from `start`, else from cold, else from where the interior-point method ends."""
    start = np.where(start < len(cost), np.maximum(start, 0.0), 0.0)  # at the optimum they sum to less
    if largest(start) > 0:
        answer = newton(cost, noise, rows, top, start)
        if answer[2] < np.inf:
            return answer
    # The multipliers sum to Σ x / (noise + x) when power is free. Guess that the carriers share evenly.
    total = (1 / (1 + 2 * len(noise) * noise)).sum()
    answer = newton(cost, noise, rows, top, np.full(len(rows), total / max(len(rows), 1)))
    if answer[2] < np.inf:
        return answer
    inside = interior_point(cost, noise, rows)
    x, multipliers = snap(cost, noise, rows, inside[0], inside[1])
    answer = newton(cost, noise, rows, top, multipliers)
    if answer[2] < np.inf:
        return answer
    x, gap, rate = certify(cost, noise, rows, x, multipliers)
    return (x, multipliers, gap) if gap <= max(inside[2], 100 * TOLERANCE * rate) else inside


@compilable
def _price_closed_rows(
    weights: np.ndarray, closed: np.ndarray, gain: np.ndarray, multipliers: np.ndarray
) -> None:
    """Give each row with no room the least multiplier at which no carrier under it wants more power."""
    for m in range(len(weights)):
        if closed[m]:
            wanted = gain - column_sums(multipliers, weights)
            ratios = np.where((weights[m] > 0) & (wanted > 0), wanted / weights[m], 0.0)
            multipliers[m] = min(largest(ratios) * (1 + 1e-14), 1e300)


@compilable
def _within(values: np.ndarray, may_be_infinite: bool) -> bool:
    flat = values.ravel()
    return not len(flat) or (flat.min() >= 0 and (may_be_infinite or largest(flat) < np.inf))

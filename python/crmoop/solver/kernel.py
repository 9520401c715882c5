"""From watts to the scaled problem and back, for each problem of a batch. `kernel_loops` has it as loops."""

from collections.abc import Callable

import numpy as np

from .algebra import column_peaks, column_sums, largest, nats, rescaled, row_sums, store, total, within
from .certificate import TOLERANCE, certify
from .interior import cover, interior_point, interior_point_among, snap
from .linear_systems import are_few
from .newton import first_guess, newton
from .working_set import working_set_newton

SOLVED, BAD_VALUE, INFEASIBLE, UNBOUNDED = range(4)
SIGNATURE = "rrrrrrssww"  # `solve_all`'s arguments, as `compat.acceleration.compile_kernel` takes them
FLOOR_ROUNDING = 1e-12  # a floor may pass a limit by this share
FINITE = float(np.finfo(float).max)
HUGE = 1e300
LN2 = float(np.log(2))
UPWARDS = 1 + 4e-15  # at a very low SNR, a multiplier that is rounded down certifies nothing
SURELY_ENOUGH = 1 + 1e-14  # times a closed row's multiplier: more than rounding can take off a price
DEAD = 1e-140  # an SNR that counts as none

_Unscaled = tuple[np.ndarray, np.ndarray, np.ndarray]  # the weights, and their rows' and columns' scales
Answer = tuple[np.ndarray, np.ndarray, float]  # x, the multipliers and the gap
Interior = Callable[[np.ndarray, np.ndarray, np.ndarray], Answer]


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
    interior: Interior | None = None,
) -> tuple[int, int]:
    """Minimise `per_watt` Σ p - `per_nat` Σ ln(1 + γ p). Returns a status and the problem that it concerns.

    An input has a row for each problem, or one for all; `start` may have none. Each row of `results`
    gets the multipliers, then the rate in bits, then the gap. `interior` is the compiled interior-point
    method, for problems on which compiled Newton has failed already.
    """
    for values in (gamma, weights, floor):
        if not within(values.ravel(), 0.0, FINITE):
            return BAD_VALUE, 0
    if not (within(limits.ravel(), 0.0, np.inf) and within(cap.ravel(), 0.0, np.inf)):
        return BAD_VALUE, 0
    count, cold = len(weights), np.zeros(0)
    price = min(per_watt / per_nat, FINITE) if per_nat > 0 else FINITE
    headroom = room = per_room = closed = widest = top = cold
    for b in range(len(power)):
        gains, lowest, highest = gamma[b % len(gamma)], floor[b % len(floor)], cap[b % len(cap)]
        if b < max(len(limits), len(floor), len(cap)):
            allowed = limits[b % len(limits)]
            room = allowed - (row_sums(weights, lowest) if largest(lowest) > 0 else np.zeros(count))
            headroom = highest - lowest
            if largest(-room - FLOOR_ROUNDING * allowed) > 0 or not within(headroom, 0.0, np.inf):
                return INFEASIBLE, b
            closed = (room <= 1 / HUGE) * 1.0
            per_room = (1 - closed) / np.maximum(room, 1 / HUGE)
            # Twice what any one row or the price allows: it never binds, so it takes no multiplier.
            reach = 2 / np.maximum(column_peaks(per_room, weights), max(price, 1 / HUGE))
            widest, top = np.minimum(headroom, reach), np.maximum(headroom / reach, 1.0)
        any_closed = largest(closed) > 0
        slope = gains / (1 + gains * lowest)
        span = widest * (slope > price)
        if any_closed:
            span = span * (column_sums(closed, weights) == 0)
        snr = slope * span
        if not (within(snr, 0.0, HUGE) and within(span, 0.0, HUGE)):
            return UNBOUNDED, b

        if total(span) == 0:
            x, scaled, gap = span, 0 * closed, 0.0
        else:
            x, scaled, gap = _optimise(
                price * span + 2 * DEAD,
                1 / np.maximum(snr, DEAD),
                (weights, per_room, span),
                top,
                start[b % len(start)] * np.minimum(room, HUGE) / per_nat if len(start) else cold,
                interior,
            )
        watts, multipliers = np.minimum(lowest + x * span, highest), scaled * per_room
        if any_closed:
            _price_closed_rows(weights, closed, (slope - price) * (headroom > 0), multipliers)
        rate = nats(gains, watts)
        store(watts, power[b])
        store(multipliers * (per_nat * UPWARDS), results[b])
        results[b, count] = rate / LN2
        results[b, count + 1] = gap / max(rate, price * total(watts), DEAD) if gap != 0 else 0.0
    return SOLVED, 0


def _optimise(
    cost: np.ndarray,
    noise: np.ndarray,
    unscaled: _Unscaled,
    top: np.ndarray,
    start: np.ndarray,
    interior: Interior | None,
) -> Answer:
    rows = rescaled(*unscaled)
    is_usable = 0 < largest(start) < len(cost)  # at the optimum the multipliers sum to less
    warm = np.maximum(start, 0.0) if is_usable else None
    if are_few(*rows.shape):
        return _among_few(cost, noise, rows, top, warm, interior)
    return _among_more(cost, noise, rows, top, warm)


def _among_few(
    cost: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    start: np.ndarray | None,
    interior: Interior | None,
) -> Answer:
    """Newton from `start`, else from cold, else from where the interior-point method ends."""
    if interior is None:
        if start is not None and (answer := newton(cost, noise, rows, top, start))[2] < np.inf:
            return answer
        if (answer := newton(cost, noise, rows, top, first_guess(cost, noise, rows, top)))[2] < np.inf:
            return answer
    inside, inside_multipliers, _ = (interior or interior_point)(cost, noise, rows)
    x, multipliers = snap(cost, noise, rows, inside, inside_multipliers)
    answer = newton(cost, noise, rows, top, multipliers)
    if answer[2] < np.inf:
        return answer
    return _settled(cost, noise, rows, top, x, multipliers, inside, inside_multipliers)


def _among_more(
    cost: np.ndarray, noise: np.ndarray, rows: np.ndarray, top: np.ndarray, start: np.ndarray | None
) -> Answer:
    """Newton on a working set; else again, from where the interior-point method ends."""
    answer = working_set_newton(cost, noise, rows, top, start)
    if answer[2] < np.inf:
        return answer
    inside, inside_multipliers = interior_point_among(cost, noise, rows, answer[1] > 0)
    x, multipliers = snap(cost, noise, rows, inside, inside_multipliers)
    answer = working_set_newton(cost, noise, rows, top, multipliers)
    if answer[2] < np.inf:
        return answer
    return _settled(cost, noise, rows, top, x, multipliers, inside, inside_multipliers)


def _settled(
    cost: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
    top: np.ndarray,
    x: np.ndarray,
    multipliers: np.ndarray,
    inside: np.ndarray,
    inside_multipliers: np.ndarray,
) -> Answer:
    """The interior-point method's answer with exact bounds if that is certified, and otherwise as it was."""
    multipliers = cover(cost, noise, rows, top, multipliers)
    x, gap, rate = certify(cost, noise, rows, top, x, multipliers)
    if not gap <= 100 * TOLERANCE * rate:
        multipliers = cover(cost, noise, rows, top, inside_multipliers)
        x, gap, rate = certify(cost, noise, rows, top, inside, multipliers)
    return x, multipliers, gap


def _price_closed_rows(
    weights: np.ndarray, closed: np.ndarray, gain: np.ndarray, multipliers: np.ndarray
) -> None:
    """Give each row with no room the least multiplier at which no carrier under it wants more power."""
    unmet = gain - column_sums(multipliers, weights)
    for m in range(len(weights)):
        if closed[m]:
            wanting = unmet * (weights[m] > 0)
            multipliers[m] = min(largest(wanting / np.maximum(weights[m], 1 / HUGE)) * SURELY_ENOUGH, HUGE)
            if multipliers[m] != 0:
                unmet = gain - column_sums(multipliers, weights)

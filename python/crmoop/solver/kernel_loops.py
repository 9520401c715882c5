"""`kernel.solve_all` as loops, for Numba: with Newton's method, or the narrow one, and nothing behind them.

One set of arrays serves a whole batch.
"""

from typing import NamedTuple

import numpy as np

from ..jit import ConstDoubles2, Doubles2, callee, kernel
from . import interior
from .algebra import store, within
from .kernel import (
    BAD_VALUE,
    DEAD,
    FINITE,
    FLOOR_ROUNDING,
    HUGE,
    INFEASIBLE,
    LN2,
    SOLVED,
    SURELY_ENOUGH,
    UNBOUNDED,
    UPWARDS,
)
from .linear_systems import are_few, are_many
from .narrow import narrow_newton
from .newton import BRIEF_PASSES, PASSES
from .newton_loops import Space, first_guess, newton, row_sum

_SQUARABLE = 1e150  # an SNR whose square is still a double


class _Scaled(NamedTuple):
    """A problem in the form of `certificate.py`, the scales that lead back to watts, and its answer."""

    room: np.ndarray
    per_room: np.ndarray
    multipliers: np.ndarray
    widest: np.ndarray
    top: np.ndarray
    slope: np.ndarray
    span: np.ndarray
    cost: np.ndarray
    noise: np.ndarray
    x: np.ndarray


#: Compiled by itself, since Numba optimises a callee all over again within each of its callers.
interior_point = kernel(math="strict")(interior.interior_point)


@kernel(math="strict")
def solve_all(
    gamma: ConstDoubles2,
    weights: ConstDoubles2,
    limits: ConstDoubles2,
    floor: ConstDoubles2,
    cap: ConstDoubles2,
    start: ConstDoubles2,
    per_watt: float,
    per_nat: float,
    power: Doubles2,
    results: Doubles2,
) -> tuple[int, int]:
    """As `kernel.solve_all`, but beside `SOLVED` it counts the problems that it left with an infinite gap."""
    for values, most in ((weights, FINITE), (floor, FINITE), (limits, np.inf), (cap, np.inf)):
        if not within(values.ravel(), 0.0, most):
            return BAD_VALUE, 0
    count, n = weights.shape
    is_few, is_many = are_few(count, n), are_many(count, n)
    formed = 0 if is_many else count  # the narrow method forms neither the rows nor their Hessian
    r, c = np.empty((7, count)), np.empty((10 + 2 * formed, n))  # vectors by row, and by carrier
    square, rows, weighted = np.empty((2 * formed, formed)), c[10 : 10 + formed], c[10 + formed :]
    scaled = _Scaled(r[0], r[1], r[2], c[0], c[1], c[2], c[3], c[4], c[5], c[6])
    space = Space(c[7], c[8], c[9], weighted, square[:formed], square[formed:], r[3], r[4], r[5], r[6])
    price, left = min(per_watt / per_nat, FINITE) if per_nat > 0 else FINITE, 0
    for b in range(len(power)):
        gains, lowest, highest = _row(gamma, b), _row(floor, b), _row(cap, b)
        if not within(gains, 0.0, FINITE):
            return BAD_VALUE, 0
        is_new = b < max(len(limits), len(floor), len(cap))
        if is_new and not _find_room(weights, _row(limits, b), lowest, highest, price, scaled):
            return INFEASIBLE, b
        widths = _scale(gains, weights, lowest, price, scaled)
        if not widths < np.inf:
            return UNBOUNDED, b
        is_warm = len(start) > 0 and _take_start(_row(start, b), per_nat, scaled)
        if widths == 0:
            gap = _rest(scaled)
        elif not is_many:
            gap = _by_newton(weights, scaled, is_warm, is_few, rows, space)
        elif is_warm:
            x, multipliers, gap = narrow_newton(
                scaled.cost,
                scaled.noise,
                weights,
                scaled.per_room,
                scaled.span,
                scaled.top,
                scaled.multipliers,
            )
            store(x, scaled.x)
            store(multipliers, scaled.multipliers)
        else:
            gap = np.inf
        if gap < np.inf:
            _unscale(gains, weights, lowest, highest, price, per_nat, gap, scaled, power[b], results[b])
        else:
            results[b, count + 1], left = np.inf, left + 1
    return SOLVED, left


@callee(math="strict")
def _row(values: np.ndarray, b: int) -> np.ndarray:
    return values[min(b, len(values) - 1)]


@callee(math="reordered", inline=True, allocates=False)
def _find_room(
    weights: np.ndarray, limits: np.ndarray, floor: np.ndarray, cap: np.ndarray, price: float, scaled: _Scaled
) -> bool:
    """What the floor leaves of each limit, and the widest span of each carrier. False if it does not fit."""
    peaks, raised, crossed = scaled.widest, 0, 0
    for i in range(len(floor)):
        peaks[i], raised, crossed = (
            max(price, 1 / HUGE),
            raised + (floor[i] > 0),
            crossed + (floor[i] > cap[i]),
        )
    for m in range(len(limits)):
        room = limits[m] - (row_sum(weights, m, floor) if raised else 0.0)
        crossed += -room > FLOOR_ROUNDING * limits[m]
        scaled.room[m], scaled.per_room[m] = room, 0.0 if room <= 1 / HUGE else 1 / room
    last, per_room = len(limits) - 1, scaled.per_room
    for a in range(0, len(limits), 4):  # four at once read three times as fast
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        va, vb, vc, vd = per_room[a], per_room[b], per_room[c], per_room[d]
        for i in range(len(floor)):
            first, second = (
                max(va * weights[a, i], vb * weights[b, i]),
                max(vc * weights[c, i], vd * weights[d, i]),
            )
            peaks[i] = max(peaks[i], max(first, second))
    for i in range(len(floor)):
        headroom, reach = cap[i] - floor[i], 2 / peaks[i]
        scaled.widest[i], scaled.top[i] = min(headroom, reach), max(headroom / reach, 1.0)
    return not crossed


@callee(math="reordered", inline=True, allocates=False)
def _scale(gamma: np.ndarray, weights: np.ndarray, floor: np.ndarray, price: float, scaled: _Scaled) -> float:
    """Each carrier's span, cost and noise. Returns how many have a span, or infinity if one has no bound."""
    slope, span, live, loose = scaled.slope, scaled.span, 0, 0
    for i in range(len(gamma)):
        slope[i] = gamma[i] / (1 + gamma[i] * floor[i])
        span[i] = scaled.widest[i] * (slope[i] > price)
    for m in range(len(weights)):
        if scaled.room[m] <= 1 / HUGE:
            for i in range(len(gamma)):
                span[i] *= weights[m, i] == 0
    for i in range(len(gamma)):
        snr = slope[i] * span[i]
        live, loose = live + (span[i] > 0), loose + (not (snr <= HUGE) & (span[i] <= HUGE))
        scaled.cost[i], scaled.noise[i] = price * span[i] + 2 * DEAD, 1 / max(snr, DEAD)
    return np.inf if loose else live


@callee(math="reordered", inline=True, allocates=False)
def _take_start(start: np.ndarray, per_nat: float, scaled: _Scaled) -> bool:
    """Whether these multipliers are of use. At the optimum, scaled, they sum to less than N."""
    is_priced = False
    for m in range(len(start)):
        value = start[m] * min(scaled.room[m], HUGE) / per_nat
        if not value < len(scaled.x):
            return False
        scaled.multipliers[m], is_priced = max(value, 0.0), is_priced or value > 0
    return is_priced


@callee(math="reordered", inline=True, allocates=False)
def _rest(scaled: _Scaled) -> float:
    """The answer where no carrier can rise from its floor."""
    for values in (scaled.x, scaled.multipliers):
        for i in range(len(values)):
            values[i] = 0.0
    return 0.0


@callee(math="reordered", inline=True, allocates=False)
def _by_newton(
    weights: np.ndarray, scaled: _Scaled, is_warm: bool, is_few: bool, rows: np.ndarray, space: Space
) -> float:
    """From the start, else from cold. Unless the rows are few they get one try: a working set is quicker."""
    cost, noise, top, x, multipliers = scaled.cost, scaled.noise, scaled.top, scaled.x, scaled.multipliers
    for m in range(len(rows)):
        per_room = scaled.per_room[m]
        for i in range(len(x)):
            rows[m, i] = weights[m, i] * scaled.span[i] * per_room
    while True:
        if not is_warm:
            first_guess(cost, noise, rows, top, x, multipliers)
        gap = newton(cost, noise, rows, top, x, multipliers, PASSES if is_few else BRIEF_PASSES, space)
        if gap < np.inf or not (is_warm and is_few):
            return gap
        is_warm = False


@callee(math="reordered", inline=True, allocates=False)
def _unscale(
    gamma: np.ndarray,
    weights: np.ndarray,
    floor: np.ndarray,
    cap: np.ndarray,
    price: float,
    per_nat: float,
    gap: float,
    scaled: _Scaled,
    power: np.ndarray,
    results: np.ndarray,
) -> None:
    count, snr, watts, snrs, closed = len(weights), scaled.noise, 0.0, 0.0, 0
    for i in range(len(power)):
        power[i] = min(floor[i] + scaled.x[i] * scaled.span[i], cap[i])
        snr[i] = gamma[i] * power[i]
        watts, snrs = watts + power[i], snrs + snr[i]
    for m in range(count):
        results[m], closed = scaled.multipliers[m] * scaled.per_room[m], closed + (scaled.room[m] <= 1 / HUGE)
    if closed:
        for i in range(len(power)):
            scaled.slope[i] = (scaled.slope[i] - price) * (cap[i] > floor[i])
        _price_closed_rows(weights, scaled.room, scaled.slope, results)
    for m in range(count):
        results[m] *= per_nat * UPWARDS
    rate = _nats(snr, snrs)
    results[count] = rate / LN2
    results[count + 1] = gap / max(max(rate, price * watts), DEAD) if gap != 0 else 0.0


@callee(math="reordered", inline=True, allocates=False)
def _price_closed_rows(
    weights: np.ndarray, room: np.ndarray, gain: np.ndarray, multipliers: np.ndarray
) -> None:
    """Give each row with no room the least multiplier at which no carrier under it wants more power."""
    for is_closed in (False, True):
        for m in range(len(weights)):
            if (room[m] <= 1 / HUGE) != is_closed:
                continue
            for i in range(len(gain) if is_closed else 0):
                if weights[m, i] > 0:
                    wanted = gain[i] / max(weights[m, i], 1 / HUGE) * SURELY_ENOUGH
                    multipliers[m] = max(multipliers[m], min(wanted, HUGE))
            for i in range(len(gain)):
                gain[i] -= multipliers[m] * weights[m, i]


@callee(math="reordered", inline=True, allocates=False)
def _nats(snr: np.ndarray, highest: float) -> float:
    """Σ ln(1 + `snr`), which it overwrites. Pairs fold into (1 + a)(1 + b) - 1, to share a logarithm."""
    size = len(snr)
    while size > 1 and highest < _SQUARABLE:
        pairs = size // 2
        size, highest = size - pairs, highest * (2 + highest)
        others = snr[size:]
        for i in range(pairs):
            snr[i] += others[i] + snr[i] * others[i]
    total = 0.0
    for i in range(size):
        total += np.log1p(snr[i])
    return total

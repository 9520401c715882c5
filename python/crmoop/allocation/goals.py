"""Points of the optimal front chosen by what is needed, instead of by a weight.

These search the price of power along the `front`, and report the alpha that it amounts to.
"""

from __future__ import annotations  # or `help()` spells ArrayLike out, for a whole screen

import math

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import number, positive
from .front import Choice as Choice, Front, Point

_LN2 = math.log(2)
_STEPS = 200  # far more than bisection needs to exhaust a double
_PRECISION = 1e-10  # of a rate or an efficiency
_LOCAL_STEPS = 4  # from a start, before the best rate is tried: that is far off, and spoils the next start
_LEAST_PROGRESS = 0.7  # a secant step that leaves more of the error than this is followed by a bisection


def least_power(
    gamma: ArrayLike,
    rate: float,
    weights: ArrayLike,
    limits: ArrayLike,
    floor: ArrayLike = 0.0,
    cap: ArrayLike = math.inf,
    power_scale: float = 1.0,
    rate_scale: float = 1.0,
    *,
    start: tuple[float, ArrayLike] | None = None,
) -> Choice:
    """The least total power that carries `rate`, or else the best rate that there is.

        minimise Σ p   subject to  Σ log2(1 + gamma p) >= rate,  and the constraints of solve()

    Args:
        gamma: Each subcarrier's SNR for one watt, (N,).
        rate: The Shannon rate to reach, in bits per OFDM symbol.
        weights: (M, N): the watts that reach each limit from one watt on each subcarrier.
        limits: The watts allowed, (M,).
        floor: The least watts on a subcarrier: a number or (N,).
        cap: The most watts on a subcarrier, likewise.
        power_scale: As for `solve`, in watts. It changes only the answer's `alpha` and `multipliers`.
        rate_scale: Likewise, in bits per OFDM symbol.
        start: The `alpha` and `multipliers` of a similar problem. They change only the time taken.

    Returns:
        `solve`'s fields, the `alpha` that gives this point, and whether the rate was `reached`.

    Examples:
        >>> least_power([1.0, 1.0], 4, [[1, 1]], [10]).power.round(6).tolist()
        [3.0, 3.0]
    """
    rate = number("rate", rate, 0)
    front = Front(gamma, weights, limits, floor, cap, power_scale, rate_scale)
    short = front.at(math.inf)  # the point of the highest rate so far that is too low
    enough = None  # and that of the lowest rate that suffices
    if short.rate >= rate:
        return front.choice(short)
    aim = rate * (1 + _PRECISION)
    ceiling = float(front.gamma.max()) / _LN2  # above this price no carrier is worth any power
    # Without limits the price has a closed form. Limits and caps lower it, and floors raise it.
    price, slope = _unlimited_price(front.gamma, aim)
    local_steps = 0
    start_price = front.start_from(start)
    if start_price is not None and start_price < ceiling:
        price = start_price
        local_steps = _LOCAL_STEPS

    last: Point | None = None
    for step in range(_STEPS):
        point = front.at(price)
        if abs(point.rate - aim) <= aim - rate:
            return front.choice(point)
        if point.rate >= rate:
            enough = point
        else:
            short = point
        if enough is None and (not price or (step >= local_steps and front.is_bounded())):
            enough = front.at(0.0) if price else point  # the best rate that there is
            if enough.rate <= aim:
                return front.choice(enough)._replace(reached=enough.rate >= rate * (1 - 1e-12))
        low = enough.price if enough else 0.0
        high = min(short.price, ceiling)
        if high - low <= 1e-14 * high:
            break
        slope = _secant(last, point) or slope
        price *= 2 ** min((point.rate - aim) / slope, 100)
        is_slow = last is not None and abs(point.rate - aim) > _LEAST_PROGRESS * abs(last.rate - aim)
        if is_slow or not low < price < high:
            price = _bisected(low, high, price)
        last = point
    if enough is None:
        raise ValueError(f"a rate of {rate:g} bits a symbol needs a power beyond the range of a double")
    return front.choice(_blend(short, enough, rate, front.gamma))


def _secant(last: Point | None, point: Point) -> float | None:
    """The bits gained by halving the price, if two points show it. That is nearly the same at any price."""
    if last is None or not last.price or not point.price:
        return None
    if (point.rate - last.rate) * (point.price - last.price) >= 0:
        return None
    return (point.rate - last.rate) / math.log2(last.price / point.price)


def _bisected(low: float, high: float, guess: float) -> float:
    """The middle of two prices in the logarithm. If `low` is 0, at most a quarter of `high`."""
    if low:
        return math.sqrt(low) * math.sqrt(high)
    return min(guess, high / 4) or high / 4


def _blend(short: Point, enough: Point, rate: float, gamma: np.ndarray) -> Point:
    """For where the front is straight, as at a very low SNR. The rate is concave, so a blend has enough."""
    share = (rate - short.rate) / (enough.rate - short.rate)
    power = short.power + share * (enough.power - short.power)
    power = np.clip(power, np.minimum(short.power, enough.power), np.maximum(short.power, enough.power))
    return enough._replace(power=power, rate=float(np.log1p(gamma * power).sum()) / _LN2)


def most_efficient(
    gamma: ArrayLike,
    circuit_power: float,
    weights: ArrayLike,
    limits: ArrayLike,
    floor: ArrayLike = 0.0,
    cap: ArrayLike = math.inf,
    power_scale: float = 1.0,
    rate_scale: float = 1.0,
    *,
    start: tuple[float, ArrayLike] | None = None,
) -> Choice:
    """The most bits per joule, by Dinkelbach's method (1967).

        maximise Σ log2(1 + gamma p) / (Σ p + circuit_power)   subject to the constraints of solve()

    Args:
        gamma: Each subcarrier's SNR for one watt, (N,).
        circuit_power: The watts that the transmitter uses beside those that it radiates.
        weights: (M, N): the watts that reach each limit from one watt on each subcarrier.
        limits: The watts allowed, (M,).
        floor: The least watts on a subcarrier: a number or (N,).
        cap: The most watts on a subcarrier, likewise.
        power_scale: As for `solve`, in watts. It changes only the answer's `alpha` and `multipliers`.
        rate_scale: Likewise, in bits per OFDM symbol.
        start: The `alpha` and `multipliers` of a similar problem. They change only the time taken.

    Returns:
        `solve`'s fields, and the `alpha` that gives this point.

    Examples:
        >>> round(float(most_efficient([1.0], 1.0, [[1]], [10]).power[0]), 4)  # e - 1
        1.7183
    """
    circuit_power = positive("circuit_power", circuit_power)
    front = Front(gamma, weights, limits, floor, cap, power_scale, rate_scale)
    # From any price, the efficiency that results is at most the best one, and from there it only rises.
    even = np.log1p(front.gamma * (circuit_power / len(front.gamma))).sum() / _LN2
    guess = float(even) / (2 * circuit_power) if even > 0 else math.inf
    point = front.at(front.start_from(start) or guess)
    if point.rate == 0:
        point = front.at(0.0 if front.is_bounded() else point.price * 1e-100)
    for _ in range(_STEPS):
        efficiency = point.rate / (float(point.power.sum()) + circuit_power)
        if point.rate == 0 or abs(efficiency - point.price) <= _PRECISION * efficiency:
            break
        better = front.at(efficiency)
        if better.rate == 0:  # the price has met the best carrier's slope, to the last digit
            break
        point = better
    return front.choice(point)


def _unlimited_price(gamma: np.ndarray, rate: float) -> tuple[float, float]:
    """The price at which plain water-filling carries `rate`, and the number of carriers that it uses."""
    gains = np.log2(np.sort(gamma[gamma > 0])[::-1])
    if not len(gains):
        return 0.0, 1
    levels = (rate - np.cumsum(gains)) / np.arange(1, len(gains) + 1)  # with the k best carriers on
    count = int(levels.argmin())
    return 2 ** -float(levels[count]) / _LN2, count + 1

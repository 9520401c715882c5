"""Points of the optimal front chosen by what is needed, instead of by a weight.

Every point of the front is `solve`'s answer at some price of power, in bits per watt. These search
that price, and report the alpha that it amounts to.
"""

from __future__ import annotations  # or `help()` spells ArrayLike out, for a whole screen

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import number, positive
from ..solver import real_array, solve

_LN2 = math.log(2)
_STEPS = 200
_PRECISION = 1e-10
_LOCAL_STEPS = 4  # from a start, before the best rate is tried: that is far off, and spoils the next start


class Choice(NamedTuple):
    """`solve`'s fields at the weight `alpha`. `reached` is false if the rate asked for is out of reach."""

    power: np.ndarray
    rate: float
    multipliers: np.ndarray
    gap: float
    alpha: float
    reached: bool = True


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
    front = _Front(gamma, weights, limits, floor, cap, power_scale, rate_scale)
    short, enough = front.at(math.inf), None
    if short.rate >= rate:
        return front.choice(short)
    aim = rate * (1 + _PRECISION)
    # Without limits the price has a closed form. Limits and caps lower it, and floors raise it.
    price, slope = _unlimited_price(front.gamma, aim)
    ceiling = float(front.gamma.max()) / _LN2  # above this no carrier is worth any power
    last, near, local_steps = None, front.start_from(start), 0
    if near is not None and near < ceiling:
        price, local_steps = near, _LOCAL_STEPS
    for step in range(_STEPS):
        point = front.at(price)
        if abs(point.rate - aim) <= aim - rate:
            return front.choice(point)
        enough, short = (point, short) if point.rate >= rate else (enough, point)
        if enough is None and (not price or (step >= local_steps and front.is_bounded())):
            enough = front.at(0.0) if price else point
            if enough.rate <= aim:
                return front.choice(enough)._replace(reached=enough.rate >= rate * (1 - 1e-12))
        low, high = enough.price if enough else 0.0, min(short.price, ceiling)
        if high - low <= 1e-14 * high:
            break
        # The rate is nearly linear in the price's logarithm: take the secant there, or else bisect.
        if last and last.price and price and (point.rate - last.rate) * (price - last.price) < 0:
            slope = (point.rate - last.rate) / math.log2(last.price / price)
        price *= 2 ** min((point.rate - aim) / slope, 100)
        if not low < price < high or (last and abs(point.rate - aim) > 0.7 * abs(last.rate - aim)):
            price = math.sqrt(low) * math.sqrt(high) if low else min(price, high / 4) or high / 4
        last = point
    if enough is None:
        raise ValueError(f"a rate of {rate:g} bits a symbol needs a power beyond the range of a double")
    # The front is straight here, as at a very low SNR. The rate is concave, so a blend has enough.
    share = (rate - short.rate) / (enough.rate - short.rate)
    power = short.power + share * (enough.power - short.power)
    power = np.clip(power, np.minimum(short.power, enough.power), np.maximum(short.power, enough.power))
    return front.choice(enough._replace(power=power, rate=float(np.log1p(front.gamma * power).sum()) / _LN2))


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
    front = _Front(gamma, weights, limits, floor, cap, power_scale, rate_scale)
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


class _Point(NamedTuple):
    power: np.ndarray
    rate: float
    multipliers: np.ndarray  # in bits per unit of each limit
    gap: float
    price: float


class _Front:
    """One problem, solved at any price, each time from the multipliers of the time before."""

    def __init__(
        self,
        gamma: ArrayLike,
        weights: ArrayLike,
        limits: ArrayLike,
        floor: ArrayLike,
        cap: ArrayLike,
        power_scale: float,
        rate_scale: float,
    ) -> None:
        self.gamma = real_array("gamma", gamma)
        self._weights, self._limits = real_array("weights", weights), real_array("limits", limits)
        if self.gamma.ndim != 1 or self._limits.ndim != 1:
            raise ValueError("gamma and limits must be vectors: a goal is sought for one problem at a time")
        self._bounds = floor, cap
        self._scales = positive("power_scale", power_scale), positive("rate_scale", rate_scale)
        self._start: np.ndarray | None = None
        self._floor = _Point(*solve(self.gamma, 1.0, self._weights, self._limits, floor, cap), math.inf)

    def at(self, price: float) -> _Point:
        if price == math.inf:
            return self._floor
        alpha, scales = (0.5, (0.5 / price, 0.5)) if price > 1e-300 else (0.0, (1.0, 1.0))
        solution = solve(
            self.gamma, alpha, self._weights, self._limits, *self._bounds, *scales, start=self._start
        )
        self._start = solution.multipliers
        return _Point(*solution, price)

    def start_from(self, start: tuple[float, ArrayLike] | None) -> float | None:
        """Take up the alpha and multipliers of a `choice`. Returns their price, if they fit."""
        if start is None or not 0 <= start[0] < 1 or np.shape(start[1]) != self._limits.shape:
            return None
        (power_scale, rate_scale), odds = self._scales, start[0] / (1 - start[0])
        self._start = real_array("start", start[1]) * ((1 + odds) * rate_scale)
        return odds * rate_scale / power_scale

    def is_bounded(self) -> bool:
        """Whether there is a best rate."""
        held = self._weights.reshape(-1, len(self.gamma))[self._limits < math.inf].any(axis=0)
        return bool((held | np.isfinite(self._bounds[1]) | (self.gamma == 0)).all())

    def choice(self, point: _Point) -> Choice:
        power_scale, rate_scale = self._scales
        odds = point.price * power_scale / rate_scale
        alpha = odds / (1 + odds) if odds < math.inf else 1.0
        return Choice(point.power, point.rate, point.multipliers / (1 + odds) / rate_scale, point.gap, alpha)


def _unlimited_price(gamma: np.ndarray, rate: float) -> tuple[float, float]:
    """The price at which plain water-filling carries `rate`, and the number of carriers that it uses."""
    gains = np.log2(np.sort(gamma[gamma > 0])[::-1])
    if not len(gains):
        return 0.0, 1
    levels = (rate - np.cumsum(gains)) / np.arange(1, len(gains) + 1)  # with the k best carriers on
    count = int(levels.argmin())
    return 2 ** -float(levels[count]) / _LN2, count + 1

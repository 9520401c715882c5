"""The optimal front of rate against power, by the price of power.

Every point of the front is `solve`'s answer at some price, in bits per watt: it maximises rate − price × Σp.
A price of 0 gives the best rate, and an infinite one gives the floor.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import positive
from ..solver import real_array, solve


class Choice(NamedTuple):
    """`solve`'s fields at the weight `alpha`. `reached` is false if the rate asked for is out of reach."""

    power: np.ndarray
    rate: float
    multipliers: np.ndarray
    gap: float
    alpha: float
    reached: bool = True


class Point(NamedTuple):
    """`solve`'s fields at a `price`. The multipliers are in bits per watt at each limit."""

    power: np.ndarray
    rate: float
    multipliers: np.ndarray
    gap: float
    price: float


class Front:
    """One of `solve`'s problems, solved at any price, each time from the multipliers of the time before."""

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
        self._weights = real_array("weights", weights)
        self._limits = real_array("limits", limits)
        if self.gamma.ndim != 1 or self._limits.ndim != 1:
            raise ValueError("gamma and limits must be vectors: a goal is sought for one problem at a time")
        self._floor = floor
        self._cap = cap
        self._power_scale = positive("power_scale", power_scale)
        self._rate_scale = positive("rate_scale", rate_scale)
        self._start: np.ndarray | None = None
        self._at_the_floor = Point(*solve(self.gamma, 1.0, self._weights, self._limits, floor, cap), math.inf)

    def at(self, price: float) -> Point:
        if price == math.inf:
            return self._at_the_floor
        if price > 1e-300:  # these weigh the rate by 1, and the power by the price
            alpha = 0.5
            scales = 0.5 / price, 0.5
        else:
            alpha = 0.0
            scales = 1.0, 1.0
        problem = self._weights, self._limits, self._floor, self._cap
        solution = solve(self.gamma, alpha, *problem, *scales, start=self._start)
        self._start = solution.multipliers
        return Point(*solution, price)

    def start_from(self, start: tuple[float, ArrayLike] | None) -> float | None:
        """Take up the alpha and multipliers of a `choice`. Returns their price, if they fit."""
        if start is None:
            return None
        alpha, multipliers = start
        if not 0 <= alpha < 1 or np.shape(multipliers) != self._limits.shape:
            return None
        odds = alpha / (1 - alpha)
        self._start = real_array("start", multipliers) * ((1 + odds) * self._rate_scale)
        return odds * self._rate_scale / self._power_scale

    def is_bounded(self) -> bool:
        """Whether there is a best rate: every live carrier is under a limit or a cap."""
        finite_rows = self._weights.reshape(-1, len(self.gamma))[self._limits < math.inf]
        return bool((finite_rows.any(axis=0) | np.isfinite(self._cap) | (self.gamma == 0)).all())

    def choice(self, point: Point) -> Choice:
        """In the caller's scales, where price = alpha / (1 − alpha) × rate_scale / power_scale."""
        odds = point.price * self._power_scale / self._rate_scale
        alpha = odds / (1 + odds) if odds < math.inf else 1.0
        multipliers = point.multipliers / (1 + odds) / self._rate_scale
        return Choice(point.power, point.rate, multipliers, point.gap, alpha)

"""`Loader`'s rounds in compiled steps, for the usual problem: an alpha, and a few users with no mask."""

import math

import numpy as np

from .interference import InterferenceModel
from .loops import tangent
from .policies import Loading
from .solver import Resolver

_ROUNDS = 4  # one or two are usual


class PlainProblem:
    """For one revision of a model that has `facts`. `headroom` is the share of each limit to aim for."""

    def __init__(
        self, model: InterferenceModel, max_power: float, floor: float, headroom: float, tolerance: float
    ) -> None:
        users, carriers = model.weights.shape
        self._rows, self._bounds = np.ones((users + 1, carriers)), np.full(users + 1, max_power)
        self._max_power, self._headroom, self._tolerance = max_power, headroom, tolerance
        self._solve = Resolver(self._rows, self._bounds, floor)

    def load(
        self, model: InterferenceModel, gamma: np.ndarray, last: Loading
    ) -> tuple[Loading, np.ndarray, bool] | None:
        """From the `last` answer to the same goal: the loading, the watts at each limit, and if any is over.

        None where the general way must take over, which also words any refusal.
        """
        rows, bounds = self._rows, self._bounds
        if gamma.shape != last.power.shape:
            return None
        problem = *model.facts, self._headroom, rows, bounds
        for _ in range(_ROUNDS):
            rate_scale = tangent.pose(gamma, last.power, *problem)
            if math.isnan(rate_scale):
                return None
            prices = last.alpha / self._max_power, (1 - last.alpha) / rate_scale
            solution = self._solve(gamma, last.multipliers, *prices)
            if solution is None:
                return None
            power, rate, multipliers = solution
            last = Loading(power, rate, last.alpha, multipliers)
            watts, verdict = tangent.judge(last.power, *problem, self._tolerance)
            if verdict != tangent.UNSETTLED:
                return None if verdict == tangent.DISTORTED else (last, watts, verdict == tangent.OVER)
        return None

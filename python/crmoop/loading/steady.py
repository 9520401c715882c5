"""`Loader.load` in three compiled steps, for as long as only the channel and the learnt excess change.

It takes the usual problem: an alpha, and a few users with no mask. Whatever it cannot settle goes back to
the loader, which also words any refusal.
"""

import math

import numpy as np

from .interference import InterferenceModel
from .loader import Terms
from .loops import tangent
from .policies import Loading
from .solver import Resolver
from .solver.linear_systems import are_few

_ROUNDS = 4  # one or two are usual


class Steady:
    """Goes on from the loader's answer, for that `model`'s revision and those `terms`."""

    def __init__(self, model: InterferenceModel, terms: Terms) -> None:
        users, carriers = model.weights.shape
        self.key, self._model, self._terms = (model.revision, terms), model, terms
        self._rows, self._bounds = np.ones((users + 1, carriers)), np.full(users + 1, terms.max_power)
        self._solve = Resolver(self._rows, self._bounds, terms.floor)
        self._bins, self._shape = model.waveform.bins, (model.waveform.fft_len,)
        #: Those of the last answer. None if there is none to go on from.
        self.multipliers: np.ndarray | None = None

    @staticmethod
    def suits(model: InterferenceModel, terms: Terms) -> bool:
        is_by_alpha = terms.goal.target_rate is None and terms.goal.circuit_power is None
        users, carriers = model.weights.shape
        return terms.policy == "moop" and is_by_alpha and model.is_plain and are_few(users + 1, carriers)

    def start_from(self, loading: Loading) -> None:
        self._solve.power[:], self._solve.multipliers[:] = loading.power, loading.multipliers
        self.multipliers = self._solve.multipliers

    def load(self, gamma: np.ndarray) -> tuple[np.ndarray, float, np.ndarray] | None:
        """For `fft_len` SNRs: as many watts, the rate, and the watts at each limit."""
        if self.multipliers is None or gamma.shape != self._shape:
            return None
        solve, (goal, _, max_power, floor, headroom) = self._solve, self._terms
        problem = self._bins, solve.gamma, solve.power, *self._model.facts, headroom, self._rows, self._bounds
        for _ in range(_ROUNDS):
            rate_scale = tangent.pose(gamma, *problem)
            rate = (
                None
                if math.isnan(rate_scale)
                else solve(goal.alpha / max_power, (1 - goal.alpha) / rate_scale)
            )
            if rate is None:
                break
            verdict, power, rate, watts = tangent.judge(len(gamma), rate, floor, *problem)
            if verdict == tangent.SETTLED:
                return power, rate, watts
            if verdict == tangent.BEYOND:
                break
        self.multipliers = None
        return None

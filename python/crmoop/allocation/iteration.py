"""Solves under constraints that are too many, or not linear, by solving linear problems in turn.

Each round makes the constraints linear around a guess, and solves. The answer is the next guess, until:

- no window of a mask is over its aim. Few of them bind, so a window is watched, as a row of the problem, only
  once an answer has overfilled it;
- a relative mask's windows have settled (see `relative_masks`);
- the tangent at the guess gave the watts that the true model gives at the answer. An amplifier's regrowth is
  convex in the total power, so this converges.

With only users' limits and no distortion, the first round is the last.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.goal import Goal
from . import relative_masks
from .constraints import Constraints, Tangent
from .feasibility import Infeasible, check_unavoidable, trimmed
from .own_policy import Policy, PolicyError
from .policies import Loading, allocate, even_rate
from .warm_start import WarmStart

_ROUNDS = 40  # after which the answer is trimmed as it is
_TOLERANCE = 5e-3  # of a limit, by which a tangent may be wrong near it
_UNDAMPED_ROUNDS = (
    3  # after which a relative mask's guess moves only half way, since full steps can oscillate
)
_NEWLY_WATCHED = 16  # windows a round: the worst of each run of neighbours that are over their limits
_MOST_WATCHED = 48  # beyond which those that do not bind are let go, so that the compiled solver is used
_MOST_ROWS = 112  # which bounds a round's time. What the other windows are over by is trimmed off


class Settled(NamedTuple):
    """A `loading` that keeps all the `constraints`, and the (M,) `watts` that it puts at their rows.

    The loading has a multiplier for each row, and then one for `max_power`. `start` is for the next call.
    """

    constraints: Constraints
    loading: Loading
    watts: np.ndarray
    start: WarmStart


def settle(
    constraints: Constraints, gamma: np.ndarray, goal: Goal, policy: Policy, start: WarmStart | None = None
) -> Settled:
    """The powers that `policy` gives the N carriers in use, whose SNRs for one watt are `gamma`.

    Behind cancellers, a carrier's power includes theirs.

    Raises:
        Infeasible: If no allocation keeps the limits.
        PolicyError: If a user's own rule fails.
    """
    iteration = _Iteration(constraints, gamma, goal, policy, start.carried_to(constraints) if start else None)
    for number in range(_ROUNDS):
        if iteration.run_round(is_damped=constraints.has_relative and number >= _UNDAMPED_ROUNDS):
            break
    return iteration.result()


class _Iteration:
    """One call of `settle`.

    `_tangent` is the model at `_guess`. `_loading` is the last answer, and `_at_answer` the model there.
    """

    def __init__(
        self, constraints: Constraints, gamma: np.ndarray, goal: Goal, policy: Policy, start: WarmStart | None
    ) -> None:
        self._constraints = constraints
        self._goal = goal
        self._policy = policy
        self._gamma = gamma
        self._rate_scale = None
        self._floor: float | np.ndarray = constraints.limits.floor
        if cancellers := constraints.cancellers:
            self._rate_scale = even_rate(gamma, constraints.limits.max_power)  # so that alpha means the same
            self._gamma = gamma * cancellers.is_data / cancellers.cost
            self._floor = self._floor * cancellers.cost
        self._least = np.zeros(len(gamma)) + self._floor

        self._loading = start.loading if start else None
        self._watched = start.watched if start else np.zeros(0, int)
        self._worst_overshoots: list[float] = []  # of a relative mask, in each round that did not settle
        self._guess, leakage = self._first_guess(start)
        check_unavoidable(constraints, self._least, self._most_allowed())
        self._tangent = self._at_answer = constraints.tangent(self._guess, leakage)

    def _first_guess(self, start: WarmStart | None) -> tuple[np.ndarray, np.ndarray | None]:
        """The powers, and their leakage if that is known."""
        guess = start.loading.power if start else self._least
        if self._constraints.has_relative and guess.sum() <= self._least.sum():  # no power allows no power
            return np.full(len(guess), self._constraints.limits.max_power / len(guess)), None
        return guess, start.leakage if start else None

    def _most_allowed(self) -> np.ndarray:
        """(M,) watts that each row could be allowed, at full power in the shape of the guess."""
        constraints = self._constraints
        if not constraints.has_relative:
            return constraints.bounds
        return constraints.allowed(self._guess * constraints.limits.max_power / self._guess.sum())

    def run_round(self, is_damped: bool) -> bool:
        """Solve once. True if the answer is final."""
        constraints = self._constraints
        chosen = np.concatenate([np.arange(len(constraints.users)), len(constraints.users) + self._watched])
        rows, bounds = self._linear_problem(chosen)
        loading = self._loading = self._solve(chosen, rows, bounds)

        assumed = self._tangent
        self._at_answer = constraints.tangent(loading.power)
        if is_damped:
            self._move_to((self._guess + loading.power) / 2)
        else:
            self._guess = loading.power
            self._tangent = self._at_answer

        watts = self._at_answer.watts
        aims = relative_masks.aims_at(constraints, loading.power)
        if (
            constraints.has_relative
            and loading.power.sum() <= relative_masks.COLLAPSED * constraints.limits.max_power
        ):
            relative_masks.check_not_shut(constraints, watts, aims, chosen[bounds == 0])
        if self._watch_more(watts, aims):
            return False
        if constraints.has_relative and not self._has_relative_settled(loading, watts, aims):
            return False
        return _agree(assumed, self._at_answer, loading.power, aims)

    def result(self) -> Settled:
        constraints = self._constraints
        loading = self._loading
        assert loading is not None
        watched = self._watched
        if len(watched) > _MOST_WATCHED:
            watched = watched[loading.multipliers[len(constraints.users) + watched] > 0]
        start = WarmStart(constraints, loading, watched, self._at_answer.leakage)
        watts = self._at_answer.watts
        if constraints.has_relative and not (self._goal.alpha or loading.note):
            loading = loading._replace(note=relative_masks.note_if_at_the_floor(constraints, loading, watts))
        loading, watts = trimmed(constraints, loading, watts, self._gamma, self._least)
        return Settled(constraints, loading, watts, start)

    def _move_to(self, guess: np.ndarray) -> None:
        self._guess = guess
        self._tangent = self._constraints.tangent(guess)

    def _linear_problem(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (K, N) weights and (K,) bounds of the `chosen` rows, near the guess."""
        constraints = self._constraints
        rows = self._tangent.rows(constraints.weights, chosen)
        offset = self._tangent.offset[chosen]
        bounds = constraints.bounds[chosen] * constraints.limits.headroom + offset
        if constraints.has_relative:
            aims = relative_masks.aims_at(constraints, self._guess)[chosen]
            rows, bounds = relative_masks.by_share(rows, bounds, offset, aims, self._guess)
        return rows, np.maximum(bounds, 0)

    def _cap(self) -> np.ndarray | float:
        """The most watts on each carrier. Under a wide mask this stands in for the windows among them."""
        constraints = self._constraints
        if not constraints.limits.masks:
            return math.inf
        cap = constraints.cap(self._guess * relative_masks.HEADROOM) * constraints.limits.headroom
        return np.maximum(cap, self._floor)

    def _solve(self, chosen: np.ndarray, rows: np.ndarray, bounds: np.ndarray) -> Loading:
        """The answer has a multiplier for every row, and not only for those `chosen`."""
        constraints = self._constraints
        last = self._loading
        priced = np.concatenate(
            [chosen, [len(constraints.bounds)]]
        )  # the last multiplier is that of max_power
        try:
            loading = allocate(
                self._gamma,
                rows,
                bounds,
                constraints.limits.max_power,
                self._goal,
                symbol_time=constraints.waveform.symbol_time,
                policy=self._policy,
                floor=self._floor,
                start=last.multipliers[priced] if last else None,
                start_alpha=last.alpha if last else None,
                cap=self._cap(),
                rate_scale=self._rate_scale,
            )
        except PolicyError:
            raise
        except ValueError as error:
            raise Infeasible(str(error)) from None
        multipliers = np.zeros(len(constraints.bounds) + 1)
        multipliers[priced] = loading.multipliers
        return loading._replace(multipliers=multipliers)

    def _watch_more(self, watts: np.ndarray, aims: np.ndarray) -> bool:
        """Watch the windows that are furthest over their aims. True if there were any."""
        constraints = self._constraints
        if not len(constraints.windows) or len(self._watched) >= _MOST_ROWS:
            return False
        shares = (watts / np.maximum(aims, 1e-200))[len(constraints.users) :]
        shares[self._watched] = 0
        is_over = shares > 1 + _TOLERANCE
        if not is_over.any():
            return False
        higher_neighbour = np.maximum(np.append(shares[1:], 0), np.append(0, shares[:-1]))
        peaks = np.flatnonzero(is_over & (shares >= higher_neighbour))
        worst_first = peaks[np.argsort(-shares[peaks])]
        self._watched = np.append(self._watched, worst_first[:_NEWLY_WATCHED])
        return True

    def _has_relative_settled(self, loading: Loading, watts: np.ndarray, aims: np.ndarray) -> bool:
        overshoot = relative_masks.overshoots(self._constraints, watts, aims)
        if relative_masks.is_settled(self._constraints, overshoot, loading):
            return True
        self._worst_overshoots.append(float(overshoot.max()))
        if relative_masks.is_sliding(self._worst_overshoots):
            self._move_to(self._guess * relative_masks.COLLAPSED)
            self._worst_overshoots.clear()
        return False


def _agree(assumed: Tangent, true: Tangent, power: np.ndarray, aims: np.ndarray) -> bool:
    """Whether the `assumed` tangent gave the `true` watts at `power`, wherever a row is near its aim."""
    if assumed.is_exact and true.is_exact:
        return True
    assumed_watts = assumed.assumed(true.leakage, power.sum())
    is_near = np.maximum(assumed_watts, true.watts) > (1 - _TOLERANCE) * aims
    is_wrong = np.abs(true.watts - assumed_watts) > _TOLERANCE * aims
    return not (is_near & is_wrong).any()

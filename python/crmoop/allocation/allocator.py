"""Constraints, gains, a goal and the last answer give an allocation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..model.checks import FieldError, flag, settle as settle_fields
from ..model.goal import Goal
from ..model.waveform import Waveform
from .allocation import Allocation
from .cancellation import Designer
from .cancellers import Cancellers
from .constraints import Constraints
from .design import LEAST_ADVANTAGE, MAX_FFT_LEN, advantage
from .feasibility import Infeasible
from .iteration import Settled, settle
from .own_policy import Policy, checked_policy
from .warm_start import WarmStart

_FLAT_SNR = 1e3  # assumed of an unknown channel, at the highest even power that the limits allow
_LEAST_EVEN_POWER = 1e-15  # of max_power, which keeps that channel finite under a limit of zero


@dataclass(frozen=True)
class Strategy:
    """What an allocation is to achieve, and by which method. Nothing here can loosen a limit.

    Args:
        goal: An alpha, a target rate, or the most bits per joule.
        policy: `moop`, a baseline's name, or a user's own rule.
        cancellation: Whether cancellation carriers may be used where they gain rate.
    """

    goal: Goal
    policy: Policy = "moop"
    cancellation: bool = False

    def __post_init__(self) -> None:
        settle_fields(
            self, policy=checked_policy(self.policy), cancellation=flag("cancellation", self.cancellation)
        )

    @property
    def cancels(self) -> bool:
        """The other policies stand for what is done without us, so they do not cancel."""
        return self.cancellation and self.policy == "moop"

    def check_fits(self, waveform: Waveform) -> None:
        if self.cancellation and waveform.fft_len > MAX_FFT_LEN:
            raise FieldError("cancellation", f"needs an fft_len of at most {MAX_FFT_LEN}")


_MOST_RATE = Strategy(Goal(0))


class Allocator:
    """It keeps only its last answers, to start the next from, and its designs of cancellation carriers.

    Args:
        on_design: Called from another thread when new cancellers are ready. If None, `allocate` waits.
    """

    def __init__(self, on_design: Callable[[], None] | None = None) -> None:
        self.designer = Designer(on_design)
        self._starts: dict[
            tuple[str, bool], WarmStart
        ] = {}  # by purpose, and whether it was behind cancellers

    def allocate(self, constraints: Constraints, gamma: np.ndarray | None, strategy: Strategy) -> Allocation:
        """The allocation for `gamma`, which is `fft_len` SNRs for one watt, or None for a good flat channel.

        Raises:
            Infeasible: If no allocation keeps the limits.
            PolicyError: If a user's own rule fails.
        """
        if gamma is None:
            in_use = _flat_gamma(constraints)
        else:
            in_use = np.asarray(gamma, float)[constraints.waveform.bins]
        cancelled = self._with_cancellers(constraints, in_use, strategy) if strategy.cancels else None
        if cancelled is None:
            return _allocation(self._settle("data", constraints, in_use, strategy))
        with suppress(Infeasible):
            plain = self._settle("data", constraints, in_use, strategy)
            gain = advantage(
                cancelled.loading, plain.loading, in_use, strategy.goal, constraints.limits.max_power
            )
            if gain < LEAST_ADVANTAGE:
                return _allocation(plain)
        return _allocation(cancelled)

    def sounding(self, constraints: Constraints, cancellers: Cancellers | None = None) -> np.ndarray:
        """`fft_len` watts to measure the channel with: safe, with some on every carrier that can bear it."""
        gamma = _flat_gamma(constraints)
        if cancellers is not None:
            constraints = constraints.behind(cancellers)
        return _allocation(self._settle("sounding", constraints, gamma, _MOST_RATE)).power

    def multipliers(self, allocation: Allocation) -> np.ndarray:
        """Those of the newest `allocation`: one for each user, and then that of `max_power`."""
        start = self._starts["data", allocation.cancellers is not None]
        every = start.loading.multipliers
        return np.append(every[: len(start.constraints.users)], every[-1])

    def _with_cancellers(
        self, constraints: Constraints, gamma: np.ndarray, strategy: Strategy
    ) -> Settled | None:
        """None if there are no cancellers yet, or no allocation behind them."""
        cancellers = self.designer.cancellers(constraints, gamma, strategy.goal)
        if cancellers is None:
            return None
        try:
            return self._settle("data", constraints.behind(cancellers), gamma, strategy)
        except Infeasible:
            return None

    def _settle(
        self, purpose: str, constraints: Constraints, gamma: np.ndarray, strategy: Strategy
    ) -> Settled:
        key = purpose, constraints.cancellers is not None
        start = self._starts.pop(key, None)  # so that after a failure the next call starts cold
        settled = settle(constraints, gamma, strategy.goal, strategy.policy, start)
        self._starts[key] = settled.start
        return settled


def _flat_gamma(constraints: Constraints) -> np.ndarray:
    """(N,) SNRs for one watt, of a channel that is good at whatever power the limits allow."""
    max_power = constraints.limits.max_power
    carriers = len(constraints.waveform.carriers)
    loads = constraints.weights.sum(axis=1)  # the watts at each row for one watt on every carrier
    counts = (loads > 0) & ~constraints.is_relative
    even_power = np.min(constraints.bounds[counts] / loads[counts], initial=max_power / carriers)
    return np.full(carriers, _FLAT_SNR / max(even_power, _LEAST_EVEN_POWER * max_power))


def _allocation(settled: Settled) -> Allocation:
    constraints, loading, watts, _ = settled
    user_count = len(constraints.users)
    names = (user.name for user in constraints.users)
    masks = {}
    if constraints.limits.masks:
        shares = watts / np.maximum(constraints.allowed(loading.power), 1e-200)
        masks = constraints.windows.nearest(shares[user_count:])
    data_power = loading.power
    cancelling_power = 0.0
    if constraints.cancellers:
        data_power = loading.power / constraints.cancellers.cost
        cancelling_power = float((loading.power - data_power).sum())
    return Allocation(
        constraints.waveform.spread(data_power),
        loading.rate,
        loading.alpha,
        dict(zip(names, watts[:user_count].tolist(), strict=True)),
        loading.note,
        masks=masks,
        cancellers=constraints.cancellers,
        cancelling_power=cancelling_power,
    )

"""Answers the supervisor's requests. This is the part that may be slow, and may run in a worker."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..allocation.allocation import Allocation
from ..allocation.allocator import Allocator, Strategy
from ..allocation.constraints import Constraints
from ..allocation.distortion import Band, DistortionEstimator
from ..allocation.feasibility import Infeasible
from ..allocation.limits import Limits
from ..allocation.own_policy import PolicyError
from ..model.goal import Goal
from ..solver.linear_systems import are_many
from .decision import Decision

_NO_POWER = Goal(1)
_SLOW = 0.01  # seconds of processor time for an answer, which leave a new limit too little of its 20 ms
_WIDE = 2048  # the fft_len from which the first answer for a new band takes about as long
_WIDE_UNDER_A_MASK = 512  # the same where there is a mask


class Request(NamedTuple):
    """A snapshot of all that an answer depends on.

    `gamma` is `fft_len` SNRs for one watt. Unless it `is_estimated`, it is for a gain of 1, or is None if
    the noise is not known either.
    """

    limits: Limits
    strategy: Strategy
    gamma: np.ndarray | None
    is_estimated: bool


class Answer(NamedTuple):
    """A `decision` for these `limits`, or else the `failure`, with what ends it."""

    limits: Limits
    decision: Decision | None
    failure: str = ""


class Decider:
    """It keeps what is costly from one request to the next. Only one thread may use it at a time.

    Attributes:
        constraints: Those of the last request.
        policy_error: The last failure of a user's own rule, however long ago.
    """

    def __init__(self, limits: Limits, on_design: Callable[[], None] | None = None) -> None:
        self.constraints = Constraints(limits)
        self.policy_error = ""
        self._allocator = Allocator(on_design)
        self._distortion = DistortionEstimator()
        self._sounded: Decision | None = None  # whose sounding still holds
        self._last_succeeded = False
        self._was_slow = False

    def answer(self, request: Request) -> Answer:
        """Whatever goes wrong is a `failure`, since the last allocation may no longer be safe."""
        began = time.thread_time()
        is_repeat = self._sounded is not None and request.limits == self.constraints.limits
        try:
            answer = Answer(request.limits, self._decide(request))
        except Infeasible as error:
            failure = f"the limits cannot be met: {error}. This ends when that is mended"
            answer = Answer(request.limits, None, failure)
        except PolicyError as error:
            self.policy_error = str(error)
            answer = Answer(request.limits, None, f"{error}. It is tried again at the next message")
        except Exception as error:
            failure = f"the allocation failed: {error!r}. It is tried again at the next message"
            answer = Answer(request.limits, None, failure)
        # New limits cost the most, so a quick answer for old ones shows nothing. Nor does a cold start,
        # which is the first answer and each one after a failure.
        is_slow = time.thread_time() - began > _SLOW or (self._was_slow and is_repeat)
        self._was_slow = is_slow and self._last_succeeded
        self._last_succeeded = answer.decision is not None
        return answer

    def is_slow(self, request: Request) -> bool:
        """Whether the answer may take so long that a new limit cannot wait for it."""
        limits = request.limits
        return (
            self._was_slow
            or callable(request.strategy.policy)  # a user's rule may take any time
            or self._allocator.designer.is_busy
            or are_many(len(limits.users), len(limits.waveform.carriers))
            or (limits is not self.constraints.limits and self._has_costly_rows(limits))
        )

    def has_new_design(self) -> bool:
        """True once for each design of cancellation carriers that has become ready."""
        return self._allocator.designer.collect()

    def learn(
        self,
        allocation: Allocation,
        sent: np.ndarray,
        in_bands: Mapping[Band, float],
        in_windows: np.ndarray | None,
    ) -> bool:
        """Take in a report of the samples. True if the distortion in it calls for a new answer.

        Args:
            allocation: The one that is in force.
            sent: `fft_len` watts that were meant to be sent while the report was made.
            in_bands: The watts that were measured in the users' bands.
            in_windows: The same in the windows of `constraints`, if they were measured.
        """
        constraints = self.constraints
        power = sent[constraints.waveform.bins]
        if cancellers := allocation.cancellers:
            if power[~cancellers.is_data].any():  # the report is of frames from before these cancellers
                return False
            constraints = constraints.behind(cancellers)
            power = power * cancellers.cost
        matters = self._distortion.learn(constraints, power, in_bands, in_windows)
        if matters:
            self._sounded = None
        return matters

    def _has_costly_rows(self, limits: Limits) -> bool:
        """Whether there is a new mask, or a new user whose leakage takes long to work out."""
        if limits.masks and not self.constraints.has_the_windows_of(limits):
            return True
        is_wide = limits.waveform.fft_len >= (_WIDE_UNDER_A_MASK if limits.masks else _WIDE)
        costly = (user for user in limits.users if is_wide or user.selectivity)
        return any(user not in self.constraints.users for user in costly)

    def _decide(self, request: Request) -> Decision:
        if request.limits != self.constraints.limits:
            self._sounded = None
            self.constraints = Constraints(request.limits, self.constraints)
        constraints = self._distortion.applied_to(self.constraints)
        allocation = self._allocator.allocate(constraints, request.gamma, request.strategy)
        if not (request.is_estimated or allocation.power.any()):  # a link must be able to begin
            allocation = self._allocator.allocate(constraints, None, request.strategy)
        if request.strategy.goal == _NO_POWER:  # none is wanted, not even to sound with
            return Decision(allocation, np.zeros(len(allocation.power)), constraints)
        if self._sounded is not None and self._sounded.allocation.cancellers is allocation.cancellers:
            return Decision(allocation, self._sounded.sounding, constraints)
        sounding = self._allocator.sounding(constraints, allocation.cancellers)
        if not sounding.any():
            strictest = constraints.describe(int(constraints.bounds.argmin()))
            raise Infeasible(f"{strictest.replace('the limit of', 'that of', 1)} leaves no power")
        self._sounded = Decision(allocation, sounding, constraints)
        return self._sounded

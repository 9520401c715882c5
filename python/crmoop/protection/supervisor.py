"""The state machine that says what may be sent now.

Messages go in through the `take_` methods, or those of `in_force`. None of them solves. The caller then:

1. asks for the `next_request`, which is a snapshot;
2. has the `decider` answer it, at once or in a worker, and gives that to `accept`;
3. calls `review`, whether or not the answer has come.

Only `review` sets the `state` and the `decision`. It compares the last answer with the limits as they are
now, so an answer that is late, or lost, cannot break a limit. All of this runs on one thread at a time.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..allocation.allocation import Allocation
from ..allocation.allocator import Strategy
from ..allocation.distortion import Band
from ..allocation.estimates import Estimates
from ..allocation.limits import Limits
from ..model.checks import number
from ..model.goal import Goal
from .decider import Answer, Decider, Request
from .decision import Decision
from .limits_in_force import LimitsInForce

_GOAL_KEYS = ("alpha", "target_rate", "circuit_power")
_CATCHING_UP = "the limits have changed. This ends when the allocation for them has been computed"
#: Times the most power, beyond which a report is taken to be in other units: for what was sent, and measured.
_MOST_SENT = 2
_MOST_MEASURED = 1e3


class State(Enum):
    """`review` takes the first of these that fits. In the first three nothing is sent."""

    SILENT = auto()  # a limit is not known: it has lapsed, or a message was not understood
    FAILED = auto()  # the last answer was that there is no allocation
    CATCHING_UP = auto()  # there is no answer yet that scaling can make safe
    SCALED_DOWN = auto()  # the last answer, turned down for limits that have tightened since
    SENDING = auto()  # the last answer, as it is


class _Verdict(NamedTuple):
    """A state, the `reason` if nothing is sent in it, and else the `scale` of the last answer."""

    state: State
    reason: str = ""
    scale: float = 0.0


class Supervisor:
    """The power allocator without its ports and threads. Bad input raises ValueError.

    Args:
        limits: Those at the start.
        strategy: The goal and the policy at the start.
        noise_power: The receiver's noise in watts, for estimates that bring none.
        power_ceiling: The most watts that a command may set `max_power` to.
        csi_timeout: Seconds until an estimate gives way to the flat channel; 0 is never.
        wait_for_pu: Whether limits with no user mean silence until the first good `pu` message.
        now: The time, in seconds.
        on_design: See `Allocator`.
    """

    def __init__(
        self,
        limits: Limits,
        strategy: Strategy,
        noise_power: Any,
        power_ceiling: float,
        csi_timeout: float,
        wait_for_pu: bool,
        now: float = 0.0,
        on_design: Callable[[], None] | None = None,
    ) -> None:
        strategy.check_fits(limits.waveform)
        self.strategy = strategy
        self.decider = Decider(limits, on_design)
        self.in_force = LimitsInForce(limits, power_ceiling, wait_for_pu, now)
        nothing = np.zeros(limits.waveform.fft_len)
        self.decision = Decision(Allocation(nothing), nothing, self.decider.constraints)
        self.estimates = Estimates(limits.waveform, noise_power, csi_timeout)
        self._verdict = _Verdict(State.CATCHING_UP)
        self._answer: Answer | None = None
        self._changes = 0  # to anything but the limits, which have their own version
        self._requested: tuple[int, int] | None = None  # the `_stamp` of the last request
        self._replied: tuple[int, int] | None = None  # and of the last silence
        self._must_republish = False  # even if the verdict stays

    @property
    def state(self) -> State:
        return self._verdict.state

    @property
    def is_up_to_date(self) -> bool:
        """Whether all that has been told is in a request, or in a silence."""
        return self._stamp() == (self._replied if self.state is State.SILENT else self._requested)

    def take_csi(self, channel: np.ndarray, noise_power: Any, now: float) -> None:
        self.estimates.take(channel, noise_power, now)
        self._changes += 1

    def take_command(self, command: Mapping[str, Any]) -> None:
        """Our own commands, and those for the radio, which may share the wire."""
        is_for_radio = self._take_radio_command(command)  # first: the radio moves whatever else is wrong
        if not command.keys() & {"max_power", *_GOAL_KEYS}:
            if not is_for_radio:
                raise ValueError(f"it has none of a radio's keys, max_power, {', '.join(_GOAL_KEYS)}")
            if command.keys() & {
                "freq",
                "full_scale_power",
            }:  # these get an answer even if they are as before
                self._changes += 1
            return
        goal = self.strategy.goal
        if given := {key: number(key, command[key]) for key in _GOAL_KEYS if key in command}:
            goal = Goal(**{"alpha": goal.alpha, **given})
        if "max_power" in command:
            self.in_force.set_max_power(command["max_power"])
        self.change_strategy(goal=goal)

    def change_strategy(self, **changes: Any) -> None:
        """Give any of the fields of a `Strategy`."""
        strategy = replace(self.strategy, **changes)
        strategy.check_fits(self.in_force.current().waveform)
        self.strategy = strategy
        self._changes += 1

    def take_measurement(
        self, in_bands: Mapping[Band, float], sent: np.ndarray | None, in_windows: np.ndarray | None = None
    ) -> None:
        """See `Decider.learn`. Not while the decider is at work."""
        allocation = self.decision.allocation
        ceiling = self.in_force.power_ceiling
        sent = allocation.power if sent is None else sent
        if sent.sum() > _MOST_SENT * ceiling:
            raise ValueError("power is more than this transmitter has")
        fullest_window = 0.0 if in_windows is None else in_windows.max(initial=0.0)
        for watts in (*in_bands.values(), fullest_window):
            number("band_power", watts, 0, _MOST_MEASURED * ceiling)
        if allocation.cancellers and self.decision.constraints.geometry != self.decider.constraints.geometry:
            return  # these cancellers are for other bands than the decider now has
        if self.decider.learn(allocation, sent, in_bands, in_windows):
            self._changes += 1

    def next_request(self, now: float) -> Request | None:
        """What is to be solved, if anything has changed. Not while the decider is at work."""
        self._expire_estimate(now)
        if self.in_force.silence(now):
            return None
        if self.decider.has_new_design():
            self._changes += 1
        if self._requested == self._stamp():
            return None
        self._requested = self._stamp()
        estimate = self.estimates.gamma
        gamma = self.estimates.flat if estimate is None else estimate
        return Request(self.in_force.current(), self.strategy, gamma, is_estimated=estimate is not None)

    def accept(self, answer: Answer) -> None:
        self._answer = answer
        self._must_republish = True

    def review(self, now: float) -> bool:
        """Make `decision` safe for the limits as they are now, without solving. True if it is a new one."""
        self._expire_estimate(now)
        verdict = self._judge(now)
        if verdict.state is State.SILENT:
            self._answer = None
            self._requested = None  # so that a silence ends with a fresh request, whatever comes in late
            self._must_republish = self._replied != self._stamp()  # meanwhile each message gets a reply
            self._replied = self._stamp()
        if verdict == self._verdict and not self._must_republish:
            return False
        self._verdict = verdict
        self._must_republish = False
        solved = self._answer.decision if self._answer else None
        if solved is None or not verdict.scale:
            self.decision = (solved or self.decision).silenced(verdict.reason, self.in_force.users.active)
        elif verdict.state is State.SCALED_DOWN:
            self.decision = solved.scaled(verdict.scale)
        else:
            self.decision = solved
        return True

    def update(self, now: float) -> bool:
        """All three steps, on this thread. True if the decision is a new one."""
        if request := self.next_request(now):
            self.accept(self.decider.answer(request))
        return self.review(now)

    def next_deadline(self, now: float) -> float:
        """When the decision may change with no new message."""
        return min(self.in_force.next_lapse(now), self.estimates.stale_at)

    def _judge(self, now: float) -> _Verdict:
        if reason := self.in_force.silence(now):
            return _Verdict(State.SILENT, reason)
        answer = self._answer
        if answer is None:
            return _Verdict(State.CATCHING_UP, _CATCHING_UP)
        if answer.failure:
            return _Verdict(State.FAILED, answer.failure)
        limits = self.in_force.current()
        scale = 1.0 if answer.limits is limits else answer.limits.scale_to_meet(limits)
        if scale == 0:
            return _Verdict(State.CATCHING_UP, _CATCHING_UP)
        return _Verdict(State.SCALED_DOWN if scale < 1 else State.SENDING, scale=scale)

    def _stamp(self) -> tuple[int, int]:
        return self.in_force.version, self._changes

    def _take_radio_command(self, command: Mapping[str, Any]) -> bool:
        radio = self.in_force.radio
        tuned_to = radio.center_freq
        try:
            return self.in_force.take_radio_command(command)
        finally:
            if radio.center_freq != tuned_to:  # the estimate was of another channel
                self.estimates.forget()

    def _expire_estimate(self, now: float) -> None:
        if now >= self.estimates.stale_at:
            self.estimates.forget()
            self._changes += 1

"""Decides what the transmitter may send, from what it has been told and when."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..allocation.estimates import Estimates
from ..allocation.own_policy import Policy, PolicyError
from ..allocation.planner import Allocation, Infeasible, Planner
from ..model.checks import number, positive
from ..model.goal import Goal
from ..model.mask import Mask
from ..solver.linear_systems import are_many
from .decision import Decision, Limits, Situation
from .leases import is_only_a_renewal
from .mask_registry import MaskRegistry
from .radio_state import RadioState
from .user_registry import UserRegistry, joined

_GOAL_KEYS = ("alpha", "target_rate", "circuit_power")
_NO_POWER = Goal(1)
_CANNOT = "the limits cannot be met: {}. This ends when that is mended"
_CATCHING_UP = "the limits have changed. This ends when the allocation for them has been computed"
_SLOW = 0.01  # seconds of processor time for a plan, which leave a new limit too little of its 20 ms
_WIDE, _WIDE_UNDER_A_MASK = 2048, 512  # fft_len, from which the first plan for a new band takes about as long


class Controller:
    """The power allocator without its ports. Each `take_` method raises ValueError on bad input.

    `power_ceiling` is the most that a command may set `max_power` to. The planner's masks are good for
    their `valid_for` from `now`.
    """

    def __init__(
        self,
        planner: Planner,
        noise_power: Any,
        power_ceiling: float,
        csi_timeout: float,
        wait_for_pu: bool,
        now: float = 0.0,
    ) -> None:
        self.planner = planner
        self.users = UserRegistry(planner.model.users)
        self.radio = RadioState(planner.waveform.center_freq, planner.waveform.samp_rate)
        self.masks = MaskRegistry(planner.model.masks, planner.waveform, now)
        self._no_sounding = nothing = np.zeros(planner.waveform.fft_len)
        self.decision = Decision(Allocation(nothing), nothing, Limits.of(planner.model))
        self._planned: tuple[Situation, Decision] | None = None  # the last that was solved for
        self._share = 1.0  # of that, in `decision`
        self._is_planning = self._was_slow = False
        self._estimates = Estimates(planner.waveform, noise_power)
        self._ceiling, self._wait_for_pu = power_ceiling, wait_for_pu
        self._csi_timeout = number("csi_timeout", csi_timeout, 0) or math.inf
        self._waveform = planner.waveform
        self._gamma: np.ndarray | None = None
        self._stale_at = math.inf
        self._full_scale: float | None = None
        self._doubt = ""
        #: The last failure of a user's rule, however long ago.
        self.policy_error = ""
        self._method = planner.policy, planner.cancellation  # which the planner gets between plans
        self._limits_changed = self._changed = True

    @property
    def allocation(self) -> Allocation:
        return self.decision.allocation

    @property
    def sounding(self) -> np.ndarray:
        return self.decision.sounding

    @property
    def is_slow(self) -> bool:
        """Whether the next plan may take so long that a new limit cannot wait for it."""
        designer = self.planner.designer
        return (
            self._is_planning
            or self._was_slow
            or callable(self._method[0])  # a user's rule may take any time
            or (designer is not None and designer.is_busy)
            or are_many(len(self.users.active), len(self._waveform.carriers))
            or (bool(self.masks.active) and self._has_new_windows())
            or (self._limits_changed and self._has_costly_band())
        )

    def _has_new_windows(self) -> bool:
        model = self.planner.model
        return tuple(self.masks.active.values()) != model.masks or self._waveform != model.waveform

    def _has_costly_band(self) -> bool:
        """Whether a user is new to the model, and its leakage takes long to work out."""
        model = self.planner.model
        is_wide = self._waveform.fft_len >= (_WIDE_UNDER_A_MASK if model.masks else _WIDE)
        users = (user for user in self.users.active.values() if is_wide or user.selectivity)
        return any(user not in model.users for user in users)

    def take_csi(self, channel: np.ndarray, noise_power: Any, now: float) -> None:
        self._gamma = self._estimates.gamma(channel, noise_power)
        self._stale_at, self._changed = now + self._csi_timeout, True

    def take_user(self, message: Mapping[str, Any], now: float) -> None:
        self.users.update(message, now)
        self._limits_changed |= not is_only_a_renewal(message)

    def take_mask(self, message: Mapping[str, Any], now: float) -> None:
        self.masks.update(message, now)
        self._limits_changed = True

    def set_masks(self, masks: Iterable[Mask], now: float) -> None:
        self._limits_changed = True
        self.masks.set_own(masks, now)

    def set_method(self, policy: Policy | None = None, cancellation: bool | None = None) -> None:
        """What is None stays as it is."""
        ours, cancels = self._method
        method = ours if policy is None else policy, cancels if cancellation is None else cancellation
        self._method, self._changed = self.planner.checked_method(*method), True

    def take_command(self, command: Mapping[str, Any]) -> None:
        """Our own commands, and those for the radio, which may share the wire."""
        try:  # first and by itself: the radio moves whatever else is wrong
            is_for_radio = self.radio.update(command)
        finally:
            self._follow_radio()
        if not command.keys() & {"max_power", *_GOAL_KEYS}:
            if not is_for_radio:
                raise ValueError(f"it has none of a radio's keys, max_power, {', '.join(_GOAL_KEYS)}")
            self._changed |= bool(command.keys() & {"freq", "full_scale_power"})  # these get an answer
            return
        goal = {key: number(key, command[key]) for key in _GOAL_KEYS if key in command}
        new_goal = Goal(**{"alpha": self.planner.goal.alpha, **goal}) if goal else self.planner.goal
        if "max_power" in command:
            self.planner.max_power = positive("max_power", command["max_power"], self._ceiling)
            self._limits_changed = True
        self.planner.goal, self._changed = new_goal, True

    def _follow_radio(self) -> None:
        radio = self.radio
        if radio.center_freq != self._waveform.center_freq:
            self._waveform = replace(self._waveform, center_freq=radio.center_freq)
            self._gamma, self._limits_changed = None, True
        if radio.full_scale_power not in (None, self._full_scale):
            self._full_scale, self._limits_changed = radio.full_scale_power, True

    def take_measurement(
        self,
        band_power: dict[tuple[float, float], float],
        sent: np.ndarray | None,
        in_windows: np.ndarray | None = None,
    ) -> None:
        """Watts in bands while transmitting, and the watts on each subcarrier that were meant to cause it.

        `in_windows` are those in the windows of the planner's masks.
        """
        sent = self.allocation.power if sent is None else sent
        if sent.sum() > self._ceiling * 2:
            raise ValueError("power is more than this transmitter has")
        for watts in (*band_power.values(), 0.0 if in_windows is None else in_windows.max(initial=0.0)):
            number("band_power", watts, 0, 1e3 * self._ceiling)
        model, power = self.planner.model, sent[self._waveform.bins]
        if cancellers := self.allocation.cancellers:
            if power[~cancellers.is_data].any():  # the report is of frames from before these cancellers
                return
            model, power = model.behind(cancellers), power * cancellers.cost
        self._limits_changed |= model.learn(power, band_power, in_windows)

    def next_deadline(self, now: float) -> float:
        """When the decision may change with no new message."""
        stale_at = math.inf if self._gamma is None else self._stale_at
        return min(self.users.next_lapse(now), self.masks.next_lapse(now), stale_at)

    def decide(self, now: float, unlocked: Callable[[], AbstractContextManager] = nullcontext) -> bool:
        """Bring `decision` up to date. True if there was anything to do.

        The solving is done within `unlocked`. Meanwhile another thread may give users, masks and commands,
        and call `hold_back`, which must then be called afterwards too.
        """
        if self._gamma is not None and now >= self._stale_at:
            self._gamma, self._changed = None, True
        if self._method != (self.planner.policy, self.planner.cancellation):
            self.planner.use(*self._method)
        reason = self._reasons(now)
        self._limits_changed |= reason != self._doubt
        has_design = not reason and self.planner.designer is not None and self.planner.designer.collect()
        if not (self._changed or self._limits_changed or has_design):
            return False
        planned, self._doubt = self._planned, reason
        is_anew = planned is None or self._limits_changed
        situation = self._situation() if planned is None or is_anew else planned[0]
        self._changed = self._limits_changed = False
        if not reason:
            self._is_planning, began, gamma = True, time.thread_time(), self._gamma
            try:
                with unlocked():
                    decision = self._plan(situation, gamma, None if is_anew or not planned else planned[1])
            except Infeasible as error:
                reason = _CANNOT.format(error)
            except PolicyError as error:
                self.policy_error = str(error)
                reason = f"{error}. It is tried again at the next message"
            except Exception as error:  # whatever went wrong, the last allocation may no longer be safe
                reason = f"the allocation failed: {error!r}. It is tried again at the next message"
            finally:
                self._is_planning, took = False, time.thread_time() - began
            # New limits cost the most, so a quick plan for old ones shows nothing. Nor does a cold start.
            self._was_slow = planned is not None and (took > _SLOW or (self._was_slow and not is_anew))
        if reason:
            self._planned, self.decision = None, self.decision.silenced(reason, self.users.active)
        else:
            self._planned, self.decision, self._share = (situation, decision), decision, 1.0
        return True

    def hold_back(self, now: float) -> bool:
        """Make `decision` safe for the limits as they are now, without solving. True if that changed it."""
        if self._planned is None:
            return False
        (situation, decision), reason = self._planned, self._reasons(now)
        share = 0.0 if reason else situation.share_safe_in(self._situation()) if self._limits_changed else 1.0
        if share < 1 and (ours := self.planner.model.amplifier) and not ours.is_clean:
            share = 0.0  # the radio's leak and noise do not come down with the signal
        if share >= self._share:
            return False
        silence = decision.silenced(reason or _CATCHING_UP, self.users.active)
        self.decision = decision.scaled(share) if share else silence
        self._share, self._limits_changed = share, True
        return True

    def _reasons(self, now: float) -> str:
        reasons = self.radio.reasons() + self.users.reasons(now) + self.masks.reasons(now)
        if self._wait_for_pu and not self.users.informed:
            reasons.append("no primary-user information has come yet. This ends with the first message on pu")
        return joined(reasons) if reasons else ""

    def _situation(self) -> Situation:
        users, masks = dict(self.users.active), tuple(self.masks.active.values())
        return Situation(self._waveform, users, masks, self.planner.max_power, self._full_scale)

    def _plan(self, situation: Situation, gamma: np.ndarray | None, last: Decision | None) -> Decision:
        """`last` is a decision for the same limits, if there is one."""
        planner, model, waveform = self.planner, self.planner.model, situation.waveform
        if last is None:
            users = tuple(situation.users.values())
            if (users, situation.masks, waveform) != (model.users, model.masks, model.waveform):
                model.set_users(waveform, users, situation.masks)
            if situation.full_scale_power is not None:
                model.set_full_scale(situation.full_scale_power)
        allocation = planner.plan(self._estimates.flat if gamma is None else gamma)
        if gamma is None and not allocation.power.any():
            allocation = planner.plan(None)  # a link must be able to begin
        if planner.goal.alpha == 1 and planner.goal == _NO_POWER:  # none is wanted, not even to sound with
            self._no_sounding = np.zeros(waveform.fft_len)
            return Decision(allocation, self._no_sounding, Limits.of(model))
        if (
            last
            and last.sounding is not self._no_sounding
            and last.allocation.cancellers is allocation.cancellers
        ):
            return Decision(allocation, last.sounding, last.limits)
        sounding = planner.sounding(allocation.cancellers)
        if not sounding.any():
            strictest = int(model.limits.argmin())
            limit = model.describe(strictest).replace("the limit of", "that of", 1)
            raise Infeasible(f"{limit} leaves no power")
        return Decision(allocation, sounding, Limits.of(model))

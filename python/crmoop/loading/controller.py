"""Decides what the transmitter may send, from what it has been told and when."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.checks import FieldError, number, positive
from ..model.goal import Goal
from .planner import Allocation, Infeasible, Planner
from .radio_state import RadioState
from .registry import UserRegistry, joined

_GOAL_KEYS = ("alpha", "target_rate", "circuit_power")
_MAX_GAMMA = 1e30
_CANNOT = "the limits cannot be met: {}. This ends with a change to them"


class Controller:
    """The power allocator without its ports. Each `take_` method raises ValueError on bad input.

    `power_ceiling` is the most that a command may set `max_power` to.
    """

    def __init__(
        self, planner: Planner, noise_power: Any, power_ceiling: float, csi_timeout: float, wait_for_pu: bool
    ) -> None:
        self.planner = planner
        self.users = UserRegistry(planner.model.users)
        self.radio = RadioState(planner.waveform.center_freq, planner.waveform.samp_rate)
        self.sounding = np.zeros(planner.waveform.fft_len)
        self.allocation = Allocation(self.sounding)
        self._noise = None if noise_power is None else self._checked_noise(noise_power)
        self._flat = None if self._noise is None else planner.waveform.spread(1 / self._noise)
        self._ceiling, self._wait_for_pu = power_ceiling, wait_for_pu
        self._csi_timeout = number("csi_timeout", csi_timeout, 0) or math.inf
        self._waveform = planner.waveform
        self._gamma: np.ndarray | None = None
        self._stale_at = math.inf
        self._full_scale: float | None = None
        self._doubt = ""
        self._limits_changed = self._changed = True

    def take_csi(self, channel: np.ndarray, noise_power: Any, now: float) -> None:
        waveform = self._waveform
        noise = self._noise if noise_power is None else self._checked_noise(noise_power)
        if noise is None:
            raise FieldError("noise_power", "is neither in the message nor set on the block")
        ratio = np.abs(channel[waveform.bins]) / np.sqrt(noise)
        if not ratio.max() <= _MAX_GAMMA**0.5:
            raise ValueError("the estimate is absurdly large")
        self._gamma, self._stale_at, self._changed = waveform.spread(ratio**2), now + self._csi_timeout, True

    def take_user(self, message: Mapping[str, Any], now: float) -> None:
        self.users.update(message, now)
        self._limits_changed = True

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
            self.planner.model.set_full_scale(radio.full_scale_power or 0.0)

    def take_measurement(self, band_power: dict[tuple[float, float], float], sent: np.ndarray | None) -> None:
        """Watts in bands while transmitting, and the watts on each subcarrier that were meant to cause it."""
        sent = self.allocation.power if sent is None else sent
        if sent.sum() > self._ceiling * 2:
            raise ValueError("power is more than this transmitter has")
        for watts in band_power.values():
            number("band_power", watts, 0, 1e3 * self._ceiling)
        self._limits_changed |= self.planner.model.learn(sent[self._waveform.bins], band_power)

    def next_deadline(self, now: float) -> float:
        """When the decision may change with no new message."""
        return min(self.users.next_lapse(now), math.inf if self._gamma is None else self._stale_at)

    def decide(self, now: float) -> bool:
        """Bring `allocation` and `sounding` up to date. True if there was anything to do."""
        if self._gamma is not None and now >= self._stale_at:
            self._gamma, self._changed = None, True
        reasons = self.radio.reasons() + self.users.reasons(now)
        if self._wait_for_pu and not self.users.informed:
            reasons.append("no primary-user information has come yet. This ends with the first message on pu")
        doubt = joined(reasons)
        self._limits_changed |= doubt != self._doubt
        if not (self._changed or self._limits_changed):
            return False
        self._doubt, reason = doubt, doubt
        users = tuple(self.users.active.values())
        try:
            if not doubt:
                if users != self.planner.model.users or self._waveform != self.planner.waveform:
                    self.planner.model.set_users(self._waveform, users)
                reason = self._plan()
        except Infeasible as error:
            reason = _CANNOT.format(error)
        except Exception as error:  # whatever went wrong, the last allocation may no longer be safe
            reason = f"the allocation failed: {error!r}. It is tried again at the next message"
        if reason:
            self.sounding = np.zeros(self._waveform.fft_len)
            self.allocation = Allocation(
                self.sounding, interference=dict.fromkeys(self.users.active, 0.0), silent=reason
            )
        self._changed = self._limits_changed = False
        return True

    def _plan(self) -> str:
        if self.planner.goal == Goal(1):  # no power is wanted, not even to sound with
            self.sounding = np.zeros(self._waveform.fft_len)
        elif self._limits_changed or not self.sounding.any():
            self.sounding = self.planner.sounding()
            if not self.sounding.any():
                strictest = min(self.planner.model.users, key=lambda user: user.limit)
                return _CANNOT.format(f"that of {strictest.name!r} leaves no power")
        self.allocation = self.planner.plan(self._flat if self._gamma is None else self._gamma)
        if self._gamma is None and not self.allocation.power.any():
            self.allocation = self.planner.plan(None)  # a link must be able to begin
        return ""

    def _checked_noise(self, noise_power: Any) -> np.ndarray:
        """Watts on each carrier in use."""
        waveform = self.planner.waveform
        if np.ndim(noise_power) == 0:
            return np.full(len(waveform.carriers), number("noise_power", noise_power, 1e-40, 1e30))
        noise = np.asarray(noise_power)
        if noise.shape != (waveform.fft_len,) or noise.dtype.kind not in "fi":
            raise FieldError("noise_power", f"must be a number or {waveform.fft_len} real numbers")
        used = noise[waveform.bins].astype(float)
        if not (used.min() >= 1e-40 and used.max() <= 1e30 and noise.min() >= 0):
            raise FieldError("noise_power", "must be finite, and above 0 on every carrier in use")
        return used

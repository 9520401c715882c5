"""What has been told about the limits, and whether it can be relied on."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..allocation.limits import Limits
from ..model.checks import positive
from ..model.mask import Mask
from .leases import is_only_a_renewal
from .mask_registry import MaskRegistry
from .radio_state import RadioState
from .user_registry import UserRegistry, joined

_UNINFORMED = "no primary-user information has come yet. This ends with the first message on pu"


class LimitsInForce:
    """Takes the messages about users, masks and the radio. A bad one raises ValueError.

    It answers two questions. `current` is what must be kept to. `silence` is why that cannot be trusted now.

    Args:
        limits: Those at the start. Their masks are good for their `valid_for` from `now`.
        power_ceiling: The most watts that `max_power` may be set to.
        wait_for_pu: Whether limits with no user mean silence until the first good `pu` message.
        now: The time, in seconds.
    """

    def __init__(self, limits: Limits, power_ceiling: float, wait_for_pu: bool, now: float) -> None:
        self.users = UserRegistry(limits.users)
        self.masks = MaskRegistry(limits.masks, limits.waveform, now)
        self.radio = RadioState(limits.waveform.center_freq, limits.waveform.samp_rate)
        self.power_ceiling = power_ceiling
        self._wait_for_pu = wait_for_pu
        self._max_power = limits.max_power
        self._snapshot = limits
        #: Rises with each message that may have changed the limits.
        self.version = limits.version

    def current(self) -> Limits:
        """The same object until `version` rises."""
        if self._snapshot.version != self.version:
            waveform = self._snapshot.waveform
            if waveform.center_freq != self.radio.center_freq:
                waveform = replace(waveform, center_freq=self.radio.center_freq)
            self._snapshot = replace(
                self._snapshot,
                waveform=waveform,
                max_power=self._max_power,
                users=tuple(self.users.active.values()),
                masks=tuple(self.masks.active.values()),
                full_scale_power=self.radio.full_scale_power,
                version=self.version,
            )
        return self._snapshot

    def silence(self, now: float) -> str:
        """Why nothing may be sent, and what ends each cause. It is empty if the limits are known."""
        reasons = self.radio.reasons() + self.users.reasons(now) + self.masks.reasons(now)
        if self._wait_for_pu and not self.users.informed:
            reasons.append(_UNINFORMED)
        return joined(reasons)

    def next_lapse(self, now: float) -> float:
        """When a user, a mask or a lease will lapse unless it is renewed."""
        return min(self.users.next_lapse(now), self.masks.next_lapse(now))

    def take_user(self, message: Mapping[str, Any], now: float) -> None:
        self.users.update(message, now)
        if not is_only_a_renewal(message):
            self.version += 1

    def take_mask(self, message: Mapping[str, Any], now: float) -> None:
        self.masks.update(message, now)
        self.version += 1

    def set_masks(self, masks: Iterable[Mask], now: float) -> None:
        """Replace those that did not come in messages."""
        self.version += 1  # first, since the good ones are applied even if one is bad
        self.masks.set_own(masks, now)

    def set_max_power(self, max_power: Any) -> None:
        self._max_power = positive("max_power", max_power, self.power_ceiling)
        self.version += 1

    def take_radio_command(self, command: Mapping[str, Any]) -> bool:
        """False if it has nothing to do with a radio."""
        radio = self.radio
        before = radio.center_freq, radio.full_scale_power
        try:
            return radio.update(command)
        finally:  # the radio moves even if another of the command's values is bad
            if (radio.center_freq, radio.full_scale_power) != before:
                self.version += 1

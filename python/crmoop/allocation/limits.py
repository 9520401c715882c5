"""All that the safety of an allocation depends on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..model.amplifier import Amplifier
from ..model.checks import FieldError, choice, number, positive, settle
from ..model.leakage import MODELS
from ..model.mask import Mask, checked_masks
from ..model.primary_user import PrimaryUser, checked_users
from ..model.scenario import Scenario
from ..model.waveform import Waveform


@dataclass(frozen=True)
class Limits:
    """The users, masks, power and radio settings that are in force at one moment.

    Args:
        waveform: Our signal, at the frequency that the radio is tuned to.
        max_power: The most watts in all.
        users: The primary users to protect.
        masks: The emission masks to keep.
        amplifier: The radio's distortion, as far as it is known in advance.
        margin_db: How many dB to aim under each limit and mask.
        floor: The least watts on each carrier in use.
        leakage_model: `pulse` or `sinc`.
        full_scale_power: The watts of a sample of magnitude 1, if a command has changed them.
        version: Rises with each message that may have changed any of these.
    """

    waveform: Waveform
    max_power: float
    users: Sequence[PrimaryUser] = ()
    masks: Sequence[Mask] = ()
    amplifier: Amplifier | None = None
    margin_db: float = 0.5
    floor: float = 0.0
    leakage_model: str = "pulse"
    full_scale_power: float | None = None
    version: int = field(default=0, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.waveform, Waveform):
            raise FieldError("waveform", f"must be a Waveform, not a {type(self.waveform).__name__}")
        settle(
            self,
            max_power=positive("max_power", self.max_power, 1e12),
            users=checked_users(self.users),
            masks=checked_masks(self.masks),
            margin_db=number("margin_db", self.margin_db, 0, 100),
            floor=number("floor", self.floor, 0),
            leakage_model=choice("leakage_model", self.leakage_model, MODELS),
        )

    @classmethod
    def of(cls, scenario: Scenario) -> "Limits":
        """With every primary user of the scenario on the air."""
        transmitter = scenario.transmitter
        return cls(
            scenario.waveform,
            transmitter.max_power,
            scenario.primary_users,
            scenario.masks,
            transmitter.known_amplifier,
            transmitter.margin_db,
            leakage_model=transmitter.leakage_model,
        )

    @property
    def headroom(self) -> float:
        """The share of each limit that is aimed for."""
        return 10 ** (-self.margin_db / 10)

    @property
    def amplifier_now(self) -> Amplifier | None:
        """A change of the radio's gain moves the watts at which the amplifier saturates."""
        if self.amplifier is None or self.full_scale_power is None:
            return self.amplifier
        return replace(self.amplifier, full_scale_power=self.full_scale_power)

    def scale_to_meet(self, new: "Limits") -> float:
        """The factor by which any allocation for these limits must come down to meet the `new` ones.

        It is 0 where only solving can tell: for a new or moved user, a new mask, a retune or another gain.
        So it is for any tighter limit, if the radio has an image, a carrier leak or rounding noise.
        """
        if new.waveform != self.waveform or new.full_scale_power != self.full_scale_power:
            return 0.0
        if not set(new.masks) <= set(self.masks):
            return 0.0
        known = {user.name: user for user in self.users}
        scale = min(new.max_power / self.max_power, 1.0)
        for user in new.users:
            scale = min(scale, _scale_for(user, known.get(user.name)))
        if scale < 1 and self.amplifier is not None and not self.amplifier.is_clean:
            return 0.0  # the radio's carrier leak and noise do not come down with the signal
        return scale


def _scale_for(user: PrimaryUser, before: PrimaryUser | None) -> float:
    """The watts that the user's band may hold now, over those that it could hold `before`; at most 1."""
    if before is user:
        return 1.0
    if before is None or _filter(before) != _filter(user):
        return 0.0
    allowed_now = user.limit * before.coupling
    allowed_before = before.limit * user.coupling
    if allowed_now >= allowed_before:
        return 1.0
    return allowed_now / allowed_before


def _filter(user: PrimaryUser) -> tuple:
    return user.center_freq, user.bandwidth, user.selectivity

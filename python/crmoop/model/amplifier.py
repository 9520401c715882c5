"""The converter and the power amplifier."""

from dataclasses import dataclass, field

import numpy as np

from .checks import FieldError, choice, number, positive, settle, whole

MODELS = ("linear", "rapp")


@dataclass(frozen=True)
class Amplifier:
    """The radio's transmit path: a converter that clips I and Q at ±1, a mixer, and a power amplifier.

    The amplifier is linear, or follows Rapp's curve (1991):

        y = x / (1 + |x|^(2 s))^(1 / (2 s)),    s = smoothness

    Samples of zero stay zero: a radio that sends nothing is taken to have switched off.

    Args:
        full_scale_power: The watts of a sample of magnitude 1, where the Rapp amplifier saturates.
        model: `linear` or `rapp`.
        smoothness: Rapp's s, from 0.5 to 100. A higher one has a sharper knee.
        image_rejection_db: How far the mixer's image, conj(x), is under the signal: 10 to 200 dB, or None.
        carrier_leak_db: The mixer's carrier relative to full scale: -200 to -10 dB, or None.
        dac_bits: The converter rounds I and Q to so many bits: 4 to 24, or None.
    """

    full_scale_power: float = 1.0
    model: str = "linear"
    smoothness: float = 2.0
    image_rejection_db: float | None = field(default=None, repr=False)
    carrier_leak_db: float | None = field(default=None, repr=False)
    dac_bits: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        settle(
            self,
            full_scale_power=positive("full_scale_power", self.full_scale_power),
            model=choice("model", self.model, MODELS),
            smoothness=number("smoothness", self.smoothness, 0.5, 100),
        )
        if self.image_rejection_db is not None:
            if number("image_rejection_db", self.image_rejection_db) < 0:
                raise FieldError("image_rejection_db", "is how far down the image is: leave out the minus")
            settle(self, image_rejection_db=number("image_rejection_db", self.image_rejection_db, 10, 200))
        if self.carrier_leak_db is not None:
            if number("carrier_leak_db", self.carrier_leak_db) > 0:
                raise FieldError("carrier_leak_db", "is relative to full scale, so it needs a minus")
            settle(self, carrier_leak_db=number("carrier_leak_db", self.carrier_leak_db, -200, -10))
        if self.dac_bits is not None:
            settle(self, dac_bits=whole("dac_bits", self.dac_bits, 4, 24))

    @property
    def image(self) -> float:
        """The image's power over the signal's."""
        return 0.0 if self.image_rejection_db is None else 10 ** (-self.image_rejection_db / 10)

    @property
    def leak(self) -> float:
        """The carrier's power over full scale."""
        return 0.0 if self.carrier_leak_db is None else 10 ** (self.carrier_leak_db / 10)

    @property
    def rounding_noise(self) -> float:
        """The converter's white noise over full scale: step² / 12 on each of I and Q (Bennett, 1948)."""
        return 0.0 if self.dac_bits is None else 4.0 ** (1 - self.dac_bits) / 6

    @property
    def is_clean(self) -> bool:
        return not (self.image or self.leak or self.dac_bits)

    @property
    def only_clips(self) -> bool:
        """Whether all that is within full scale comes out unchanged."""
        return self.model == "linear" and self.is_clean

    def is_linear_for(self, samples: np.ndarray) -> bool:
        """Whether these contiguous samples, and any weaker copy of them, come out unchanged."""
        parts = samples.view(samples.real.dtype)
        return self.only_clips and bool(parts.min() >= -1 and parts.max() <= 1)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """What comes out for complex `samples`, both relative to full scale."""
        samples = np.ascontiguousarray(samples)
        parts = np.clip(samples.view(samples.real.dtype), -1, 1)
        if self.dac_bits:
            steps = 2.0 ** (self.dac_bits - 1)
            parts = np.rint(parts * steps) / steps
        clipped = parts.view(samples.dtype)
        if self.image:
            clipped += self.image**0.5 * clipped.conj()
        if self.leak:
            np.add(clipped, self.leak**0.5, out=clipped, where=samples != 0)
        if self.model == "rapp":
            power = np.abs(clipped) ** 2
            clipped *= (1 + power**self.smoothness) ** (-0.5 / self.smoothness)
        return clipped

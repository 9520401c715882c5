"""The converter and the power amplifier."""

from dataclasses import dataclass

import numpy as np

from .checks import choice, number, positive, settle

MODELS = ("linear", "rapp")


@dataclass(frozen=True)
class Amplifier:
    """A converter that clips I and Q at ±1, then an amplifier that is `linear` or follows Rapp's curve

        y = x / (1 + |x|^(2 s))^(1 / (2 s)),    s = `smoothness`.

    A sample of magnitude 1 is `full_scale_power` watts, where the Rapp amplifier saturates.
    """

    full_scale_power: float = 1.0
    model: str = "linear"
    smoothness: float = 2.0

    def __post_init__(self) -> None:
        settle(
            self,
            full_scale_power=positive("full_scale_power", self.full_scale_power),
            model=choice("model", self.model, MODELS),
            smoothness=number("smoothness", self.smoothness, 0.5, 100),
        )

    def is_linear_for(self, samples: np.ndarray) -> bool:
        """Whether these contiguous samples, and any weaker copy of them, come out unchanged."""
        parts = samples.view(samples.real.dtype)
        return self.model == "linear" and bool(parts.min() >= -1 and parts.max() <= 1)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """What comes out for complex `samples`, both relative to full scale."""
        samples = np.ascontiguousarray(samples)
        clipped = np.clip(samples.view(samples.real.dtype), -1, 1).view(samples.dtype)
        if self.model == "rapp":
            power = np.abs(clipped) ** 2
            clipped *= (1 + power**self.smoothness) ** (-0.5 / self.smoothness)
        return clipped

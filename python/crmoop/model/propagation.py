"""Path loss from distance."""

import math
from dataclasses import dataclass

from .checks import number, positive, settle

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Propagation:
    """Free space out to `reference_distance`, then a power law with `exponent`. The paper's by default.

    >>> round(Propagation().path_loss_db(1000, 900e6), 1)
    111.5
    """

    exponent: float = 4.0
    reference_distance: float = 100.0

    def __post_init__(self) -> None:
        settle(
            self,
            exponent=number("exponent", self.exponent, 1, 10),
            reference_distance=positive("reference_distance", self.reference_distance),
        )

    def path_loss_db(self, distance: float, frequency: float) -> float:
        """20 log10(4π d0 / λ) + 10 n log10(d / d0), and never a gain."""
        free = min(positive("distance", distance), self.reference_distance)
        wavelength = SPEED_OF_LIGHT / positive("center_freq", frequency)
        loss = 20 * math.log10(4 * math.pi * free / wavelength)
        return max(loss + 10 * self.exponent * math.log10(distance / free), 0.0)

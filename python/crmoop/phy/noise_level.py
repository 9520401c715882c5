"""Noise plus interference on each carrier: averaged over frames, but quick to follow a jump.

A mean of n residuals is gamma-distributed with shape n. Thermal noise gives a frame a dozen or more for three
carriers, but what leaks from a loud neighbour is much the same on all of them, and gives only about four.
"""

import numpy as np
from scipy.special import gammaincinv

from .arrays import smoothed

NOISE_FLOOR = 1e-6  # of the frame's mean power: no carrier is believed to be cleaner than 60 dB

_MEMORY = 150.0  # residuals on each carrier, which is good to 0.35 dB
#: A frame's measure is outside these multiples of the level once in 500 by chance, even with four residuals.
_LOW, _HIGH = gammaincinv(4, [0.001, 0.999]) / 4


def _is_steady(measured: np.ndarray, level: np.ndarray) -> np.ndarray:
    return (measured > _LOW * level) & (measured < _HIGH * level)


class NoiseLevel:
    """It does not change: `after` gives the next one, which the caller may keep or not."""

    def __init__(self, level: np.ndarray, count: np.ndarray) -> None:
        self.level, self._count = level, count

    @classmethod
    def unknown(cls, carriers: int) -> "NoiseLevel":
        return cls(np.zeros(carriers), np.zeros(carriers))

    def guess(self, difference: np.ndarray) -> np.ndarray:
        """The level to decode a header with, given one residual for each carrier."""
        rough = smoothed(difference, 9)
        is_steady = _is_steady(rough, smoothed(self.level, 9))
        return (
            self.level
            if is_steady.all()
            else np.where(is_steady, self.level, np.maximum(rough, smoothed(difference, 3)))
        )

    def after(self, residual: np.ndarray, count: np.ndarray) -> "NoiseLevel":
        """With each carrier's sum of squared residuals, which has `count` degrees of freedom."""
        residual, count = 3 * smoothed(residual, 3), 3 * smoothed(count, 3)
        known = self._count * _is_steady(residual / count, self.level)
        total = known + count
        return NoiseLevel((self.level * known + residual) / total, np.minimum(total, _MEMORY))

"""Noise plus interference on each carrier: averaged over frames, but quick to follow a jump.

A mean of n residuals is gamma-distributed with shape n, so its cube root is close to Gaussian with a
variance of 1 / (9 n) (Wilson and Hilferty, 1931). That is the test for a jump.
"""

import numpy as np

from .arrays import smoothed

NOISE_FLOOR = 1e-6  # of the frame's mean power: no carrier is believed to be cleaner than 60 dB

_MEMORY = 200.0  # residuals on each carrier, which is good to 0.3 dB
_JUMP = 3.7  # standard deviations, passed by chance once in 5000
_WIDTHS = (3, 15)  # carriers over which a jump is looked for, besides the whole band


def _is_jump(ratio: np.ndarray, count: np.ndarray) -> np.ndarray:
    return ~(np.abs(np.cbrt(ratio) - 1) * np.sqrt(9 * count) < _JUMP)


class NoiseLevel:
    """It does not change: `after` gives the next one, which the caller may keep or not."""

    def __init__(self, level: np.ndarray, count: np.ndarray) -> None:
        self.level, self._count = level, count

    @classmethod
    def unknown(cls, carriers: int) -> "NoiseLevel":
        return cls(np.ones(carriers), np.zeros(carriers))

    def guess(self, difference: np.ndarray) -> np.ndarray:
        """The level to decode a header with, given one residual for each carrier."""
        rough = smoothed(difference, 9)
        differs = _is_jump(rough / smoothed(self.level, 9), np.minimum(self._count, 9.0)) | (self._count == 0)
        return np.where(differs, np.maximum(rough, smoothed(difference, 3)), self.level)

    def after(self, residual: np.ndarray, count: np.ndarray) -> "NoiseLevel":
        """With each carrier's sum of squared residuals, which has `count` degrees of freedom."""
        count = smoothed(count, 3)
        measured, level, known = smoothed(residual, 3) / count, self.level, self._count
        count = 3 * count
        weight = count * known / (count + known) / 3  # of one carrier in the test, with both errors counted
        if known.any():
            common = np.exp(np.mean(np.log(measured / level) + 0.5 / count))
            if _is_jump(common, weight.sum()):  # the receiver's gain, or noise that follows our own power
                level, known = level * common, known / 2
        for width in _WIDTHS:
            jumped = _is_jump(smoothed(measured / level, width - 2), weight * min(width, len(level)))
            known = np.where(jumped, 0, known)
        total = known + count
        return NoiseLevel((level * known + measured * count) / total, np.minimum(total, _MEMORY))

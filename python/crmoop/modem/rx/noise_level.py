"""Noise plus interference on each carrier: averaged over frames, but quick to follow a jump.

A mean of n residuals is gamma-distributed with shape n. Thermal noise gives a frame a dozen or more for three
carriers, but what leaks from a loud neighbour is much the same on all of them, and gives only about four.
"""

import numpy as np
from scipy.special import gammaincinv

from ...dsp.arrays import smoothed

NOISE_FLOOR = 1e-6  # of the frame's mean power: no carrier is believed to be cleaner than 60 dB

MEMORY = 150.0  # residuals on each carrier, which is good to 0.35 dB
#: A frame's measure is outside these multiples of the level once in 500 by chance, even with four residuals.
LOW, HIGH = gammaincinv(4, [0.001, 0.999]) / 4
#: A carrier this many times noisier than most, as a canceller is, says nothing of a quiet neighbour.
CLIFF = 30.0


def _is_steady(measured: np.ndarray, level: np.ndarray) -> np.ndarray:
    return (measured > LOW * level) & (measured < HIGH * level)


class NoiseLevel:
    """It does not change: `after` gives the next one, which the caller may keep or not."""

    def __init__(self, level: np.ndarray, count: np.ndarray) -> None:
        self.level, self.count = level, count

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

    def wary(self, guess: np.ndarray) -> np.ndarray:
        """A `guess` in which no carrier has become quieter by more than most have.

        A cancellation carrier is the same in both training symbols, and so looks clean there, but is noise in
        every other. The header was planned for the noise that we reported, so it can spare those carriers.
        """
        if guess is self.level or not self.level.any():
            return guess
        return np.maximum(guess, self.level * min(float(np.median(guess / self.level)), 1.0))

    def after(self, residual: np.ndarray, count: np.ndarray) -> "NoiseLevel":
        """With each carrier's sum of squared residuals, which has `count` degrees of freedom."""
        residual, count = _pooled(residual, count)
        known = self.count * _is_steady(residual / count, self.level)
        total = known + count
        return NoiseLevel((self.level * known + residual) / total, np.minimum(total, MEMORY))


def _pooled(residual: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each carrier's sums with its two neighbours', but not with one that is up a cliff."""
    level = residual / count
    is_high = level > CLIFF * np.partition(level, len(level) // 2)[len(level) // 2]
    pooled = 3 * smoothed(residual, 3), 3 * smoothed(count, 3)
    if is_high.any():
        below = ~is_high & (pooled[0] / pooled[1] > CLIFF / 3 * level)
        for sums, values in zip(pooled, (residual, count), strict=True):
            sums[below] = 3 * smoothed(values * ~is_high, 3)[below]
    return pooled

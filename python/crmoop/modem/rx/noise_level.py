"""Noise plus interference on each carrier: averaged over frames, but quick to follow a jump.

The noise is measured from *residuals*, the squared differences between known cells and what the channel
estimate predicts for them. A mean of n residuals is gamma-distributed with shape n, which tells a jump from
chance. Thermal noise gives a frame a dozen or more independent residuals for three carriers. What leaks from
a loud neighbour is much the same on all three, and gives only about four.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from ...dsp.arrays import smoothed

#: Of the frame's mean power: no carrier is believed to be cleaner than 60 dB.
NOISE_FLOOR = 1e-6
#: The most residuals that a carrier's average remembers, which makes the average good to 0.35 dB.
MAX_RESIDUALS = 150.0
#: A frame's measure is outside these multiples of the level once in 500 by chance, even with four residuals.
STEADY_LOW, STEADY_HIGH = gammaincinv(4, [0.001, 0.999]) / 4
#: A carrier this many times noisier than the median, as a canceller is, says nothing of a quiet neighbour.
OUTLIER_RATIO = 30.0
#: Carriers whose residuals are pooled: each carrier's with its two neighbours'.
POOLED_CARRIERS = 3
#: Carriers over which the training's single residuals are averaged, to see whether the noise has jumped.
JUMP_TEST_CARRIERS = 9


@dataclass(frozen=True, eq=False)
class NoiseLevel:
    """The running estimate. `updated` gives the next one, which the caller keeps only if the frame was sound.

    Attributes:
        level: Each carrier's noise power, in the stream's own units. It is zero until the first frame.
        count: How many residuals each carrier's level rests on.
    """

    level: np.ndarray
    count: np.ndarray

    @classmethod
    def unknown(cls, carriers: int) -> "NoiseLevel":
        """The estimate before any frame."""
        return cls(np.zeros(carriers), np.zeros(carriers))

    def from_training(self, residual: np.ndarray) -> np.ndarray:
        """The noise for a new frame's header: the running level, except where the training shows a jump.

        Args:
            residual: One for each carrier, from the difference between the two training symbols.
        """
        wide_mean = smoothed(residual, JUMP_TEST_CARRIERS)
        is_steady = _is_steady(wide_mean, smoothed(self.level, JUMP_TEST_CARRIERS))
        if is_steady.all():
            return self.level
        # The wide mean alone would understate a narrow interferer.
        jumped = np.maximum(wide_mean, smoothed(residual, POOLED_CARRIERS))
        return np.where(is_steady, self.level, jumped)

    def cautious(self, noise: np.ndarray) -> np.ndarray:
        """The `noise` of `from_training`, but with no carrier's having fallen by more than the median's.

        A cancellation carrier is the same in both training symbols, and so looks clean there, but is noise in
        every other symbol. The header was planned for the noise that we reported, so it can spare those
        carriers.
        """
        if noise is self.level or not self.level.any():
            return noise
        common_fall = min(float(np.median(noise / self.level)), 1.0)
        return np.maximum(noise, self.level * common_fall)

    def updated(self, residual: np.ndarray, count: np.ndarray) -> "NoiseLevel":
        """The estimate with one more frame averaged in. A carrier whose noise has jumped starts afresh.

        Args:
            residual: Each carrier's sum of residuals in the frame.
            count: The degrees of freedom of each sum.
        """
        residual, count = _pooled(residual, count)
        kept_count = np.where(_is_steady(residual / count, self.level), self.count, 0.0)
        total_count = kept_count + count
        level = (self.level * kept_count + residual) / total_count
        return NoiseLevel(level, np.minimum(total_count, MAX_RESIDUALS))


def _is_steady(measured: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each carrier, whether chance explains how far `measured` is from `level`."""
    return (measured > STEADY_LOW * level) & (measured < STEADY_HIGH * level)


def _pooled(residual: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each carrier's residual and count summed with its neighbours', unless an outlier would swamp them."""
    pooled_residual = _neighbour_sums(residual)
    pooled_count = _neighbour_sums(count)
    level = residual / count
    middle = len(level) // 2
    is_outlier = level > OUTLIER_RATIO * np.partition(level, middle)[middle]
    if is_outlier.any():
        is_swamped = ~is_outlier & (pooled_residual / pooled_count > OUTLIER_RATIO / POOLED_CARRIERS * level)
        pooled_residual[is_swamped] = _neighbour_sums(np.where(is_outlier, 0, residual))[is_swamped]
        pooled_count[is_swamped] = _neighbour_sums(np.where(is_outlier, 0, count))[is_swamped]
    return pooled_residual, pooled_count


def _neighbour_sums(values: np.ndarray) -> np.ndarray:
    """Sums over `POOLED_CARRIERS`. At the band's edges the sum is scaled up for the missing neighbour."""
    return POOLED_CARRIERS * smoothed(values, POOLED_CARRIERS)

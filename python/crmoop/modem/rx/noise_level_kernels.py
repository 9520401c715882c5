"""Compiled forms of `noise_level`, for other kernels to call. Every array has one entry for each carrier."""

import numpy as np

from ...dsp.kernel_math import median, ranked, smoothed
from ...jit import callee
from .noise_level import (
    JUMP_TEST_CARRIERS,
    MAX_RESIDUALS,
    NOISE_FLOOR,
    OUTLIER_RATIO,
    POOLED_CARRIERS,
    STEADY_HIGH,
    STEADY_LOW,
)


@callee
def noise_from_training(level: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise for a header, by `NoiseLevel.from_training`, and the same after `NoiseLevel.cautious`.

    `level` is the running estimate, and `residual` is the training's. The second loop needs the median of
    what the first loop finds.
    """
    carriers = len(level)
    wide_mean = smoothed(residual, JUMP_TEST_CARRIERS)
    wide_level = smoothed(level, JUMP_TEST_CARRIERS)
    narrow_mean = smoothed(residual, POOLED_CARRIERS)
    noise = np.empty(carriers)
    cautious = np.empty(carriers)
    ratios = np.empty(carriers)
    has_jumped = False
    for k in range(carriers):
        if STEADY_LOW * wide_level[k] < wide_mean[k] < STEADY_HIGH * wide_level[k]:
            noise[k] = level[k]
        else:
            noise[k] = max(wide_mean[k], narrow_mean[k])
            has_jumped = True
        ratios[k] = noise[k] / level[k]

    common_fall = 0.0
    if has_jumped and level[0] != 0:  # before the first frame every level is zero
        common_fall = min(median(ratios), 1.0)
    for k in range(carriers):
        cautious[k] = max(noise[k], level[k] * common_fall)
    return noise, cautious


@callee
def updated_noise(
    level: np.ndarray, level_count: np.ndarray, residual: np.ndarray, count: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Average a frame into the running `level` and `level_count`, as `NoiseLevel.updated` does.

    `residual` is in units of `scale` squared, has `count` degrees of freedom, and is overwritten. The first
    loop finds the frame's own levels, whose median defines an outlier. The second loop pools each carrier
    with its neighbours both with and without the outliers, and then chooses.

    Returns the next level and its count.
    """
    carriers = len(level)
    frame_level = np.empty(carriers)
    next_level = np.empty(carriers)
    next_count = np.empty(carriers)
    for k in range(carriers):
        residual[k] = max(residual[k], NOISE_FLOOR * count[k]) * scale**2
        frame_level[k] = residual[k] / count[k]
        next_level[k] = frame_level[k]  # a copy for `ranked` to reorder
    outlier_level = OUTLIER_RATIO * ranked(next_level, carriers // 2)

    for k in range(carriers):
        first = max(k - POOLED_CARRIERS // 2, 0)
        stop = min(k + POOLED_CARRIERS // 2 + 1, carriers)
        pooled = 0.0
        pooled_count = 0.0
        quiet = 0.0
        quiet_count = 0.0
        for near in range(first, stop):
            pooled += residual[near]
            pooled_count += count[near]
            if not frame_level[near] > outlier_level:
                quiet += residual[near]
                quiet_count += count[near]
        is_outlier = frame_level[k] > outlier_level
        if not is_outlier and pooled / pooled_count > OUTLIER_RATIO / POOLED_CARRIERS * frame_level[k]:
            pooled = quiet
            pooled_count = quiet_count
        pooled = POOLED_CARRIERS * pooled / (stop - first)
        pooled_count = POOLED_CARRIERS * pooled_count / (stop - first)

        kept_count = 0.0
        if STEADY_LOW * level[k] < pooled / pooled_count < STEADY_HIGH * level[k]:
            kept_count = level_count[k]
        next_level[k] = (level[k] * kept_count + pooled) / (kept_count + pooled_count)
        next_count[k] = min(kept_count + pooled_count, MAX_RESIDUALS)
    return next_level, next_count

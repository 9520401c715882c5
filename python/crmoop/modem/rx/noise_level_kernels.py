"""The twin of `noise_level`."""

import numpy as np

from ...dsp.kernel_math import median, ranked, smoothed
from ...jit.engine import callee
from .noise_level import CLIFF, HIGH, LOW, MEMORY, NOISE_FLOOR


@callee
def guesses(level: np.ndarray, difference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`NoiseLevel.guess`, and that made `wary`."""
    count = len(level)
    rough, usual, near = smoothed(difference, 9), smoothed(level, 9), smoothed(difference, 3)
    guess, wary, ratios, has_moved = np.empty(count), np.empty(count), np.empty(count), False
    for k in range(count):
        is_steady = LOW * usual[k] < rough[k] < HIGH * usual[k]
        guess[k] = level[k] if is_steady else max(rough[k], near[k])
        ratios[k], has_moved = guess[k] / level[k], has_moved or not is_steady
    least = min(median(ratios), 1.0) if has_moved and level[0] else 0.0
    for k in range(count):
        wary[k] = max(guess[k], level[k] * least)
    return guess, wary


@callee
def level_after(
    level: np.ndarray, known: np.ndarray, residual: np.ndarray, count: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """`NoiseLevel.after`: the next level and count. The `residual`, in units of `scale`, is overwritten."""
    size = len(level)
    own, next_level, next_known = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        residual[k] = max(residual[k], NOISE_FLOOR * count[k]) * scale**2
        own[k] = next_level[k] = residual[k] / count[k]
    cliff = CLIFF * ranked(next_level, size // 2)
    for k in range(size):
        first, stop = max(k - 1, 0), min(k + 2, size)
        total = degrees = low_total = low_degrees = 0.0
        for near in range(first, stop):
            total, degrees = total + residual[near], degrees + count[near]
            if not own[near] > cliff:
                low_total, low_degrees = low_total + residual[near], low_degrees + count[near]
        if not own[k] > cliff and total / degrees > CLIFF / 3 * own[k]:
            total, degrees = low_total, low_degrees
        total, degrees = 3 * total / (stop - first), 3 * degrees / (stop - first)
        kept = known[k] if LOW * level[k] < total / degrees < HIGH * level[k] else 0.0
        next_level[k] = (level[k] * kept + total) / (kept + degrees)
        next_known[k] = min(kept + degrees, MEMORY)
    return next_level, next_known

"""The phase and the timing offset that a receiver gives each packet's response.

A card reports H[k] exp(j(φ + θk)): φ comes from its oscillator, and θ = -2πτ/N from taking the packet
τ samples early. Both are new with each packet, and neither belongs to the channel.
"""

import numpy as np

_SAME_CHANNEL = 0.2  # the most mismatch between rows whose offset can be read from their product
_MEMORY = 0.95  # a row's share of the last one's correction: their errors then do not add up to a drift
_PART = 64  # subcarriers in 20 MHz
_JUMP_ERROR = 0.6  # radians from a whole quarter turn; the filter's notch at DC bends the phase beside it
_LEVEL_ACROSS = 0.6  # the power across a jump over that beside it: 1/3 where the channel goes through zero
_ROWS = 256  # enough to average the noise out of a jump
_REFINEMENTS = 2  # of a slope, by least squares; the second is for phases that the first found wrapped


def common_gap(tones: np.ndarray) -> int:
    return int(np.bincount(np.diff(tones)).argmax()) if len(tones) > 1 else 1


def slopes(rows: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """θ = arg(Σ H[k + d] H*[k]) / d for each row, in radians a subcarrier: the centre of its delays."""
    gap = common_gap(tones)
    pairs = np.flatnonzero(np.diff(tones) == gap)
    turn = np.sum(rows[:, pairs + 1] * rows[:, pairs].conj(), axis=1)
    return np.angle(turn) / gap


def mismatch(rows: np.ndarray) -> np.ndarray:
    """1 - |<a, b>|² / (|a|² |b|²) for each row and the next: what no common gain or phase explains."""
    energy = np.sum(np.abs(rows) ** 2, axis=1)
    shared = np.abs(np.sum(rows[1:] * rows[:-1].conj(), axis=1)) ** 2
    return 1 - shared / np.maximum(energy[1:] * energy[:-1], np.finfo(float).tiny)


def aligned(rows: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """`rows` with their delays centred on zero, and each as near to the last as φ and θ can bring it."""
    from scipy.signal import lfilter

    rows = _without_rotations(rows * np.exp(-1j * np.outer(slopes(rows, tones), tones)), tones)
    if len(rows) < 2 or len(tones) < 2:
        return rows
    products, energy = rows[1:] * rows[:-1].conj(), np.sum(np.abs(rows) ** 2, axis=1)
    steps = _fitted_slopes(products, tones)
    shared = np.abs(np.sum(products * np.exp(-1j * np.outer(steps, tones)), axis=1)) ** 2
    steps[shared <= (1 - _SAME_CHANNEL) * energy[1:] * energy[:-1]] = 0
    rows[1:] *= np.exp(-1j * np.outer(lfilter([1], [1, -_MEMORY], steps), tones))
    turns = np.angle(np.sum(rows[1:] * rows[:-1].conj(), axis=1))
    rows[1:] *= np.exp(-1j * np.cumsum(turns))[:, None]
    return rows


def _without_rotations(rows: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """Undo the quarter or half turns that Wi-Fi gives the 20 MHz parts of a wide channel, and cards leave in.

    One shows as a jump in the phase at a part's edge. A fade turns the phase too, but not at full strength.
    """
    sample = rows[:: len(rows) // _ROWS | 1]
    for first in np.flatnonzero(np.diff(tones // _PART)) + 1 if np.ptp(tones) > _PART else ():
        if not 2 <= first <= len(tones) - 2:
            continue
        around = sample[:, first - 2 : first + 2]
        below, across, above = np.sum(around[:, 1:] * around[:, :-1].conj(), axis=0)
        gaps = np.diff(tones[first - 2 : first + 2])
        jump = np.angle(across) - gaps[1] * (np.angle(below) / gaps[0] + np.angle(above) / gaps[2]) / 2
        quarters = round(jump / (np.pi / 2))
        is_clean = abs(jump - quarters * np.pi / 2) < _JUMP_ERROR
        if is_clean and abs(across) > _LEVEL_ACROSS * max(abs(below), abs(above)):
            rows[:, first:] *= 1j**-quarters
    return rows


def _fitted_slopes(products: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """The slope of each row's phase, by least squares with its magnitudes as weights."""
    weights = np.abs(products) + np.finfo(float).tiny
    centred = tones - (weights @ tones / weights.sum(axis=1))[:, None]
    slope = slopes(products, tones)
    for _ in range(_REFINEMENTS):
        left = products * np.exp(-1j * slope[:, None] * centred)
        phase = np.angle(left * left.sum(axis=1, keepdims=True).conj())
        slope += np.sum(weights * centred * phase, axis=1) / np.sum(weights * centred**2, axis=1)
    return slope

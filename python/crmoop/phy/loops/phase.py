"""The twin of `phase`."""

import math

import numpy as np

from ..phase import (
    _CLOSE,
    _COHERENT,
    _DRIFT_EVIDENCE,
    _DRIFT_STEP,
    _SURE_SNR,
    _WALK_EVIDENCE,
    _WALKS,
    WALK_WORTH,
)
from .basics import angle, norm, phasor, smoothed, transform
from .engine import Doubles, Floats, Gains, Ints, Points, Points2, callee, kernel

_LARGE = 1e200  # a product of pivots, whose logarithm is taken before it can overflow


@kernel
def course(
    rows: Ints,
    columns: Ints,
    seen: Points,
    energy: Floats,
    length: int,
    levers: Floats,
    head: Points2,
    noise: Doubles,
    payload: int,
    drift: float,
    most_drift: float,
    may_walk: bool,
) -> tuple[bool, float, float, np.ndarray]:
    """`Pilots.course` for these cells, against the `head`'s gain. The first result says if there is one."""
    count, late, widest = len(rows), (length + payload) // 2, 0.0
    weights, worth = np.empty(len(noise), np.complex64), np.empty(len(noise))
    for k in range(len(noise)):
        gain = head[0, k] * max(1 - noise[k] / payload / (norm(head[0, k]) + 1e-30), 0.0)
        weights[k], worth[k] = gain.conjugate() * (1 / noise[k]), norm(gain) / noise[k]
        widest = max(widest, abs(levers[k]))
    matched, arms, snr = np.empty(count, np.complex64), np.empty(count), np.zeros(length)
    signal = heard = late_count = head_count = 0.0
    for cell in range(count):
        row, k = rows[cell], columns[cell]
        matched[cell], arms[cell] = seen[cell] * weights[k], row * levers[k]
        snr[row] += energy[cell] * worth[k]
        head_count += row < payload
        if row >= late:
            signal, heard = signal + energy[cell] * worth[k], heard + norm(seen[cell]) / noise[k]
            late_count += 1
    excess = heard + signal - late_count * (1 + 1 / payload) - 3 * math.sqrt(late_count)

    step, expected, head_weight = _DRIFT_STEP / (length * widest), drift, (1 - head_count / count) / 2
    most, turn, sums = _line(rows, arms, matched, length, drift, payload, head_weight)
    walk = np.zeros(length)
    if _left(sums, walk, late, excess, signal) > _COHERENT:
        most, reach = most * _DRIFT_EVIDENCE, int(2 * most_drift / step)
        for other in range(-reach, reach + 1):
            if other and abs(expected + other * step) <= most_drift:
                line = _line(rows, arms, matched, length, expected + other * step, payload, head_weight)
                if line[0] > most:
                    (most, turn, sums), drift = line, expected + other * step
    if may_walk and _left(sums, walk, late, excess, signal) > _CLOSE:
        rough, pulls = _rough_phase(sums, snr), np.empty(length)
        for row in range(length):
            pulls[row] = (sums[row] * phasor(-rough[row])).imag
        smooth, unknowns = _smooth_walk(rough, pulls, snr)
        if unknowns >= WALK_WORTH:
            walk = smooth
    return _left(sums, walk, late, excess, signal) <= _COHERENT, turn, drift, walk


@kernel
def finer_walk(
    rows: Ints, columns: Ints, seen: Points, energy: Floats, walk: Doubles, gain: Points2, noise: Doubles
) -> tuple[np.ndarray, float]:
    pulls, snr = np.zeros(len(walk)), np.zeros(len(walk))
    for cell in range(len(rows)):
        row, k = rows[cell], columns[cell]
        pulls[row] += (seen[cell] * gain[row, k].conjugate()).imag / noise[k]
        snr[row] += energy[cell] * norm(gain[row, k]) / noise[k]
    return _smooth_walk(walk, pulls, snr)


@callee
def _left(sums: np.ndarray, walk: np.ndarray, late: int, excess: float, signal: float) -> float:
    for row in range(late, len(sums)):
        excess -= 2 * (sums[row] * phasor(-walk[row])).real
    return excess / (signal + 1e-9)


@callee
def _line(
    rows: Ints, arms: Doubles, matched: Points, length: int, drift: float, payload: int, head_weight: float
) -> tuple[float, float, Gains]:
    """At this drift: the squared match of the best turn; that turn; and each row's sum with both removed."""
    size = 4
    while size <= 4 * rows[-1]:
        size *= 2
    turned, sums = np.empty(len(rows), np.complex64), np.zeros(length, np.complex128)
    for cell in range(len(rows)):
        turned[cell] = matched[cell] * phasor(-drift * arms[cell])
    for cell in range(len(rows)):
        sums[rows[cell]] += turned[cell]
    spectrum = np.zeros(size, np.complex64)
    for row in range(rows[-1] + 1):
        spectrum[row] = sums[row] * (head_weight if row < payload else 1.0)
    transform(spectrum)
    peak, top = 0, -1.0
    for place in range(size):
        if norm(spectrum[place]) > top:
            peak, top = place, norm(spectrum[place])
    low, high = norm(spectrum[peak - 1]), norm(spectrum[(peak + 1) % size])
    best = peak + 0.5 * (high - low) / (2 * top - low - high + 1e-30)
    turn = 2 * np.pi * (best / size - (best >= size / 2))
    for row in range(length):
        sums[row] *= phasor(-row * turn)
    return top, turn, sums


@callee
def _rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    length, mean = len(sums), 0.0
    real, imag = np.empty(length), np.empty(length)
    for row in range(length):
        weight = 1 / max(snr[row] / _SURE_SNR, 1.0)
        real[row], imag[row] = sums[row].real * weight, sums[row].imag * weight
        mean += snr[row] * (row >= length // 2) / (length - length // 2)
    rows = _SURE_SNR / (mean + 1e-9)
    width = (int(rows) if rows < length else length) + 2 | 1
    real, imag = smoothed(real, width), smoothed(imag, width)
    phase, before, total = np.empty(length), 1 + 0j, 0.0
    for row in range(length):
        value = complex(real[row], imag[row])
        total, before = total + angle(value * before.conjugate()), value
        phase[row] = total
    return phase


@callee
def _smooth_walk(phase: np.ndarray, pulls: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, float]:
    """`pulls` are the imaginary parts of the sums. The systems are eliminated side by side, as SIMD lanes."""
    length, kinds = len(phase), len(_WALKS)
    inverse, forward = np.zeros((length + 1, kinds)), np.zeros((length + 1, kinds))
    score, product, mean = np.zeros(kinds), np.ones(kinds), 0.0
    for row in range(length):
        weight, ends = 2 * snr[row] + 1e-9, 1 if row == 0 or row == length - 1 else 2
        mean += weight * (row >= length // 2) / (length - length // 2)
        for kind in range(kinds):
            stiffness = 1 / _WALKS[kind]
            ratio = stiffness * inverse[row, kind]
            pivot = ends * stiffness + weight - stiffness * ratio
            pull = weight * phase[row] + 2 * pulls[row] + ratio * forward[row, kind]
            inverse[row + 1, kind], forward[row + 1, kind] = 1 / pivot, pull
            score[kind] += pull * pull * inverse[row + 1, kind]
            product[kind] *= pivot
            if product[kind] > _LARGE:
                score[kind], product[kind] = score[kind] - math.log(product[kind]), 1.0
    best = 0
    for kind in range(kinds):
        prior = 2 * _WALK_EVIDENCE * (kind == 0) - (length - 1) * math.log(_WALKS[kind])
        score[kind] += prior - math.log(product[kind])
        best = kind if score[kind] > score[best] else best
    smooth, later = np.empty(length), 0.0
    for row in range(length - 1, -1, -1):
        later = smooth[row] = (forward[row + 1, best] + later / _WALKS[best]) * inverse[row + 1, best]
    return smooth, length * math.sqrt(_WALKS[best] * mean / (_WALKS[best] * mean + 4))

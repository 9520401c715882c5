"""The twin of `phase`."""

import math

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, smoothed, transform
from ...jit.engine import Doubles, Floats, Gains, Ints, Points, Points2, callee, kernel
from .phase import (
    CLOSE,
    COHERENT,
    DRIFT_EVIDENCE,
    DRIFT_STEP,
    SURE_SNR,
    WALK_EVIDENCE,
    WALK_WORTH,
    WALKS,
)

_LARGE = 1e200  # a product of pivots, whose logarithm is taken before it can overflow


@kernel
def course(
    symbols: Ints,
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
    count, late, widest = len(symbols), (length + payload) // 2, 0.0
    weights, worth = np.empty(len(noise), np.complex64), np.empty(len(noise))
    for k in range(len(noise)):
        gain = head[0, k] * max(1 - noise[k] / payload / (norm(head[0, k]) + 1e-30), 0.0)
        weights[k], worth[k] = gain.conjugate() * (1 / noise[k]), norm(gain) / noise[k]
        widest = max(widest, abs(levers[k]))
    matched, arms, snr = np.empty(count, np.complex64), np.empty(count), np.zeros(length)
    signal = heard = late_count = head_count = 0.0
    for cell in range(count):
        symbol, k = symbols[cell], columns[cell]
        matched[cell], arms[cell] = seen[cell] * weights[k], symbol * levers[k]
        snr[symbol] += energy[cell] * worth[k]
        head_count += symbol < payload
        if symbol >= late:
            signal, heard = signal + energy[cell] * worth[k], heard + norm(seen[cell]) / noise[k]
            late_count += 1
    excess = heard + signal - late_count * (1 + 1 / payload) - 3 * math.sqrt(late_count)

    step, expected, head_weight = DRIFT_STEP / (length * widest), drift, (1 - head_count / count) / 2
    most, turn, sums = _line(symbols, arms, matched, length, drift, payload, head_weight)
    walk = np.zeros(length)
    if _left(sums, walk, late, excess, signal) > COHERENT:
        most, reach = most * DRIFT_EVIDENCE, int(2 * most_drift / step)
        for other in range(-reach, reach + 1):
            if other and abs(expected + other * step) <= most_drift:
                line = _line(symbols, arms, matched, length, expected + other * step, payload, head_weight)
                if line[0] > most:
                    (most, turn, sums), drift = line, expected + other * step
    if may_walk and _left(sums, walk, late, excess, signal) > CLOSE:
        rough, pulls = _rough_phase(sums, snr), np.empty(length)
        for symbol in range(length):
            pulls[symbol] = (sums[symbol] * phasor(-rough[symbol])).imag
        smooth, unknowns = _smooth_walk(rough, pulls, snr)
        if unknowns >= WALK_WORTH:
            walk = smooth
    return _left(sums, walk, late, excess, signal) <= COHERENT, turn, drift, walk


@kernel
def finer_walk(
    symbols: Ints, columns: Ints, seen: Points, energy: Floats, walk: Doubles, gain: Points2, noise: Doubles
) -> tuple[np.ndarray, float]:
    pulls, snr = np.zeros(len(walk)), np.zeros(len(walk))
    for cell in range(len(symbols)):
        symbol, k = symbols[cell], columns[cell]
        pulls[symbol] += (seen[cell] * gain[symbol, k].conjugate()).imag / noise[k]
        snr[symbol] += energy[cell] * norm(gain[symbol, k]) / noise[k]
    return _smooth_walk(walk, pulls, snr)


@callee
def _left(sums: np.ndarray, walk: np.ndarray, late: int, excess: float, signal: float) -> float:
    for symbol in range(late, len(sums)):
        excess -= 2 * (sums[symbol] * phasor(-walk[symbol])).real
    return excess / (signal + 1e-9)


@callee
def _line(
    symbols: Ints, arms: Doubles, matched: Points, length: int, drift: float, payload: int, head_weight: float
) -> tuple[float, float, Gains]:
    """At this drift: the squared match of the best turn; that turn; and each symbol's sum without both."""
    size = 4
    while size <= 4 * symbols[-1]:
        size *= 2
    turned, sums = np.empty(len(symbols), np.complex64), np.zeros(length, np.complex128)
    for cell in range(len(symbols)):
        turned[cell] = matched[cell] * phasor(-drift * arms[cell])
    for cell in range(len(symbols)):
        sums[symbols[cell]] += turned[cell]
    spectrum = np.zeros(size, np.complex64)
    for symbol in range(symbols[-1] + 1):
        spectrum[symbol] = sums[symbol] * (head_weight if symbol < payload else 1.0)
    transform(spectrum)
    peak, top = 0, -1.0
    for place in range(size):
        if norm(spectrum[place]) > top:
            peak, top = place, norm(spectrum[place])
    low, high = norm(spectrum[peak - 1]), norm(spectrum[(peak + 1) % size])
    best = peak + 0.5 * (high - low) / (2 * top - low - high + 1e-30)
    turn = 2 * np.pi * (best / size - (best >= size / 2))
    for symbol in range(length):
        sums[symbol] *= phasor(-symbol * turn)
    return top, turn, sums


@callee
def _rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    length, mean = len(sums), 0.0
    real, imag = np.empty(length), np.empty(length)
    for symbol in range(length):
        weight = 1 / max(snr[symbol] / SURE_SNR, 1.0)
        real[symbol], imag[symbol] = sums[symbol].real * weight, sums[symbol].imag * weight
        mean += snr[symbol] * (symbol >= length // 2) / (length - length // 2)
    symbols = SURE_SNR / (mean + 1e-9)
    width = (int(symbols) if symbols < length else length) + 2 | 1
    real, imag = smoothed(real, width), smoothed(imag, width)
    phase, before, total = np.empty(length), 1 + 0j, 0.0
    for symbol in range(length):
        value = complex(real[symbol], imag[symbol])
        total, before = total + angle(value * before.conjugate()), value
        phase[symbol] = total
    return phase


@callee
def _smooth_walk(phase: np.ndarray, pulls: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, float]:
    """`pulls` are the imaginary parts of the sums. The systems are eliminated side by side, as SIMD lanes."""
    length, kinds = len(phase), len(WALKS)
    inverse, forward = np.zeros((length + 1, kinds)), np.zeros((length + 1, kinds))
    score, product, mean = np.zeros(kinds), np.ones(kinds), 0.0
    for symbol in range(length):
        weight, ends = 2 * snr[symbol] + 1e-9, 1 if symbol == 0 or symbol == length - 1 else 2
        mean += weight * (symbol >= length // 2) / (length - length // 2)
        for kind in range(kinds):
            stiffness = 1 / WALKS[kind]
            ratio = stiffness * inverse[symbol, kind]
            pivot = ends * stiffness + weight - stiffness * ratio
            pull = weight * phase[symbol] + 2 * pulls[symbol] + ratio * forward[symbol, kind]
            inverse[symbol + 1, kind], forward[symbol + 1, kind] = 1 / pivot, pull
            score[kind] += pull * pull * inverse[symbol + 1, kind]
            product[kind] *= pivot
            if product[kind] > _LARGE:
                score[kind], product[kind] = score[kind] - math.log(product[kind]), 1.0
    best = 0
    for kind in range(kinds):
        prior = 2 * WALK_EVIDENCE * (kind == 0) - (length - 1) * math.log(WALKS[kind])
        score[kind] += prior - math.log(product[kind])
        best = kind if score[kind] > score[best] else best
    smooth, later = np.empty(length), 0.0
    for symbol in range(length - 1, -1, -1):
        later = smooth[symbol] = (forward[symbol + 1, best] + later / WALKS[best]) * inverse[symbol + 1, best]
    return smooth, length * math.sqrt(WALKS[best] * mean / (WALKS[best] * mean + 4))

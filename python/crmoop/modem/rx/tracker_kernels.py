"""The twin of `tracker`."""

import math

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, scaled, smoothed
from ...jit.engine import Doubles, Floats, Gains, Ints, Points, Points2, kernel
from ...model.waveform import Waveform
from . import phase_kernels as phase
from .channel_fit import CYCLES, Cells, Fit
from .channel_fit_kernels import CompiledChannelFit
from .noise_level import NoiseLevel
from .noise_level_kernels import level_after
from .phase import Course
from .tracker import (
    LEAST_DRIFT_TRUST,
    LONG_HEADER,
    MOST_SPENT,
    NEIGHBOURS,
    PLACES,
    ROUGH,
    Estimate,
    Memory,
    Tracker,
)


class CompiledTracker(Tracker):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform, CompiledChannelFit)

    def sounding(self, received: np.ndarray, sent: np.ndarray, noise: np.ndarray, scale: float) -> Estimate:
        old, drift = self.memory.noise, self.memory.drift
        gain, turn, *level = _sounding(
            received, sent, noise, scale, self._levers, drift, old.level, old.count
        )
        memory = Memory(NoiseLevel(*level), *self.memory[1:])
        return Estimate(gain, level[0] / scale**2, turn, len(sent), memory)

    def smooth(self, gain: np.ndarray, error: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
        return _smooth(gain.astype(complex, copy=False), error, self._levers, delay * self._radians)

    def _course(self, cells: Cells, head: Estimate) -> Course | None:
        drifts = self.memory.drift, self._most_drift
        is_found, *course = phase.course(
            *cells,
            self._levers,
            head.gain,
            head.noise,
            int(head.symbols),
            *drifts,
            self._is_still(cells.length),
        )
        return Course(*course) if is_found else None

    def _without(self, cells: Cells, course: Course) -> Cells:
        return Cells(*cells[:2], _without(*cells[:3], self._levers, *course), *cells[3:])

    def _apply(self, gain: np.ndarray, course: Course) -> None:
        _apply(gain, self._levers, *course)

    def _mean_gain(self, head: Estimate, amplitude: np.ndarray) -> float:
        return _mean_gain(head.gain, head.noise, head.symbols, amplitude)

    def _finer_walk(
        self, cells: Cells, walk: np.ndarray, fit: Fit, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        return phase.finer_walk(*cells[:4], walk, fit.gain, noise)

    def _remainder(
        self,
        cells: Cells,
        gain: np.ndarray,
        head: Estimate,
        amplitude: np.ndarray,
        spent: float,
        scale: float,
    ) -> tuple[NoiseLevel, float, float]:
        old, noise = self.memory.noise, head.noise
        *level, own, late = _remainder(
            *cells[:4], gain, noise, int(head.symbols), amplitude, spent, scale, old.level, old.count
        )
        return NoiseLevel(*level), own, late

    def _change(self, gain: np.ndarray, noise: np.ndarray) -> tuple[float, ...]:
        return _change(gain, noise, self._levers)


@kernel
def _sounding(
    received: Points2,
    sent: Points2,
    noise: Doubles,
    scale: float,
    levers: Floats,
    drift: float,
    level: Doubles,
    known: Doubles,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    symbols, carriers = sent.shape
    seen, gain = np.empty((symbols, carriers), np.complex64), np.zeros((1, carriers), np.complex64)
    energy, residual, tilt = np.zeros(carriers), np.zeros(carriers), np.zeros(carriers, np.complex128)
    for symbol in range(symbols):
        for k in range(carriers):
            seen[symbol, k] = (
                received[symbol, k] * sent[symbol, k].conjugate() * phasor(-symbol * drift * levers[k])
            )
    weights = np.empty(carriers, np.complex128)
    for k in range(carriers):
        weights[k] = scaled(np.complex128(seen[0, k] + seen[1, k]).conjugate(), 1 / noise[k])
    before, heading, turn, spread = 1 + 0j, 0.0, 0.0, symbols * (symbols * symbols - 1) / 12
    for symbol in range(symbols):
        total = 0j
        for k in range(carriers):
            total += seen[symbol, k] * weights[k]
        before, heading = total, heading + angle(total * before.conjugate())
        back, turn = phasor(-heading), turn + heading * (symbol - (symbols - 1) / 2) / spread
        for k in range(carriers):
            seen[symbol, k] *= back
            gain[0, k] += seen[symbol, k]
            energy[k] += norm(sent[symbol, k])
    for k in range(carriers):
        gain[0, k] = scaled(gain[0, k], np.float32(1 / energy[k]))
    for symbol in range(symbols):
        for k in range(carriers):
            own = norm(sent[symbol, k])
            left = np.complex128(
                scaled(seen[symbol, k] - scaled(gain[0, k], own), np.float32(1) / np.sqrt(own))
            )
            residual[k] += norm(left)
            tilt[k] += scaled(left, symbol - (symbols - 1) / 2)
    is_long, count = symbols > LONG_HEADER, np.empty(carriers)
    for k in range(carriers):
        residual[k] -= is_long * norm(tilt[k]) / spread
        count[k] = symbols - 1 - is_long
    level, known = level_after(level, known, residual, count, scale)
    return gain, turn, level, known


@kernel
def _smooth(gain: Gains, error: Doubles, levers: Floats, radians: float) -> tuple[np.ndarray, float]:
    count, width = len(gain), NEIGHBOURS
    real, imag, weights, mean = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.complex128),
    )
    for k in range(count):
        weights[k], mean[k] = 1 / error[k], phasor(levers[k] * radians)
        centred = gain[k] * mean[k]
        real[k], imag[k] = centred.real * weights[k], centred.imag * weights[k]
    real, imag, total = smoothed(real, width), smoothed(imag, width), smoothed(weights, width)
    for k in range(count):
        mean[k] = scaled(complex(real[k], imag[k]) * mean[k].conjugate(), 1 / total[k])
        weights[k] *= norm(gain[k] - mean[k]) / (1 - 1 / NEIGHBOURS)
    standing, owned = smoothed(weights, 3 * width), 0.0
    for k in range(count):
        own = 1 - 1 / max(standing[k], 1.0)
        mean[k] += scaled(gain[k] - mean[k], own)
        owned += own
    return mean, (1 + (NEIGHBOURS - 1) * owned / count) / NEIGHBOURS


@kernel
def _without(
    symbols: Ints, columns: Ints, seen: Points, levers: Floats, turn: float, drift: float, walk: Doubles
) -> np.ndarray:
    phases, turned = np.empty(len(symbols)), np.empty(len(symbols), np.complex64)
    for cell in range(len(symbols)):
        phases[cell] = symbols[cell] * (turn + drift * levers[columns[cell]]) + walk[symbols[cell]]
    for cell in range(len(symbols)):
        turned[cell] = seen[cell] * phasor(-phases[cell])
    return turned


@kernel
def _apply(gain: Points2, levers: Floats, turn: float, drift: float, walk: Doubles) -> None:
    """Each carrier's phasor is carried from symbol to symbol, which over a frame stays right to -90 dB."""
    steps, drifted = np.empty(len(levers), np.complex64), np.ones(len(levers), np.complex64)
    for k in range(len(levers)):
        steps[k] = complex(math.cos(drift * levers[k]), math.sin(drift * levers[k]))
    for symbol in range(len(gain)):
        common = phasor(symbol * turn + walk[symbol])
        for k in range(len(levers)):
            gain[symbol, k] *= drifted[k] * common
            drifted[k] *= steps[k]


@kernel
def _mean_gain(gain: Points2, noise: Doubles, symbols: float, amplitude: Doubles) -> float:
    seen = told = found = expected = 0.0
    least = math.inf
    for k in range(len(noise)):
        seen += norm(gain[0, k]) * (amplitude[k] > 0) / noise[k]
        told += amplitude[k] ** 2 / noise[k]
    for k in range(len(noise)):
        level, error = amplitude[k] ** 2, noise[k] / symbols
        weight = level / (seen / told * level + error) ** 2
        found, expected = found + weight * (norm(gain[0, k]) - error), expected + weight * level
        least = min(least, error)
    return max(found / expected, least)


@kernel
def _remainder(
    symbols: Ints,
    columns: Ints,
    seen: Points,
    energy: Floats,
    gain: Points2,
    noise: Doubles,
    head_symbols: int,
    amplitude: Doubles,
    spent: float,
    scale: float,
    level: Doubles,
    known: Doubles,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    carriers, left = len(noise), np.empty(len(symbols), np.complex64)
    total, count, mean = np.zeros(carriers), np.zeros(carriers), np.zeros(carriers, np.complex128)
    for cell in range(len(symbols)):
        k = columns[cell]
        left[cell] = seen[cell] - scaled(gain[symbols[cell], k], energy[cell])
        total[k], count[k], mean[k] = total[k] + energy[cell], count[k] + 1, mean[k] + left[cell]
    told = told_cells = owned = late = 0.0
    for k in range(carriers):
        mean[k] = scaled(mean[k], 1 / total[k])
        total[k] *= norm(mean[k]) / noise[k] * (amplitude[k] > 0)
        told, told_cells = told + (amplitude[k] > 0), told_cells + count[k] * (amplitude[k] > 0)
    standing, share = smoothed(total, 9), min(spent / told_cells, MOST_SPENT)
    extra, residual = np.empty(carriers, np.complex64), np.zeros(carriers)
    for k in range(carriers):
        own = 1.0
        if amplitude[k] > 0:
            own = 1 - 1 / standing[k] if standing[k] > ROUGH else 0.0
            owned, count[k] = owned + own, count[k] * (1 - share)
        extra[k], count[k] = scaled(mean[k], own), max(count[k] - own, 0.2)
    for cell in range(len(symbols)):
        k = columns[cell]
        square = norm(left[cell] - scaled(extra[k], energy[cell])) / energy[cell]
        residual[k] += square
        if symbols[cell] >= head_symbols:
            late += square / noise[k]
    for symbol in range(len(gain)):
        for k in range(carriers):
            gain[symbol, k] += extra[k]
    level, known = level_after(level, known, residual, count, scale)
    return level, known, owned / told, late


@kernel
def _change(gain: Points2, noise: Doubles, levers: Floats) -> tuple[float, float, float, float, float]:
    apart, carriers = max(len(gain) // PLACES, 1), len(noise)
    product, weight, sizes = (
        np.zeros(carriers, np.complex64),
        np.empty(carriers),
        np.empty(carriers, np.float32),
    )
    whitening = np.empty(carriers, np.float32)
    for k in range(carriers):
        whitening[k] = 1 / math.sqrt(noise[k])
        sizes[k] = np.sqrt(norm(gain[0, k])) * whitening[k]
    change = swing = snr = np.float32(0)
    for symbol in range(apart, len(gain), apart):
        earlier, later = gain[symbol - apart], gain[symbol]
        for k in range(carriers):
            then, now = scaled(earlier[k], whitening[k]), scaled(later[k], whitening[k])
            size = np.sqrt(norm(now))
            product[k] += now * then.conjugate()
            change, snr = change + norm(now - then), snr + size * size
            swing, sizes[k] = swing + (size - sizes[k]) * (size - sizes[k]), size
    total, mass, moment, spread, slope = 0j, 0.0, 0.0, 1e-30, 0.0
    for k in range(carriers):
        weight[k] = math.sqrt(norm(np.complex128(product[k]))) + 1e-30
        total, mass, moment = total + product[k], mass + weight[k], moment + weight[k] * levers[k]
    turn = angle(total)
    back = complex(math.cos(turn), -math.sin(turn))
    for k in range(carriers):
        lever = levers[k] - moment / mass
        spread, slope = spread + weight[k] * lever**2, slope + lever * (product[k] * back).imag
    slope /= spread
    trust = max(min(slope**2 * spread / (change + 1e-30), 1.0) ** 2, LEAST_DRIFT_TRUST)
    doppler = min(
        math.sqrt((change + 1e-30) / apart / 2 / (snr * apart + 1e-30)) / np.pi, CYCLES[-1] / len(gain)
    )
    return turn / apart, trust * slope / apart, doppler, swing / apart, np.float64(snr) * apart

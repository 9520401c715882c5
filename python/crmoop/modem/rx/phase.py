"""The oscillators' phase through a frame: a frequency offset, a clock offset, and a random walk."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dptsv

from ...dsp.arrays import phasors, power, smoothed

#: Degrees of freedom, from which a walk of the phase is worth removing.
WALK_WORTH = 3.0

WALKS = 10.0 ** np.arange(-7, -1.4, 0.75)  # variances of a step that are tried, in rad²
WALK_EVIDENCE = 2.0  # nats by which a walk must be likelier than the least
SURE_SNR = 12.0  # from which a phase is unwrapped without a slip
DRIFT_STEP = 0.8  # radians at the band's edge and the frame's end, between the drifts that are tried
DRIFT_EVIDENCE = 1.2  # times the squared match of the drift that is expected
CLOSE = 0.01  # of the signal: a line that leaves less than this is not improved on
COHERENT = 0.12  # and a phase that leaves more does not explain the pilots: the channel has changed


class Course(NamedTuple):
    """The phase of symbol t on a carrier is  t (turn + drift · lever) + walk[t]."""

    turn: float
    drift: float
    walk: np.ndarray


class Pilots(NamedTuple):
    """Known cells in order of their `symbols`, against a gain g that is taken to stay.

    `matched` is received · conj(sent · g) / noise, and `snr` its expected size. `heard` is
    |received|² / noise. Those from symbol `payload` on had no part in finding g.
    """

    symbols: np.ndarray
    levers: np.ndarray
    matched: np.ndarray
    snr: np.ndarray
    heard: np.ndarray
    payload: int

    def course(self, length: int, drift: float, most_drift: float, may_walk: bool) -> Course | None:
        """The simplest that explains the later pilots, if any does. `drift` is the one expected."""
        late = int(np.searchsorted(self.symbols, (length + self.payload) // 2))
        signal, count = float(self.snr[late:].sum()), len(self.symbols) - late
        excess = self.heard[late:].sum() + signal - count * (1 + 1 / self.payload) - 3 * np.sqrt(count)

        def left(matched: np.ndarray) -> float:
            return float(excess - 2 * matched[late:].real.sum()) / (signal + 1e-9)

        turn, drift, matched = self._best_line(np.array([drift]))
        if left(matched) > COHERENT:
            step = DRIFT_STEP / (length * np.abs(self.levers).max())
            others = np.arange(1, int(2 * most_drift / step) + 1) * step
            drifts = drift + np.concatenate([others, -others])
            turn, drift, matched = self._best_line(np.append(drift, drifts[np.abs(drifts) <= most_drift]))
        walk = np.zeros(length)
        if may_walk and left(matched) > CLOSE:
            sums = np.bincount(self.symbols, matched.real, length) + 1j * np.bincount(
                self.symbols, matched.imag, length
            )
            snr = np.bincount(self.symbols, self.snr, length)
            rough = _rough_phase(sums, snr)
            smooth, unknowns = smooth_walk(rough, sums * phasors(-rough), snr)
            if unknowns >= WALK_WORTH:
                walk, matched = smooth, matched * phasors(-smooth[self.symbols])
        return Course(turn, drift, walk) if left(matched) <= COHERENT else None

    def _best_line(self, drifts: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The turn and the drift of the greatest likelihood, and `matched` with them removed.

        They maximise |Σ matched · exp(-j t (turn + drift · lever))|. The header's many cells are weighted
        down, or they alone would decide.
        """
        symbols, first = self.symbols, int(np.searchsorted(self.symbols, self.payload))
        starts = np.flatnonzero(np.concatenate([[True], symbols[1:] != symbols[:-1]]))
        size = 4 << int(symbols[-1]).bit_length()
        turned = self.matched * phasors(np.outer(-drifts, symbols * self.levers))
        sums = np.zeros((len(drifts), size), np.complex64)
        sums[:, symbols[starts]] = np.add.reduceat(turned, starts, axis=1)
        sums[:, : self.payload] *= (1 - first / len(symbols)) / 2
        match = power(fft.fft(sums, overwrite_x=True))
        match[0] *= DRIFT_EVIDENCE
        drift, peak = divmod(int(match.argmax()), size)
        low, top, high = (float(match[drift, (peak + step) % size]) for step in (-1, 0, 1))
        place = (peak + 0.5 * (high - low) / (2 * top - low - high + 1e-30) + size / 2) % size - size / 2
        turn = 2 * np.pi * place / size
        return turn, float(drifts[drift]), turned[drift] * phasors(symbols * -turn)


def unwrapped(values: np.ndarray) -> np.ndarray:
    """Their phases, each within half a turn of the one before."""
    return np.cumsum(np.angle(np.concatenate([values[:1], values[1:] * values[:-1].conj()])))


def _rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Each symbol's phase, from as many symbols around it as it takes to be sure."""
    width = int(SURE_SNR / (snr[len(snr) // 2 :].mean() + 1e-9)) + 2 | 1
    return unwrapped(smoothed(sums / np.maximum(snr / SURE_SNR, 1), width))


def smooth_walk(phase: np.ndarray, sums: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, float]:
    """The phase as a Wiener process, and the degrees of freedom that this spends.

    `sums` are each symbol's matched pilots with `phase` removed, and `snr` their expected size. A symbol
    measures its phase with a variance of 1 / (2 snr). For each variance of a step the smoother is a
    tridiagonal system, and the one of the greatest marginal likelihood is taken.
    """
    weight = 2 * snr + 1e-9
    pull = weight * phase + 2 * sums.imag
    diagonal, beside, prior = _walk_systems(len(phase))
    pivots, _, smooth, _ = dptsv((diagonal + weight).ravel(), beside, np.concatenate([pull] * len(WALKS)))
    smooth = smooth.reshape(diagonal.shape)
    best = int((smooth @ pull - np.log(pivots).reshape(diagonal.shape).sum(axis=1) + prior).argmax())
    stiffness = WALKS[best] * float(weight[len(weight) // 2 :].mean())
    return smooth[best], len(phase) * np.sqrt(stiffness / (stiffness + 4))


@lru_cache(maxsize=256)
def _walk_systems(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For all of `WALKS` as one system: its diagonal, the entries beside it, and twice each log prior."""
    diagonal, beside = np.full(length, 2.0), np.full(length, -1.0)
    diagonal[[0, -1]], beside[-1] = 1, 0
    prior = 2 * WALK_EVIDENCE * (np.arange(len(WALKS)) == 0) - (length - 1) * np.log(WALKS)
    return diagonal / WALKS[:, None], (beside / WALKS[:, None]).ravel()[:-1], prior

"""The oscillators' phase through a frame: a frequency offset, a clock offset, and a random walk."""

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dptsv

from .arrays import phasors, power, smoothed

_WALKS = 10.0 ** np.arange(-7, -1.4, 0.75)  # variances of a step that are tried, in rad²
_WALK_EVIDENCE = 2.0  # nats by which a walk must be likelier than the least
_SURE_SNR = 12.0  # from which a phase is unwrapped without a slip
_DRIFT_EVIDENCE = 1.1  # times the match of the drift that is expected


def best_line(
    matched: np.ndarray, rows: np.ndarray, levers: np.ndarray, drifts: np.ndarray
) -> tuple[float, float]:
    """The turn and the drift that maximise |Σ matched · exp(-j row (turn + drift · lever))|.

    That is their maximum-likelihood estimate. The cells are in order of their `rows`. The first of the
    `drifts` is the one expected.
    """
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    size = 8 << int(rows[-1]).bit_length()
    sums = np.zeros((len(drifts), size), np.complex64)
    turned = matched * phasors(np.outer(-drifts, rows * levers))
    sums[:, rows[starts]] = np.add.reduceat(turned, starts, axis=1)
    match = power(fft.fft(sums, overwrite_x=True))
    match[0] *= _DRIFT_EVIDENCE**2
    drift, peak = divmod(int(match.argmax()), size)
    low, top, high = (float(match[drift, (peak + step) % size]) for step in (-1, 0, 1))
    place = (peak + 0.5 * (high - low) / (2 * top - low - high + 1e-30) + size / 2) % size - size / 2
    return 2 * np.pi * place / size, float(drifts[drift])


def rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Each row's phase, unwrapped, from as many rows around it as it takes to be sure."""
    width = int(_SURE_SNR / (snr[len(snr) // 2 :].mean() + 1e-9)) + 2 | 1
    mean = smoothed(sums / np.maximum(snr / _SURE_SNR, 1), width)
    steps = np.angle(mean[1:] * mean[:-1].conj())
    return np.angle(mean[0]) + np.concatenate([[0], np.cumsum(steps)])


def smooth_walk(phase: np.ndarray, sums: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, float]:
    """The phase as a Wiener process, and the degrees of freedom that this spends.

    `sums` are each row's matched pilots with `phase` removed, and `snr` their expected size. A row measures
    its phase with a variance of 1 / (2 snr). The step's variance is the one of the greatest marginal
    likelihood, and the smoother is then a tridiagonal system.
    """
    weight = 2 * snr + 1e-9
    pull = weight * phase + 2 * sums.imag
    ends = np.full(len(phase), 2.0)
    ends[[0, -1]] = 1
    best = -np.inf, phase, 0.0
    for walk in _WALKS:
        pivots, _, smooth, _ = dptsv(weight + ends / walk, np.full(len(phase) - 1, -1 / walk), pull)
        evidence = (pull @ smooth - np.log(pivots).sum() - (len(phase) - 1) * np.log(walk)) / 2
        evidence += _WALK_EVIDENCE * (walk == _WALKS[0])
        if evidence > best[0]:
            best = evidence, smooth, walk
    stiffness = best[2] * float(np.median(weight))
    return best[1], len(phase) * np.sqrt(stiffness / (stiffness + 4))

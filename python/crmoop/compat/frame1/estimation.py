"""The channel, the phase and the noise within one frame, from its known points and its decisions."""

import numpy as np
from scipy.linalg.lapack import dptsv

from ...dsp.arrays import phasors, power, smoothed, weighted_rows
from ...modem.rx.noise_level import NOISE_FLOOR
from .frame import PayloadMap

_TRUST_PRIOR = 16  # carriers' worth of belief that a symbol is as noisy as the others
_NOISE_FRAMES = 5
_NOISE_JUMP = 3.5  # a frame's noise is this far from the average about once in 10^4 by chance


class NoiseTracker:
    """Noise plus interference on each carrier: averaged over frames, but quick to follow a jump."""

    def __init__(self, carriers: int) -> None:
        self.level = np.zeros(carriers)
        self._frames = np.zeros(carriers)

    def guess(self, difference: np.ndarray) -> np.ndarray:
        """The level to decode a header with, given one rough sample of it for each carrier."""
        rough = smoothed(difference, 9)
        agrees = np.abs(np.log((rough + 1e-300) / (smoothed(self.level, 9) + 1e-300))) < np.log(_NOISE_JUMP)
        return np.where(agrees, self.level, np.maximum(rough, smoothed(difference, 3)))

    def update(self, measured: np.ndarray) -> np.ndarray:
        measured = smoothed(measured, 3)
        steady = (measured < _NOISE_JUMP * self.level) & (self.level < 2 * _NOISE_JUMP * measured)
        self._frames = np.minimum(self._frames * steady + 1, _NOISE_FRAMES)
        self.level = self.level + (measured - self.level) / self._frames
        return self.level


class FrameEstimate:
    """Fits  received[t, k] = (a[k] + b[k] t) exp(j (phase[t] + drift t k)) sent[t, k] + noise.

    `a` and `b` are each carrier's gain and its change over the frame; `phase` follows the oscillators,
    and `drift` the difference between the sample clocks.
    """

    def __init__(
        self, received: np.ndarray, known: np.ndarray, is_payload: np.ndarray, carriers: np.ndarray
    ) -> None:
        self._received, self._sent, self._carriers = received, known, carriers.astype(np.float32)
        self._payload_rows, self.known_rows = np.flatnonzero(is_payload), np.flatnonzero(~is_payload)
        self._time = np.arange(len(received), dtype=np.float32)
        self._phase = np.zeros(len(received))

    @property
    def turn(self) -> float:
        """Radians a symbol that the frequency offset still turns the phase by."""
        time = self._time - self._time[-1] / 2
        return float(self._phase @ time / (time @ time))

    def fit_known(self, gain: np.ndarray, noise: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        """Start from the training's `gain`. Returns the noise that the known rows are left with."""
        rows = self.known_rows
        matched = (gain.conj() / noise).astype(np.complex64)
        snr = power(gain) / noise
        self._remove_drift(self._received[rows] * self._sent[rows].conj() * matched, snr)
        sums = weighted_rows(self._received[:, pilots] * self._sent[:, pilots].conj(), matched[pilots])
        sums[rows] = weighted_rows(self._received[rows] * self._sent[rows].conj(), matched)
        weights = np.full(len(sums), snr[pilots].sum())
        weights[rows] = snr.sum()
        self._remove_phase(sums, weights)

        seen = self._received[rows] * self._sent[rows].conj()
        self._gain, self._slope, used = _fit_lines(
            seen, np.ones(seen.shape, np.float32), self._time[rows], noise
        )
        residual = power(seen - self._gain - self._slope * self._time[rows, None]).sum(axis=0)
        return np.maximum(residual / (len(rows) - used), NOISE_FLOOR)

    def equalise(self, payload: PayloadMap, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The data points after a second fit that uses the decisions, each data carrier's SNR, and
        how much cleaner than the average each symbol is."""
        data, rows, noise = payload.data, self._payload_rows, noise[payload.data].astype(np.float32)
        gain = self._gain[data] + self._slope[data] * self._time[:, None]
        gain += np.float32(1e-15)
        sent = self._sent.take(data, axis=1)
        received = self._received.take(data, axis=1)
        sent[rows] = payload.modem.nearest(_divide(received[rows], gain[rows]))

        seen, energy = received * sent.conj(), power(sent)
        snr = power(gain[len(gain) // 2]) / noise
        turn = self._remove_phase(weighted_rows(seen * gain.conj(), 1 / noise), weighted_rows(energy, snr))
        offset, slope, _ = _fit_lines(seen * turn, energy, self._time, noise)
        self._gain[data], self._slope[data] = offset, slope
        gain = offset + slope * self._time[rows, None] + np.float32(1e-15)
        points, snr = _divide(received[rows] * turn[rows], gain), power(gain[len(gain) // 2]) / noise
        error = weighted_rows(power(points - sent[rows]), snr)
        prior = error.mean() * _TRUST_PRIOR / len(data) + 1e-12
        return points, snr, (error.mean() + prior) / (error + prior)

    @property
    def final_gain(self) -> np.ndarray:
        """Each carrier's gain at the end of the frame."""
        return self._gain + self._slope * self._time[-1]

    def _remove_drift(self, matched: np.ndarray, snr: np.ndarray) -> None:
        """Estimate from one known row after the other, so that the phase across a row never wraps."""
        if not len(self._payload_rows):
            return
        lever = self._carriers - snr @ self._carriers / (snr.sum() + 1e-30)
        spread, drift = snr @ lever**2, 0.0
        for row, values in zip(self.known_rows, matched, strict=True):
            if row > self._payload_rows[0]:
                values = values * phasors(-drift * row * lever)
                drift += (snr * lever) @ np.angle(values * values.sum().conj()) / (spread + 1) / row
        self._received = self._received * phasors(np.outer(self._time * np.float32(-drift), lever))

    def _remove_phase(self, sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """Smooth each row's phase as a random walk, as much as its SNR calls for, and turn it back."""
        steps = np.angle(sums[1:] * sums[:-1].conj())
        raw = np.angle(sums[0]) + np.concatenate([[0], np.cumsum(steps)])
        variance = 0.5 / (snr + 1e-3)
        noise, mean_step = 2 * float(variance.sum()) / len(variance), float(raw[-1] - raw[0]) / len(steps)
        walk = max(float(steps @ steps) / len(steps) - mean_step**2 - noise, 0.02 * noise)
        trend = mean_step * self._time
        diagonal = 1 / variance + 2 / walk
        diagonal[[0, -1]] -= 1 / walk
        phase = trend + dptsv(diagonal, np.full(len(steps), -1 / walk), (raw - trend) / variance)[2]
        turn = phasors(-phase)[:, None]
        self._phase += phase
        self._received = self._received * turn
        return turn


def _divide(values: np.ndarray, by: np.ndarray) -> np.ndarray:
    return values / by


def _fit_lines(
    seen: np.ndarray, energy: np.ndarray, time: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares of seen = (a + b t) energy for each column: a, b and the degrees of freedom used.

    Each slope is shrunk by how far it and its neighbours stand out of the noise.
    """
    moments = time ** np.arange(3, dtype=np.float32)[:, None]
    total, first, second = moments @ energy
    summed, timed = (moments[:2] @ seen.view(np.float32)).view(np.complex64)
    middle = first / total
    spread = second - first * middle
    slope = (timed - middle * summed) / spread
    standing = smoothed(power(slope) * spread / noise, 9)
    shrink = (1 - 1 / np.maximum(standing, 1)).astype(np.float32)
    slope *= shrink
    return summed / total - slope * middle, slope, 1 + shrink * (2 - shrink)

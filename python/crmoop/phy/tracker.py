"""Follows the channel through each frame, and what lasts from one frame to the next.

    received[t, k] = gain[t, k] exp(j (phase[t] + drift t k)) sent[t, k] + noise[k]

The gain is `channel_fit`'s, and the phase `phase`'s. Each is fitted in turn with the other held.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.waveform import Waveform
from .arrays import phasors, power, smoothed, weighted_rows
from .channel_fit import CYCLES, Cells, ChannelFit, Fit
from .noise_level import NOISE_FLOOR, NoiseLevel
from .phase import WALK_WORTH, Course, Pilots, smooth_walk, unwrapped

#: Carriers over which a gain is averaged where the levels are not told.
NEIGHBOURS = 5

_MOST_CLOCK_OFFSET = 2e-4
_REFIT_HASTE = 1.6  # a fit that suggests so much more Doppler than it assumed is made again
_MOST_HASTE, _MOST_FITS = 8.0, 4  # which gets from a still channel to the fastest within one frame
_DOPPLER_FRAMES = 6  # over which the Doppler frequency is averaged
_FADING_FRAMES = 20  # and the channel's own, which must span several fades
_DOPPLER_ROOM = 1.3  # the fit allows for this much more, since too little costs far more than too much
_STILL = 0.1  # cycles a frame, below which the pilots' common phase is the oscillators' and not the fading's
_LONG_HEADER = 5  # rows
_PLACES = 12  # rows of a frame between which its rate of change is measured
_ROUGH = 1.6  # times the noise: what the smooth fit leaves on nine carriers this seldom reaches by chance
_SURPRISE = 2.5  # times the header's residual, in the payload's pilots
_TURN_TRUST = (0.05, 0.5)  # the share of a frame's turn that the offset takes, in fast fading and otherwise
_LEAST_DRIFT_TRUST = 0.03
_PHASE_JUMP = 1.0  # radians from one carrier to the next. An echo at a quarter of a symbol makes under 0.8


class Memory(NamedTuple):
    """`drift` is in radians a row and a carrier. `doppler` is what the fit must follow, in cycles a row.

    `swing` and `snr` are running sums of the squares of the gain's size: of its change a row, and of itself.
    """

    noise: NoiseLevel
    drift: float = 0.0
    doppler: float = 0.0
    swing: float = 0.0
    snr: float = 0.0

    @property
    def fading(self) -> float:
        """The channel's own Doppler frequency in cycles a row, which no fault of an oscillator adds to."""
        return math.sqrt(self.swing / (self.snr + 1e-30)) / math.pi


class Estimate(NamedTuple):
    """`gain` has the frame's rows, or just one. `turn` is the radians a row to add to the offset.

    `rows` known rows would give the last gain as exactly. `memory` is what this frame would have us remember.
    `unknowns` are the degrees of freedom that rest on the payload's pilots. A frame `is_surprising` if its
    pilots do not follow from its header as earlier frames' did.
    """

    gain: np.ndarray
    noise: np.ndarray
    turn: float
    rows: float
    memory: Memory
    unknowns: float = 0.0
    is_surprising: bool = False


class Tracker:
    """Gains and noise are in units of `scale`, which keeps them within single precision."""

    def __init__(self, waveform: Waveform) -> None:
        carriers = np.array(waveform.carriers, np.float32)
        self._levers = carriers - carriers.mean()
        self._most_drift = 2 * np.pi * _MOST_CLOCK_OFFSET * waveform.symbol_len / waveform.fft_len
        self._radians = 2 * np.pi / waveform.fft_len  # from one carrier to the next, for a sample of delay
        self._fit = ChannelFit(waveform)
        self.memory = Memory(NoiseLevel.unknown(len(carriers)))

    def sounding(self, received: np.ndarray, sent: np.ndarray, noise: np.ndarray, scale: float) -> Estimate:
        """From rows that are known throughout, with nothing told of their powers: each carrier by itself."""
        seen, energy, time = received * sent.conj(), power(sent), np.arange(len(sent)) - (len(sent) - 1) / 2
        seen *= phasors(np.outer((time - time[0]) * -self.memory.drift, self._levers))
        phase = unwrapped(weighted_rows(seen, (seen[0] + seen[1]).conj() / noise))
        seen *= phasors(-phase)[:, None]
        gain = seen.sum(axis=0) / energy.sum(axis=0)
        left = (seen - gain * energy) / np.sqrt(energy)
        residual, count = power(left).sum(axis=0), len(sent) - 1.0
        if len(sent) > _LONG_HEADER:  # in which the channel's own change would pass for noise
            residual, count = residual - power(weighted_rows(left.T, time)) / (time @ time), count - 1
        level = self._noise_after(residual, np.full(len(gain), count), scale)
        turn = float(phase @ time / (time @ time))
        return Estimate(
            gain[None], level.level / scale**2, turn, len(sent), self.memory._replace(noise=level)
        )

    def smooth(self, gain: np.ndarray, error: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
        """Average gains whose levels are not told, as far as neighbours differ by their `error` alone.

        Also gives the share of the error that is left.
        """
        centring = phasors(self._levers * (delay * self._radians))
        mean = smoothed(gain * centring / error, NEIGHBOURS) / smoothed(1 / error, NEIGHBOURS) / centring
        standing = smoothed(power(gain - mean) / error, 3 * NEIGHBOURS) / (1 - 1 / NEIGHBOURS)
        own = 1 - 1 / np.maximum(standing, 1)
        return mean + (gain - mean) * own, (1 + (NEIGHBOURS - 1) * float(own.sum()) / len(own)) / NEIGHBOURS

    def is_ragged(self, gain: np.ndarray, delay: float) -> np.ndarray:
        """The carriers at and beside a jump of the phase, which no echo within the prefix would make."""
        centred = gain * phasors(self._levers * (delay * self._radians))
        jumps = np.abs(np.angle(centred[1:] * centred[:-1].conj())) > _PHASE_JUMP
        return np.convolve(jumps, np.ones(4))[1:-1] > 0

    def frame(
        self, cells: Cells, head: Estimate, amplitude: np.ndarray, delay: float, scale: float
    ) -> Estimate:
        """`head` is the `sounding` of the rows before the payload, and `amplitude` what the table tells."""
        rows, columns, length, noise, told = (
            cells.rows,
            cells.columns,
            cells.length,
            head.noise,
            amplitude > 0,
        )
        found = self._course(cells, head)
        turn, drift, walk = found or Course(0.0, self.memory.drift, np.zeros(length))
        cells = cells._replace(seen=cells.seen * phasors(-rows * (turn + drift * self._levers[columns])))
        amplitude = amplitude * math.sqrt(_mean_gain(head, amplitude**2))
        expected = min(max(_DOPPLER_ROOM * self.memory.doppler * length, CYCLES[0]), CYCLES[-1])
        fit, cycles, walk, walk_unknowns = self._fit_with_walk(cells, walk, amplitude, noise, delay, expected)

        # What each carrier has of its own counts as far as it stands out of the noise. That is an echo beyond
        # the prefix, or a radio's filter; or all of it, where the level is not told.
        left = cells.seen * phasors(-walk[rows]) - cells.energy * fit.gain[rows, columns]
        total, known = cells.by_carrier(cells.energy), np.bincount(columns)
        mean = (cells.by_carrier(left.real) + 1j * cells.by_carrier(left.imag)) / total
        standing = smoothed(power(mean) * total / noise * told, 9)
        own = np.where(told, (standing > _ROUGH) * (1 - 1 / np.maximum(standing, 1)), 1)
        gain = fit.gain + (own * mean).astype(np.complex64)
        residual = power(left - cells.energy * (own * mean)[columns]) / cells.energy

        unknowns, first_pilot = fit.unknowns[1] + walk_unknowns / 2, int(head.rows) * len(noise)
        spent = min((fit.unknowns[0] + unknowns) / float(known @ told), 0.8)
        count = np.maximum(known * (1 - spent * told) - own, 0.2)
        level = self._noise_after(cells.by_carrier(residual), count, scale)
        late = (residual / noise[columns])[first_pilot:]
        is_surprising = late.sum() > _SURPRISE * len(late) or cycles > _REFIT_HASTE**2 * expected

        more_turn, more_drift, doppler, swing, snr = self._change(gain, noise)
        old, kept = self.memory, 1 - 1 / _FADING_FRAMES
        if cycles == expected:
            doppler = math.sqrt(old.doppler**2 + (doppler**2 - old.doppler**2) / _DOPPLER_FRAMES)
        drift_next = min(max(drift + more_drift, -self._most_drift), self._most_drift)
        memory = Memory(level, drift_next, doppler, kept * old.swing + swing, kept * old.snr + snr)
        time = np.arange(length, dtype=np.float32)
        gain *= phasors(np.outer(time, drift * self._levers + turn) + walk.astype(np.float32)[:, None])
        # The end of a fitted line is about twice as unsure as its mean.
        error = (
            own @ told / told.sum() / head.rows
            + fit.unknowns[0] / len(rows)
            + 2 * fit.unknowns[1] / len(late)
        )
        turn = (turn + more_turn) * _TURN_TRUST[found is not None]
        return Estimate(gain, level.level / scale**2, turn, 1 / error, memory, unknowns, is_surprising)

    def _course(self, cells: Cells, head: Estimate) -> Course | None:
        gain, columns = head.gain[0], cells.columns
        gain = gain * np.maximum(1 - head.noise / head.rows / (power(gain) + 1e-30), 0)
        matched = cells.seen * (gain.conj() / head.noise).astype(np.complex64)[columns]
        snr, heard = (
            cells.energy * (power(gain) / head.noise)[columns],
            power(cells.seen) / head.noise[columns],
        )
        pilots = Pilots(cells.rows, self._levers[columns], matched, snr, heard, int(head.rows))
        is_still = self.memory.doppler * cells.length < _STILL
        return pilots.course(cells.length, self.memory.drift, self._most_drift, may_walk=is_still)

    def _fit_with_walk(
        self,
        cells: Cells,
        walk: np.ndarray,
        amplitude: np.ndarray,
        noise: np.ndarray,
        delay: float,
        cycles: float,
    ) -> tuple[Fit, float, np.ndarray, float]:
        """The fit, the Doppler cycles that it took, the walk, and the walk's degrees of freedom."""
        fits, unknowns = 0, None
        while True:
            turned = cells._replace(seen=cells.seen * phasors(-walk[cells.rows]))
            fit, fits = self._fit(turned, amplitude, noise, delay, cycles), fits + 1
            if fits < _MOST_FITS and fit.haste > _REFIT_HASTE and cycles < CYCLES[-1]:
                cycles = min(cycles * min(fit.haste, _MOST_HASTE), CYCLES[-1])
                continue
            if unknowns is not None:
                return fit, cycles, walk, unknowns
            gain, weights = fit.gain[cells.rows, cells.columns], 1 / noise[cells.columns]
            sums = 1j * cells.by_row((turned.seen * gain.conj()).imag * weights)
            finer, unknowns = smooth_walk(walk, sums, cells.by_row(cells.energy * power(gain) * weights))
            if unknowns < WALK_WORTH and not walk.any():
                return fit, cycles, walk, unknowns
            walk = finer

    def _change(self, gain: np.ndarray, noise: np.ndarray) -> tuple[float, ...]:
        """The turn and the drift that are left in the gain, its Doppler frequency f, `swing` and `snr`.

        In Clarke's model E|gain'|² = 2 π² f² E|gain|², of which the size has half. Fading also turns each
        carrier its own way, so the drift counts only by the share of the change that it explains.
        """
        apart, fastest = max(len(gain) // _PLACES, 1), CYCLES[-1] / len(gain)
        gain = gain[::apart] / np.sqrt(noise, dtype=np.float32)
        product = (gain[1:] * gain[:-1].conj()).sum(axis=0)
        weight, turn = np.abs(product).astype(float) + 1e-30, float(np.angle(product.sum()))
        change = float(power(gain[1:] - gain[:-1]).sum()) + 1e-30
        levers = self._levers - weight @ self._levers / weight.sum()
        spread = float(weight @ levers**2) + 1e-30
        slope = float(levers @ (product * np.exp(-1j * turn)).imag) / spread
        trust = max(min(slope**2 * spread / change, 1) ** 2, _LEAST_DRIFT_TRUST)
        size = np.abs(gain)
        swing, snr = (
            float(np.square(size[1:] - size[:-1]).sum()) / apart,
            float(np.square(size[1:]).sum()) * apart,
        )
        doppler = min(math.sqrt(change / apart / 2 / (snr + 1e-30)) / math.pi, fastest)
        return turn / apart, trust * slope / apart, doppler, swing, snr

    def _noise_after(self, residual: np.ndarray, count: np.ndarray, scale: float) -> NoiseLevel:
        return self.memory.noise.after(np.maximum(residual, NOISE_FLOOR * count) * scale**2, count)


def _mean_gain(head: Estimate, level: np.ndarray) -> float:
    """The power gain for a level of 1. A carrier counts less where its noise, or an interferer, drowns it."""
    error, seen = head.noise / head.rows, power(head.gain[0])
    rough = float((seen / error) @ (level > 0) / (level / error).sum())
    weights = level / (rough * level + error) ** 2
    return max(float(weights @ (seen - error)) / float(weights @ level), float(error.min()))

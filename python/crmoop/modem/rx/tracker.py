"""Follows the channel through each frame, and what lasts from one frame to the next.

    received[t, k] = gain[t, k] exp(j (phase[t] + drift t k)) sent[t, k] + noise[k]

The gain is `channel_fit`'s, and the phase `phase`'s. Each is fitted in turn with the other held.
"""

import math
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import phasors, power, smoothed, weighted_rows
from ...model.waveform import Waveform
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
LONG_HEADER = 5  # symbols
PLACES = 12  # symbols of a frame between which its rate of change is measured
ROUGH = 1.6  # times the noise: what the smooth fit leaves on nine carriers this seldom reaches by chance
MOST_SPENT = 0.8  # of the known cells' degrees of freedom, however many the fit claims
_SURPRISE = 2.5  # times the header's residual, in the payload's pilots
_TURN_TRUST = (0.05, 0.5)  # the share of a frame's turn that the offset takes, in fast fading and otherwise
LEAST_DRIFT_TRUST = 0.03
_PHASE_JUMP = 1.0  # radians from one carrier to the next. An echo at a quarter of a symbol makes under 0.8


class Memory(NamedTuple):
    """`drift` is in radians a symbol and a carrier. The fit follows `doppler`, in cycles a symbol.

    `swing` and `snr` are running sums of squares: of the change in the gain's size a symbol, and of the size.
    """

    noise: NoiseLevel
    drift: float = 0.0
    doppler: float = 0.0
    swing: float = 0.0
    snr: float = 0.0

    @property
    def fading(self) -> float:
        """The channel's own Doppler frequency in cycles a symbol, which no fault of an oscillator adds to."""
        return math.sqrt(self.swing / (self.snr + 1e-30)) / math.pi


class Estimate(NamedTuple):
    """`gain` has the frame's symbols, or just one. `turn` is the radians a symbol to add to the offset.

    The last gain is as exact as so many known `symbols` would make it. `memory` is for the next frame.
    `unknowns` are the degrees of freedom that rest on the payload's pilots. A frame `is_surprising` if its
    pilots do not follow from its header as earlier frames' did.
    """

    gain: np.ndarray
    noise: np.ndarray
    turn: float
    symbols: float
    memory: Memory
    unknowns: float = 0.0
    is_surprising: bool = False


class Tracker:
    """Gains and noise are in units of `scale`, which keeps them within single precision."""

    def __init__(self, waveform: Waveform, fit: type[ChannelFit] = ChannelFit) -> None:
        carriers = np.array(waveform.carriers, np.float32)
        self._levers = carriers - carriers.mean()
        self._most_drift = 2 * np.pi * _MOST_CLOCK_OFFSET * waveform.symbol_len / waveform.fft_len
        self._radians = 2 * np.pi / waveform.fft_len  # from one carrier to the next, for a sample of delay
        self._fit = fit(waveform)
        self.memory = Memory(NoiseLevel.unknown(len(carriers)))

    def sounding(self, received: np.ndarray, sent: np.ndarray, noise: np.ndarray, scale: float) -> Estimate:
        """From symbols that are known throughout, with their powers not told: each carrier by itself."""
        seen, energy, time = received * sent.conj(), power(sent), np.arange(len(sent)) - (len(sent) - 1) / 2
        seen *= phasors(np.outer((time - time[0]) * -self.memory.drift, self._levers))
        phase = unwrapped(weighted_rows(seen, (seen[0] + seen[1]).conj() / noise))
        seen *= phasors(-phase)[:, None]
        gain = seen.sum(axis=0) / energy.sum(axis=0)
        left = (seen - gain * energy) / np.sqrt(energy)
        residual, count = power(left).sum(axis=0), len(sent) - 1.0
        if len(sent) > LONG_HEADER:  # in which the channel's own change would pass for noise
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
        """`head` is the `sounding` of the symbols before the payload, and `amplitude` is the table's."""
        length, noise, found = cells.length, head.noise, self._course(cells, head)
        turn, drift, walk = found or Course(0.0, self.memory.drift, np.zeros(length))
        amplitude = amplitude * math.sqrt(self._mean_gain(head, amplitude))
        expected = min(max(_DOPPLER_ROOM * self.memory.doppler * length, CYCLES[0]), CYCLES[-1])
        fit, cells, cycles, course, walk_unknowns = self._fit_with_walk(
            cells, Course(turn, drift, walk), amplitude, noise, delay, expected
        )
        gain, unknowns = fit.gain, fit.unknowns[1] + walk_unknowns / 2
        level, own, late = self._remainder(cells, gain, head, amplitude, fit.unknowns[0] + unknowns, scale)
        pilots = len(cells.symbols) - int(head.symbols) * len(noise)
        is_surprising = late > _SURPRISE * pilots or cycles > _REFIT_HASTE**2 * expected

        more_turn, more_drift, doppler, swing, snr = self._change(gain, noise)
        old, kept = self.memory, 1 - 1 / _FADING_FRAMES
        if cycles == expected:
            doppler = math.sqrt(old.doppler**2 + (doppler**2 - old.doppler**2) / _DOPPLER_FRAMES)
        drift_next = min(max(drift + more_drift, -self._most_drift), self._most_drift)
        memory = Memory(level, drift_next, doppler, kept * old.swing + swing, kept * old.snr + snr)
        self._apply(gain, course)
        # The end of a fitted line is about twice as unsure as its mean.
        error = own / head.symbols + fit.unknowns[0] / len(cells.symbols) + 2 * fit.unknowns[1] / pilots
        turn = (turn + more_turn) * _TURN_TRUST[found is not None]
        return Estimate(gain, level.level / scale**2, turn, 1 / error, memory, unknowns, is_surprising)

    def _course(self, cells: Cells, head: Estimate) -> Course | None:
        gain, columns = head.gain[0], cells.columns
        gain = gain * np.maximum(1 - head.noise / head.symbols / (power(gain) + 1e-30), 0)
        matched = cells.seen * (gain.conj() / head.noise).astype(np.complex64)[columns]
        snr, heard = (
            cells.energy * (power(gain) / head.noise)[columns],
            power(cells.seen) / head.noise[columns],
        )
        pilots = Pilots(cells.symbols, self._levers[columns], matched, snr, heard, int(head.symbols))
        return pilots.course(cells.length, self.memory.drift, self._most_drift, self._is_still(cells.length))

    def _is_still(self, symbols: int) -> bool:
        return self.memory.doppler * symbols < _STILL

    def _without(self, cells: Cells, course: Course) -> Cells:
        phase = (
            cells.symbols * (course.turn + course.drift * self._levers[cells.columns])
            + course.walk[cells.symbols]
        )
        return cells._replace(seen=cells.seen * phasors(-phase))

    def _apply(self, gain: np.ndarray, course: Course) -> None:
        time, walk = np.arange(len(gain), dtype=np.float32), course.walk.astype(np.float32)
        gain *= phasors(np.outer(time, course.drift * self._levers + course.turn) + walk[:, None])

    def _mean_gain(self, head: Estimate, amplitude: np.ndarray) -> float:
        """The power gain for a level of 1. A carrier counts less where noise, or an interferer, drowns it."""
        level, error, seen = amplitude**2, head.noise / head.symbols, power(head.gain[0])
        rough = float((seen / error) @ (level > 0) / (level / error).sum())
        weights = level / (rough * level + error) ** 2
        return max(float(weights @ (seen - error)) / float(weights @ level), float(error.min()))

    def _fit_with_walk(
        self,
        cells: Cells,
        course: Course,
        amplitude: np.ndarray,
        noise: np.ndarray,
        delay: float,
        cycles: float,
    ) -> tuple[Fit, Cells, float, Course, float]:
        """The fit, its cells, its Doppler cycles, the course, and the walk's degrees of freedom."""
        fits, unknowns, turned = 0, None, self._without(cells, course)
        while True:
            fit, fits = self._fit(turned, amplitude, noise, delay, cycles), fits + 1
            if fits < _MOST_FITS and fit.haste > _REFIT_HASTE and cycles < CYCLES[-1]:
                cycles = min(cycles * min(fit.haste, _MOST_HASTE), CYCLES[-1])
                continue
            if unknowns is not None:
                return fit, turned, cycles, course, unknowns
            finer, unknowns = self._finer_walk(turned, course.walk, fit, noise)
            if unknowns < WALK_WORTH and not course.walk.any():
                return fit, turned, cycles, course, unknowns
            course = Course(course.turn, course.drift, finer)
            turned = self._without(cells, course)

    def _finer_walk(
        self, cells: Cells, walk: np.ndarray, fit: Fit, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        gain, weights = fit.gain[cells.symbols, cells.columns], 1 / noise[cells.columns]
        sums = 1j * cells.by_symbol((cells.seen * gain.conj()).imag * weights)
        return smooth_walk(walk, sums, cells.by_symbol(cells.energy * power(gain) * weights))

    def _remainder(
        self,
        cells: Cells,
        gain: np.ndarray,
        head: Estimate,
        amplitude: np.ndarray,
        spent: float,
        scale: float,
    ) -> tuple[NoiseLevel, float, float]:
        """Add to the fitted `gain` what each carrier has of its own, as far as it stands out of the noise.

        That is an echo beyond the prefix, or a radio's filter; or all of it, where the level is not told.
        Gives the next noise level, the mean share that counted on the told carriers, and the summed
        residuals of the payload's pilots over the noise. The fit has `spent` so many degrees of freedom.
        """
        columns, noise, told = cells.columns, head.noise, amplitude > 0
        left = cells.seen - cells.energy * gain[cells.symbols, columns]
        total, known = cells.by_carrier(cells.energy), np.bincount(columns)
        mean = (cells.by_carrier(left.real) + 1j * cells.by_carrier(left.imag)) / total
        standing = smoothed(power(mean) * total / noise * told, 9)
        own = np.where(told, (standing > ROUGH) * (1 - 1 / np.maximum(standing, 1)), 1)
        gain += (own * mean).astype(np.complex64)
        residual = power(left - cells.energy * (own * mean)[columns]) / cells.energy
        count = np.maximum(known * (1 - min(spent / float(known @ told), MOST_SPENT) * told) - own, 0.2)
        late = (residual / noise[columns])[int(head.symbols) * len(noise) :].sum()
        return self._noise_after(cells.by_carrier(residual), count, scale), own @ told / told.sum(), late

    def _change(self, gain: np.ndarray, noise: np.ndarray) -> tuple[float, ...]:
        """The turn and the drift that are left in the gain, its Doppler frequency f, `swing` and `snr`.

        In Clarke's model E|gain'|² = 2 π² f² E|gain|², of which the size has half. Fading also turns each
        carrier its own way, so the drift counts only by the share of the change that it explains.
        """
        apart, fastest = max(len(gain) // PLACES, 1), CYCLES[-1] / len(gain)
        gain = gain[::apart] / np.sqrt(noise, dtype=np.float32)
        product = (gain[1:] * gain[:-1].conj()).sum(axis=0)
        weight, turn = np.abs(product).astype(float) + 1e-30, float(np.angle(product.sum()))
        change = float(power(gain[1:] - gain[:-1]).sum()) + 1e-30
        levers = self._levers - weight @ self._levers / weight.sum()
        spread = float(weight @ levers**2) + 1e-30
        slope = float(levers @ (product * np.exp(-1j * turn)).imag) / spread
        trust = max(min(slope**2 * spread / change, 1) ** 2, LEAST_DRIFT_TRUST)
        size = np.abs(gain)
        swing, snr = (
            float(np.square(size[1:] - size[:-1]).sum()) / apart,
            float(np.square(size[1:]).sum()) * apart,
        )
        doppler = min(math.sqrt(change / apart / 2 / (snr + 1e-30)) / math.pi, fastest)
        return turn / apart, trust * slope / apart, doppler, swing, snr

    def _noise_after(self, residual: np.ndarray, count: np.ndarray, scale: float) -> NoiseLevel:
        return self.memory.noise.after(np.maximum(residual, NOISE_FLOOR * count) * scale**2, count)

"""Follows the channel through each frame, and what lasts from one frame to the next.

    received[t, k] = gain[t, k] exp(j (phase[t] + drift t k)) sent[t, k] + noise[k]

The gain is `channel_fit`'s, and the phase `phase`'s. Each is fitted in turn with the other held.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.waveform import Waveform
from .arrays import phasors, power, smoothed
from .channel_fit import CYCLES, ChannelFit, Fit
from .noise_level import NOISE_FLOOR, NoiseLevel
from .phase import best_line, rough_phase, smooth_walk

#: Carriers over which a gain is averaged where the levels are not told.
NEIGHBOURS = 5

_MOST_CLOCK_OFFSET = 2e-4
_DRIFT_STEP = 0.8  # radians at the band's edge and the frame's end, between the drifts that are tried
_COHERENT = 0.12  # of the signal: a common phase explains the pilots if it leaves less than this
_REFIT_HASTE = 1.6  # a fit that suggests so much more Doppler than it assumed is made again
_MOST_FITS = 4
_DOPPLER_FRAMES = 6  # over which the Doppler frequency is averaged
_DOPPLER_ROOM = 1.3  # the fit allows for this much more, since too little costs far more than too much
_STILL = 0.1  # cycles a frame, below which the pilots' common phase is the oscillators' and not the fading's
_PLACES = 12  # rows of a frame between which its rate of change is measured
_WALK_WORTH = 3.0  # degrees of freedom, from which a walk of the phase calls for another fit
_ROUGH = 1.6  # times the noise: what the smooth fit leaves on nine carriers this seldom reaches by chance
_SURPRISE = 2.5  # times the header's residual, in the payload's pilots


@dataclass(frozen=True)
class Memory:
    """`drift` is in radians a row and a carrier, and `doppler` in cycles a row."""

    noise: NoiseLevel
    drift: float = 0.0
    doppler: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """`gain` includes the phase. `turn` is the radians a row that the frequency offset should gain.

    `unknowns` are the degrees of freedom that rest on the payload's pilots. `rows` known rows would give
    the gain as exactly. A frame `is_surprising` if its pilots do not follow from its header as earlier
    frames' did. `memory` is what this frame would have us remember.
    """

    gain: np.ndarray
    final_gain: np.ndarray
    noise: np.ndarray
    turn: float
    unknowns: float
    rows: float
    is_surprising: bool
    memory: Memory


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
        seen, energy, time = received * sent.conj(), power(sent), np.arange(len(sent))
        seen *= phasors(np.outer(time * -self.memory.drift, self._levers))
        gain, total = seen[:2].mean(axis=0), energy.sum(axis=0)
        snr = energy @ (power(gain) / noise)
        for _ in range(2):
            sums = np.einsum("tk,k->t", seen, (gain.conj() / noise).astype(np.complex64))
            turn = best_line(sums, time, np.zeros(len(time)), np.zeros(1))[0]
            phase = turn * time + self._walk(sums * phasors(-turn * time), snr)[0]
            turned = seen * phasors(-phase)[:, None]
            gain = turned.sum(axis=0) / total
        residual = (power(turned - gain * energy) / energy).sum(axis=0)
        level = self._noise_after(residual, np.full(len(gain), len(sent) - 1.0), scale)
        memory = replace(self.memory, noise=level)
        return Estimate(gain, gain, level.level / scale**2, turn, 0.0, len(sent), False, memory)

    def smooth(self, gain: np.ndarray, error: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
        """Average gains whose levels are not told, as far as neighbours differ by their `error` alone.

        Also gives the share of the error that is left.
        """
        centring = phasors(self._levers * (delay * self._radians))
        mean = smoothed(gain * centring / error, NEIGHBOURS) / smoothed(1 / error, NEIGHBOURS) / centring
        standing = smoothed(power(gain - mean) / error, 3 * NEIGHBOURS) / (1 - 1 / NEIGHBOURS)
        own = 1 - 1 / np.maximum(standing, 1)
        return mean + (gain - mean) * own, float(np.mean(own + (1 - own) / NEIGHBOURS))

    def frame(
        self,
        received: np.ndarray,
        sent: np.ndarray,
        head: Estimate,
        amplitude: np.ndarray,
        delay: float,
        scale: float,
    ) -> Estimate:
        """`sent` is zero where it is not known. `head` is the `sounding` of the rows before the payload."""
        seen, energy, time = received * sent.conj(), power(sent), np.arange(len(sent), dtype=np.float32)
        noise, head_rows = head.noise, int(head.rows)
        turn, drift, walk, is_coherent = self._first_phase(seen, energy, head)
        seen *= phasors(np.outer(time * -drift, self._levers) - (turn * time)[:, None])
        told = amplitude > 0
        heard = np.maximum(power(head.gain[told]).sum() - noise[told].sum() / head_rows, noise[told].mean())
        amplitude = amplitude * np.sqrt(heard / power(amplitude).sum())

        cycles = min(max(_DOPPLER_ROOM * self.memory.doppler * len(sent), CYCLES[0]), CYCLES[-1])
        fits, has_walked, walk_unknowns, expected = 0, False, 0.0, cycles
        while True:
            turned = seen * phasors(-walk)[:, None]
            fit, fits = self._fit(turned, energy, amplitude, noise, delay, cycles), fits + 1
            if fits < _MOST_FITS and fit.haste > _REFIT_HASTE and cycles < CYCLES[-1]:
                cycles = min(cycles * min(fit.haste, 8), CYCLES[-1])
                continue
            if has_walked:
                break
            weights, has_walked = (1 / noise).astype(np.float32), True
            sums = np.einsum("tk,k->t", turned * fit.gain.conj(), weights)
            snr = np.einsum("tk,k->t", energy * power(fit.gain), weights)
            finer, walk_unknowns = smooth_walk(walk, sums, snr)
            if walk_unknowns < _WALK_WORTH and np.ptp(walk) == 0:
                break
            walk = finer

        gain, residual, own = self._with_rough_part(turned, energy, fit, noise, told)
        known = np.count_nonzero(energy, axis=0)
        spent = (sum(fit.unknowns) + walk_unknowns / 2) / known[told].sum()
        count = np.maximum(known * (1 - min(spent, 0.8) * told) - own, 0.2)
        level = self._noise_after(residual.sum(axis=0), count, scale)
        by_row, cells = residual @ (1 / noise), np.count_nonzero(energy, axis=1)
        late = by_row[head_rows:].sum() / max(cells[head_rows:].sum(), 1)
        is_surprising = late > _SURPRISE or cycles > _REFIT_HASTE**2 * expected

        more_turn, more_drift, doppler = self._change(gain, noise)
        if cycles == expected:
            doppler = np.sqrt(
                self.memory.doppler**2 + (doppler**2 - self.memory.doppler**2) / _DOPPLER_FRAMES
            )
        memory = Memory(
            level, float(np.clip(drift + more_drift, -self._most_drift, self._most_drift)), doppler
        )
        whole = gain * phasors(np.outer(time * drift, self._levers) + (turn * time + walk)[:, None])
        unknowns = fit.unknowns[1] + walk_unknowns / 2
        rows = 1 / (np.mean(own[told]) / head_rows + self._end_error(fit, known, head_rows))
        turn = (turn + more_turn) * (0.5 if is_coherent else 0.05)
        return Estimate(whole, whole[-1], level.level / scale**2, turn, unknowns, rows, is_surprising, memory)

    def _first_phase(
        self, seen: np.ndarray, energy: np.ndarray, head: Estimate
    ) -> tuple[float, float, np.ndarray, bool]:
        """The turn, the drift and the walk, and whether they explain the pilots. If not, none is taken."""
        rows, columns = np.nonzero(energy)
        clean = np.maximum(1 - head.noise / head.rows / (power(head.gain) + 1e-30), 0)
        matched = seen[rows, columns] * (clean * head.gain.conj() / head.noise).astype(np.complex64)[columns]
        snr = energy[rows, columns] * (clean**2 * power(head.gain) / head.noise)[columns]
        step = _DRIFT_STEP / (len(seen) * np.abs(self._levers).max())
        others = np.arange(1, int(2 * self._most_drift / step) + 1) * step
        drifts = self.memory.drift + np.concatenate([[0], others, -others])
        is_late, levers = rows >= head.rows, self._levers[columns]
        evened = np.where(is_late, matched, matched * np.float32(min(is_late.mean() / 2, 0.5)))
        turn, drift = best_line(evened, rows, levers, drifts[np.abs(drifts) <= self._most_drift])
        matched *= phasors(-rows * (turn + drift * levers))
        sums = np.bincount(rows, matched.real, len(seen)) + 1j * np.bincount(rows, matched.imag, len(seen))
        walk, unknowns = self._walk(sums, np.bincount(rows, snr, len(seen)))
        is_walking = unknowns >= _WALK_WORTH and self.memory.doppler * len(seen) < _STILL
        walk = walk if is_walking else np.zeros(len(seen))
        # What is left of the later pilots, over the noise, once the header's gain has been taken away.
        is_late = rows >= (len(seen) + head.rows) // 2
        rows, columns, signal, count = rows[is_late], columns[is_late], snr[is_late].sum(), is_late.sum()
        left = (power(seen[rows, columns]) / head.noise[columns]).sum() + signal
        left -= 2 * (matched[is_late] * phasors(-walk[rows])).real.sum()
        if left > _COHERENT * signal + count * (1 + 1 / head.rows) + 3 * np.sqrt(count):
            return 0.0, self.memory.drift, np.zeros(len(seen)), False
        return turn, drift, walk, True

    def _walk(self, sums: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, float]:
        rough = rough_phase(sums, snr)
        return smooth_walk(rough, sums * phasors(-rough), snr)

    def _with_rough_part(
        self, seen: np.ndarray, energy: np.ndarray, fit: Fit, noise: np.ndarray, told: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Add what each carrier has of its own, as far as that stands out of the noise.

        That is an echo beyond the prefix, or a radio's filter; or all of it, where the level is not told.
        Returns the gain, each known cell's squared residual, and the share taken on each carrier.
        """
        total, left = energy.sum(axis=0), seen - energy * fit.gain
        mean = left.sum(axis=0) / total
        standing = smoothed(power(mean) * total / noise * told, 9)
        own = np.where(told, np.where(standing > _ROUGH, 1 - 1 / np.maximum(standing, 1), 0), 1)
        extra = (own * mean).astype(np.complex64)
        return fit.gain + extra, power(left - energy * extra) / (energy + np.float32(1e-20)), own

    def _end_error(self, fit: Fit, known: np.ndarray, head_rows: int) -> float:
        """The variance of the last row's gain over the noise: a line's end is twice as unsure as its mean."""
        pilots = max(known.sum() - head_rows * len(known), 1)
        return fit.unknowns[0] / known.sum() + 2 * fit.unknowns[1] / pilots

    def _change(self, gain: np.ndarray, noise: np.ndarray) -> tuple[float, float, float]:
        """The turn and the drift that are left in the gain, and its Doppler frequency f.

        In Clarke's model E|gain'|² = 2 π² f² E|gain|². Fading also turns each carrier its own way, so the
        drift counts only by the share of the change that it explains.
        """
        apart = max(len(gain) // _PLACES, 1)
        gain = gain[::apart] / np.sqrt(noise)
        product = (gain[1:] * gain[:-1].conj()).sum(axis=0)
        weight, turn = np.abs(product) + 1e-30, float(np.angle(product.sum()))
        change = float(power(gain[1:] - gain[:-1]).sum()) + 1e-30
        levers = self._levers - weight @ self._levers / weight.sum()
        spread = weight @ levers**2 + 1e-30
        slope = float(levers @ (product * np.exp(-1j * turn)).imag / spread)
        trust = max(min(slope**2 * spread / change, 1) ** 2, 0.03)
        doppler = np.sqrt(change / float(power(gain[1:]).sum() + 1e-30) / 2) / np.pi
        return turn / apart, trust * slope / apart, min(doppler / apart, CYCLES[-1] / len(gain) / apart)

    def _noise_after(self, residual: np.ndarray, count: np.ndarray, scale: float) -> NoiseLevel:
        return self.memory.noise.after(np.maximum(residual, NOISE_FLOOR * count) * scale**2, count)

"""Estimates the channel through each frame, and remembers what lasts from one frame to the next.

For symbol t and carrier k,

    received[t, k] = gain[t, k] exp(j phase[t, k]) sent[t, k] + noise

`channel_fit` estimates the gain, and `phase` the oscillators' phase. Each is fitted in turn with the other
held. What they leave of the known cells, the residual, measures the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import phasors, power, smoothed, weighted_rows
from ...model.waveform import Waveform
from ..frame.layout import SMOOTHED_OVER
from .channel_fit import DOPPLER_GRID, ChannelFit, FittedChannel
from .estimates import ChannelEstimate, KnownCells, TrackerMemory
from .noise_level import NOISE_FLOOR, NoiseLevel
from .phase import MIN_PHASE_NOISE_DOF, MatchedCells, PhaseModel, smooth_phase_noise, unwrapped

#: Carriers over which the gains' scatter about that average is judged, since one carrier's is too noisy.
SCATTER_CARRIERS = 3 * SMOOTHED_OVER
#: In a head of more symbols than this, the channel's own change would pass for noise.
LONG_HEAD = 5
#: The rate of change is measured between about so many symbols of a frame.
CHANGE_SAMPLES = 12
#: On `DETAIL_CARRIERS` carriers, what the smooth fit leaves is seldom this many times the noise by chance.
DETAIL_THRESHOLD = 1.6
DETAIL_CARRIERS = 9
#: The share of the known cells' degrees of freedom that a fit is taken to spend, however many it claims.
MAX_SPENT_SHARE = 0.8
#: The degrees of freedom that a carrier's residual has at least, so that its noise stays defined.
MIN_RESIDUAL_DOF = 0.2
#: The least share of a measured clock drift that is taken, so that the drift converges even in fading.
MIN_DRIFT_TRUST = 0.03

_MAX_CLOCK_OFFSET = 2e-4  # 200 ppm
_REFIT_RATIO = 1.6  # a fit that suggests so many times the Doppler frequency it assumed is made again
_MAX_REFIT_RATIO = 8.0  # with `_MAX_FITS`, this gets from a still channel to the fastest within one frame
_MAX_FITS = 4
_DOPPLER_FRAMES = 6  # over which the Doppler frequency is averaged
_FADING_FRAMES = 20  # and the channel's own Doppler frequency, which must span several fades
_DOPPLER_MARGIN = 1.3  # the fit allows for this much more, since too little costs far more than too much
_STILL_CYCLES = 0.1  # a frame. Below this, the pilots' common phase is the oscillators' and not the fading's
_SURPRISING_RESIDUAL = 2.5  # times the head's noise, in the payload's pilots
_OFFSET_LOOP_GAIN = 0.5  # the share of a frame's phase step that goes into the carrier offset
_FADING_OFFSET_LOOP_GAIN = 0.05  # and the share in fast fading, which turns the phase too
_PHASE_JUMP = 1.0  # radians from one carrier to the next. An echo at a quarter of a symbol makes under 0.8


class Residuals(NamedTuple):
    """What the known cells show once the channel is fitted.

    Attributes:
        noise: The running noise estimate, with this frame in it.
        detail_share: The mean share of its own detail that a carrier was given, beyond the smooth fit.
        pilot_residual: The sum over the payload's pilots of the squared residual over the noise.
    """

    noise: NoiseLevel
    detail_share: float
    pilot_residual: float


class ChannelChange(NamedTuple):
    """How a fitted gain changes through its frame. Its units are as in `PhaseModel` and `TrackerMemory`."""

    phase_step: float
    clock_drift: float
    doppler: float
    envelope_change: float
    envelope_power: float


class _JointFit(NamedTuple):
    """The `cells` have the `phase` removed. `doppler` is what the last fit assumed, in cycles a frame."""

    channel: FittedChannel
    cells: KnownCells
    doppler: float
    phase: PhaseModel
    phase_noise_dof: float


class Tracker:
    """The channel estimator. Gains and noise are in units of each frame's `scale`.

    Args:
        waveform: The link's waveform.
        fit: The Wiener filter's class, compiled or not.

    Attributes:
        memory: What the frames so far have shown. No method here changes it: the caller stores an
            estimate's memory once the frame has proved sound.
    """

    def __init__(self, waveform: Waveform, fit: type[ChannelFit] = ChannelFit) -> None:
        carriers = np.array(waveform.carriers, np.float32)
        self._centred_carriers = carriers - carriers.mean()
        self._max_drift = 2 * np.pi * _MAX_CLOCK_OFFSET * waveform.symbol_len / waveform.fft_len
        self._radians_per_delay = 2 * np.pi / waveform.fft_len  # from a carrier to the next, for one sample
        self._fit = fit(waveform)
        self.memory = TrackerMemory(NoiseLevel.unknown(len(carriers)))

    def estimate_head(
        self, received: np.ndarray, sent: np.ndarray, noise: np.ndarray, scale: float
    ) -> ChannelEstimate:
        """Estimate each carrier's gain by itself, by least squares, from symbols that are known throughout.

        Args:
            received: The head's points, of shape (symbols, carriers).
            sent: What was sent in the same cells, before each carrier's power was applied.
            noise: A first estimate of each carrier's noise, to weight the carriers by.
            scale: The unit of `received`, in the stream's own units.
        """
        symbols = len(sent)
        time = np.arange(symbols) - (symbols - 1) / 2
        energy = power(sent)
        correlation = received * sent.conj()
        correlation *= phasors(np.outer((time - time[0]) * -self.memory.clock_drift, self._centred_carriers))
        training_gain = correlation[0] + correlation[1]
        common_phase = unwrapped(weighted_rows(correlation, training_gain.conj() / noise))
        correlation *= phasors(-common_phase)[:, None]
        gain = correlation.sum(axis=0) / energy.sum(axis=0)

        errors = (correlation - gain * energy) / np.sqrt(energy)
        residual = power(errors).sum(axis=0)
        dof = symbols - 1.0
        if symbols > LONG_HEAD:  # take out each carrier's slope in time
            residual = residual - power(weighted_rows(errors.T, time)) / (time @ time)
            dof -= 1
        level = self._updated_noise(residual, np.full(len(gain), dof), scale)
        phase_step = float(common_phase @ time / (time @ time))
        memory = self.memory._replace(noise=level)
        return ChannelEstimate(gain[None], level.level / scale**2, phase_step, symbols, memory)

    def smooth(self, gain: np.ndarray, error: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
        """Average gains across carriers, as far as neighbours differ by their error alone.

        This is for carriers whose powers are not known, so that the gain may truly step between them.

        Args:
            gain: Each carrier's gain.
            error: The variance of each gain's error.
            delay: The channel's mean delay in samples, whose phase slope is kept out of the average.

        Returns:
            The smoothed gains, and the share of the error's variance that is left.
        """
        centring = self._centring(delay)
        mean = (
            smoothed(gain * centring / error, SMOOTHED_OVER) / smoothed(1 / error, SMOOTHED_OVER) / centring
        )
        scatter = smoothed(power(gain - mean) / error, SCATTER_CARRIERS) / (
            1 - 1 / SMOOTHED_OVER
        )  # 1 in noise
        detail = 1 - 1 / np.maximum(scatter, 1)  # the Wiener factor for a carrier's difference from the mean
        error_share = (1 + (SMOOTHED_OVER - 1) * float(detail.sum()) / len(detail)) / SMOOTHED_OVER
        return mean + (gain - mean) * detail, error_share

    def near_phase_jump(self, gain: np.ndarray, delay: float) -> np.ndarray:
        """Mark the two carriers on each side of any jump in phase that no echo within the prefix makes."""
        centred = gain * self._centring(delay)
        is_jump = np.abs(np.angle(centred[1:] * centred[:-1].conj())) > _PHASE_JUMP
        return np.convolve(is_jump, np.ones(4))[1:-1] > 0

    def estimate_frame(
        self, cells: KnownCells, head: ChannelEstimate, amplitude: np.ndarray, delay: float, scale: float
    ) -> ChannelEstimate:
        """Estimate the gain in every cell of a frame that has a payload.

        Args:
            cells: The head's cells, and the payload's pilots.
            head: The result of `estimate_head` for this frame.
            amplitude: Each carrier's amplitude relative to the strongest, by the table. It is zero for a
                carrier whose power the table does not give.
            delay: The channel's mean delay, in samples from the FFT window's start.
            scale: The unit of the cells, in the stream's own units.
        """
        phase = self._fit_phase(cells, head)
        loop_gain = _OFFSET_LOOP_GAIN
        if phase is None:  # the channel has changed since the head, and the fit must follow the phase too
            phase = PhaseModel(0.0, self.memory.clock_drift, np.zeros(cells.frame_len))
            loop_gain = _FADING_OFFSET_LOOP_GAIN

        amplitude = amplitude * math.sqrt(self._mean_power_gain(head, amplitude))
        expected_doppler = _DOPPLER_MARGIN * self.memory.doppler * cells.frame_len
        expected_doppler = min(max(expected_doppler, DOPPLER_GRID[0]), DOPPLER_GRID[-1])
        joint = self._fit_jointly(cells, phase, amplitude, head.noise, delay, expected_doppler)
        channel = joint.channel
        gain = channel.gain

        pilot_dof = channel.change_dof + joint.phase_noise_dof / 2  # a phase is half of a complex unknown
        residuals = self._add_detail(joint.cells, gain, head, amplitude, channel.mean_dof + pilot_dof, scale)
        change = self._measure_change(gain, head.noise)
        memory = self._next_memory(residuals.noise, phase, change, joint.doppler != expected_doppler)
        self._restore_phase(gain, joint.phase)

        known = len(cells.symbols)
        pilots = known - int(head.equivalent_symbols) * len(head.noise)
        is_surprising = (
            residuals.pilot_residual > _SURPRISING_RESIDUAL * pilots
            or joint.doppler > _REFIT_RATIO**2 * expected_doppler
        )
        # The last symbol's error over the noise. The end of a fitted line is twice as unsure as its mean.
        detail_error = residuals.detail_share / head.equivalent_symbols
        error = detail_error + channel.mean_dof / known + 2 * channel.change_dof / pilots
        phase_step = (phase.phase_step + change.phase_step) * loop_gain
        noise = residuals.noise.level / scale**2
        return ChannelEstimate(gain, noise, phase_step, 1 / error, memory, pilot_dof, is_surprising)

    def _next_memory(
        self, noise: NoiseLevel, phase: PhaseModel, change: ChannelChange, was_refitted: bool
    ) -> TrackerMemory:
        """Average a frame into the memory. A Doppler frequency that forced a refit is believed at once."""
        old = self.memory
        doppler = change.doppler
        if not was_refitted:
            doppler = math.sqrt(old.doppler**2 + (doppler**2 - old.doppler**2) / _DOPPLER_FRAMES)
        drift = min(max(phase.clock_drift + change.clock_drift, -self._max_drift), self._max_drift)
        decay = 1 - 1 / _FADING_FRAMES
        envelope_change = decay * old.envelope_change + change.envelope_change
        envelope_power = decay * old.envelope_power + change.envelope_power
        return TrackerMemory(noise, drift, doppler, envelope_change, envelope_power)

    def _centring(self, delay: float) -> np.ndarray:
        """The phasor for each carrier that undoes a delay of so many samples."""
        return phasors(self._centred_carriers * (delay * self._radians_per_delay))

    def _fit_phase(self, cells: KnownCells, head: ChannelEstimate) -> PhaseModel | None:
        """The oscillators' phase against the head's gain, or None if no phase explains the pilots."""
        columns = cells.columns
        wiener_factor = 1 - head.noise / head.equivalent_symbols / (power(head.gain[0]) + 1e-30)
        gain = head.gain[0] * np.maximum(wiener_factor, 0)
        matched = MatchedCells(
            symbols=cells.symbols,
            centred_carriers=self._centred_carriers[columns],
            matched=cells.correlation * (gain.conj() / head.noise).astype(np.complex64)[columns],
            snr=cells.energy * (power(gain) / head.noise)[columns],
            received_power=power(cells.correlation) / head.noise[columns],
            head_len=int(head.equivalent_symbols),
        )
        is_still = self._is_still(cells.frame_len)
        return matched.fit_phase(cells.frame_len, self.memory.clock_drift, self._max_drift, is_still)

    def _is_still(self, frame_len: int) -> bool:
        return self.memory.doppler * frame_len < _STILL_CYCLES

    def _remove_phase(self, cells: KnownCells, phase: PhaseModel) -> KnownCells:
        steps = phase.phase_step + phase.clock_drift * self._centred_carriers[cells.columns]
        radians = cells.symbols * steps + phase.phase_noise[cells.symbols]
        return cells.with_correlation(cells.correlation * phasors(-radians))

    def _restore_phase(self, gain: np.ndarray, phase: PhaseModel) -> None:
        """Turn `gain` by the `phase` in place, so that it describes the cells as they were received."""
        time = np.arange(len(gain), dtype=np.float32)
        steps = phase.clock_drift * self._centred_carriers + phase.phase_step
        gain *= phasors(np.outer(time, steps) + phase.phase_noise.astype(np.float32)[:, None])

    def _mean_power_gain(self, head: ChannelEstimate, amplitude: np.ndarray) -> float:
        """The mean |gain|² of a carrier whose `amplitude` is 1, which scales the Wiener filter's prior.

        It is a weighted least-squares fit, in which a carrier counts less where noise drowns it.
        """
        sent_power = amplitude**2
        error = head.noise / head.equivalent_symbols
        measured = power(head.gain[0])
        first_guess = float((measured / error) @ (sent_power > 0) / (sent_power / error).sum())
        weights = sent_power / (first_guess * sent_power + error) ** 2
        power_gain = float(weights @ (measured - error)) / float(weights @ sent_power)
        return max(power_gain, float(error.min()))

    def _fit_jointly(
        self,
        cells: KnownCells,
        phase: PhaseModel,
        amplitude: np.ndarray,
        noise: np.ndarray,
        delay: float,
        doppler: float,
    ) -> _JointFit:
        """Fit the channel; measure the phase noise against it; and if there is any, fit the channel again."""
        fits = 0

        def fit_channel(corrected: KnownCells) -> FittedChannel:
            """Raise `doppler` for as long as the fit asks for more."""
            nonlocal fits, doppler
            while True:
                channel = self._fit(corrected, amplitude, noise, delay, doppler)
                fits += 1
                needs_more = channel.doppler_ratio > _REFIT_RATIO and doppler < DOPPLER_GRID[-1]
                if not needs_more or fits >= _MAX_FITS:
                    return channel
                doppler = min(doppler * min(channel.doppler_ratio, _MAX_REFIT_RATIO), DOPPLER_GRID[-1])

        corrected = self._remove_phase(cells, phase)
        channel = fit_channel(corrected)
        phase_noise, dof = self._refine_phase_noise(corrected, phase.phase_noise, channel.gain, noise)
        if dof < MIN_PHASE_NOISE_DOF and not phase.phase_noise.any():
            return _JointFit(channel, corrected, doppler, phase, dof)

        phase = PhaseModel(phase.phase_step, phase.clock_drift, phase_noise)
        corrected = self._remove_phase(cells, phase)
        channel = fit_channel(corrected)
        return _JointFit(channel, corrected, doppler, phase, dof)

    def _refine_phase_noise(
        self, cells: KnownCells, phase_noise: np.ndarray, gain: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A better `phase_noise` and its degrees of freedom, from cells that have the first one removed."""
        cell_gain = gain[cells.symbols, cells.columns]
        weights = 1 / noise[cells.columns]
        quadrature = cells.sum_by_symbol((cells.correlation * cell_gain.conj()).imag * weights)
        snr = cells.sum_by_symbol(cells.energy * power(cell_gain) * weights)
        return smooth_phase_noise(phase_noise, quadrature, snr)

    def _add_detail(
        self,
        cells: KnownCells,
        gain: np.ndarray,
        head: ChannelEstimate,
        amplitude: np.ndarray,
        spent_dof: float,
        scale: float,
    ) -> Residuals:
        """Add each carrier's mean residual to `gain` in place, as far as it stands out of the noise.

        Such detail is an echo beyond the prefix, or a radio's filter. A carrier whose `amplitude` is zero was
        not fitted, so its detail is its whole gain. What remains is noise, with fewer degrees of freedom by
        the fit's `spent_dof` and by the detail.
        """
        columns = cells.columns
        is_fitted = amplitude > 0
        errors = cells.correlation - cells.energy * gain[cells.symbols, columns]
        energy = cells.sum_by_carrier(cells.energy)
        mean_error = (cells.sum_by_carrier(errors.real) + 1j * cells.sum_by_carrier(errors.imag)) / energy
        over_noise = smoothed(
            np.where(is_fitted, power(mean_error) * energy / head.noise, 0), DETAIL_CARRIERS
        )
        wiener_factor = np.where(over_noise > DETAIL_THRESHOLD, 1 - 1 / np.maximum(over_noise, 1), 0)
        detail_share = np.where(is_fitted, wiener_factor, 1)
        detail = detail_share * mean_error
        gain += detail.astype(np.complex64)

        residual = power(errors - cells.energy * detail[columns]) / cells.energy
        cell_counts = np.bincount(columns)
        spent_share = min(spent_dof / float(cell_counts[is_fitted].sum()), MAX_SPENT_SHARE)
        unspent = np.where(is_fitted, cell_counts * (1 - spent_share), cell_counts)
        dof = np.maximum(unspent - detail_share, MIN_RESIDUAL_DOF)
        head_cells = int(head.equivalent_symbols) * len(head.noise)
        return Residuals(
            noise=self._updated_noise(cells.sum_by_carrier(residual), dof, scale),
            detail_share=detail_share[is_fitted].mean(),
            pilot_residual=(residual / head.noise[columns])[head_cells:].sum(),
        )

    def _measure_change(self, gain: np.ndarray, noise: np.ndarray) -> ChannelChange:
        """The phase step and the clock drift that are left in the fitted `gain`, and how fast it fades.

        In Clarke's model E|d gain / dt|² = 2 π² f² E|gain|², for a Doppler frequency f. Fading also turns
        each carrier its own way, so the drift counts only by the share of the change that it explains.
        """
        stride = max(len(gain) // CHANGE_SAMPLES, 1)
        max_doppler = DOPPLER_GRID[-1] / len(gain)
        whitened = gain[::stride] / np.sqrt(noise, dtype=np.float32)
        rotation = (whitened[1:] * whitened[:-1].conj()).sum(axis=0)  # of each carrier, in a stride
        common_step = float(np.angle(rotation.sum()))
        change = float(power(whitened[1:] - whitened[:-1]).sum()) + 1e-30

        # The drift is the weighted slope of the rotation across the carriers.
        weight = np.abs(rotation).astype(float) + 1e-30
        distance = self._centred_carriers - weight @ self._centred_carriers / weight.sum()
        second_moment = float(weight @ distance**2) + 1e-30
        slope = float(distance @ (rotation * np.exp(-1j * common_step)).imag) / second_moment
        explained = min(slope**2 * second_moment / change, 1)
        trust = max(explained**2, MIN_DRIFT_TRUST)

        envelope = np.abs(whitened)
        envelope_change = float(np.square(envelope[1:] - envelope[:-1]).sum()) / stride
        envelope_power = float(np.square(envelope[1:]).sum()) * stride
        doppler = min(math.sqrt(change / stride / 2 / (envelope_power + 1e-30)) / math.pi, max_doppler)
        drift = trust * slope / stride
        return ChannelChange(common_step / stride, drift, doppler, envelope_change, envelope_power)

    def _updated_noise(self, residual: np.ndarray, dof: np.ndarray, scale: float) -> NoiseLevel:
        """The running noise with a frame's `residual` averaged in, converted to the stream's own units."""
        return self.memory.noise.updated(np.maximum(residual, NOISE_FLOOR * dof) * scale**2, dof)

"""Compiled forms of `tracker`, whose methods explain the estimates.

A two-dimensional array has shape (symbols, carriers), and the carriers are its inner loop, since they lie
side by side in memory. The arguments `symbols`, `columns`, `correlation` and `energy` are the arrays of
`estimates.KnownCells`. `level` and `level_count` are those of the running `NoiseLevel`.
"""

import math

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, scaled, smoothed
from ...jit import Doubles, Floats, Gains, Ints, Points, Points2, kernel
from ...model.waveform import Waveform
from ..frame.layout import SMOOTHED_OVER
from . import phase_kernels
from .channel_fit import DOPPLER_GRID
from .channel_fit_kernels import CompiledChannelFit
from .estimates import ChannelEstimate, KnownCells
from .noise_level import NoiseLevel
from .noise_level_kernels import updated_noise
from .phase import PhaseModel
from .tracker import (
    CHANGE_SAMPLES,
    DETAIL_CARRIERS,
    DETAIL_THRESHOLD,
    LONG_HEAD,
    MAX_SPENT_SHARE,
    MIN_DRIFT_TRUST,
    MIN_RESIDUAL_DOF,
    SCATTER_CARRIERS,
    ChannelChange,
    Residuals,
    Tracker,
)


class CompiledTracker(Tracker):
    """A `Tracker` whose passes over the cells are kernels."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform, CompiledChannelFit)

    def estimate_head(
        self, received: np.ndarray, sent: np.ndarray, noise: np.ndarray, scale: float
    ) -> ChannelEstimate:
        old = self.memory.noise
        gain, phase_step, level, count = _estimate_head(
            received,
            sent,
            noise,
            scale,
            self._centred_carriers,
            self.memory.clock_drift,
            old.level,
            old.count,
        )
        memory = self.memory._replace(noise=NoiseLevel(level, count))
        return ChannelEstimate(gain, level / scale**2, phase_step, len(sent), memory)

    def smooth(self, gain: np.ndarray, error: np.ndarray, delay: float) -> tuple[np.ndarray, float]:
        phase_slope = delay * self._radians_per_delay
        return _smooth(gain.astype(complex, copy=False), error, self._centred_carriers, phase_slope)

    def _fit_phase(self, cells: KnownCells, head: ChannelEstimate) -> PhaseModel | None:
        is_explained, phase_step, drift, phase_noise = phase_kernels.fit_phase(
            *cells,
            self._centred_carriers,
            head.gain,
            head.noise,
            int(head.equivalent_symbols),
            self.memory.clock_drift,
            self._max_drift,
            self._is_still(cells.frame_len),
        )
        if not is_explained:
            return None
        return PhaseModel(phase_step, drift, phase_noise)

    def _remove_phase(self, cells: KnownCells, phase: PhaseModel) -> KnownCells:
        return cells.with_correlation(
            _remove_phase(cells.symbols, cells.columns, cells.correlation, self._centred_carriers, *phase)
        )

    def _restore_phase(self, gain: np.ndarray, phase: PhaseModel) -> None:
        _restore_phase(gain, self._centred_carriers, *phase)

    def _mean_power_gain(self, head: ChannelEstimate, amplitude: np.ndarray) -> float:
        return _mean_power_gain(head.gain, head.noise, head.equivalent_symbols, amplitude)

    def _refine_phase_noise(
        self, cells: KnownCells, phase_noise: np.ndarray, gain: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        return phase_kernels.refine_phase_noise(
            cells.symbols, cells.columns, cells.correlation, cells.energy, phase_noise, gain, noise
        )

    def _add_detail(
        self,
        cells: KnownCells,
        gain: np.ndarray,
        head: ChannelEstimate,
        amplitude: np.ndarray,
        spent_dof: float,
        scale: float,
    ) -> Residuals:
        level, count, detail_share, pilot_residual = _add_detail(
            cells.symbols,
            cells.columns,
            cells.correlation,
            cells.energy,
            gain,
            head.noise,
            int(head.equivalent_symbols),
            amplitude,
            spent_dof,
            scale,
            self.memory.noise.level,
            self.memory.noise.count,
        )
        return Residuals(NoiseLevel(level, count), detail_share, pilot_residual)

    def _measure_change(self, gain: np.ndarray, noise: np.ndarray) -> ChannelChange:
        return ChannelChange(*_measure_change(gain, noise, self._centred_carriers))


@kernel
def _estimate_head(
    received: Points2,
    sent: Points2,
    noise: Doubles,
    scale: float,
    centred_carriers: Floats,
    drift: float,
    level: Doubles,
    level_count: Doubles,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """gain[k] = Σ received conj(sent) exp(-j phase) / Σ |sent|², over the head's symbols.

    It makes three passes, each of which needs the one before: for the clock drift, for each symbol's common
    phase and the gain, and for the residuals.

    Returns the gain, of shape (1, carriers); the phase step; and the next noise level and its count.
    """
    symbols, carriers = sent.shape
    middle = (symbols - 1) / 2
    second_moment = symbols * (symbols * symbols - 1) / 12  # Σ (t - middle)²
    correlation = np.empty((symbols, carriers), np.complex64)
    for symbol in range(symbols):
        for k in range(carriers):
            undo_drift = phasor(-symbol * drift * centred_carriers[k])
            correlation[symbol, k] = received[symbol, k] * sent[symbol, k].conjugate() * undo_drift

    weights = np.empty(carriers, np.complex128)
    for k in range(carriers):
        weights[k] = scaled(np.complex128(correlation[0, k] + correlation[1, k]).conjugate(), 1 / noise[k])
    gain = np.zeros((1, carriers), np.complex64)
    energy = np.zeros(carriers)
    previous = 1 + 0j
    common_phase = 0.0
    phase_step = 0.0
    for symbol in range(symbols):
        total = 0j
        for k in range(carriers):
            total += correlation[symbol, k] * weights[k]
        common_phase += angle(total * previous.conjugate())
        previous = total
        phase_step += common_phase * (symbol - middle) / second_moment
        undo_phase = phasor(-common_phase)
        for k in range(carriers):
            correlation[symbol, k] *= undo_phase
            gain[0, k] += correlation[symbol, k]
            energy[k] += norm(sent[symbol, k])
    for k in range(carriers):
        gain[0, k] = scaled(gain[0, k], np.float32(1 / energy[k]))

    residual = np.zeros(carriers)
    slope = np.zeros(carriers, np.complex128)
    for symbol in range(symbols):
        for k in range(carriers):
            cell_energy = norm(sent[symbol, k])
            difference = correlation[symbol, k] - scaled(gain[0, k], cell_energy)
            error = np.complex128(scaled(difference, np.float32(1) / np.sqrt(cell_energy)))
            residual[k] += norm(error)
            slope[k] += scaled(error, symbol - middle)
    dof = np.empty(carriers)
    for k in range(carriers):
        dof[k] = symbols - 1
        if symbols > LONG_HEAD:
            residual[k] -= norm(slope[k]) / second_moment
            dof[k] -= 1
    level, level_count = updated_noise(level, level_count, residual, dof, scale)
    return gain, phase_step, level, level_count


@kernel
def _smooth(
    gain: Gains, error: Doubles, centred_carriers: Floats, phase_slope: float
) -> tuple[np.ndarray, float]:
    """Each carrier's gain drawn towards its neighbours' weighted mean, and the share of the error left.

    See `Tracker.smooth`. `phase_slope` is the mean delay's radians from one carrier to the next. A moving
    average comes between each two loops. To save allocations, two arrays are used twice, as marked.
    """
    carriers = len(gain)
    width = np.int64(SMOOTHED_OVER)  # not a literal, for each of which Numba would compile `smoothed` again
    real = np.empty(carriers)
    imag = np.empty(carriers)
    weights = np.empty(carriers)
    centring = np.empty(carriers, np.complex128)
    for k in range(carriers):
        weights[k] = 1 / error[k]
        centring[k] = phasor(centred_carriers[k] * phase_slope)
        centred = gain[k] * centring[k]
        real[k] = centred.real * weights[k]
        imag[k] = centred.imag * weights[k]
    real = smoothed(real, width)
    imag = smoothed(imag, width)
    mean_weights = smoothed(weights, width)

    result = centring  # used again
    deviation = weights  # used again
    for k in range(carriers):
        result[k] = scaled(complex(real[k], imag[k]) * centring[k].conjugate(), 1 / mean_weights[k])
        deviation[k] *= norm(gain[k] - result[k]) / (1 - 1 / SMOOTHED_OVER)
    scatter = smoothed(deviation, np.int64(SCATTER_CARRIERS))

    total_detail = 0.0
    for k in range(carriers):
        detail = 1 - 1 / max(scatter[k], 1.0)
        result[k] += scaled(gain[k] - result[k], detail)
        total_detail += detail
    return result, (1 + (SMOOTHED_OVER - 1) * total_detail / carriers) / SMOOTHED_OVER


@kernel
def _remove_phase(
    symbols: Ints,
    columns: Ints,
    correlation: Points,
    centred_carriers: Floats,
    phase_step: float,
    drift: float,
    phase_noise: Doubles,
) -> np.ndarray:
    """correlation · exp(-j phase) for each cell. The look-ups have their own loop, so the rest is SIMD."""
    phases = np.empty(len(symbols))
    corrected = np.empty(len(symbols), np.complex64)
    for cell in range(len(symbols)):
        symbol = symbols[cell]
        phases[cell] = symbol * (phase_step + drift * centred_carriers[columns[cell]]) + phase_noise[symbol]
    for cell in range(len(symbols)):
        corrected[cell] = correlation[cell] * phasor(-phases[cell])
    return corrected


@kernel
def _restore_phase(
    gain: Points2, centred_carriers: Floats, phase_step: float, drift: float, phase_noise: Doubles
) -> None:
    """Multiply every cell of `gain` by exp(j phase), in place.

    Each carrier's phasor for the drift is carried from symbol to symbol by one product, in place of a sine
    and a cosine. Over a frame it stays right to -90 dB.
    """
    carriers = len(centred_carriers)
    steps = np.empty(carriers, np.complex64)
    drifted = np.ones(carriers, np.complex64)
    for k in range(carriers):
        steps[k] = complex(math.cos(drift * centred_carriers[k]), math.sin(drift * centred_carriers[k]))
    for symbol in range(len(gain)):
        common = phasor(symbol * phase_step + phase_noise[symbol])
        for k in range(carriers):
            gain[symbol, k] *= drifted[k] * common
            drifted[k] *= steps[k]


@kernel
def _mean_power_gain(head_gain: Points2, noise: Doubles, head_len: float, amplitude: Doubles) -> float:
    """The P for which |head_gain|² - noise / head_len best matches P amplitude², by weighted least squares.

    The weights depend on P, so the first loop makes a first guess at P.
    """
    measured_snr = 0.0
    sent_snr = 0.0
    for k in range(len(noise)):
        if amplitude[k] > 0:
            measured_snr += norm(head_gain[0, k]) / noise[k]
        sent_snr += amplitude[k] ** 2 / noise[k]
    first_guess = measured_snr / sent_snr

    measured = 0.0
    expected = 0.0
    least_error = math.inf
    for k in range(len(noise)):
        sent_power = amplitude[k] ** 2
        error = noise[k] / head_len
        weight = sent_power / (first_guess * sent_power + error) ** 2
        measured += weight * (norm(head_gain[0, k]) - error)
        expected += weight * sent_power
        least_error = min(least_error, error)
    return max(measured / expected, least_error)


@kernel
def _add_detail(
    symbols: Ints,
    columns: Ints,
    correlation: Points,
    energy: Floats,
    gain: Points2,
    noise: Doubles,
    head_len: int,
    amplitude: Doubles,
    spent_dof: float,
    scale: float,
    level: Doubles,
    level_count: Doubles,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Add each carrier's mean error to `gain` as far as it stands out, and measure the noise in the rest.

    See `Tracker._add_detail`. The cells are passed twice: for the mean errors, and then for the residuals.

    Returns the next noise level and its count, and the other two fields of `Residuals`.
    """
    carriers = len(noise)
    errors = np.empty(len(symbols), np.complex64)
    carrier_energy = np.zeros(carriers)
    dof = np.zeros(carriers)  # at first, the count of cells
    mean_error = np.zeros(carriers, np.complex128)
    for cell in range(len(symbols)):
        k = columns[cell]
        errors[cell] = correlation[cell] - scaled(gain[symbols[cell], k], energy[cell])
        carrier_energy[k] += energy[cell]
        dof[k] += 1
        mean_error[k] += errors[cell]

    error_snr = carrier_energy  # used again, to save an allocation
    fitted_carriers = 0.0
    fitted_cells = 0.0
    for k in range(carriers):
        mean_error[k] = scaled(mean_error[k], 1 / carrier_energy[k])
        if amplitude[k] > 0:
            error_snr[k] *= norm(mean_error[k]) / noise[k]
            fitted_carriers += 1
            fitted_cells += dof[k]
        else:
            error_snr[k] = 0
    over_noise = smoothed(error_snr, DETAIL_CARRIERS)
    spent_share = min(spent_dof / fitted_cells, MAX_SPENT_SHARE)

    detail = np.empty(carriers, np.complex64)
    total_share = 0.0
    for k in range(carriers):
        share = 1.0
        if amplitude[k] > 0:
            share = 1 - 1 / over_noise[k] if over_noise[k] > DETAIL_THRESHOLD else 0.0
            total_share += share
            dof[k] *= 1 - spent_share
        detail[k] = scaled(mean_error[k], share)
        dof[k] = max(dof[k] - share, MIN_RESIDUAL_DOF)

    residual = np.zeros(carriers)
    pilot_residual = 0.0
    for cell in range(len(symbols)):
        k = columns[cell]
        square = norm(errors[cell] - scaled(detail[k], energy[cell])) / energy[cell]
        residual[k] += square
        if symbols[cell] >= head_len:
            pilot_residual += square / noise[k]
    for symbol in range(len(gain)):
        for k in range(carriers):
            gain[symbol, k] += detail[k]
    level, level_count = updated_noise(level, level_count, residual, dof, scale)
    return level, level_count, total_share / fitted_carriers, pilot_residual


@kernel
def _measure_change(
    gain: Points2, noise: Doubles, centred_carriers: Floats
) -> tuple[float, float, float, float, float]:
    """The fields of a `ChannelChange`, from symbols of `gain` that are a stride apart.

    See `Tracker._measure_change`. One pass gathers every sum, in single precision so that it becomes SIMD.
    """
    stride = max(len(gain) // CHANGE_SAMPLES, 1)
    carriers = len(noise)
    rotation = np.zeros(carriers, np.complex64)
    last_envelope = np.empty(carriers, np.float32)
    whitening = np.empty(carriers, np.float32)
    for k in range(carriers):
        whitening[k] = 1 / math.sqrt(noise[k])
        last_envelope[k] = np.sqrt(norm(gain[0, k])) * whitening[k]
    change = np.float32(0)
    envelope_change = np.float32(0)
    envelope_power = np.float32(0)
    for symbol in range(stride, len(gain), stride):
        earlier = gain[symbol - stride]
        later = gain[symbol]
        for k in range(carriers):
            before = scaled(earlier[k], whitening[k])
            after = scaled(later[k], whitening[k])
            envelope = np.sqrt(norm(after))
            rotation[k] += after * before.conjugate()
            change += norm(after - before)
            envelope_power += envelope * envelope
            envelope_step = envelope - last_envelope[k]
            envelope_change += envelope_step * envelope_step
            last_envelope[k] = envelope

    # The drift is the weighted slope of the rotation across the carriers.
    weight = np.empty(carriers)
    total_rotation = 0j
    total_weight = 0.0
    first_moment = 0.0
    for k in range(carriers):
        weight[k] = math.sqrt(norm(np.complex128(rotation[k]))) + 1e-30
        total_rotation += rotation[k]
        total_weight += weight[k]
        first_moment += weight[k] * centred_carriers[k]
    common_step = angle(total_rotation)
    undo_step = complex(math.cos(common_step), -math.sin(common_step))
    second_moment = 1e-30
    slope = 0.0
    for k in range(carriers):
        distance = centred_carriers[k] - first_moment / total_weight
        second_moment += weight[k] * distance**2
        slope += distance * (rotation[k] * undo_step).imag
    slope /= second_moment
    explained = min(slope**2 * second_moment / (change + 1e-30), 1.0)
    drift = max(explained**2, MIN_DRIFT_TRUST) * slope / stride

    doppler = math.sqrt((change + 1e-30) / stride / 2 / (envelope_power * stride + 1e-30)) / np.pi
    doppler = min(doppler, DOPPLER_GRID[-1] / len(gain))
    return common_step / stride, drift, doppler, envelope_change / stride, np.float64(envelope_power) * stride

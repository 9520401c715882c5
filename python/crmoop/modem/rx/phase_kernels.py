"""Compiled forms of `phase`, whose docstrings have the model and the equations.

The arguments `symbols`, `columns`, `correlation` and `energy` are the arrays of `estimates.KnownCells`.
"""

import math

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, smoothed, transform
from ...jit import Doubles, Floats, Gains, Ints, Points, Points2, callee, kernel
from .phase import (
    DRIFT_EVIDENCE,
    DRIFT_STEP,
    GOOD_MISFIT,
    MAX_MISFIT,
    MIN_PHASE_NOISE_DOF,
    MISFIT_ALLOWANCE,
    OVERSAMPLING,
    STEP_VARIANCES,
    UNWRAP_SNR,
    WALK_EVIDENCE,
)

_MAX_PRODUCT = 1e200  # of pivots. Its logarithm is taken here, before it can overflow


@kernel
def fit_phase(
    symbols: Ints,
    columns: Ints,
    correlation: Points,
    energy: Floats,
    frame_len: int,
    centred_carriers: Floats,
    head_gain: Points2,
    noise: Doubles,
    head_len: int,
    expected_drift: float,
    max_drift: float,
    allow_phase_noise: bool,
) -> tuple[bool, float, float, np.ndarray]:
    """Match the known cells against the head's gain, and do what `MatchedCells.fit_phase` does.

    `head_gain` has shape (1, carriers). One pass over the cells gathers all that does not depend on the
    phase. Each trial line then reduces the cells to a sum for each symbol, and the rest works on those sums.

    Returns whether a model explains the pilots, and then the three fields of a `PhaseModel`.
    """
    cells = len(symbols)
    carriers = len(noise)
    weights = np.empty(carriers, np.complex64)
    carrier_snr = np.empty(carriers)
    band_edge = 0.0
    for k in range(carriers):
        wiener_factor = max(1 - noise[k] / head_len / (norm(head_gain[0, k]) + 1e-30), 0.0)
        gain = head_gain[0, k] * wiener_factor
        weights[k] = gain.conjugate() * (1 / noise[k])
        carrier_snr[k] = norm(gain) / noise[k]
        band_edge = max(band_edge, abs(centred_carriers[k]))

    first_late = (frame_len + head_len) // 2  # the misfit is taken from this symbol on
    matched = np.empty(cells, np.complex64)
    drift_factors = np.empty(cells)  # t k, by which the clock drift is multiplied
    snr = np.zeros(frame_len)
    signal = 0.0
    received_power = 0.0
    late_cells = 0.0
    head_cells = 0.0
    for cell in range(cells):
        symbol = symbols[cell]
        k = columns[cell]
        matched[cell] = correlation[cell] * weights[k]
        drift_factors[cell] = symbol * centred_carriers[k]
        snr[symbol] += energy[cell] * carrier_snr[k]
        if symbol < head_len:
            head_cells += 1
        if symbol >= first_late:
            signal += energy[cell] * carrier_snr[k]
            received_power += norm(correlation[cell]) / noise[k]
            late_cells += 1
    noise_energy = late_cells * (1 + 1 / head_len)
    fixed_terms = received_power + signal - noise_energy - MISFIT_ALLOWANCE * math.sqrt(late_cells)

    # A line with the expected drift.
    head_weight = (1 - head_cells / cells) / 2
    drift = expected_drift
    match, phase_step, sums = _line(symbols, drift_factors, matched, frame_len, drift, head_len, head_weight)
    phase_noise = np.zeros(frame_len)

    # Lines with other drifts.
    if _misfit(sums, phase_noise, first_late, fixed_terms, signal) > MAX_MISFIT:
        match = match * DRIFT_EVIDENCE
        spacing = DRIFT_STEP / (frame_len * band_edge)
        reach = int(2 * max_drift / spacing)
        for distance in range(-reach, reach + 1):
            trial = expected_drift + distance * spacing
            if distance != 0 and abs(trial) <= max_drift:
                line = _line(symbols, drift_factors, matched, frame_len, trial, head_len, head_weight)
                if line[0] > match:
                    match, phase_step, sums = line
                    drift = trial

    # Phase noise as well.
    if allow_phase_noise and _misfit(sums, phase_noise, first_late, fixed_terms, signal) > GOOD_MISFIT:
        rough = _rough_phase(sums, snr)
        quadrature = np.empty(frame_len)
        for symbol in range(frame_len):
            quadrature[symbol] = (sums[symbol] * phasor(-rough[symbol])).imag
        walk, dof = _smooth_phase_noise(rough, quadrature, snr)
        if dof >= MIN_PHASE_NOISE_DOF:
            phase_noise = walk

    is_explained = _misfit(sums, phase_noise, first_late, fixed_terms, signal) <= MAX_MISFIT
    return is_explained, phase_step, drift, phase_noise


@kernel
def refine_phase_noise(
    symbols: Ints,
    columns: Ints,
    correlation: Points,
    energy: Floats,
    phase_noise: Doubles,
    gain: Points2,
    noise: Doubles,
) -> tuple[np.ndarray, float]:
    """Measure each symbol's phase against the fitted `gain`, of shape (symbols, carriers), and smooth it.

    The cells already have the first estimate, `phase_noise`, removed. Returns the better estimate, and its
    degrees of freedom.
    """
    quadrature = np.zeros(len(phase_noise))
    snr = np.zeros(len(phase_noise))
    for cell in range(len(symbols)):
        symbol = symbols[cell]
        k = columns[cell]
        quadrature[symbol] += (correlation[cell] * gain[symbol, k].conjugate()).imag / noise[k]
        snr[symbol] += energy[cell] * norm(gain[symbol, k]) / noise[k]
    return _smooth_phase_noise(phase_noise, quadrature, snr)


@callee
def _misfit(
    sums: np.ndarray, phase_noise: np.ndarray, first_late: int, fixed_terms: float, signal: float
) -> float:
    """(fixed_terms - 2 Re Σ sums[t] exp(-j phase_noise[t])) / signal, over the symbols from `first_late`."""
    error = fixed_terms
    for symbol in range(first_late, len(sums)):
        error -= 2 * (sums[symbol] * phasor(-phase_noise[symbol])).real
    return error / (signal + 1e-9)


@callee
def _line(
    symbols: Ints,
    drift_factors: Doubles,
    matched: Points,
    frame_len: int,
    drift: float,
    head_len: int,
    head_weight: float,
) -> tuple[float, float, Gains]:
    """Find the best phase step for one clock `drift`, as the peak of a periodogram over the symbols.

    Removing the drift and summing by symbol are two loops, since only the first can become SIMD.

    Returns the peak's height, the phase step, and each symbol's sum of `matched` with the line removed.
    """
    points = OVERSAMPLING
    while points <= OVERSAMPLING * symbols[-1]:
        points *= 2
    without_drift = np.empty(len(symbols), np.complex64)
    sums = np.zeros(frame_len, np.complex128)
    for cell in range(len(symbols)):
        without_drift[cell] = matched[cell] * phasor(-drift * drift_factors[cell])
    for cell in range(len(symbols)):
        sums[symbols[cell]] += without_drift[cell]

    spectrum = np.zeros(points, np.complex64)
    for symbol in range(symbols[-1] + 1):
        weight = head_weight if symbol < head_len else 1.0
        spectrum[symbol] = sums[symbol] * weight
    transform(spectrum)
    peak = 0
    top = -1.0
    for point in range(points):
        if norm(spectrum[point]) > top:
            peak = point
            top = norm(spectrum[point])

    # The top of a parabola through the peak and its neighbours.
    below = norm(spectrum[peak - 1])
    above = norm(spectrum[(peak + 1) % points])
    place = peak + 0.5 * (above - below) / (2 * top - below - above + 1e-30)
    cycles = place / points
    if place >= points / 2:
        cycles -= 1
    phase_step = 2 * np.pi * cycles
    for symbol in range(frame_len):
        sums[symbol] *= phasor(-symbol * phase_step)
    return top, phase_step, sums


@callee
def _rough_phase(sums: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Each symbol's unwrapped phase, from the `sums` of as many symbols around it as reach `UNWRAP_SNR`.

    I and Q are held apart, since the kernels' `smoothed` takes real arrays.
    """
    frame_len = len(sums)
    middle = frame_len // 2
    real = np.empty(frame_len)
    imag = np.empty(frame_len)
    payload_snr = 0.0
    for symbol in range(frame_len):
        weight = 1 / max(snr[symbol] / UNWRAP_SNR, 1.0)
        real[symbol] = sums[symbol].real * weight
        imag[symbol] = sums[symbol].imag * weight
        if symbol >= middle:
            payload_snr += snr[symbol] / (frame_len - middle)

    needed = UNWRAP_SNR / (payload_snr + 1e-9)
    whole_symbols = int(needed) if needed < frame_len else frame_len  # a NaN must not become an integer
    width = (whole_symbols + 2) | 1  # odd, so that the mean is centred
    real = smoothed(real, width)
    imag = smoothed(imag, width)

    phase = np.empty(frame_len)
    previous = 1 + 0j
    total = 0.0
    for symbol in range(frame_len):
        value = complex(real[symbol], imag[symbol])
        total += angle(value * previous.conjugate())
        phase[symbol] = total
        previous = value
    return phase


@callee
def _smooth_phase_noise(
    phase: np.ndarray, quadrature: np.ndarray, snr: np.ndarray
) -> tuple[np.ndarray, float]:
    """The random walk and its degrees of freedom, as in `phase.smooth_phase_noise`.

    Each step variance has a tridiagonal system. Forward elimination waits on the symbol before, so the
    variances are the inner loop, where their systems advance side by side. Elimination alone gives each
    likelihood, and only the best system is then substituted back.
    """
    frame_len = len(phase)
    middle = frame_len // 2
    trials = len(STEP_VARIANCES)
    # Row t + 1 is for symbol t, and row 0 is the zero that the elimination starts from.
    inverse_pivots = np.zeros((frame_len + 1, trials))
    eliminated = np.zeros((frame_len + 1, trials))  # the right sides
    scores = np.zeros(trials)  # twice the log likelihoods
    determinants = np.ones(trials)
    payload_weight = 0.0
    for symbol in range(frame_len):
        weight = 2 * snr[symbol] + 1e-9
        neighbours = 1 if symbol == 0 or symbol == frame_len - 1 else 2
        if symbol >= middle:
            payload_weight += weight / (frame_len - middle)
        for trial in range(trials):
            coupling = 1 / STEP_VARIANCES[trial]
            multiplier = coupling * inverse_pivots[symbol, trial]
            pivot = neighbours * coupling + weight - coupling * multiplier
            right_side = (
                weight * phase[symbol] + 2 * quadrature[symbol] + multiplier * eliminated[symbol, trial]
            )
            inverse_pivots[symbol + 1, trial] = 1 / pivot
            eliminated[symbol + 1, trial] = right_side
            scores[trial] += right_side * right_side * inverse_pivots[symbol + 1, trial]
            determinants[trial] *= pivot
            if determinants[trial] > _MAX_PRODUCT:
                scores[trial] -= math.log(determinants[trial])
                determinants[trial] = 1.0

    best = 0
    for trial in range(trials):
        log_prior = -(frame_len - 1) * math.log(STEP_VARIANCES[trial])
        if trial == 0:
            log_prior += 2 * WALK_EVIDENCE
        scores[trial] += log_prior - math.log(determinants[trial])
        if scores[trial] > scores[best]:
            best = trial

    variance = STEP_VARIANCES[best]
    walk = np.empty(frame_len)
    later = 0.0
    for symbol in range(frame_len - 1, -1, -1):
        later = (eliminated[symbol + 1, best] + later / variance) * inverse_pivots[symbol + 1, best]
        walk[symbol] = later
    step_snr = variance * payload_weight
    return walk, frame_len * math.sqrt(step_snr / (step_snr + 4))

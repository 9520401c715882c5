"""Compiled forms of `channel_fit`, whose docstring has the equation and the symbols used here.

The precision is real and symmetric. So only one triangle of each set of products is kept, with the pair
(i, j ≤ i) at place i (i + 1) / 2 + j, and I and Q are solved for as two real problems: a complex array with
a row for each time vector j becomes a real array, with I in row 2 j and Q in row 2 j + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ...dsp.kernel_math import phasor, scaled
from ...jit import Doubles, Doubles2, Floats, Floats2, Ints, Points, callee, kernel
from ...model.waveform import Waveform
from .channel_fit import (
    MIN_COEFFICIENT_SNR,
    MIN_TIME_VECTORS,
    ChannelFit,
    FittedChannel,
    Subband,
    doppler_index,
    time_basis,
)
from .estimates import KnownCells

_DOF_ROW = 0  # the rows of `totals`
_ENERGY_ROW = 1


class _PackedSubband(NamedTuple):
    """A `Subband` as the arguments of `_solve_subband`."""

    basis: np.ndarray
    products: np.ndarray
    first_used: int
    kept_start: int
    kept_stop: int

    @classmethod
    def of(cls, subband: Subband) -> "_PackedSubband":
        rows, columns = np.tril_indices(subband.basis.shape[1])
        products = np.ascontiguousarray(subband.basis[:, rows] * subband.basis[:, columns])
        basis = np.ascontiguousarray(subband.basis.T)
        return cls(basis, products, subband.used.start, subband.kept.start, subband.kept.stop)


class CompiledChannelFit(ChannelFit):
    """A `ChannelFit` that visits only the known cells, and calls no LAPACK."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform)
        self._packed_subbands = [_PackedSubband.of(subband) for subband in self._subbands]

    def __call__(
        self, cells: KnownCells, amplitude: np.ndarray, noise: np.ndarray, delay: float, doppler: float
    ) -> FittedChannel:
        times, variances = time_basis(cells.frame_len, doppler_index(doppler))
        centring = self._centring_phase(delay)
        grams, projections = _sums_over_time(
            cells.symbols,
            cells.columns,
            cells.correlation,
            cells.energy,
            amplitude,
            noise,
            centring,
            times,
            variances,
            self._frequency_vectors,
        )
        responses = np.empty(projections.shape)
        totals = np.zeros((2, len(projections) // 2))
        for subband in self._packed_subbands:
            _solve_subband(grams, projections, *subband, responses, totals)
        dof, energy = totals.tolist()
        return FittedChannel.of(_expand(responses, amplitude, centring, times), dof, energy)


@kernel
def _sums_over_time(
    symbols: Ints,
    columns: Ints,
    correlation: Points,
    energy: Floats,
    amplitude: Doubles,
    noise: Doubles,
    centring: Doubles,
    times: Floats2,
    variances: Doubles,
    frequency_vectors: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose how many vectors of T (`times`) to use, and sum each carrier's known cells against them.

        grams[(i, j), k]  = Σ T[t, i] T[t, j] energy amplitude[k]² / noise[k]
        projections[j, k] = Σ T[t, j] correlation exp(j centring[k]) amplitude[k] / noise[k]

    Their shapes are (pairs of time vectors, carriers) and (2 · time vectors, carriers). The cells are the
    outer loop, since the pilots are scattered and each cell is then looked up only once.
    """
    carriers = len(noise)
    carrier_snr = np.empty(carriers)
    weights = np.empty(carriers, np.complex128)
    for k in range(carriers):
        carrier_snr[k] = amplitude[k] ** 2 / noise[k]
        weights[k] = scaled(np.complex128(phasor(centring[k])), amplitude[k] / noise[k])

    coefficient_snr = 0.0
    for cell in range(len(symbols)):
        coefficient_snr += carrier_snr[columns[cell]] * energy[cell] / frequency_vectors
    worthwhile = 0
    for variance in variances:
        if variance * coefficient_snr > MIN_COEFFICIENT_SNR:
            worthwhile += 1
    time_vectors = min(max(worthwhile, MIN_TIME_VECTORS), len(variances))

    grams = np.zeros((time_vectors * (time_vectors + 1) // 2, carriers))
    projections = np.zeros((2 * time_vectors, carriers))
    for cell in range(len(symbols)):
        symbol = np.uint64(symbols[cell])
        k = np.uint64(columns[cell])
        matched = correlation[cell] * weights[k]
        cell_snr = energy[cell] * carrier_snr[k]
        first_pair = 0
        for i in range(time_vectors):
            projections[2 * i, k] += times[symbol, i] * matched.real
            projections[2 * i + 1, k] += times[symbol, i] * matched.imag
            for j in range(i + 1):
                grams[first_pair + j, k] += cell_snr * times[symbol, i] * times[symbol, j]
            first_pair += i + 1
    return grams, projections


@kernel
def _solve_subband(
    grams: Doubles2,
    projections: Doubles2,
    basis: Doubles2,
    products: Doubles2,
    first_used: int,
    kept_start: int,
    kept_stop: int,
    responses: Doubles2,
    totals: Doubles2,
) -> None:
    """Solve for one subband's coefficients, c = U Uᵀ (right side), where U Uᵀ is the precision's inverse.

    Coefficient n belongs to time vector n // size and frequency vector n % size. Both products run along the
    rows of U from the diagonal on, so that they read memory in order and skip the zeros.

    Args:
        grams: From `_sums_over_time`.
        projections: From `_sums_over_time`.
        basis: F transposed, of shape (size, used carriers).
        products: Of each pair of F's vectors, of shape (used carriers, pairs).
        first_used: The subband's first carrier.
        kept_start: The first of the used carriers whose result is kept.
        kept_stop: One past the last of them.
        responses: Shaped as `projections`. The kept carriers get Σ c[j, i] F[k, i] for each time vector j.
        totals: Of shape (2, time vectors). The degrees of freedom and the coefficients' energy are added.
    """
    size, used_carriers = basis.shape
    time_vectors = len(projections) // 2
    unknowns = time_vectors * size
    kept_share = (kept_stop - kept_start) / used_carriers
    root = _inverse_root(_precision(grams, products, first_used, time_vectors, size))
    for n in range(unknowns):
        error_variance = _dot(root[n, n:], root[n, n:])
        totals[_DOF_ROW, n // size] += kept_share * (1 - error_variance)

    for axis in range(2):  # I, then Q
        halfway = np.zeros(unknowns)  # Uᵀ (right side)
        for n in range(unknowns):
            right_side = _dot(basis[n % size], projections[n // size * 2 + axis, first_used:])
            _add_scaled(halfway[n:], right_side, root[n, n:])
        for j in range(time_vectors):
            response = responses[2 * j + axis, first_used + kept_start : first_used + kept_stop]
            response[:] = 0
            for n in range(j * size, (j + 1) * size):
                coefficient = _dot(root[n, n:], halfway[n:])
                totals[_ENERGY_ROW, j] += kept_share * coefficient * coefficient
                _add_scaled(response, coefficient, basis[n - j * size, kept_start:])


@callee
def _precision(
    grams: np.ndarray, products: np.ndarray, first_used: int, time_vectors: int, size: int
) -> np.ndarray:
    """A subband's precision matrix. Only the blocks on and below its diagonal are filled.

    Each pair of time vectors has a symmetric block of `size` rows: Σ grams[pair, k] F[k, a] F[k, b] over the
    carriers k. The carriers are the outer loop of that sum, so the inner loop runs along a row of `products`.
    """
    precision = np.empty((time_vectors * size, time_vectors * size))
    block = np.empty(products.shape[1])
    for i in range(time_vectors):
        for j in range(i + 1):
            block[:] = 0
            for k in range(len(products)):
                _add_scaled(block, grams[i * (i + 1) // 2 + j, first_used + k], products[k])
            for a in range(size):
                for b in range(a + 1):
                    value = block[a * (a + 1) // 2 + b]
                    precision[i * size + a, j * size + b] = value
                    precision[i * size + b, j * size + a] = value
    for n in range(time_vectors * size):
        precision[n, n] += 1  # the prior
    return precision


@callee
def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular U for which U Uᵀ is the inverse of a positive definite `matrix`.

    It reads the lower triangle, and overwrites what is below the diagonal with the Cholesky factor L. U is
    L⁻¹ transposed. Row i of L gives column i of U at once, and with U stored so, every sum runs along rows.
    """
    size = len(matrix)
    root = np.zeros((size, size))
    for i in range(size):
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * root[j, j]
        root[i, i] = 1 / math.sqrt(matrix[i, i] - _dot(matrix[i, :i], matrix[i]))
        for j in range(i):
            total = 0.0
            for k in range(np.uint64(j), np.uint64(i)):
                total -= matrix[i, k] * root[j, k]
            root[j, i] = total * root[i, i]
    return root


@callee
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """The dot product over the length of `first`. `second` may be longer."""
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@callee
def _add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    """total += factor · values, over the length of `total`, with no temporary array."""
    for n in range(len(total)):
        total[n] += factor * values[n]


@kernel
def _expand(responses: Doubles2, amplitude: Doubles, centring: Doubles, times: Floats2) -> np.ndarray:
    """gain[t, k] = amplitude[k] exp(-j centring[k]) Σ T[t, j] responses[j, k], of shape (symbols, carriers).

    The factors for each carrier go onto the few responses first. T is real, so the sum for a symbol is then a
    real loop along I and Q together, which becomes SIMD.
    """
    time_vectors = len(responses) // 2
    carriers = len(amplitude)
    interleaved = np.empty((time_vectors, 2 * carriers), np.float32)
    gain = np.zeros((len(times), carriers), np.complex64)
    for k in range(carriers):
        factor = scaled(np.complex128(phasor(-centring[k])), amplitude[k])
        for j in range(time_vectors):
            response = complex(responses[2 * j, k], responses[2 * j + 1, k]) * factor
            interleaved[j, 2 * k] = response.real
            interleaved[j, 2 * k + 1] = response.imag

    axes = gain.view(np.float32)
    for symbol in range(len(times)):
        for j in range(time_vectors):
            weight = times[symbol, j]
            for n in range(2 * carriers):
                axes[symbol, n] += weight * interleaved[j, n]
    return gain

"""The channel over a frame, as the linear minimum mean square error (LMMSE) estimate from its known cells.

This is a Wiener filter in time and frequency, in low-rank form. For symbol t and carrier k,

    gain[t, k] = amplitude[k] Σ c[j, i] T[t, j] F[k, i]

The frequency basis F spans the responses whose delays lie within the prefix. The time basis T spans the
changes of Clarke's model up to a Doppler frequency. Both are eigenvectors of their covariance, scaled so
that each coefficient c has unit variance (Edfors and others, "OFDM channel estimation by singular value
decomposition", 1998). A frame has thousands of cells, but only a few dozen coefficients.

With b the real vector of all amplitude[k] T[t, j] F[k, i] at a known cell, and sums over the known cells,

    (I + Σ b bᵀ |sent|² / noise) c = Σ b received conj(sent) / noise

The matrix on the left is the *precision*, the inverse of the coefficients' error covariance. One minus a
coefficient's error variance is the degree of freedom (dof) that the fit spends on that coefficient.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import j0

from ...dsp.arrays import phasors, power
from ...model.waveform import Waveform
from .estimates import KnownCells

_DOPPLER_RATIO = 1.3  # from one entry of `DOPPLER_GRID` to the next
#: Doppler frequencies are rounded to these, in cycles a frame, so that their time bases can be cached.
DOPPLER_GRID = 0.004 * _DOPPLER_RATIO ** np.arange(25)
#: A vector of the time basis is used if its coefficients' SNR is above this. Weaker ones would add nothing.
MIN_COEFFICIENT_SNR = 0.05
#: The mean and the slope are always used, so that the fit can notice a channel that begins to move.
MIN_TIME_VECTORS = 2

_VECTORS_PER_SUBBAND = 20  # of F, roughly. The work grows as their cube, so a wide band is fitted in subbands
_MIN_SUBBAND_CARRIERS = 8
_SUBBAND_OVERLAP = 0.15  # of a subband, on each side, since a fit is poor at its edges
_DELAY_MARGIN = 2  # samples added to the prefix in the window of delays, for the timing's error
_WINDOW_LAG = 0.12  # of the prefix: echoes trail, so the window of delays is centred so far behind their mean
_MIN_FREQUENCY_EIGENVALUE = 3e-6  # of the greatest. Weaker vectors of F are left out
_MIN_TIME_EIGENVALUE = 1e-9  # below which a vector of T is rounding error
_TIME_GRID = np.linspace(0, 1, 24)  # the places in a frame at which T's eigenvectors are found


class FittedChannel(NamedTuple):
    """The result of a `ChannelFit`.

    Attributes:
        gain: Complex64, of shape (symbols, carriers).
        mean_dof: The degrees of freedom spent on the channel's mean over the frame.
        change_dof: The degrees of freedom spent on its change.
        doppler_ratio: The Doppler frequency that the result suggests, over the frequency that was assumed.
    """

    gain: np.ndarray
    mean_dof: float
    change_dof: float
    doppler_ratio: float

    @classmethod
    def of(cls, gain: np.ndarray, dof: list[float], energy: list[float]) -> "FittedChannel":
        """Sum up a fit, given the `dof` and the coefficients' `energy` for each vector of the time basis.

        By MacKay's update ("Bayesian interpolation", 1992), a prior's variance should be multiplied by the
        energy over the degrees of freedom. The variance of vector j goes as the Doppler frequency to the
        power 2 j, so the root of that order turns the factor into a ratio of frequencies.
        """
        change_dof = abs(sum(dof[1:])) + 1e-12
        mean_order = sum(j * freedom for j, freedom in enumerate(dof)) / change_dof + 1e-12
        variance_ratio = sum(energy[1:]) / change_dof
        return cls(gain, dof[0], change_dof, variance_ratio ** (0.5 / max(mean_order, 1)))


class Subband(NamedTuple):
    """Neighbouring carriers that are fitted together.

    Attributes:
        used: The carriers whose cells go into the fit.
        kept: Which of the used carriers take their gain from this fit. The others overlap the next subbands.
        basis: F, of shape (used carriers, vectors).
        products: F[k, a] F[k, b] for each pair of vectors, of shape (used carriers, vectors²).
    """

    used: slice
    kept: slice
    basis: np.ndarray
    products: np.ndarray


class ChannelFit:
    """Call it with a frame's known cells, to get the gain in every cell. It keeps no state."""

    def __init__(self, waveform: Waveform) -> None:
        self._radians_per_delay = np.array(waveform.carriers) * (2 * np.pi / waveform.fft_len)
        self._window_lag = _WINDOW_LAG * waveform.cp_len
        self._subbands = _subbands(waveform)
        self._frequency_vectors = len(self._subbands) * self._subbands[0].basis.shape[1]

    def __call__(
        self, cells: KnownCells, amplitude: np.ndarray, noise: np.ndarray, delay: float, doppler: float
    ) -> FittedChannel:
        """Estimate the channel.

        Args:
            cells: The known cells, with the oscillators' phase removed.
            amplitude: Each carrier's root mean square gain. A carrier with zero is left out of the fit.
            noise: Each carrier's noise power.
            delay: The channel's mean delay, in samples from the FFT window's start.
            doppler: The Doppler frequency to assume, in cycles a frame.
        """
        correlation = np.zeros((cells.frame_len, len(noise)), np.complex64)
        energy = np.zeros((cells.frame_len, len(noise)), np.float32)
        correlation[cells.symbols, cells.columns] = cells.correlation
        energy[cells.symbols, cells.columns] = cells.energy
        centring = phasors(self._centring_phase(delay))
        carrier_snr = amplitude**2 / noise

        times, variances = time_basis(cells.frame_len, doppler_index(doppler))
        coefficient_snr = float(carrier_snr @ energy.sum(axis=0)) / self._frequency_vectors
        worthwhile = np.count_nonzero(variances * coefficient_snr > MIN_COEFFICIENT_SNR)
        time_vectors = min(max(worthwhile, MIN_TIME_VECTORS), len(variances))
        times = times[:, :time_vectors]

        # The sums over time come first, for each carrier. T is real, so I and Q are taken as real columns.
        time_products = (times[:, :, None] * times[:, None, :]).reshape(len(times), -1)
        grams = time_products.T @ energy * carrier_snr
        projections = (times.T @ correlation.view(np.float32)).view(np.complex64)
        projections = projections * (centring * amplitude / noise)

        parts = []
        dof = np.zeros(time_vectors)
        coefficient_energy = np.zeros(time_vectors)
        for subband in self._subbands:
            coefficients, error_variance = _solve_subband(subband, grams, projections)
            parts.append(coefficients @ subband.basis[subband.kept].T)
            kept_share = (subband.kept.stop - subband.kept.start) / len(subband.basis)
            dof += kept_share * (1 - error_variance).sum(axis=1)
            coefficient_energy += kept_share * power(coefficients).sum(axis=1)

        responses = (np.hstack(parts) * (amplitude * centring.conj())).astype(np.complex64)
        gain = (times @ responses.view(np.float32)).view(np.complex64)
        return FittedChannel.of(gain, dof.tolist(), coefficient_energy.tolist())

    def _centring_phase(self, delay: float) -> np.ndarray:
        """The phase for each carrier that moves the window of delays to zero, about which F is real."""
        return self._radians_per_delay * (delay + self._window_lag)


def _solve_subband(
    subband: Subband, grams: np.ndarray, projections: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the module's equation for one subband.

    Args:
        subband: Its carriers and its frequency basis.
        grams: Σ T[t, i] T[t, j] · SNR over each carrier's cells, of shape (time vectors², carriers).
        projections: Σ T[t, j] · amplitude · correlation / noise, of shape (time vectors, carriers).

    Returns:
        The coefficients and their error variances, each of shape (time vectors, frequency vectors).
    """
    time_vectors = len(projections)
    frequency_vectors = subband.basis.shape[1]
    shape = (time_vectors, frequency_vectors)
    unknowns = time_vectors * frequency_vectors

    blocks = grams[:, subband.used] @ subband.products
    blocks = blocks.reshape(time_vectors, time_vectors, frequency_vectors, frequency_vectors)
    precision = blocks.transpose(0, 2, 1, 3).reshape(unknowns, unknowns) + np.eye(unknowns)
    # With precision = L Lᵀ and root = L⁻¹, the error covariance is rootᵀ root.
    cholesky = dpotrf(precision, lower=1)[0]
    root = dtrtri(cholesky, 1)[0]

    right_side = (projections[:, subband.used] @ subband.basis).reshape(-1, 1).view(float)  # I and Q columns
    coefficients = np.ascontiguousarray(root.T @ (root @ right_side)).view(complex)
    return coefficients.reshape(shape), np.square(root).sum(axis=0).reshape(shape)


def _subbands(waveform: Waveform) -> list[Subband]:
    """Divide the carriers evenly into overlapping subbands."""
    carriers = np.array(waveform.carriers)
    delay_window = min((waveform.cp_len + _DELAY_MARGIN) / waveform.fft_len, 1)
    vectors = delay_window * (np.ptp(carriers) + 1)  # the product of the delay window and the bandwidth
    count = min(math.ceil(vectors / _VECTORS_PER_SUBBAND), math.ceil(len(carriers) / _MIN_SUBBAND_CARRIERS))
    edges = np.linspace(0, len(carriers), count + 1).round().astype(int)
    overlap = round(_SUBBAND_OVERLAP * edges[1])
    subbands = []
    for start, stop in zip(edges, edges[1:], strict=False):
        used = slice(max(start - overlap, 0), stop + overlap)
        kept = slice(start - used.start, stop - used.start)
        basis, products = _frequency_basis(tuple(carriers[used] - carriers[used][0]), delay_window)
        subbands.append(Subband(used, kept, basis, products))
    return subbands


@lru_cache(maxsize=16)
def _frequency_basis(carriers: tuple[int, ...], delay_window: float) -> tuple[np.ndarray, np.ndarray]:
    """A `Subband`'s basis and products, for delays spread evenly over `delay_window` FFT lengths about zero.

    The covariance is then a sinc, whose eigenvectors are the discrete prolate spheroidal sequences.
    """
    covariance = np.sinc(np.subtract.outer(carriers, carriers) * delay_window)
    values, vectors = np.linalg.eigh(covariance)
    is_kept = values > _MIN_FREQUENCY_EIGENVALUE * values[-1]
    basis = vectors[:, is_kept] * np.sqrt(values[is_kept])
    return basis, (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)


def doppler_index(doppler: float) -> int:
    """The index of the nearest entry of `DOPPLER_GRID`, for a frequency in cycles a frame."""
    index = round(math.log(doppler / DOPPLER_GRID[0], _DOPPLER_RATIO))
    return min(max(index, 0), len(DOPPLER_GRID) - 1)


@lru_cache(maxsize=512)
def time_basis(symbols: int, index: int) -> tuple[np.ndarray, np.ndarray]:
    """The time basis T for a frame of so many `symbols`, at the frequency `DOPPLER_GRID[index]`.

    The eigenvectors are found once on a fixed grid, and Nyström's method interpolates them to each symbol.

    Returns:
        T as float32 of shape (symbols, vectors), and each vector's share of the variance, greatest first.
    """
    values, vectors = _grid_eigenvectors(index)
    covariance = _clarke_covariance(np.linspace(0, 1, symbols), index)
    basis = np.ascontiguousarray(covariance @ vectors / np.sqrt(values), np.float32)
    return basis, values / len(_TIME_GRID)


@lru_cache(maxsize=len(DOPPLER_GRID))
def _grid_eigenvectors(index: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the covariance on `_TIME_GRID`, greatest first."""
    values, vectors = np.linalg.eigh(_clarke_covariance(_TIME_GRID, index))
    kept = np.flatnonzero(values > _MIN_TIME_EIGENVALUE)[::-1]
    return values[kept], vectors[:, kept]


def _clarke_covariance(times: np.ndarray, index: int) -> np.ndarray:
    """J0(2π f Δt) between these `times` and those of `_TIME_GRID`, both in frames."""
    return j0(2 * np.pi * DOPPLER_GRID[index] * np.subtract.outer(times, _TIME_GRID))

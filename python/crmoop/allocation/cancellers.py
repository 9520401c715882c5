"""Cancellation carriers: subcarriers that carry no data, but take the others' leakage out of a band.

With x the subcarriers' amplitudes, a band holds x* G x, where G comes from the sampled pulse; `leakage` is
its diagonal. The carriers C are set to x_C = Θ x_S, where S are those with data. For prices λ on the limits
and A = Σ λ G, total power included, the least cost x* A x is at

    Θ = -A_CC⁻¹ A_CS.

Each data carrier then has a pulse of its own, whose band powers are the solver's rows again. Cancellation
carriers are from Brandes, Cosovic and Schnell, IEEE Communications Letters 10(6), 2006.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..model.leakage import beyond_samples, clipped, lag_terms, pulse
from ..model.waveform import Waveform

_ROUNDING = 1e-14  # of a pulse's power: the sums cancel to about this, and no share is reported below it


@dataclass(frozen=True, eq=False)
class Cancellers:
    """The subcarriers at `bins` of a per-subcarrier vector are `theta` times the carriers in use.

    One watt on a carrier in use then takes `cost` watts in all, and of those its `shares` fall on each
    limit. The carriers in use that are left for data are `is_data`.
    """

    bins: np.ndarray
    theta: np.ndarray
    is_data: np.ndarray
    cost: np.ndarray
    shares: np.ndarray


class BandForms:
    """The quadratic form G of each limit, whose filter is given as rows of (low, high, weight).

    A pulse has no autocorrelation beyond its length. So its spectrum on a grid of twice that length, against
    the filter cut to the same lags, gives its band power exactly.
    """

    def __init__(self, waveform: Waveform, filters: Sequence[np.ndarray], image: float) -> None:
        self._waveform = waveform
        envelope = pulse(waveform)
        grid = fft.next_fast_len(2 * len(envelope))
        gains = _filter_gains(filters, len(envelope), grid)
        self._gains = gains + image * gains[:, -np.arange(grid)]  # (M, grid), with the mixer's mirror image
        self._spectra = _pulse_spectra(waveform, envelope, grid)
        self._in_use = self._spectra[waveform.bins]
        self._far = np.array([row for row, stairs in enumerate(filters) if _is_far(stairs)], int)
        beyond = [beyond_samples(waveform, filters[row]) for row in self._far]
        self._beyond = np.reshape(beyond, (-1, waveform.fft_len))

    def best(self, bins: np.ndarray, prices: np.ndarray, power_price: float) -> Cancellers:
        """Cancellers on these `bins`, for (M,) prices on a watt at each limit, and one on a watt in all."""
        cancelling = self._spectra[bins]
        is_data = ~np.isin(self._waveform.bins, bins)
        priced = cancelling.conj() * (prices @ self._gains + power_price)
        a_cc = priced @ cancelling.T
        a_cs = priced @ self._in_use.T
        theta = -np.linalg.solve(a_cc, a_cs) * is_data

        spectra = self._in_use + theta.T @ cancelling  # of each data carrier with its cancellers
        density = spectra.real**2 + spectra.imag**2
        cost = density.sum(axis=1)
        shares = np.maximum(self._gains @ density.T, _ROUNDING)
        # Samples say nothing of phases beyond half their rate, so there the pulses are taken to add up.
        amplitudes = np.sqrt(self._beyond)
        shares[self._far] += (amplitudes[:, self._waveform.bins] + amplitudes[:, bins] @ np.abs(theta)) ** 2
        return Cancellers(bins, theta, is_data, cost, shares / cost)


def _filter_gains(filters: Sequence[np.ndarray], lags: int, grid: int) -> np.ndarray:
    """(M, grid) power gains of the filters, with their impulse responses cut to so many lags."""
    terms = np.array([lag_terms(clipped(stairs, -0.5, 0.5), lags) for stairs in filters])
    terms[:, 1:] *= 2  # the negative lags are the conjugates
    return fft.ifft(terms, grid, norm="forward").real


def _pulse_spectra(waveform: Waveform, envelope: np.ndarray, grid: int) -> np.ndarray:
    """(fft_len, grid) spectra of each subcarrier's pulse, of unit energy."""
    size = waveform.fft_len
    carriers = np.arange(size) - size // 2
    times = np.arange(len(envelope)) - waveform.cp_len
    roots_of_unity = np.exp(2j * np.pi * np.arange(size) / size)
    tones = roots_of_unity[np.outer(carriers, times) % size]
    return fft.fft(tones * (envelope / np.linalg.norm(envelope)), grid, norm="ortho")


def _is_far(stairs: np.ndarray) -> bool:
    """Whether a filter reaches beyond the samples, and is not that of a co-channel user."""
    return bool(np.abs(stairs[:, :2]).max() > 0.5 and np.isfinite(stairs[0, :2]).all())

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
        self._waveform, envelope = waveform, pulse(waveform)
        size, lags = waveform.fft_len, len(envelope)
        grid = fft.next_fast_len(2 * lags)
        terms = np.array([lag_terms(clipped(stairs, -0.5, 0.5), lags) for stairs in filters])
        terms[:, 1:] *= 2  # the negative lags are the conjugates
        self._gains = fft.ifft(terms, grid, norm="forward").real
        self._gains = self._gains + image * self._gains[:, -np.arange(grid)]
        turns = np.outer(np.arange(size) - size // 2, np.arange(lags) - waveform.cp_len) % size
        pulses = np.exp(2j * np.pi * np.arange(size) / size)[turns] * (envelope / np.linalg.norm(envelope))
        self._spectra = fft.fft(pulses, grid, norm="ortho")
        self._in_use = self._spectra[waveform.bins]
        self._far = np.array([row for row, stairs in enumerate(filters) if _is_far(stairs)], int)
        self._beyond = np.reshape([beyond_samples(waveform, filters[row]) for row in self._far], (-1, size))

    def best(self, bins: np.ndarray, prices: np.ndarray, power_price: float) -> Cancellers:
        """For these prices on a watt at each limit, and on a watt in all."""
        ours, is_data = self._spectra[bins], ~np.isin(self._waveform.bins, bins)
        priced = ours.conj() * (prices @ self._gains + power_price)
        theta = -np.linalg.solve(priced @ ours.T, priced @ self._in_use.T) * is_data
        spectra = self._in_use + theta.T @ ours
        density = spectra.real**2 + spectra.imag**2
        cost = density.sum(axis=1)
        shares = np.maximum(self._gains @ density.T, _ROUNDING)
        # Samples say nothing of phases beyond half their rate, so there the pulses are taken to add up.
        amplitudes = np.sqrt(self._beyond)
        shares[self._far] += (amplitudes[:, self._waveform.bins] + amplitudes[:, bins] @ np.abs(theta)) ** 2
        return Cancellers(bins, theta, is_data, cost, shares / cost)


def _is_far(stairs: np.ndarray) -> bool:
    """Whether a filter reaches beyond the samples, and is not that of a co-channel user."""
    return bool(np.abs(stairs[:, :2]).max() > 0.5 and np.isfinite(stairs[0, :2]).all())

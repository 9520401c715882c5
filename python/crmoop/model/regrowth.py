"""Spectral regrowth: what an amplifier does to the spectrum of a Gaussian signal, such as OFDM.

If the input has the normalised autocorrelation ρ, a memoryless amplifier's output has
Σ c_n ρ |ρ|^(2n), where c_n is the power of the amplifier curve's n-th Laguerre component. Term 0 is the
compressed signal, and term n has the shape of the intermodulation of order 2n + 1.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import eval_genlaguerre

from .amplifier import Amplifier
from .waveform import Waveform

_TERMS = 5  # the last one stands for all the higher ones too
_LOG_DRIVES = np.log(10) * np.arange(-60, 10.1, 0.25) / 10  # input power over full scale
_LEAST_LOG_DRIVE, _LOG_STEP = float(_LOG_DRIVES[0]), float(_LOG_DRIVES[1] - _LOG_DRIVES[0])
_OVERSAMPLING = 4


@lru_cache(maxsize=8)
def _log_terms(model: str, smoothness: float) -> np.ndarray:
    """ln(c_n / input power), for each drive in `_LOG_DRIVES` (rows) and each term (columns)."""
    radius = (np.arange(400) + 0.5) * 6 / 400
    weight = radius * np.exp(-(radius**2))
    weight /= weight.sum()
    turn = np.exp(1j * (np.arange(8) + 0.5) * np.pi / 32)  # I/Q clipping repeats every eighth of a circle
    basis = np.array([radius * eval_genlaguerre(n, 1, radius**2) / np.sqrt(n + 1) for n in range(_TERMS - 1)])
    amplifier, clean = Amplifier(1.0, model, smoothness), radius[:, None] * turn
    table = np.empty((len(_LOG_DRIVES), _TERMS))
    for row, scale in zip(table, np.exp(_LOG_DRIVES / 2), strict=True):
        error = amplifier.apply(clean * scale) / scale - clean
        parts = basis @ (weight * (error * turn.conj()).real.mean(axis=1))
        row[:-1] = parts**2
        row[-1] = weight @ (np.abs(error) ** 2).mean(axis=1) - row[:-1].sum()
        row[0] = (1 + parts[0]) ** 2
    return np.log(np.maximum(table, 1e-30))


class Regrowth:
    """Predicts the distortion on a grid of subcarriers that reaches past the sample rate."""

    def __init__(self, amplifier: Amplifier, waveform: Waveform) -> None:
        self.log_terms = _log_terms(amplifier.model, amplifier.smoothness)
        self._slopes = np.diff(self.log_terms, axis=0)
        growth = np.diff(np.log(np.exp(self.log_terms[:, 1:]).sum(axis=1))) / _LOG_STEP
        self._laws = np.maximum(1 + growth, 1).tolist()
        self._full_scale = amplifier.full_scale_power
        self._waveform = waveform
        self._grid = np.rint(fft.fftfreq(_OVERSAMPLING * waveform.fft_len) * _OVERSAMPLING * waveform.fft_len)
        self._places = np.array(waveform.carriers) % len(self._grid)

    def terms(self, total_power: float) -> tuple[np.ndarray, float]:
        """Each c_n in watts per watt, and the power law that the distortion follows at this drive."""
        place = (math.log(max(total_power / self._full_scale, 1e-300)) - _LEAST_LOG_DRIVE) / _LOG_STEP
        row = int(min(max(place, 0), len(self._laws) - 1))
        along = min(place - row, 1) if place > 0 else 0
        return np.exp(self.log_terms[row] + along * self._slopes[row]), self._laws[row]

    def distortion(self, power: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Watts of distortion on the grid, for `power` on the carriers in use."""
        spectrum = np.zeros(len(self._grid))
        spectrum[self._places] = power
        correlation = fft.rfft(spectrum)
        squared = (correlation.real**2 + correlation.imag**2) / max(power.sum() ** 2, 1e-300)
        series = np.zeros(len(squared))
        for term in terms[:0:-1]:
            series = (series + term) * squared
        return np.maximum(fft.irfft(correlation * series, len(spectrum)), 0)

    def grid_shares(self, shares: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        """What share of each grid point's power lands in a `band` (in cycles a sample) with these `shares`.

        Distortion past half the sample rate folds back in a simulation and spreads out in hardware.
        It counts at whichever place is the worse.
        """
        size, (low, high) = self._waveform.fft_len, np.array(band) * self._waveform.fft_len
        direct = np.clip(np.minimum(self._grid + 0.5, high) - np.maximum(self._grid - 0.5, low), 0, 1)
        folded = shares[(self._grid.astype(int) + size // 2) % size]
        return np.where(np.abs(self._grid) > size / 2, np.maximum(folded, direct), folded)

    def in_bands(self, distortion: np.ndarray, shares: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """The watts of `distortion` in many `bands`, with a row of `shares` each. Both places count."""
        size = self._waveform.fft_len
        folded = fft.fftshift(distortion.reshape(_OVERSAMPLING, size).sum(axis=0))
        outside = fft.fftshift(distortion * (np.abs(self._grid) > size / 2))
        edges = np.arange(len(outside) + 1) - len(outside) // 2 - 0.5
        below = np.interp(bands * size, edges, np.append(0, outside.cumsum()))
        return shares @ folded + below[:, 1] - below[:, 0]

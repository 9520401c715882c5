"""A band's threshold, learnt from a receiver whose noise is not known."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..dsp.band_energy import noise_quantiles

_MEMORY = 512  # decisions; the median of so many is off by a twentieth of the noise's deviation
_SEED = 0.05  # the quantile from which the noise is sought, so a user may be on the air 95% of the time
_LOW, _HIGH = 0.1, 0.9  # the quantiles at which the spread is measured
_CUT = 0.999  # the quantile of the noise above which an energy is taken for a signal
_ROUNDS = 8  # of censoring, which settles in three or four
_MEDIAN_VARIANCE = math.pi / 2  # of the median of n normal draws, times n
_SPREAD_ERROR = 0.5  # over √n, a third of the error in a measured spread: steady noise then mostly gives 1
_MOST_SKEW = 0.3  # more spread above the median than below it; the rest is taken for a weak signal
_MOST_SPREAD = 3.0  # times that of steady noise; a wider one is a signal
_GAPS = 0.125  # the share of a batch that must lie under the median for it to have pauses
_OVER_NEIGHBOURS = 2.0  # 3 dB: more than a receiver's floor ripples, or slopes from one band to the next
_OVER_EVERYWHERE = 10.0  # 10 dB: more than it slopes across the passband
_EMPTY_SHARE = 0.2  # of the passband, taken to hold only noise
_MOST_WATCHED = 64  # bins across the passband: enough for that quantile


class LearntFloor:
    """Finds the noise among a band's past energies, and keeps a user from passing for it.

    The noise is the lowest cluster of energies: its median m is found by censoring what lies above the
    cluster, again and again. With Q the quantiles of steady white noise, the threshold is

        m (Q(1 - false_alarm) / Q(1/2)) ^ (S √(1 + π / 2n))

    The root allows for a median of only n energies. Real noise has clicks and spurs that come and go, so the
    cluster reaches s ≥ 1 times as many dB above m as steady noise would, and its tail is longer still:
    S = 1 + (s - 1) √(z / z₀), where z and z₀ are the normal deviates of `false_alarm` and of the quantile
    at which s is measured. That law is a fit to one receiver's noise, from 10⁻¹ to 10⁻³.

    A user that stays on must not become the floor. So a batch with no pause in it is remembered only if
    the free bins on the `sides` of the band rose with it, as they do when the receiver's gain goes up. And
    for a user that was on from the start, the floor is held near theirs, and near that of `everywhere`.
    """

    def __init__(
        self,
        window: np.ndarray,
        band: np.ndarray,
        dwell: int,
        false_alarm: float,
        sides: Sequence[np.ndarray],
        everywhere: np.ndarray,
    ) -> None:
        tails = (0.5, 1 - _SEED, 1 - _LOW, 1 - _HIGH, 1 - _CUT, false_alarm)
        self._unit_median, *others = noise_quantiles(window, band, dwell, tails)
        self._seed, self._low, self._high, self._cut, self._alarm = np.array(others) / self._unit_median
        self._tail = math.sqrt(max(ndtri(false_alarm) / ndtri(1 - _HIGH), 1))
        self._band, self._sides = np.flatnonzero(band), [len(side) for side in sides]
        self._watched = np.concatenate([*sides, everywhere[:: len(everywhere) // _MOST_WATCHED + 1]])
        self._energies, self._around = np.zeros(0), np.zeros((0, len(self._watched)))
        self._dwell = dwell
        self._median, self._beside, self._threshold = math.inf, math.inf, math.inf

    def update(self, spectra: np.ndarray) -> float:
        """The threshold after a batch of decisions. Each row is one's energy in every bin."""
        energies, around = spectra[:, self._band].sum(axis=1), spectra[:, self._watched]
        if self._is_noise(np.sort(energies), self._levels(around)[0]):
            self._energies = np.concatenate([self._energies, energies])[-_MEMORY:]
            self._around = np.concatenate([self._around, around])[-_MEMORY:]
            self._fit()
        return self._threshold

    def _levels(self, around: np.ndarray) -> tuple[float, float]:
        """The noise power in a bin on the quieter side of the band, and in the passband."""
        *sides, rest = np.split(around.mean(axis=0) / self._dwell, np.cumsum(self._sides, dtype=int))
        everywhere = _quantile(np.sort(rest), _EMPTY_SHARE)
        return min((_quantile(np.sort(side), 0.5) for side in sides), default=everywhere), everywhere

    def _is_noise(self, energies: np.ndarray, beside: float) -> bool:
        if _quantile(energies, _GAPS) <= self._median:
            return True
        ours, theirs = _quantile(energies, 0.5) * self._beside, beside * self._median
        rose_too = beside**2 * self._median >= ours * self._beside  # by half as many dB, or more
        return bool(self._sides) and rose_too and ours <= _OVER_NEIGHBOURS * theirs

    def _fit(self) -> None:
        order = np.argsort(self._energies)
        energies = np.maximum(self._energies[order], np.finfo(float).tiny)
        median, spread, count = _quantile(energies, _SEED) / self._seed, 1.0, 0
        for _ in range(_ROUNDS):
            before, count = count, max(int(np.searchsorted(energies, median * self._cut**spread)), 1)
            if count == before:
                break
            median, low, high = (_quantile(energies[:count], share / _CUT) for share in (0.5, _LOW, _HIGH))
            below = math.log(low / median) / math.log(self._low)
            measured = min(math.log(high / median) / math.log(self._high), below + _MOST_SKEW)
            spread = min(max(measured - _SPREAD_ERROR / math.sqrt(count), 1.0), _MOST_SPREAD)
        self._beside, everywhere = self._levels(self._around[order[:count]])
        most = self._unit_median * min(_OVER_NEIGHBOURS * self._beside, _OVER_EVERYWHERE * everywhere)
        if median > most:  # the cluster is a signal, and its spread says nothing of the noise
            median, spread = most, 1.0
        self._median = median
        spread = 1 + (spread - 1) * self._tail
        self._threshold = median * self._alarm ** (spread * math.sqrt(1 + _MEDIAN_VARIANCE / count))


def _quantile(ascending: np.ndarray, share: float) -> float:
    """With the i-th of n values at i / (n + 1), where it lies on average. Far quicker than NumPy's."""
    position = min(max(share * (len(ascending) + 1) - 1, 0), len(ascending) - 1)
    below, above = ascending[math.floor(position)], ascending[math.ceil(position)]
    return float(below + (position % 1) * (above - below))

"""Holds each burst to the limits by measuring it before it leaves."""

from collections.abc import Sequence

import numpy as np

from ..model.amplifier import Amplifier
from .spectrum import Band, burst_energy

#: Bursts may use this share of a limit. The rest covers the credit, and the bursts that an averaging
#: window cuts in two.
_CEILING = 0.94
_CREDIT_TIME = 1.5e-3  # of unspent allowance that a later burst may use: 1.5% of the 100 ms average
_TRIES = 6


class Limiter:
    """An allocation limits what random data leaks on average; one frame can leak more by chance.

    So each burst goes through the amplifier's model, and is turned down if it would overspend a band's
    allowance. This also holds for a payload that happens to be worst for a primary user.
    """

    def __init__(self, amplifier: Amplifier | None, samp_rate: float) -> None:
        self._amplifier = amplifier
        self._credit_len = _CREDIT_TIME * samp_rate
        self._credit: dict[Band, float] = {}  # in samples at the full allowance

    def gain(self, burst: np.ndarray, bands: Sequence[Band], allowed: np.ndarray) -> float:
        """The amplitude to send `burst` with, for mean powers of at most `allowed` in the `bands`."""
        credit = np.array([self._credit.get(band, 0.0) for band in bands])
        budget = credit + _CEILING * len(burst)
        gain, spent = 1.0, np.zeros(len(bands))
        for _ in range(_TRIES if bands else 0):
            scaled = burst if gain == 1 else burst * np.float32(gain)
            energy = burst_energy(self._amplifier.apply(scaled) if self._amplifier else scaled, bands)
            spent = energy / np.maximum(allowed, 1e-200)
            excess = float(np.max(spent / budget))
            if excess <= 1:
                break
            # Regrowth falls faster than the signal does, so it is tried with a gentler step first.
            gain *= (
                0.998 * excess ** (-0.3 if gain == 1 and self._amplifier else -0.5) if excess < 1e30 else 0
            )
        else:
            gain = 0.0 if bands else 1.0
        left = np.clip(budget - spent, 0, self._credit_len)
        self._credit = dict(zip(bands, left.tolist(), strict=True))
        return gain

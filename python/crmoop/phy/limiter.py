"""Holds each burst to the limits by measuring it before it leaves."""

from collections.abc import Sequence

import numpy as np

from ..model.amplifier import Amplifier
from .spectrum import Band, burst_energy

#: Bursts may use this share of a limit. The rest covers the credit, and the bursts that an averaging
#: window cuts in two.
_CEILING = 0.925
_CREDIT_TIME = 1e-3  # of unspent allowance that a later burst may use: 1% of the 100 ms average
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
        for attempt in range(_TRIES if bands else 0):
            scaled = burst * np.float32(gain) if attempt else burst
            is_linear = self._amplifier is None or self._amplifier.is_linear_for(scaled)
            emitted = scaled if is_linear or self._amplifier is None else self._amplifier.apply(scaled)
            spent = burst_energy(emitted, bands) / np.maximum(allowed, 1e-200)
            excess = float(np.max(spent / budget))
            if excess <= 1:
                break
            if not excess < 1e30:
                gain, spent = 0.0, 0 * budget
                break
            if is_linear:
                gain, spent = gain * excess**-0.5, spent / excess
                break
            # Regrowth falls faster than the signal does, so the first step is a gentle one.
            gain *= 0.998 * excess ** (-0.5 if attempt else -0.3)
        else:
            gain = 0.0 if bands else 1.0
        left = np.clip(budget - spent, 0, self._credit_len)
        self._credit = dict(zip(bands, left.tolist(), strict=True))
        return gain

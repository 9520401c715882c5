"""From a channel estimate and the receiver's noise to each subcarrier's SNR for one watt."""

import math
from typing import Any

import numpy as np

from ..model.checks import FieldError, number
from ..model.waveform import Waveform
from ..solver.algebra import largest, within

_LEAST_NOISE = 1e-40  # watts: far under any receiver's, and its inverse is still a float
_MOST_NOISE = 1e30
_MOST_GAMMA = 1e30  # an SNR for one watt beyond any channel's


class Estimates:
    """`noise_power` stands in where an estimate brings none. `flat` is then the SNR at a gain of 1."""

    def __init__(self, waveform: Waveform, noise_power: Any) -> None:
        self._waveform = waveform
        used = None if noise_power is None else self._checked_noise(noise_power)
        self._noise = None if used is None else waveform.spread(used)
        self.flat = None if used is None else waveform.spread(1 / used)

    def gamma(self, channel: np.ndarray, noise_power: Any) -> np.ndarray:
        """|channel|² / noise on the carriers in use, and zero elsewhere."""
        waveform, noise = self._waveform, self._noise if noise_power is None else noise_power
        if noise is None:
            raise FieldError("noise_power", "is neither in the message nor set on the block")
        if not np.isfinite(channel).all():
            raise ValueError("the estimate is not finite")
        ratio = np.abs(channel[waveform.bins].astype(complex)) / np.sqrt(self._checked_noise(noise))
        if not largest(ratio) <= _MOST_GAMMA**0.5:
            raise ValueError("the estimate is absurdly large")
        return waveform.spread(ratio**2)

    def _checked_noise(self, noise_power: Any) -> np.ndarray:
        """Watts on each carrier in use."""
        waveform = self._waveform
        if np.ndim(noise_power) == 0:
            return np.full(
                len(waveform.carriers), number("noise_power", noise_power, _LEAST_NOISE, _MOST_NOISE)
            )
        noise = np.asarray(noise_power)
        if noise.shape != (waveform.fft_len,) or noise.dtype.kind not in "fi":
            raise FieldError("noise_power", f"must be a number or {waveform.fft_len} real numbers")
        used = noise[waveform.bins].astype(float)
        if not (within(used, _LEAST_NOISE, _MOST_NOISE) and within(noise, 0, math.inf)):
            raise FieldError("noise_power", "must be finite, and above 0 on every carrier in use")
        return used

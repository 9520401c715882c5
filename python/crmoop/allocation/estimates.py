"""From a channel estimate and the receiver's noise to each subcarrier's SNR for one watt."""

import math
from typing import Any

import numpy as np

from ..model.checks import FieldError, number
from ..model.waveform import Waveform
from ..solver.algebra import within

_LEAST_NOISE = 1e-40  # watts: far under any receiver's, and its inverse is still a float
_MOST_NOISE = 1e30
_MOST_GAMMA = 1e30  # an SNR for one watt beyond any channel's


class Estimates:
    """Keeps the newest estimate until it is stale.

    Args:
        waveform: Our signal.
        noise_power: The watts of noise on a subcarrier, for an estimate that brings none. It may be None.
        timeout: Seconds for which an estimate holds; 0 is for ever.

    Attributes:
        gamma: `fft_len` values of |channel|² / noise, which are zero off the carriers in use. Or None.
        flat: The same at a gain of 1, or None without a `noise_power`.
        stale_at: When `gamma` is to be forgotten.
    """

    def __init__(self, waveform: Waveform, noise_power: Any, timeout: float) -> None:
        self._waveform = waveform
        self._noise = None if noise_power is None else self._checked_noise(noise_power)
        self._timeout = number("csi_timeout", timeout, 0) or math.inf
        self.flat = None if self._noise is None else waveform.spread(1 / self._noise)
        self.gamma: np.ndarray | None = None
        self.stale_at = math.inf

    def take(self, channel: np.ndarray, noise_power: Any, now: float) -> None:
        """`channel` is `fft_len` complex amplitude gains. A bad estimate raises ValueError."""
        if noise_power is None and self._noise is None:
            raise FieldError("noise_power", "is neither in the message nor set on the block")
        if not np.isfinite(channel).all():
            raise ValueError("the estimate is not finite")
        noise: Any = self._noise if noise_power is None else self._checked_noise(noise_power)
        ratio = np.abs(channel[self._waveform.bins].astype(complex)) / np.sqrt(noise)
        if not ratio.max() <= _MOST_GAMMA**0.5:
            raise ValueError("the estimate is absurdly large")
        self.gamma = self._waveform.spread(ratio**2)
        self.stale_at = now + self._timeout

    def forget(self) -> None:
        self.gamma = None
        self.stale_at = math.inf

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

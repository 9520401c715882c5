"""An energy detector for primary users' bands."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ..model.checks import number, positive, whole
from ..model.primary_user import PrimaryUser
from ..model.waveform import Waveform
from .arrays import power
from .sample_buffer import SampleBuffer


class EnergyDetector:
    """Sums `dwell` spectra over the K subcarriers in a user's band.

    With noise alone that sum, over `noise_power`, is Gamma(K dwell) distributed, which sets the
    threshold for a `false_alarm` probability per decision. A spectrum counts only if our own transmitter
    was silent from a symbol before it to a symbol after it.
    """

    def __init__(
        self,
        waveform: Waveform,
        users: Sequence[PrimaryUser],
        noise_power: float,
        false_alarm: float,
        dwell: int,
    ) -> None:
        self._size, self._guard = waveform.fft_len, waveform.symbol_len
        self._dwell = whole("dwell", dwell, 1, 1e6)
        self._masks = np.zeros((len(users), self._size))
        for mask, user in zip(self._masks, users, strict=True):
            low, high = user.band(waveform)
            if high <= -waveform.samp_rate / 2 or low >= waveform.samp_rate / 2:
                raise ValueError(
                    f"the band of {user.name!r} is outside the sampled band: it cannot be sensed"
                )
            distance = np.abs(waveform.offsets - np.clip(waveform.offsets, low, high))
            mask[:] = fft.ifftshift(distance == distance.min())
        shape = self._masks.sum(axis=1) * self._dwell
        quantile = gammainccinv(shape, number("false_alarm", false_alarm, 1e-15, 0.5))
        self._thresholds = positive("noise_power", noise_power) * quantile
        self._heard, self._own = SampleBuffer(), SampleBuffer(lead_in=self._guard)
        self._position = 0
        self._waiting = np.zeros((0, len(users)))

    def feed(self, heard: np.ndarray, own: np.ndarray | None = None) -> list[tuple[int, np.ndarray]]:
        """Decisions, each as the sample count that it took and whether each user is present."""
        self._heard.append(heard)
        self._own.append(np.zeros(len(heard), np.complex64) if own is None else own)
        size, guard, start = self._size, self._guard, self._position
        count = (self._heard.end - guard - start) // size
        if count < 1:
            return []
        busy = np.concatenate([[0], np.cumsum(self._own.read(start - guard, count * size + 2 * guard) != 0)])
        quiet = np.flatnonzero(busy[size + 2 * guard :: size] == busy[: count * size : size])
        blocks = self._heard.read(start, count * size).reshape(count, size)[quiet]
        energies = power(fft.fft(blocks.astype(complex), norm="forward")) @ self._masks.T
        ends = np.concatenate([np.zeros(len(self._waiting), int), start + (quiet + 1) * size + guard])
        energies = np.concatenate([self._waiting, energies])
        used = len(energies) // self._dwell * self._dwell
        self._waiting, self._position = energies[used:], start + count * size
        self._heard.forget_before(self._position)
        self._own.forget_before(self._position - guard)
        sums = energies[:used].reshape(used // self._dwell, self._dwell, len(self._masks)).sum(axis=1)
        return list(
            zip(ends[self._dwell - 1 : used : self._dwell].tolist(), sums > self._thresholds, strict=True)
        )

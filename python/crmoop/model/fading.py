"""The link's channel over time, as filter taps: flat, Rayleigh or a replayed trace."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import solve

from .scenario import Link
from .waveform import Waveform

_SINUSOIDS = 32  # per tap; enough for the sum to be Gaussian down to 30 dB fades


class Fading(ABC):
    """A time-varying filter with unit mean power gain, whose tap `lead` is the one at zero delay."""

    lead = 0

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform

    @abstractmethod
    def taps(self, time: float) -> np.ndarray:
        """The impulse response at `time` seconds, one tap a sample."""

    def response(self, time: float) -> np.ndarray:
        """The frequency response on the carriers in use."""
        taps, size = self.taps(time), self.waveform.fft_len
        multiple = -(-len(taps) // size)
        carriers = self.waveform.bins - size // 2
        delay = np.exp(2j * np.pi * self.lead / size * carriers) if self.lead else 1
        return np.fft.fft(taps, multiple * size)[multiple * carriers] * delay


class Flat(Fading):
    def taps(self, time: float) -> np.ndarray:
        return np.ones(1, complex)


class Rayleigh(Fading):
    """An exponential delay profile with the given RMS spread; each tap has Clarke's Doppler spectrum."""

    def __init__(self, waveform: Waveform, delay_spread: float, doppler: float, rng: np.random.Generator):
        super().__init__(waveform)
        spread = delay_spread * waveform.samp_rate
        # Tap powers r^n have an RMS spread of sqrt(r) / (1 - r) samples.
        ratio = (2 * spread / (1 + np.sqrt(1 + 4 * spread**2))) ** 2
        profile = ratio ** np.arange(int(np.ceil(10 * spread)) + 1)
        shape = (len(profile), _SINUSOIDS)
        paths = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
        self._paths = paths * np.sqrt(profile / profile.sum() / (2 * _SINUSOIDS))[:, None]
        self._speeds = 2 * np.pi * doppler * np.cos(rng.uniform(0, np.pi, shape))

    def taps(self, time: float) -> np.ndarray:
        phase = self._speeds * time
        phase = (phase - 2 * np.pi * np.floor(phase / (2 * np.pi))).astype(np.float32)  # `%` is far slower
        turned = np.empty(phase.shape, complex)
        turned.real, turned.imag = np.cos(phase), np.sin(phase)
        return np.einsum("ij,ij->i", self._paths, turned)


class Trace(Fading):
    """Measured responses, played forwards then backwards so that the channel never jumps.

    Each row becomes the filter that has that response on the carriers and the least energy far from
    zero delay. Between rows the taps move in a straight line, after turning the later row to the
    earlier one's common phase, which a measurement does not preserve.
    """

    def __init__(self, waveform: Waveform, rows: np.ndarray, interval: float) -> None:
        super().__init__(waveform)
        self._interval = interval
        turns = np.angle(np.sum(rows[1:] * rows[:-1].conj(), axis=1))
        self._rows = rows * np.exp(-1j * np.concatenate([[0], np.cumsum(turns)]))[:, None]
        self.lead = waveform.fft_len // 2
        delays = np.arange(waveform.fft_len) - self.lead
        prior = 1 / (1 + (delays / max((waveform.cp_len - waveform.flank_len) / 4, 1)) ** 4) + 1e-9
        to_carriers = np.exp(-2j * np.pi * np.outer(waveform.carriers, delays) / waveform.fft_len)
        weighted = to_carriers * prior
        self._to_taps = solve(weighted @ to_carriers.conj().T, weighted, assume_a="pos").conj()
        self._segment: tuple[int, np.ndarray] | None = None

    def taps(self, time: float) -> np.ndarray:
        last = len(self._rows) - 1
        position = last - abs(time / self._interval % (2 * last) - last) if last else 0.0
        row = min(int(position), max(last - 1, 0))
        if self._segment is None or self._segment[0] != row:
            self._segment = row, self._rows[[row, min(row + 1, last)]] @ self._to_taps
        before, after = self._segment[1]
        return before + (position - row) * (after - before)


def link_fading(
    waveform: Waveform, link: Link, rng: np.random.Generator, rayleigh: type[Rayleigh] = Rayleigh
) -> Fading:
    """The fading that `link` describes, without its path loss."""
    if link.trace is not None:
        return Trace(waveform, link.trace, link.trace_interval)
    if link.is_rayleigh:
        return rayleigh(waveform, link.delay_spread or 0.0, link.doppler or 0.0, rng)
    return Flat(waveform)

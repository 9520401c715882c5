"""The spectrum of a primary user's own signal: elliptically filtered white noise, as in the paper."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from .primary_user import PrimaryUser
from .waveform import Waveform

_REACH = 4.0  # half-bandwidths; past this only the filter's stop band is left, and it is dropped


@cache
def _prototype() -> tuple[np.ndarray, np.ndarray]:
    """Order 8, 0.5 dB ripple, 80 dB stop band, over frequency in half-bandwidths, with unit area."""
    from scipy import signal  # here, since it takes 20 MB and most runs need none of it

    grid = np.linspace(0, _REACH, 4001)
    response = np.abs(signal.freqs_zpk(*signal.ellip(8, 0.5, 80, 1, analog=True, output="zpk"), grid)[1]) ** 2
    return grid, response / (2 * response.mean() * _REACH)


def signal_band(user: PrimaryUser, waveform: Waveform) -> tuple[float, float]:
    """The edges of the user's signal in hertz from our centre. A co-channel user fills our carriers."""
    if user.bandwidth is not None:
        return user.band(waveform)
    return (waveform.carriers[0] - 0.5) * waveform.spacing, (waveform.carriers[-1] + 0.5) * waveform.spacing


def heard_power(user: PrimaryUser, noise_power: float) -> float:
    """A user with no `signal_power` is as loud in all as the noise on one subcarrier, as in the paper."""
    return noise_power if user.signal_power is None else user.signal_power


def signal_density(user: PrimaryUser, waveform: Waveform, offsets: np.ndarray) -> np.ndarray:
    """The share of the user's power per hertz, averaged over cells around evenly spaced `offsets`."""
    low, high = signal_band(user, waveform)
    grid, shape = _prototype()
    cumulative = np.cumsum(shape) * grid[1] - shape[0] * grid[1]
    cell = abs(offsets[1] - offsets[0])
    edges = ((offsets + side * cell / 2 - (low + high) / 2) / ((high - low) / 2) for side in (-1, 1))
    below, above = (np.sign(x) * np.interp(np.abs(x), grid, cumulative) for x in edges)
    return (above - below) / cell


def heard_density(
    waveform: Waveform, noise_power: float, users: Iterable[PrimaryUser], size: int
) -> np.ndarray:
    """Watts per hertz of noise and of the users' signals at our receiver, on `size` FFT bins."""
    offsets = np.fft.fftfreq(size, 1 / waveform.samp_rate)
    density = np.full(size, noise_power / waveform.spacing)
    for user in users:
        density += heard_power(user, noise_power) * signal_density(user, waveform, offsets)
    return density


def noise_and_interference(
    waveform: Waveform, noise_power: float, users: Iterable[PrimaryUser]
) -> np.ndarray:
    """The paper's σ² + J: the watts that a plain FFT finds on each of the `fft_len` subcarriers."""
    size = waveform.fft_len
    correlation = (
        np.fft.ifft(heard_density(waveform, noise_power, users, 16 * size))[:size] * waveform.samp_rate
    )
    correlation[1:] *= 2 * (1 - np.arange(1, size) / size)
    return np.maximum(np.fft.fftshift(np.fft.fft(correlation).real) / size, noise_power)

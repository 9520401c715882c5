"""Gaussian noise with a chosen spectrum."""

import numpy as np

from ..dsp.arrays import phasors, power_taper
from ..dsp.fourier import load_fft, transform
from ..jit import load_kernels, replaced_by
from . import channel_kernels

SIZE = 2048  # bins in which the spectrum is given
_TAPER = 512
HOP = SIZE - _TAPER


class ColouredNoise:
    """Draws each stretch in the frequency domain, and fades it into the next at constant power."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._rise = np.repeat(power_taper(_TAPER), 2)  # for I and for Q
        self._tail: np.ndarray | None = None
        load_fft()
        load_kernels(channel_kernels)

    def draw(self, watts: np.ndarray, hops: int) -> np.ndarray:
        """The next `hops * HOP` samples, with `watts` in each of `SIZE` bins."""
        if self._tail is None:
            self._tail = np.zeros(2 * _TAPER, np.float32)
            self.draw(watts, 1)
        levels, turns = self._random_words(2 * hops * SIZE).reshape(2, hops, SIZE)
        spectra = np.empty((hops, SIZE), np.complex64)
        _gaussian_bins(levels, turns, np.full(SIZE, watts, np.float32), spectra.view(np.float32))
        stretches = transform(spectra, inverse=True).view(np.float32)
        return _overlapped(stretches, self._rise, self._tail).ravel().view(np.complex64)

    def _random_words(self, count: int) -> np.ndarray:
        """An even `count` of 32-bit words. PCG64 gives them two to a draw, in a third of the time."""
        if isinstance(self._rng.bit_generator, np.random.PCG64):
            return self._rng.bit_generator.random_raw(count // 2).view(np.uint32)
        return self._rng.integers(0, 1 << 32, count, np.uint32)


def _uniform(words: np.ndarray) -> np.ndarray:
    """From 0 up to 1, out of the 24 bits that a float32 holds."""
    return (words >> 8).view(np.int32).astype(np.float32) * np.float32(2**-24)


@replaced_by(channel_kernels.gaussian_bins)
def _gaussian_bins(levels: np.ndarray, turns: np.ndarray, watts: np.ndarray, parts: np.ndarray) -> None:
    """Fill `parts` with sqrt(-watts ln(1 - u)) exp(2πi v), for u and v uniform (Box and Muller, 1958)."""
    radii = np.sqrt(np.log(1 - _uniform(levels)) * -watts)
    np.multiply(phasors(_uniform(turns) * np.float32(2 * np.pi)), radii, out=parts.view(np.complex64))


@replaced_by(channel_kernels.overlapped)
def _overlapped(rows: np.ndarray, rise: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """The rows end to end, each faded into the next. The `tail` comes before the first, and gets the last."""
    taper = len(rise)
    tails = rows[:, -taper:] * rise[::-1]
    parts = rows[:, :-taper].copy()
    parts[:, :taper] *= rise
    parts[0, :taper] += tail
    parts[1:, :taper] += tails[:-1]
    tail[:] = tails[-1]
    return parts

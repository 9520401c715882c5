"""Gaussian noise with a chosen spectrum."""

import numpy as np

from ..dsp.arrays import phasors, power_taper
from ..dsp.fourier import compiled_passes, transform
from ..jit.engine import is_compiled
from . import channel_kernels as simulated_air

SIZE = 2048  # bins in which the spectrum is given
_TAPER = 512
HOP = SIZE - _TAPER


class ColouredNoise:
    """Draws each stretch in the frequency domain, and fades it into the next at constant power."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._rise = np.repeat(power_taper(_TAPER), 2)  # for I and for Q
        self._tail: np.ndarray | None = None
        self._is_compiled = isinstance(rng.bit_generator, np.random.PCG64) and is_compiled(simulated_air)
        compiled_passes()  # now, and not in mid-stream

    def draw(self, watts: np.ndarray, hops: int) -> np.ndarray:
        """The next `hops * HOP` samples, with `watts` in each of `SIZE` bins."""
        if self._tail is None:
            self._tail = np.zeros(2 * _TAPER, np.float32)
            self.draw(watts, 1)
        if self._is_compiled:
            # The words that `random` would take, two to a draw, in a third of its time.
            level, turn = (
                self._rng.bit_generator.random_raw(hops * SIZE).view(np.uint32).reshape(2, hops, SIZE)
            )
            spectra, each_bin = np.empty((hops, SIZE), np.complex64), np.full(SIZE, watts, np.float32)
            simulated_air.gaussian_bins(level, turn, each_bin, spectra.view(np.float32))
            parts = transform(spectra, inverse=True).view(np.float32)
            return simulated_air.overlapped(parts, self._rise, self._tail).ravel().view(np.complex64)
        level, turn = self._rng.random((2, hops, SIZE), np.float32)
        spectra = phasors(turn * np.float32(2 * np.pi))
        spectra *= np.sqrt(np.log(1 - level) * -watts.astype(np.float32))
        parts = transform(spectra, inverse=True).view(np.float32)
        tails = parts[:, 2 * HOP :] * self._rise[::-1]
        parts[:, : 2 * _TAPER] *= self._rise
        parts[0, : 2 * _TAPER] += self._tail
        parts[1:, : 2 * _TAPER] += tails[:-1]
        self._tail = tails[-1]
        return parts[:, : 2 * HOP].ravel().view(np.complex64)

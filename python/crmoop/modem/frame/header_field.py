"""A header's bytes in its cells: the rate-1/2 convolutional code, repeated until the cells are full."""

from functools import lru_cache

import numpy as np

from ..fec import coding
from ..fec.ldpc import LLR_PER_NAT
from . import constellations

# Seeds of `coding.noise_bits`.
SCRAMBLER = -13
_FLIPS = -12
_ORDER = -11


def least_cells(size: int, order: int) -> int:
    """The fewest cells of `order` bits that hold each coded bit of `size` bytes once."""
    return -(-coding.coded_len(size, coding.HALF_RATE) // order)


class HeaderField:
    """`size` bytes in these `cells`, flat indices into the header's symbols. More cells only add to fewer.

    Each cell has `order` bits. Bit n of them all is the coded bit `source[n]`, inverted by `flips[n]`.
    """

    def __init__(self, cells: np.ndarray, size: int, order: int) -> None:
        self.cells = cells
        self.size = size
        self.order = order
        self._bits = np.full(len(cells), order, np.uint8)
        self.source = _sources(len(cells) * order, coding.coded_len(size, coding.HALF_RATE))
        self.flips = coding.noise_bits(_FLIPS, len(self.source))  # so that repeats do not look alike

    def write(self, data: bytes, symbols: np.ndarray) -> None:
        """Encode `data` into this field's cells of the header's `symbols`, shape (symbols, carriers)."""
        coded = coding.encode(data, coding.HALF_RATE, SCRAMBLER)[self.source] ^ self.flips
        points = np.empty(len(self.cells), np.complex64)
        constellations.modulate(coded, self._bits, 1, points)
        symbols.ravel()[self.cells] = points

    def read(self, matched: np.ndarray, snr: np.ndarray, viterbi: coding.Viterbi) -> bytes:
        """From the symbols' received · conj(gain) / noise, and each carrier's SNR."""
        llr = constellations.demodulate(matched.ravel()[self.cells], self._at_cells(snr), self._bits, 1)
        summed = self._gather(np.where(self.flips, -llr, llr)) / LLR_PER_NAT
        return coding.decode(coding.soft_bits(summed), self.size, coding.HALF_RATE, SCRAMBLER, viterbi)

    def mean_z(self, z: np.ndarray) -> float:
        """The mean Bhattacharyya parameter of the coded bits, given that of a bit on each carrier."""
        return float(np.exp(self._gather(self._at_cells(np.log(z + 1e-30)).repeat(self.order))).mean())

    def _at_cells(self, values: np.ndarray) -> np.ndarray:
        """From a value for each carrier to one for each cell."""
        return values[self.cells % len(values)]

    def _gather(self, values: np.ndarray) -> np.ndarray:
        """For each coded bit, the sum of the values of its repeats."""
        return np.bincount(self.source, values, coding.coded_len(self.size, coding.HALF_RATE))


@lru_cache(maxsize=256)
def _sources(count: int, length: int) -> np.ndarray:
    """The coded bit in each place. Each round has a pseudo-random order of its own.

    A regular order would, for some lengths, put a run of the code on the carriers of one notch.
    """
    rounds = -(-count // length)
    keys = np.packbits(coding.noise_bits(_ORDER, 16 * rounds * length)).view(">u2").reshape(rounds, length)
    return keys.argsort(axis=1, kind="stable").ravel()[:count]

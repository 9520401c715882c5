"""Interleaving and Gray-coded QAM with a different order on each carrier.

A carrier with b bits puts ceil(b / 2) of them on I and the rest on Q, with the same spacing on both.
"""

from functools import cache

import numpy as np

from ...dsp.arrays import golden_stride
from ...modem.adaptation.bits import HALF_SPACING, MAX_BITS
from ...modem.fec.coding import soft_bits

_DEPTH = MAX_BITS // 2
_DEAL = 7


@cache
def _points() -> np.ndarray:
    """The unit-power point for each order and byte: I's bits lead the high nibble, Q's the low one."""
    levels = np.zeros((_DEPTH + 1, 1 << _DEPTH))
    for count in range(1, _DEPTH + 1):
        signs = 2.0 * (np.arange(1 << _DEPTH)[:, None] >> np.arange(_DEPTH - 1, -1, -1) & 1) - 1
        level = signs[:, count - 1]
        for depth in range(count - 2, -1, -1):
            level = signs[:, depth] * (2 ** (count - 1 - depth) - level)
        levels[count] = level
    bits = np.arange(MAX_BITS + 1)
    points = levels[(bits + 1) // 2][:, :, None] + 1j * levels[bits // 2][:, None, :]
    return (points * HALF_SPACING[:, None, None]).astype(np.complex64).ravel()


class Modem:
    """Maps rows of `width` coded bits to rows of carriers, and back to soft bits.

    Within a symbol, successive coded bits step through the carriers by the golden ratio, so that
    neighbours in the code meet neither the same fade nor the same bit of a constellation. They are also
    dealt over seven successive symbols, because leakage and clipping hit whole symbols at a time.
    """

    def __init__(self, bits: np.ndarray) -> None:
        self._bits = bits.astype(np.intp)
        self.width = int(self._bits.sum())
        counts = (self._bits[:, None] + (1, 0)).ravel() // 2  # on I and on Q
        slots = np.flatnonzero(np.arange(_DEPTH) < counts[:, None])
        self._slots = slots[np.arange(self.width) * golden_stride(self.width) % self.width]
        self._top = ((1 << counts) - 1).astype(np.float32)
        self._half_spacing = HALF_SPACING[self._bits].astype(np.float32).repeat(2)

    def modulate(self, coded: np.ndarray) -> np.ndarray:
        """(symbols, width) bits to (symbols, carriers) points."""
        source = np.zeros(len(self._bits) * MAX_BITS, np.intp)  # unused slots may hold anything
        source[self._slots] = np.arange(self.width)
        labels = np.packbits(_dealt(coded, 1).take(source, axis=1)).reshape(len(coded), -1)
        return _points().take(labels + (self._bits << MAX_BITS))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Hard decisions on equalised points."""
        axes = points.view(np.float32) * (0.5 / self._half_spacing)
        np.floor(axes, out=axes)
        axes += 0.5
        np.minimum(np.maximum(axes, self._top / -2, out=axes), self._top / 2, out=axes)
        axes *= 2 * self._half_spacing
        return axes.view(np.complex64)

    def demodulate(self, points: np.ndarray, snr: np.ndarray, trust: np.ndarray | None = None) -> np.ndarray:
        """Soft bits in the order of the code: max-log ratios, each at its nearest decision boundary.

        `snr` is each carrier's, and `trust` scales it for each symbol.
        """
        weight = 4 * snr.astype(np.float32).repeat(2) * self._half_spacing**2
        llr = np.empty((len(points), (self._bits.max() + 1) // 2, len(weight)), np.float32)
        np.multiply(points.view(np.float32), weight / self._half_spacing, out=llr[:, 0])
        for depth in range(1, llr.shape[1]):
            np.subtract((self._top + 1) / 2**depth * weight, np.abs(llr[:, depth - 1]), out=llr[:, depth])
        if trust is not None:
            llr *= trust[:, None, None]
        order = self._slots % _DEPTH * len(weight) + self._slots // _DEPTH
        return _dealt(soft_bits(llr).reshape(len(points), -1).take(order, axis=1), -1).ravel()


def _dealt(rows: np.ndarray, direction: int) -> np.ndarray:
    """Column c moved round by c mod 7 rows."""
    dealt = np.empty_like(rows)
    for group in range(_DEAL):
        shift = direction * group % len(rows)
        dealt[shift:, group::_DEAL] = rows[: len(rows) - shift, group::_DEAL]
        dealt[:shift, group::_DEAL] = rows[len(rows) - shift :, group::_DEAL]
    return dealt

"""Gray-coded QAM with any order in each cell, from BPSK to 1024-QAM, and the interleaver in front of it.

A cell of b bits has ceil(b / 2) of them on I and the rest on Q, each axis with half the power. The cells'
bits, in turn, are coded bits number 0, stride, 2 stride, ... modulo their count.
"""

import math

import numpy as np

from ..fec.ldpc import LLR_PER_NAT

MOST_BITS = 10


def pam_levels(bits: int) -> np.ndarray:
    """The odd integer for each label of reflected Gray code. The first bit is the sign."""
    signs = 2 * (np.arange(1 << bits)[:, None] >> np.arange(bits - 1, -1, -1) & 1) - 1
    level = np.zeros(1 << bits, int)
    for depth in range(bits):
        level = signs[:, bits - 1 - depth] * ((1 << depth) - level)
    return level


#: The most bits on one axis.
DEPTH = MOST_BITS // 2
_ORDERS = np.arange(MOST_BITS + 1)
#: The bits on I and on Q, for each order.
COUNTS = np.stack([(_ORDERS + 1) // 2, _ORDERS // 2], axis=1)
#: Half the distance between neighbouring levels on each axis, for unit power.
UNITS = np.sqrt(np.where(_ORDERS == 1, 3, 1.5)[:, None] / np.maximum(4.0**COUNTS - 1, 1)).astype(np.float32)
#: The odd integer level, by the axis's number of bits and its label.
LEVELS = np.array([np.resize(pam_levels(bits), 1 << DEPTH) for bits in range(DEPTH + 1)], np.float32)
#: The largest log-likelihood ratio, which int8 holds with either sign.
SUREST = 127
_GOLDEN = 382  # the golden section, in thousandths: integers, so that both ends agree


def modulate(coded: np.ndarray, bits: np.ndarray, stride: int, points: np.ndarray) -> None:
    """Write the `coded` bits into the cells of `points` that have `bits`. The others stay as they are."""
    bits = bits.ravel()
    axes = points.reshape(-1).view(np.float32)
    count, used, source = _slots(bits, stride)
    places = np.zeros(used.shape, np.uint8)
    places[used] = coded[source]
    labels = np.packbits(places, axis=1)[:, 0] >> 8 - count
    np.copyto(axes, LEVELS[count, labels] * UNITS[bits].ravel(), where=bits.repeat(2) > 0)


def demodulate(matched: np.ndarray, snr: np.ndarray, bits: np.ndarray, stride: int) -> np.ndarray:
    """Max-log ratios in the order of the code, positive for a one, `LLR_PER_NAT` to the nat.

    `matched` is received · conj(gain) / noise, and `snr` is |gain|² / noise, for each cell. On an axis whose
    levels are the odd integers, a bit at distance u from its nearest boundary has the ratio
    (u + 1)² - (u - q)², with q the level nearest to u. Folding the axis at that boundary gives the next bit.
    """
    bits = bits.ravel()
    llr = np.empty(int(bits.sum()), np.int8)
    axes = np.ascontiguousarray(matched, np.complex64).reshape(-1).view(np.float32)
    snr = np.ascontiguousarray(snr, np.float32).ravel()
    count, used, source = _slots(bits, stride)
    unit = UNITS[bits].ravel()
    places = np.zeros(used.shape, np.int8)
    scale = snr.repeat(2) * unit
    top = (1 << count).astype(np.float32)
    with np.errstate(all="ignore"):
        place = axes / scale
        weight = scale * unit * np.float32(LLR_PER_NAT)
        for depth in range(count.max()):
            far = np.abs(place)
            nearest = np.minimum(2 * np.floor(far / 2) + 1, top - 1)
            sure = weight * (1 + nearest) * (2 * far + 1 - nearest)
            places[:, depth] = np.copysign(np.where(sure > 0, np.minimum(np.rint(sure), SUREST), 0), place)
            top /= 2
            place = top - far
    llr[source] = places[used]
    return llr


def spreading_stride(coded_len: int, symbols: int) -> int:
    """The stride that puts each coded bit a golden share of the symbols, and of a symbol, from the last.

    So every stretch of the code is spread evenly over time, carriers and the bits of a constellation.
    """
    step = max(coded_len * (symbols * _GOLDEN // 1000 * 1000 + _GOLDEN) // (1000 * symbols), 1)
    while math.gcd(step, coded_len) != 1:
        step += 1
    return pow(step, -1, coded_len)


def _slots(bits: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each axis its number of bits; which of its `DEPTH` places are used; and their coded bits."""
    count = COUNTS[bits].ravel()
    used = np.arange(DEPTH) < count[:, None]
    total = int(count.sum())
    return count, used, np.arange(total) * stride % max(total, 1)

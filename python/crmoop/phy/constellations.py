"""Gray-coded QAM with any order in each cell, from BPSK to 1024-QAM, and the interleaver in front of it.

A cell of b bits has ceil(b / 2) of them on I and the rest on Q, each axis with half the power. The cells'
bits, in turn, are coded bits number 0, stride, 2 stride, ... modulo their count.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..loading.information import MOST_BITS, pam_levels
from .compiled import compiled
from .ldpc import LLR_PER_NAT

_DEPTH = MOST_BITS // 2
_ORDERS = np.arange(MOST_BITS + 1)
#: The bits on I and on Q, for each order.
_COUNTS = np.stack([(_ORDERS + 1) // 2, _ORDERS // 2], axis=1)
#: Half the distance between neighbouring levels on each axis, for unit power.
_UNITS = np.sqrt(np.where(_ORDERS == 1, 3, 1.5)[:, None] / np.maximum(4.0**_COUNTS - 1, 1)).astype(np.float32)
_LEVELS = np.array([np.resize(pam_levels(bits), 1 << _DEPTH) for bits in range(_DEPTH + 1)], np.float32)
_SUREST = 127
_GOLDEN = 382  # thousandths


def modulate(coded: np.ndarray, bits: np.ndarray, stride: int, points: np.ndarray) -> None:
    """Write the `coded` bits into the cells of `points` that have `bits`. The others stay as they are."""
    _kernels()[0](coded, bits.ravel(), stride, _COUNTS, _UNITS, _LEVELS, points.reshape(-1).view(np.float32))


def demodulate(matched: np.ndarray, snr: np.ndarray, bits: np.ndarray, stride: int) -> np.ndarray:
    """Max-log ratios in the order of the code, positive for a one, `LLR_PER_NAT` to the nat.

    `matched` is received · conj(gain) / noise, and `snr` is |gain|² / noise, for each cell. On an axis whose
    levels are the odd integers, a bit at distance u from its nearest boundary has the ratio
    (u + 1)² - (u - q)², with q the level nearest to u. Folding the axis at that boundary gives the next bit.
    """
    llr = np.empty(int(bits.sum()), np.int8)
    axes = np.ascontiguousarray(matched, np.complex64).reshape(-1).view(np.float32)
    snr = np.ascontiguousarray(snr, np.float32).ravel()
    _kernels()[1](axes, snr, bits.ravel(), stride, _COUNTS, _UNITS, np.float32(LLR_PER_NAT), llr)
    return llr


def spreading_stride(coded_len: int, rows: int) -> int:
    """The stride that puts each coded bit a golden share of the rows, and of a row, from the one before.

    So every stretch of the code is spread evenly over time, carriers and the bits of a constellation.
    """
    step = max(coded_len * (rows * _GOLDEN // 1000 * 1000 + _GOLDEN) // (1000 * rows), 1)
    while math.gcd(step, coded_len) != 1:
        step += 1
    return pow(step, -1, coded_len)


def warm_up() -> None:
    _kernels()


@cache
def _kernels() -> list[Callable[..., None]]:
    order = "u1[::1], i8, i8[:, ::1], f4[:, ::1]"
    signatures: dict[Callable[..., None], str] = {
        _modulate_loop: f"(u1[::1], {order}, f4[:, ::1], f4[::1])",
        _demodulate_loop: f"(f4[::1], f4[::1], {order}, f4, i1[::1])",
    }
    return compiled(signatures) or [_modulate_arrays, _demodulate_arrays]


def _modulate_loop(
    coded: np.ndarray,
    bits: np.ndarray,
    stride: int,
    counts: np.ndarray,
    units: np.ndarray,
    levels: np.ndarray,
    axes: np.ndarray,
) -> None:
    at, total = 0, len(coded)
    for cell in range(len(bits)):
        order = bits[cell]
        for axis in range(2 if order else 0):
            label = 0
            for _ in range(counts[order, axis]):
                label = 2 * label + coded[at]
                at += stride - total if at + stride >= total else stride
            axes[2 * cell + axis] = levels[counts[order, axis], label] * units[order, axis]


def _demodulate_loop(
    axes: np.ndarray,
    snr: np.ndarray,
    bits: np.ndarray,
    stride: int,
    counts: np.ndarray,
    units: np.ndarray,
    per_nat: np.float32,
    llr: np.ndarray,
) -> None:
    at, total = 0, len(llr)
    one, two, surest = np.float32(1), np.float32(2), np.float32(_SUREST)
    for cell in range(len(bits)):
        order = bits[cell]
        for axis in range(2 if order else 0):
            scale = snr[cell] * units[order, axis]
            place, weight = axes[2 * cell + axis] / scale, scale * units[order, axis] * per_nat
            top = np.float32(1 << counts[order, axis])
            for _ in range(counts[order, axis]):
                far = abs(place)
                nearest = min(two * np.floor(far / two) + one, top - one)
                sure = weight * (one + nearest) * (two * far + one - nearest)
                sure = min(np.rint(sure), surest) if sure > 0 else np.float32(0)  # not a number is an erasure
                llr[at] = np.int8(sure if place > 0 else -sure)
                at += stride - total if at + stride >= total else stride
                top /= two
                place = top - far


def _slots(bits: np.ndarray, stride: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each axis its number of bits; which of its `_DEPTH` places are used; and their coded bits."""
    count = counts[bits].ravel()
    used = np.arange(_DEPTH) < count[:, None]
    total = int(count.sum())
    return count, used, np.arange(total) * stride % max(total, 1)


def _modulate_arrays(
    coded: np.ndarray,
    bits: np.ndarray,
    stride: int,
    counts: np.ndarray,
    units: np.ndarray,
    levels: np.ndarray,
    axes: np.ndarray,
) -> None:
    count, used, source = _slots(bits, stride, counts)
    places = np.zeros(used.shape, np.uint8)
    places[used] = coded[source]
    labels = np.packbits(places, axis=1)[:, 0] >> 8 - count
    np.copyto(axes, levels[count, labels] * units[bits].ravel(), where=bits.repeat(2) > 0)


def _demodulate_arrays(
    axes: np.ndarray,
    snr: np.ndarray,
    bits: np.ndarray,
    stride: int,
    counts: np.ndarray,
    units: np.ndarray,
    per_nat: np.float32,
    llr: np.ndarray,
) -> None:
    count, used, source = _slots(bits, stride, counts)
    unit, places = units[bits].ravel(), np.zeros(used.shape, np.int8)
    scale, top = snr.repeat(2) * unit, (1 << count).astype(np.float32)
    with np.errstate(all="ignore"):
        place, weight = axes / scale, scale * unit * per_nat
        for depth in range(count.max()):
            far = np.abs(place)
            nearest = np.minimum(2 * np.floor(far / 2) + 1, top - 1)
            sure = weight * (1 + nearest) * (2 * far + 1 - nearest)
            places[:, depth] = np.copysign(np.where(sure > 0, np.minimum(np.rint(sure), _SUREST), 0), place)
            top /= 2
            place = top - far
    llr[source] = places[used]

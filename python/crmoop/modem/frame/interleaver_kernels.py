"""Where the bits of a payload's symbol lie in the code, as `constellations` orders them.

A symbol's bits are held in planes: one for each depth within an axis, with an entry for each I and Q. The
bits between two pilots are a run, whose places follow from its first without waiting for one another.
"""

import numpy as np

from ...jit import callee
from .constellations import COUNTS, DEPTH


@callee
def symbol_order(loading: np.ndarray, stride: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a symbol with no pilot: each bit's slot in the planes, each carrier's first bit, and n · stride."""
    carriers, bit = len(loading), 0
    slots, steps = np.empty(2 * DEPTH * carriers, np.uint32), np.zeros(2 * DEPTH * carriers + 1, np.uint32)
    starts = np.zeros(carriers + 1, np.int64)
    for n in range(2 * carriers):
        for depth in range(COUNTS[loading[n // 2], n % 2]):
            slots[bit], steps[bit + 1] = depth * 2 * carriers + n, place_in_code(stride, steps[bit], count)
            bit += 1
        starts[n // 2 + 1] = bit
    return slots, starts, steps


@callee
def place_in_code(base: int, step: int, count: int) -> np.uint32:
    """Their sum modulo `count`, which is more than either."""
    place = np.uint32(base + step)
    return min(place, np.uint32(place - count))


@callee
def next_pilot(symbol: np.ndarray, loading: np.ndarray, first: int) -> int:
    """The first from that carrier on, or the number of carriers."""
    k = np.uint64(first)
    while k < np.uint64(len(symbol)) and symbol[k] == loading[k]:
        k += np.uint64(1)
    return np.int64(k)

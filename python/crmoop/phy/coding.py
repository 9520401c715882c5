"""Scrambling, and the K = 7 convolutional code that gr-fec decodes, punctured to four rates."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import max_len_seq

POLYNOMIALS = (109, 79)  # 133 and 171 octal, in gr-fec's bit order
TAIL = 6

#: Which bits of the rate-1/2 stream are sent, for each of `loading.bits.CODE_RATES`.
_KEPT = tuple(
    np.array([mark == "1" for mark in pattern]) for pattern in ("11", "1110", "111001", "1110011001")
)

#: Takes the rate-1/2 stream as soft bits (0 a sure zero, 255 a sure one), tail included; gives the bits.
Viterbi = Callable[[np.ndarray], np.ndarray]

_SOFT_PER_NAT = 12.0  # error rates are flat from 8 to 16
_PERIOD_BITS = 20


@cache
def _sequence() -> np.ndarray:
    """A maximum-length sequence, started from a dense state because its first stretch is lopsided."""
    state = np.unpackbits(np.frombuffer(b"\x9e\x37\x79", np.uint8))[:_PERIOD_BITS]
    bits = max_len_seq(_PERIOD_BITS, state, taps=[19, 16, 14])[0].astype(np.uint8)
    bits.flags.writeable = False
    return bits


def noise_bits(seed: int, count: int) -> np.ndarray:
    """`count` pseudo-random bits that both ends can derive from `seed`."""
    sequence = _sequence()
    start = (seed + 1) * 648_391 % len(sequence)
    bits = sequence[start : start + count]
    return bits if len(bits) == count else np.resize(np.roll(sequence, -start), count)


def capacity(coded_bits: int, rate: int) -> int:
    """How many whole bytes fit in `coded_bits`, with the tail."""
    kept = _KEPT[rate]
    return max((coded_bits // int(kept.sum()) * (len(kept) // 2) - TAIL) // 8, 0)


def coded_len(size: int, rate: int) -> int:
    """How many coded bits `size` bytes become."""
    return _periods(size, rate) * int(_KEPT[rate].sum())


def _periods(size: int, rate: int) -> int:
    return -(-(8 * size + TAIL) // (len(_KEPT[rate]) // 2))


def encode(data: bytes, rate: int, seed: int) -> np.ndarray:
    """Scramble, encode and puncture."""
    kept, periods, size = _KEPT[rate], _periods(len(data), rate), 8 * len(data)
    steps = periods * (len(kept) // 2)
    bits = np.zeros(TAIL + steps, np.uint8)
    bits[TAIL : TAIL + size] = np.unpackbits(np.frombuffer(data, np.uint8)) ^ noise_bits(seed, size)
    branches = np.zeros((2, steps), np.uint8)
    for branch, polynomial in zip(branches, POLYNOMIALS, strict=True):
        for delay in range(TAIL + 1):
            if polynomial >> delay & 1:
                branch ^= bits[TAIL - delay : TAIL - delay + steps]
    coded = np.empty((periods, kept.sum()), np.uint8)
    for column, place in enumerate(np.flatnonzero(kept)):
        coded[:, column] = branches[place % 2, place // 2 :: len(kept) // 2]
    return coded.ravel()


def decode(llr: np.ndarray, size: int, rate: int, seed: int, viterbi: Viterbi) -> bytes:
    """The `size` bytes behind log-likelihood ratios that are positive for a one."""
    kept, periods = _KEPT[rate], _periods(size, rate)
    levels = llr[: periods * kept.sum()] * _SOFT_PER_NAT
    sent = (np.clip(levels, -127, 127, out=levels) + 128).astype(np.uint8)
    soft = np.full((periods, len(kept)), 128, np.uint8)
    for column, place in enumerate(np.flatnonzero(kept)):
        soft[:, place] = sent[column :: kept.sum()]
    bits = viterbi(soft.ravel()[: 2 * (8 * size + TAIL)])
    return np.packbits(bits ^ noise_bits(seed, 8 * size)).tobytes()

"""Scrambling, and the K = 7 convolutional code that gr-fec decodes, punctured to four rates."""

import hashlib
from collections.abc import Callable
from functools import cache, reduce
from operator import xor

import numpy as np

POLYNOMIALS = (109, 79)  # 133 and 171 octal, in gr-fec's bit order
TAIL = 6
CODE_RATES = (1 / 2, 2 / 3, 3 / 4, 5 / 6)

#: Which bits of the rate-1/2 stream are sent, for each of `CODE_RATES`.
_PATTERNS = ("11", "1110", "111001", "1110011001")
_KEPT = [[place for place, mark in enumerate(pattern) if mark == "1"] for pattern in _PATTERNS]
_PERIOD = [len(pattern) // 2 for pattern in _PATTERNS]  # input bits

#: Takes the rate-1/2 stream as soft bits (0 a sure zero, 255 a sure one), tail included; gives the bits.
Viterbi = Callable[[np.ndarray], np.ndarray]

_SOFT_PER_NAT = 12.0  # error rates are flat from 8 to 16
_SEQUENCE_LEN = 1 << 21


@cache
def _sequence() -> np.ndarray:
    """SHAKE-128's output, which is the same on every machine and in every version."""
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"gr-crmoop").digest(_SEQUENCE_LEN // 8), np.uint8))
    bits.flags.writeable = False
    return bits


def noise_bits(seed: int, count: int) -> np.ndarray:
    """`count` pseudo-random bits that both ends can derive from `seed`."""
    sequence = _sequence()
    start = (seed + 1) * 648_391 % len(sequence)
    bits = sequence[start : start + count]
    return bits if len(bits) == count else np.concatenate([bits, noise_bits(seed + 1, count - len(bits))])


def capacity(coded_bits: int, rate: int) -> int:
    """How many whole bytes fit in `coded_bits`, with the tail."""
    return max((coded_bits // len(_KEPT[rate]) * _PERIOD[rate] - TAIL) // 8, 0)


def coded_len(size: int, rate: int) -> int:
    """How many coded bits `size` bytes become."""
    return -(-(8 * size + TAIL) // _PERIOD[rate]) * len(_KEPT[rate])


def encode(data: bytes, rate: int, seed: int) -> np.ndarray:
    """Scramble, encode and puncture. The shift register's taps are shifts of one long integer."""
    kept, period = _KEPT[rate], _PERIOD[rate]
    bits = int.from_bytes(data, "big") ^ int.from_bytes(
        np.packbits(noise_bits(seed, 8 * len(data))).data, "big"
    )
    shifted = [bits << 16 - delay for delay in range(TAIL + 1)]
    coded = np.empty(coded_len(len(data), rate), np.uint8)
    for side, polynomial in enumerate(POLYNOMIALS):
        branch = reduce(xor, (term for delay, term in enumerate(shifted) if polynomial >> delay & 1))
        stream = np.unpackbits(np.frombuffer(branch.to_bytes(len(data) + 2, "big"), np.uint8))
        for column, place in enumerate(kept):
            if place % 2 == side:
                coded[column :: len(kept)] = stream[place // 2 :: period][: len(coded) // len(kept)]
    return coded


def soft_bits(llr: np.ndarray) -> np.ndarray:
    """Log-likelihood ratios, positive for a one, as the bytes that the decoder takes."""
    levels = llr * np.float32(_SOFT_PER_NAT)
    levels += 128
    return levels.clip(1, 255, out=levels).astype(np.uint8)


def decode(soft: np.ndarray, size: int, rate: int, seed: int, viterbi: Viterbi) -> bytes:
    """The `size` bytes behind these `soft_bits`."""
    kept, period, length = _KEPT[rate], _PERIOD[rate], coded_len(size, rate)
    if rate:
        sent, soft = soft, np.full(length // len(kept) * 2 * period, 128, np.uint8)
        for column, place in enumerate(kept):
            soft[place :: 2 * period] = sent[column : length : len(kept)]
    bits = viterbi(soft[: 2 * (8 * size + TAIL)])
    return np.packbits(bits ^ noise_bits(seed, 8 * size)).tobytes()

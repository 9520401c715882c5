"""Scrambling, and the K = 7 convolutional code that gr-fec decodes, punctured to four rates.

Here a `rate` is an index into `CODE_RATES`, and a `size` is in bytes.
"""

import hashlib
from collections.abc import Callable
from functools import cache

import numpy as np

#: The generators, 133 and 171 octal, in gr-fec's bit order: bit d taps the input of d steps ago.
POLYNOMIALS = (109, 79)
#: Zeros after the data, which return the encoder to state 0: the constraint length less one.
TAIL = 6
CODE_RATES = (1 / 2, 2 / 3, 3 / 4, 5 / 6)
#: The index of the code that is not punctured.
HALF_RATE = 0

#: The puncturing patterns: which bits of the rate-1/2 stream are sent, for each of `CODE_RATES`.
_PATTERNS = ("11", "1110", "111001", "1110011001")
_KEPT = [[place for place, mark in enumerate(pattern) if mark == "1"] for pattern in _PATTERNS]
_PERIOD = [len(pattern) // 2 for pattern in _PATTERNS]  # input bits in one pattern

#: Takes the rate-1/2 stream as soft bits (0 a sure zero, 255 a sure one), tail included; gives the bits.
Viterbi = Callable[[np.ndarray], np.ndarray]

#: The soft bit that says nothing.
ERASURE = 128
#: Steps of a soft bit for a log-likelihood ratio of 1. Error rates are flat from 8 to 16.
SOFT_PER_NAT = 12.0

_SEQUENCE_LEN = 1 << 21  # bits
_SEED_STRIDE = 648_391  # odd, so that seeds within `_SEQUENCE_LEN` of each other start at different bits
_TAIL_BYTES = 2  # room behind the data for the tail, and for the rest of the last puncturing pattern


@cache
def _sequence() -> np.ndarray:
    """SHAKE-128's output as bits, which is the same on every machine and in every version."""
    digest = hashlib.shake_128(b"gr-crmoop").digest(_SEQUENCE_LEN // 8)
    bits = np.unpackbits(np.frombuffer(digest, np.uint8))
    bits.flags.writeable = False
    return bits


def noise_bits(seed: int, count: int) -> np.ndarray:
    """`count` pseudo-random bits that both ends can derive from `seed`. Do not write to them."""
    sequence = _sequence()
    start = (seed + 1) * _SEED_STRIDE % len(sequence)
    bits = sequence[start : start + count]
    if len(bits) == count:
        return bits
    rest = noise_bits(seed + 1, count - len(bits))
    return np.concatenate([bits, rest])


def capacity(coded_bits: int, rate: int) -> int:
    """How many whole bytes fit in `coded_bits`, with the tail."""
    patterns = coded_bits // len(_KEPT[rate])
    data_bits = patterns * _PERIOD[rate] - TAIL
    return max(data_bits // 8, 0)


def coded_len(size: int, rate: int) -> int:
    """How many coded bits `size` bytes become, with the tail, in whole puncturing patterns."""
    input_bits = 8 * size + TAIL
    period = _PERIOD[rate]
    patterns = (input_bits + period - 1) // period
    return patterns * len(_KEPT[rate])


def encode(data: bytes, rate: int, seed: int) -> np.ndarray:
    """Scramble, encode and puncture.

    Args:
        data: The bytes, each sent from its highest bit.
        rate: An index into `CODE_RATES`.
        seed: The scrambler's, for `noise_bits`.

    Returns:
        `coded_len(len(data), rate)` bits.
    """
    scrambler = np.packbits(noise_bits(seed, 8 * len(data)))
    scrambled = int.from_bytes(data, "big") ^ int.from_bytes(scrambler.data, "big")
    streams = [_convolve(scrambled, len(data), polynomial) for polynomial in POLYNOMIALS]

    kept = _KEPT[rate]
    coded = np.empty(coded_len(len(data), rate), np.uint8)
    patterns = len(coded) // len(kept)
    for column, place in enumerate(kept):
        step, side = divmod(place, 2)
        coded[column :: len(kept)] = streams[side][step :: _PERIOD[rate]][:patterns]
    return coded


def _convolve(bits: int, size: int, polynomial: int) -> np.ndarray:
    """One generator's output for `size` bytes, held in one long integer, so that each tap is one shift."""
    output = 0
    for delay in range(TAIL + 1):
        if (polynomial >> delay) & 1:
            output ^= bits << (8 * _TAIL_BYTES - delay)
    packed = output.to_bytes(size + _TAIL_BYTES, "big")
    return np.unpackbits(np.frombuffer(packed, np.uint8))


def soft_bits(llr: np.ndarray) -> np.ndarray:
    """Log-likelihood ratios in nats, positive for a one, as the bytes that a `Viterbi` takes."""
    levels = llr * np.float32(SOFT_PER_NAT)
    levels += ERASURE
    levels.clip(1, 255, out=levels)
    return levels.astype(np.uint8)


def decode(soft: np.ndarray, size: int, rate: int, seed: int, viterbi: Viterbi) -> bytes:
    """Undo `encode`.

    Args:
        soft: At least `coded_len(size, rate)` of `soft_bits`.
        size: How many bytes were encoded.
        rate: An index into `CODE_RATES`.
        seed: The scrambler's.
        viterbi: The decoder of the rate-1/2 code.

    Returns:
        The likeliest bytes. Nothing here checks them.
    """
    if rate != HALF_RATE:
        soft = _depunctured(soft[: coded_len(size, rate)], rate)
    scrambled = viterbi(soft[: 2 * (8 * size + TAIL)])
    return np.packbits(scrambled ^ noise_bits(seed, 8 * size)).tobytes()


def _depunctured(received: np.ndarray, rate: int) -> np.ndarray:
    """The rate-1/2 stream, with an erasure for each bit that was not sent."""
    kept = _KEPT[rate]
    pattern_len = 2 * _PERIOD[rate]
    patterns = len(received) // len(kept)
    stream = np.full(patterns * pattern_len, ERASURE, np.uint8)
    for column, place in enumerate(kept):
        stream[place::pattern_len] = received[column :: len(kept)]
    return stream

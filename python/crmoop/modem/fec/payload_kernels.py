"""`Payload` with its LDPC scrambling and rate matching compiled by Numba.

A word is one block's whole LDPC codeword. Only two stretches of it are sent:

    punctured | information            | filler zeros | parity                     | punctured
              info_start     info_stop                parity_start    parity_stop

At the lowest rates a block repeats its bits, and is left to `Payload`. Each kernel takes a block at a time,
in simple loops over consecutive bits, which the compiler turns into SIMD.
"""

import numpy as np

from ...jit import Bytes2, ConstBytes, Ratios, Shorts2, callee, kernel
from . import coding, ldpc
from .ldpc.rules import CERTAIN, gain
from .payload import Payload

#: Unpacks or packs eight bits in one multiplication. A product with this moves bit 7 - n of a byte to the top
#: of byte n, and the lowest bit of byte n to bit 63 - n. Numba runs only on little-endian processors, where
#: byte n is also the nth in memory.
_SPREADER = np.uint64(0x8040201008040201)
_LOW_BITS = np.uint64(0x0101010101010101)  # the lowest bit of each byte


class CompiledPayload(Payload):
    """A `Payload` that needs Numba. Kernels check no index, so input of a wrong length goes to `Payload`."""

    def _encode_blocks(self, code: ldpc.Code, data: bytes, seed: int) -> np.ndarray:
        if code.has_repeats or len(data) != self.size:
            return super()._encode_blocks(code, data, seed)
        scrambling = coding.noise_bits(seed, 8 * self.size)
        words = _scrambled_words(np.frombuffer(data, np.uint8), scrambling, self._blocks, code.word_len)
        code.add_parity(words)
        padding = coding.noise_bits(seed, self._coded_len - self._blocks * code.coded_bits)
        return _rate_matched(words, *code.sent_places, padding)

    def _decode_blocks(self, code: ldpc.Code, llr: np.ndarray, seed: int) -> tuple[bytes, bool]:
        if code.has_repeats or len(llr) != self._coded_len:
            return super()._decode_blocks(code, llr, seed)
        factor = -gain(code.rate)  # the decoder's beliefs are positive for a zero
        beliefs = _first_beliefs(llr, factor, self._blocks, code.word_len, *code.sent_places)
        parity_holds = code.improve(beliefs)[0]
        data = _descrambled_bytes(beliefs, coding.noise_bits(seed, 8 * self.size))
        return data.tobytes(), not all(parity_holds.tolist())


@kernel(keep_gil=True)
def _scrambled_words(data: ConstBytes, scrambling: ConstBytes, blocks: int, word_len: int) -> np.ndarray:
    """Words of shape (blocks, word_len), each with its share of the scrambled bits, and then zeros."""
    words = np.zeros((blocks, word_len), np.uint8)
    size = len(data) // blocks
    for block in range(blocks):
        word = words[block]
        block_data = data[block * size :]
        flips = scrambling[8 * block * size :]
        eight_bits = word[: 8 * size].view(np.uint64)
        for n in range(size):
            spread = np.uint64(block_data[n]) * _SPREADER
            eight_bits[n] = (spread >> np.uint64(7)) & _LOW_BITS
        for n in range(8 * size):
            word[n] ^= flips[n]
    return words


@kernel(keep_gil=True)
def _rate_matched(
    words: Bytes2, info_start: int, info_stop: int, parity_start: int, parity_stop: int, padding: ConstBytes
) -> np.ndarray:
    """The payload's coded bits: the two sent stretches of each of the `words` in turn, then the `padding`."""
    info_len = info_stop - info_start
    block_len = info_len + (parity_stop - parity_start)
    coded = np.empty(len(words) * block_len + len(padding), np.uint8)
    for block in range(len(words)):
        start = block * block_len
        _copy(words[block, info_start:info_stop], coded[start:])
        _copy(words[block, parity_start:parity_stop], coded[start + info_len :])
    _copy(padding, coded[len(words) * block_len :])
    return coded


@kernel(keep_gil=True)
def _first_beliefs(
    llr: Ratios,
    factor: int,
    blocks: int,
    word_len: int,
    info_start: int,
    info_stop: int,
    parity_start: int,
    parity_stop: int,
) -> np.ndarray:
    """Undo the rate matching: the decoder's input, as int16 of shape (blocks, word_len).

    A bit that was sent gets its `llr` times `factor`, a punctured bit 0, and a filler zero `CERTAIN`.
    """
    info_len = info_stop - info_start
    parity_len = parity_stop - parity_start
    beliefs = np.zeros((blocks, word_len), np.int16)
    for block in range(blocks):
        word = beliefs[block]
        start = block * (info_len + parity_len)
        _copy(llr[start:][:info_len], word[info_start:])
        _copy(llr[start + info_len :][:parity_len], word[parity_start:])
        for n in range(word_len):
            word[n] *= np.int16(factor)
        word[info_stop:parity_start] = CERTAIN
    return beliefs


@kernel(keep_gil=True)
def _descrambled_bytes(beliefs: Shorts2, scrambling: ConstBytes) -> np.ndarray:
    """Decide each word's information bits by their signs, descramble and pack them: shape (blocks, bytes)."""
    size = len(scrambling) // 8 // len(beliefs)
    data = np.empty((len(beliefs), size), np.uint8)
    bits = np.empty(8 * size, np.uint8)
    eight_bits = bits.view(np.uint64)
    for block in range(len(beliefs)):
        word = beliefs[block]
        flips = scrambling[8 * block * size :]
        block_data = data[block]
        for n in range(8 * size):
            bits[n] = np.uint8(word[n] < 0) ^ flips[n]
        for n in range(size):
            block_data[n] = (eight_bits[n] * _SPREADER) >> np.uint64(56)
    return data


@callee
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy `source` to the start of `target`. Numba's own slice assignment is not SIMD."""
    for n in range(len(source)):
        target[n] = source[n]

"""The twin of `phy.payload`, and of the rate matching in `phy.ldpc.codes`, for blocks with no repeats."""

import numpy as np

from ...jit.engine import Bytes2, ConstBytes, Ratios, Shorts2, brief_kernel, callee
from . import coding, ldpc
from .ldpc.rules import CERTAIN, gain
from .payload import Payload

#: A product with this moves bit 7 - n of a byte to the top of byte n, and the lowest bit of byte n to bit
#: 63 - n. Numba runs only on little-endian processors, where byte n is also the nth in memory.
_SPREADER, _LOW_BITS = np.uint64(0x8040201008040201), np.uint64(0x0101010101010101)


class CompiledPayload(Payload):
    def _encode_blocks(self, code: ldpc.Code, data: bytes, seed: int) -> np.ndarray:
        if code.has_repeats or len(data) != self.size:
            return super()._encode_blocks(code, data, seed)
        scrambling = coding.noise_bits(seed, 8 * self.size)
        words = _scrambled(np.frombuffer(data, np.uint8), scrambling, self._blocks, code.word_len)
        code.add_parity(words)
        filling = coding.noise_bits(seed, self._coded_len - self._blocks * code.coded_bits)
        return _sent(words, *code.sent_places, filling)

    def _decode_blocks(self, code: ldpc.Code, llr: np.ndarray, seed: int) -> tuple[bytes, bool]:
        if code.has_repeats or len(llr) != self._coded_len:
            return super()._decode_blocks(code, llr, seed)
        beliefs = _beliefs(llr, -gain(code.rate), self._blocks, code.word_len, *code.sent_places)
        holds = code.improve(beliefs)[0]
        data = _decided(beliefs, coding.noise_bits(seed, 8 * self.size))
        return data.tobytes(), not all(holds.tolist())


@brief_kernel
def _scrambled(data: ConstBytes, scrambling: ConstBytes, blocks: int, word_len: int) -> np.ndarray:
    words, size = np.zeros((blocks, word_len), np.uint8), len(data) // blocks
    for block in range(blocks):
        word, own, flips = words[block], data[block * size :], scrambling[8 * block * size :]
        eights = word[: 8 * size].view(np.uint64)
        for n in range(size):
            eights[n] = (np.uint64(own[n]) * _SPREADER >> np.uint64(7)) & _LOW_BITS
        for n in range(8 * size):
            word[n] ^= flips[n]
    return words


@brief_kernel
def _sent(
    words: Bytes2, info_start: int, info_stop: int, parity_start: int, parity_stop: int, filling: ConstBytes
) -> np.ndarray:
    info, parity = info_stop - info_start, parity_stop - parity_start
    coded = np.empty(len(words) * (info + parity) + len(filling), np.uint8)
    for block in range(len(words)):
        _copy(words[block, info_start:info_stop], coded[block * (info + parity) :])
        _copy(words[block, parity_start:parity_stop], coded[block * (info + parity) + info :])
    _copy(filling, coded[len(words) * (info + parity) :])
    return coded


@brief_kernel
def _beliefs(
    llr: Ratios,
    factor: int,
    blocks: int,
    word_len: int,
    info_start: int,
    info_stop: int,
    parity_start: int,
    parity_stop: int,
) -> np.ndarray:
    info, parity = info_stop - info_start, parity_stop - parity_start
    beliefs = np.zeros((blocks, word_len), np.int16)
    for block in range(blocks):
        word = beliefs[block]
        _copy(llr[block * (info + parity) :][:info], word[info_start:])
        _copy(llr[block * (info + parity) + info :][:parity], word[parity_start:])
        for n in range(word_len):
            word[n] *= np.int16(factor)
        word[info_stop:parity_start] = CERTAIN
    return beliefs


@brief_kernel
def _decided(beliefs: Shorts2, scrambling: ConstBytes) -> np.ndarray:
    size = len(scrambling) // 8 // len(beliefs)
    data, bits = np.empty((len(beliefs), size), np.uint8), np.empty(8 * size, np.uint8)
    eights = bits.view(np.uint64)
    for block in range(len(beliefs)):
        word, flips, own = beliefs[block], scrambling[8 * block * size :], data[block]
        for n in range(8 * size):
            bits[n] = np.uint8(word[n] < 0) ^ flips[n]
        for n in range(size):
            own[n] = eights[n] * _SPREADER >> np.uint64(56)
    return data


@callee
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """To the start of `target`. Numba's own slice assignment is not SIMD."""
    for n in range(len(source)):
        target[n] = source[n]

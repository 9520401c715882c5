"""A frame's bytes as coded bits: in equal LDPC blocks, or in one run of the convolutional code.

A `code` below `FIRST_LDPC` is an index into the convolutional code's rates. From there on it is an LDPC
code's rate, in 256ths.
"""

import numpy as np

from . import coding, ldpc
from .coding import CODE_RATES

RATE_UNITS = 256
FIRST_LDPC, LAST_LDPC = 16, 236
LEAST_BLOCK = 24  # bits


def is_code(code: int) -> bool:
    return code < len(CODE_RATES) or FIRST_LDPC <= code <= LAST_LDPC


def code_rate(code: int) -> float:
    return CODE_RATES[code] if code < FIRST_LDPC else code / RATE_UNITS


class Payload:
    """`size` is how many bytes go into `coded_len` bits with this `code`."""

    def __init__(self, code: int, coded_len: int) -> None:
        self._code, self._coded_len = code, coded_len
        if code < FIRST_LDPC:
            self.size = coding.capacity(coded_len, code)
            return
        self._blocks = max(-(-coded_len * code // (RATE_UNITS * ldpc.max_info_bits(code_rate(code)))), 1)
        self._block_len = coded_len // self._blocks
        self._info_bits = self._block_len * code // RATE_UNITS // 8 * 8
        self.size = self._blocks * self._info_bits // 8 if self._info_bits >= LEAST_BLOCK else 0

    def encode(self, data: bytes, seed: int) -> np.ndarray:
        if self._code < FIRST_LDPC:
            return self._filled_up(coding.encode(data, self._code, seed), seed)
        return self._encode_blocks(ldpc.code(self._info_bits, self._block_len), data, seed)

    def decode(self, llr: np.ndarray, seed: int, viterbi: coding.Viterbi) -> tuple[bytes, bool]:
        """The bytes, and whether they are known to be wrong. Only LDPC can know that."""
        if self._code < FIRST_LDPC:
            soft = coding.soft_bits(llr * np.float32(1 / ldpc.LLR_PER_NAT))
            return coding.decode(soft, self.size, self._code, seed, viterbi), False
        return self._decode_blocks(ldpc.code(self._info_bits, self._block_len), llr, seed)

    def _encode_blocks(self, code: ldpc.Code, data: bytes, seed: int) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, np.uint8)) ^ coding.noise_bits(seed, 8 * self.size)
        return self._filled_up(code.encode(bits.reshape(self._blocks, -1)).ravel(), seed)

    def _decode_blocks(self, code: ldpc.Code, llr: np.ndarray, seed: int) -> tuple[bytes, bool]:
        bits, holds = code.decode(llr[: self._blocks * self._block_len].reshape(self._blocks, -1))
        return np.packbits(bits.ravel() ^ coding.noise_bits(seed, 8 * self.size)).tobytes(), not holds.all()

    def _filled_up(self, coded: np.ndarray, seed: int) -> np.ndarray:
        return np.concatenate([coded, coding.noise_bits(seed, self._coded_len - len(coded))])

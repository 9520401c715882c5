"""A frame's bytes as coded bits: in equal LDPC blocks, or in one run of the convolutional code.

One byte of the loading table, the `code`, names both the code and its rate:

    0 to 3       the convolutional code, at that index into `CODE_RATES`
    16 to 236    LDPC, at the rate code / 256
"""

import numpy as np

from . import coding, ldpc
from .coding import CODE_RATES

RATE_UNITS = 256
FIRST_LDPC = 16  # rate 1/16
LAST_LDPC = 236  # rate 0.92
#: The fewest information bits in an LDPC block. A payload with room for fewer holds nothing.
LEAST_BLOCK = 24


def is_code(code: int) -> bool:
    """Whether a received byte names a code."""
    return code < len(CODE_RATES) or FIRST_LDPC <= code <= LAST_LDPC


def code_rate(code: int) -> float:
    """Information bits for each coded bit."""
    if code < FIRST_LDPC:
        return CODE_RATES[code]
    return code / RATE_UNITS


class Payload:
    """The encoder and decoder for one frame's payload. Both ends derive the same blocks from its arguments.

    Args:
        code: The code and its rate, as above.
        coded_len: How many bits the payload's cells hold.

    Attributes:
        size: How many bytes that carries. It may be 0.
    """

    def __init__(self, code: int, coded_len: int) -> None:
        self._code = code
        self._coded_len = coded_len
        if code < FIRST_LDPC:
            self.size = coding.capacity(coded_len, code)
            return

        # As few blocks as will do, since longer blocks decode better. Only integers, so both ends agree.
        block_limit = RATE_UNITS * ldpc.max_info_bits(code_rate(code))
        self._blocks = max((coded_len * code + block_limit - 1) // block_limit, 1)
        self._block_len = coded_len // self._blocks
        block_bytes = self._block_len * code // RATE_UNITS // 8
        self._info_bits = 8 * block_bytes
        self.size = self._blocks * block_bytes
        if self._info_bits < LEAST_BLOCK:
            self.size = 0

    def encode(self, data: bytes, seed: int) -> np.ndarray:
        """Scramble and encode `size` bytes into exactly `coded_len` bits. `seed` is the frame's number."""
        if self._code < FIRST_LDPC:
            return self._padded(coding.encode(data, self._code, seed), seed)
        return self._encode_blocks(ldpc.code(self._info_bits, self._block_len), data, seed)

    def decode(self, llr: np.ndarray, seed: int, viterbi: coding.Viterbi) -> tuple[bytes, bool]:
        """Undo `encode`.

        Args:
            llr: `coded_len` log-likelihood ratios as int8, positive for a one, `LLR_PER_NAT` to the nat.
            seed: The frame's number.
            viterbi: The decoder for the convolutional code.

        Returns:
            The `size` bytes, and whether they are known to be wrong. Only LDPC's parity checks can know that.
        """
        if self._code < FIRST_LDPC:
            nats = llr * np.float32(1 / ldpc.LLR_PER_NAT)
            data = coding.decode(coding.soft_bits(nats), self.size, self._code, seed, viterbi)
            return data, False
        return self._decode_blocks(ldpc.code(self._info_bits, self._block_len), llr, seed)

    def _encode_blocks(self, code: ldpc.Code, data: bytes, seed: int) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        scrambled = bits ^ coding.noise_bits(seed, 8 * self.size)
        blocks = code.encode(scrambled.reshape(self._blocks, -1))
        return self._padded(blocks.ravel(), seed)

    def _decode_blocks(self, code: ldpc.Code, llr: np.ndarray, seed: int) -> tuple[bytes, bool]:
        blocks = llr[: self._blocks * self._block_len].reshape(self._blocks, -1)
        scrambled, parity_holds = code.decode(blocks)
        bits = scrambled.ravel() ^ coding.noise_bits(seed, 8 * self.size)
        return np.packbits(bits).tobytes(), not parity_holds.all()

    def _padded(self, coded: np.ndarray, seed: int) -> np.ndarray:
        """Fill the cells that are left over with pseudo-random bits, so that they have the usual power."""
        padding = coding.noise_bits(seed, self._coded_len - len(coded))
        return np.concatenate([coded, padding])

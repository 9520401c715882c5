"""A code of any size: filler bits and rate matching around a lifted graph (3GPP TS 38.212, 5.4.2.1).

A word is the information, filler zeros up to a whole number of columns, and the parity. Its circular buffer
leaves out the first 2 Z bits and the filler. Coded bit k is buffer[k mod its length]: redundancy version 0.
"""

from functools import lru_cache
from operator import index

import numpy as np

from . import engine, sizes
from .graph import CORE_LAYERS, INFO_COLUMNS, PUNCTURED_COLUMNS, lifted, schedule
from .rules import CERTAIN, gain


class Code:
    """Blocks of `info_bits` as `coded_bits`, on `base_graph` at the size `lifting`. Threads may share one."""

    def __init__(self, info_bits: int, coded_bits: int) -> None:
        self.info_bits, self.coded_bits = index(info_bits), index(coded_bits)
        if self.coded_bits < 1:
            raise ValueError(f"coded_bits must be positive, not {coded_bits}")
        self.rate = self.info_bits / self.coded_bits
        sizes.check(self.info_bits, self.rate)
        self.base_graph = sizes.base_graph(self.info_bits, self.rate)
        self.lifting = size = sizes.lifting(self.base_graph, self.info_bits)
        self._graph = lifted(self.base_graph, size)

        self._info_sent = self.info_bits - PUNCTURED_COLUMNS * size
        parity = min(self.coded_bits - self._info_sent, (len(self._graph.starts) - 1) * size)
        self._sent = self._info_sent + parity  # without repeats
        self._layers = max(-(-parity // size), CORE_LAYERS)
        # Beyond the core, a check whose own parity bit was not sent says nothing.
        self._last_checks = size if self._layers == CORE_LAYERS else parity - (self._layers - 1) * size
        self._columns = INFO_COLUMNS[self.base_graph] + self._layers
        self._info = slice(PUNCTURED_COLUMNS * size, self.info_bits)
        self._filler = slice(self.info_bits, INFO_COLUMNS[self.base_graph] * size)
        self._parity = slice(self._filler.stop, self._filler.stop + parity)
        self.word_len, self.has_repeats = self._columns * size, self._sent < self.coded_bits
        #: Where in a word the information that is sent starts and stops, and then the parity.
        self.sent_places = self._info.start, self._info.stop, self._parity.start, self._parity.stop

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """(blocks, info_bits) zeros and ones to (blocks, coded_bits) of them, as uint8."""
        _check_shape("bits", bits, self.info_bits)
        flat = np.zeros((len(bits), self.word_len), np.uint8)
        flat[:, : self.info_bits] = bits
        self.add_parity(flat)
        coded = np.empty((len(bits), self.coded_bits), np.uint8)
        coded[:, : self._info_sent] = flat[:, self._info]
        coded[:, self._info_sent : self._sent] = flat[:, self._parity]
        for start in range(self._sent, self.coded_bits, self._sent):
            repeat = coded[:, start : start + self._sent]
            repeat[:] = coded[:, : repeat.shape[1]]
        return coded

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(blocks, coded_bits) int8 to (blocks, info_bits) bits, and whether each block's checks hold.

        `llr` is LLR_PER_NAT ln(P(one) / P(zero)). A short block can pass as a wrong word, so keep a CRC.
        """
        return self._decode(llr)[:2]

    def _decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`decode`, and the iterations that each block took."""
        _check_shape("llr", llr, self.coded_bits)
        if llr.dtype != np.int8:
            raise ValueError(f"llr must be int8, not {llr.dtype}")
        heard = self._without_repeats(llr)
        flat = np.zeros((len(llr), self.word_len), np.int16)
        flat[:, self._info] = heard[:, : self._info_sent]
        flat[:, self._parity] = heard[:, self._info_sent :]
        flat *= -gain(self.rate)
        flat[:, self._filler] = CERTAIN
        valid, iterations = self.improve(flat)
        return (flat[:, : self.info_bits] < 0).view(np.uint8), valid, iterations

    def add_parity(self, words: np.ndarray) -> None:
        """In place, to contiguous (blocks, word_len) bits."""
        engine.encode(self._in_columns(words), *self._graph, self._layers)

    def improve(self, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Decode contiguous (blocks, word_len) beliefs in place. Returns which hold, and their iterations."""
        valid, iterations = np.empty(len(beliefs), bool), np.empty(len(beliefs), np.int64)
        graph = *self._graph[:3], schedule(self.base_graph, self._layers), self._last_checks
        engine.decode(self._in_columns(beliefs), *graph, valid, iterations)
        return valid, iterations

    def _without_repeats(self, llr: np.ndarray) -> np.ndarray:
        """The sum of each bit's ratios."""
        if not self.has_repeats:
            return llr
        total = llr[:, : self._sent].astype(np.int32)
        for start in range(self._sent, self.coded_bits, self._sent):
            repeat = llr[:, start : start + self._sent]
            total[:, : repeat.shape[1]] += repeat
        limit = CERTAIN // gain(self.rate)
        return total.clip(-limit, limit, out=total)

    def _in_columns(self, words: np.ndarray) -> np.ndarray:
        return words.reshape(len(words), self._columns, self.lifting)


@lru_cache(maxsize=256)
def code(info_bits: int, coded_bits: int) -> Code:
    """The code for these sizes."""
    return Code(info_bits, coded_bits)


def _check_shape(name: str, array: np.ndarray, width: int) -> None:
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"{name} must have the shape (blocks, {width}), not {array.shape}")

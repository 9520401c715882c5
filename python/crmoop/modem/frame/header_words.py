"""What a frame says about itself, so that the receiver needs nothing but its samples.

The header has a fixed size and gives the frame's sizes. The table gives the code, the pilots, and each
carrier's bits and power. Where a table would cost more than it gains, the frame is plain, and has none.
"""

import re
import zlib
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from .constellations import MOST_BITS

#: The bits of each field of `Header`, in order.
_WIDTHS = (16, 3, 8, 13, 2, 8)
_HEADER_CHECK_BITS = 22
_TABLE_CHECK_LEN = 2  # a wrong table that passes only loses its frame
RUNS_START = 11  # bits of a table: its code, and its pilots
_RUN = re.compile(rb"(.)\1*", re.DOTALL)
_FORMAT = 2  # starts each CRC, so that no other format's header passes

HEADER_LEN = (sum(_WIDTHS) + _HEADER_CHECK_BITS) // 8
FRAME_NUMBERS = 1 << _WIDTHS[0]
#: How often the header's coded bits are sent.
HEADER_REPEATS = (1, 2, 3, 5, 8, 13, 22, 80)
MOST_TABLE_LEN = (1 << _WIDTHS[3]) - 1
#: The bits in each cell of the table.
TABLE_ORDERS = (2, 4, 6)
#: In place of a table's order: there is no table, and every carrier has the same bits, one of `PLAIN_BITS`.
PLAIN = len(TABLE_ORDERS)
PLAIN_BITS = (1, 2, 4, 6)
#: One cell of the payload in so many is a pilot.
PILOT_SPACINGS = (64, 45, 32, 23, 16, 11, 8, 5)
#: A carrier at this level is weaker than the others by an amount that is not told.
UNSIGNALLED = 31
AMPLITUDES = np.append(10 ** (np.arange(UNSIGNALLED) / -20), 0)


@dataclass(frozen=True)
class Header:
    """`size` is an index into `HEADER_REPEATS`, and `table_order` one into `TABLE_ORDERS`.

    `header_symbols` hold the header and the table. `table` is the table's length in bytes, or in a plain
    frame the `Table.plain_word` that stands in for it.
    """

    number: int
    size: int
    header_symbols: int
    table: int = 0
    table_order: int = 0
    payload_symbols: int = 0

    @property
    def is_plain(self) -> bool:
        return self.table_order == PLAIN

    def pack(self) -> bytes:
        word = 0
        for value, width in zip(vars(self).values(), _WIDTHS, strict=True):
            word = word << width | value
        check = zlib.crc32(word.to_bytes(HEADER_LEN, "big"), _FORMAT) % (1 << _HEADER_CHECK_BITS)
        return (word << _HEADER_CHECK_BITS | check).to_bytes(HEADER_LEN, "big")

    @classmethod
    def unpack(cls, data: bytes) -> "Header | None":
        """None if the check fails."""
        word = int.from_bytes(data, "big") >> _HEADER_CHECK_BITS
        values = []
        for width in reversed(_WIDTHS):
            word, value = divmod(word, 1 << width)
            values.append(value)
        header = cls(*reversed(values))
        return header if header.pack() == data else None


@dataclass(frozen=True, eq=False)
class Table:
    """`code` is as in `payload`; `pilots` is an index into `PILOT_SPACINGS`.

    `levels` are each carrier's decibels below the strongest. Knowing them, the receiver can tell the
    allocation from the channel, and so smooth the channel across carriers.
    """

    code: int
    pilots: int
    bits: np.ndarray
    levels: np.ndarray

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Zero where the level is not told."""
        return AMPLITUDES.take(self.levels)

    @property
    def is_valid(self) -> bool:
        """Whether some carrier has bits, and each such carrier has a level that is told."""
        loaded = np.count_nonzero(self.bits)
        if UNSIGNALLED not in self.levels.tobytes():  # as is usual, and quick to see
            return loaded > 0
        return 0 < loaded == np.count_nonzero(self.bits[self.levels < UNSIGNALLED])

    @property
    def plain_word(self) -> int:
        """What a plain frame's header has for a table: 8 bits of code, 3 of pilots, 2 of constellation."""
        return self.code << 5 | self.pilots << 2 | PLAIN_BITS.index(self.bits[0])

    @classmethod
    def plain(cls, word: int, carriers: int) -> "Table":
        bits = np.full(carriers, PLAIN_BITS[word & 3], np.uint8)
        return cls(word >> 5, word >> 2 & 7, bits, np.zeros(carriers, np.uint8))

    def pack(self) -> bytes:
        text = f"{self.code:08b}{self.pilots:03b}{_runs(self.bits.tobytes())}{_runs(self.levels.tobytes())}"
        size = -(-len(text) // 8)
        return sealed(int(text.ljust(8 * size, "0"), 2).to_bytes(size, "big"))

    @classmethod
    def unpack(cls, data: bytes, carriers: int) -> "Table | None":
        """None if the check fails, or the table is not one for this many carriers."""
        if (body := unsealed(data)) is None:
            return None
        text = f"{int.from_bytes(body, 'big'):0{8 * len(body)}b}"
        try:
            bits, at = _read_runs(text, RUNS_START, carriers, MOST_BITS)
            levels, _ = _read_runs(text, at, carriers, UNSIGNALLED)
        except ValueError:
            return None
        return cls(int(text[:8], 2), int(text[8:RUNS_START], 2), bits, levels)


@lru_cache(maxsize=8)
def _runs(values: bytes) -> str:
    """Each run of equal values as its change from the run before, and its length, in Elias's gamma code.

    A change c is coded as its sign and |c|. The value before the first is -1, so no change is zero.
    """
    before = -1
    parts = list[str]()
    for run in _RUN.finditer(values):
        value = values[run.start()]
        change = value - before
        sign = "1" if change > 0 else "0"
        parts += [sign, _gamma(abs(change)), _gamma(run.end() - run.start())]
        before = value
    return "".join(parts)


@cache
def _gamma(number: int) -> str:
    """Elias's gamma code: a zero for each binary digit after the first, and then the digits."""
    return f"{number:0{2 * number.bit_length() - 1}b}"


def _read_runs(text: str, at: int, count: int, most: int) -> tuple[np.ndarray, int]:
    """Undo `_runs` from bit `at`: `count` values up to `most`, and where they end. Or ValueError."""
    values: list[int] = []
    value = -1
    while len(values) < count:
        change, after = _read_gamma(text, at + 1)
        value += change if text[at] == "1" else -change
        length, at = _read_gamma(text, after)
        if not 0 <= value <= most or len(values) + length > count:
            raise ValueError("a run does not fit")
        values += [value] * length
    return np.array(values, np.uint8), at


def _read_gamma(text: str, at: int) -> tuple[int, int]:
    """The number whose gamma code starts at bit `at`, and where that code ends."""
    stop = 2 * text.index("1", at) - at + 1
    if stop > len(text):
        raise ValueError("the table ends within a number")
    return int(text[at:stop], 2), stop


def sealed(body: bytes) -> bytes:
    """A table's bytes with their CRC."""
    return body + zlib.crc32(body, _FORMAT).to_bytes(4, "big")[:_TABLE_CHECK_LEN]


def unsealed(data: bytes) -> bytes | None:
    """A table's bytes without their CRC, or None if the CRC fails."""
    body = data[:-_TABLE_CHECK_LEN]
    return body if sealed(body) == data else None

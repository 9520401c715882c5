"""Frame 2's layout. An array has a row for each OFDM symbol, and a column for each carrier in use.

    training ×2 | header, table | payload, with scattered pilots | zeros

A cell is one carrier in one symbol. The table follows the header within the `header_symbols`.

Training and header fill every carrier, so that the receiver hears of those that carry no data. A frame
with no table and no payload only sounds the channel.
"""

import math
from functools import lru_cache

import numpy as np

from ...dsp.arrays import golden_stride
from ...model.waveform import Waveform
from ..fec import coding
from .header_field import HeaderField, least_cells
from .header_words import HEADER_LEN, HEADER_REPEATS, PILOT_SPACINGS, TABLE_ORDERS, Header, Table

TRAINING_SYMBOLS = 2
#: Carriers over which a gain is averaged where no table gives their powers. Both ends count on it.
SMOOTHED_OVER = 5
MIN_CARRIERS = 8
MAX_CARRIERS = 8192
#: Zeros that end each burst. A B2xx never sends the 18 or so samples that are in its filters at the end.
TAIL_LEN = 32

_FRAME_TIME = 8e-3  # with the buffers behind it, a frame under way must end within 20 ms of a new limit
_LONGEST_TIME = 12e-3  # to which long symbols may stretch it
_MOST_SYMBOLS = 255  # that the header can tell
_HEADER_PILOT_SPACING = 8
_HEADER_CELLS = [repeats * least_cells(HEADER_LEN, 2) for repeats in HEADER_REPEATS]
GOLDEN = 40503  # the golden ratio's fraction, in 16 bits

# Seeds of the known points. A payload's is `FIRST_FRAME` plus the frame's number.
_TRAINING = -5
_HEADER_PILOTS = -14
FIRST_FRAME = 1 << 17


def known_points(seed: int, rows: int, columns: int) -> np.ndarray:
    """Pseudo-random unit QPSK points that both ends can derive from `seed`."""
    return qpsk(coding.noise_bits(seed, 2 * rows * columns)).reshape(rows, columns)


def qpsk(bits: np.ndarray) -> np.ndarray:
    """A unit-power point for each pair of bits: I, then Q."""
    parts = bits.astype(np.float32)
    parts -= 0.5
    parts *= math.sqrt(2)
    return parts.view(np.complex64)


class Layout:
    """The sizes and places that follow from a waveform. A header's `size` indexes `HEADER_REPEATS`.

    Attributes:
        carriers: How many carriers are in use.
        max_symbols: The longest frame, with its training and header.
        header_sizes: The sizes of header that take at most half of the longest frame.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.carriers = len(waveform.carriers)
        if not MIN_CARRIERS <= self.carriers <= MAX_CARRIERS:
            raise ValueError(f"the link needs {MIN_CARRIERS} to {MAX_CARRIERS} carriers, not {self.carriers}")
        if waveform.cp_len < 1:
            raise ValueError("the link needs a cyclic prefix, but cp_len is 0")
        #: The points of both training symbols. Frame 1 has the same, so one search finds either.
        self.training = known_points(_TRAINING, 1, self.carriers)[0]
        self._per_symbol = self.carriers - -(-self.carriers // _HEADER_PILOT_SPACING)
        usual_table = least_cells(self.carriers // 4 + 8, 2)
        usual_header = TRAINING_SYMBOLS + self.symbols_for(_HEADER_CELLS[0] + usual_table)
        least = 2 * usual_header + 2
        wanted = max(int(_FRAME_TIME / waveform.symbol_time), 24, 4 * usual_header)
        self.max_symbols = min(wanted, max(int(_LONGEST_TIME / waveform.symbol_time), least), _MOST_SYMBOLS)
        self.header_sizes = [
            size for size in range(len(_HEADER_CELLS)) if self.fixed_symbols(size) <= self.max_symbols // 2
        ]
        self._table_field = lru_cache(maxsize=64)(self._new_table_field)
        self._header_fields = [
            HeaderField(self._cells(0, _HEADER_CELLS[size]), HEADER_LEN, 2) for size in self.header_sizes
        ]

    def symbols_for(self, cells: int) -> int:
        """The symbols of header that hold so many cells."""
        return -(-cells // self._per_symbol)

    def fixed_symbols(self, size: int) -> int:
        """The symbols that a header of this size takes, without a table."""
        return self.symbols_for(_HEADER_CELLS[size])

    def least_header_symbols(self, size: int, table_len: int, table_order: int) -> int:
        """The symbols that hold the header, and each coded bit of a table of `table_len` bytes once."""
        return self.symbols_for(_HEADER_CELLS[size] + least_cells(table_len, TABLE_ORDERS[table_order]))

    def is_valid(self, header: Header) -> bool:
        """Whether a header's sizes can be true."""
        if header.size not in self.header_sizes or bool(header.table) != bool(header.payload_symbols):
            return False
        if header.is_plain or not header.table:
            return header.header_symbols >= self.fixed_symbols(header.size)
        return header.header_symbols >= self.least_header_symbols(
            header.size, header.table, header.table_order
        )

    def header_field(self, size: int) -> HeaderField:
        return self._header_fields[size]

    def table_field(self, header: Header) -> HeaderField:
        """The table's cells: the rest of the header's symbols."""
        return self._table_field(header.size, header.header_symbols, header.table, header.table_order)

    def header_pilots(self, symbols: int) -> np.ndarray:
        """The known point of each pilot in the header, and zero elsewhere."""
        return _header_cells(self.carriers, symbols)[0]

    def symbols(self, header: Header) -> int:
        return TRAINING_SYMBOLS + header.header_symbols + header.payload_symbols

    def samples(self, symbols: int) -> int:
        """The length of a burst: its symbols, the last one's falling flank, and the zeros."""
        return symbols * self.waveform.symbol_len + self.waveform.flank_len + TAIL_LEN

    def known(self, header: Header, table: bytes) -> np.ndarray:
        """The whole frame with everything but its data, in whose place are more known points."""
        points = known_points(FIRST_FRAME + header.number, self.symbols(header), self.carriers)
        points[:TRAINING_SYMBOLS] = self.training
        cells = points[TRAINING_SYMBOLS:][: header.header_symbols]
        pilots = self.header_pilots(header.header_symbols)
        np.copyto(cells, pilots, where=pilots != 0)
        self.header_field(header.size).write(header.pack(), cells)
        if table:
            self.table_field(header).write(table, cells)
        return points

    def payload_bits(self, table: Table, symbols: int) -> tuple[np.ndarray, int]:
        """The bits in each cell of the payload, shape (symbols, carriers), and their sum."""
        bits = payload_bits(table, symbols)
        return bits, int(bits.sum())

    def pack_table(self, table: Table) -> bytes:
        return table.pack()

    def unpack_table(self, data: bytes) -> Table | None:
        return Table.unpack(data, self.carriers)

    def _new_table_field(self, header_size: int, symbols: int, table_len: int, order: int) -> HeaderField:
        return HeaderField(
            self._cells(_HEADER_CELLS[header_size], symbols * self._per_symbol),
            table_len,
            TABLE_ORDERS[order],
        )

    def _cells(self, start: int, stop: int) -> np.ndarray:
        return _header_cells(self.carriers, self.symbols_for(stop))[1][start:stop]


def payload_bits(table: Table, symbols: int) -> np.ndarray:
    """The bits in each cell of the payload. On a loaded carrier, a cell with none is a pilot.

    The pilots lie on a golden lattice, which is even in time and across carriers for any count.
    """
    loaded = np.flatnonzero(table.bits)
    pilots = np.arange(pilot_count(table, symbols))
    bits = np.tile(table.bits, (symbols, 1))
    symbol = symbols - 1 - pilots * symbols // max(len(pilots), 1)
    bits[symbol, loaded[pilots * GOLDEN % 65536 * len(loaded) >> 16]] = 0
    return bits


def pilot_count(table: Table, symbols: int) -> int:
    """How many pilots a payload of so many symbols has."""
    return -(-symbols * int(np.count_nonzero(table.bits)) // PILOT_SPACINGS[table.pilots])


@lru_cache(maxsize=64)
def _header_cells(carriers: int, symbols: int) -> tuple[np.ndarray, np.ndarray]:
    """The pilots, and the other cells in order of use: symbol by symbol, and far apart within each."""
    symbol, turn = np.indices((symbols, carriers))
    column = (turn * golden_stride(carriers) + 3 * symbol) % carriers
    cells = symbol * carriers + column
    count = -(-carriers // _HEADER_PILOT_SPACING)
    is_pilot = np.zeros(symbols * carriers, bool)
    is_pilot[cells[:, :count]] = True
    pilots = known_points(_HEADER_PILOTS, symbols, carriers) * is_pilot.reshape(symbols, carriers)
    return pilots, cells[:, count:].ravel()

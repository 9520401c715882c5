"""Frame 2's layout. A row is one OFDM symbol, a column one carrier in use, and a cell one of each.

    training ×2 | header: lead, table | payload, with scattered pilots | zeros

Training and header fill every carrier, so that the receiver hears of those that carry no data. A frame
with no table and no payload only sounds the channel.
"""

import math
from functools import lru_cache

import numpy as np

from ..model.waveform import Waveform
from . import coding
from .arrays import golden_stride
from .header_field import HeaderField, least_cells
from .header_words import LEAD_LEN, LEAD_REPEATS, PILOT_SPACINGS, TABLE_ORDERS, Lead, Table

TRAINING_ROWS = 2
MIN_CARRIERS = 8
MAX_CARRIERS = 8192
#: Zeros that end each burst. A B2xx never sends the 18 or so samples that are in its filters at the end.
TAIL_LEN = 32

_FRAME_TIME = 8e-3  # with the buffers behind it, a frame under way must end within 20 ms of a new limit
_LONGEST_TIME = 12e-3  # to which long symbols may stretch it
_MOST_ROWS = 255  # that the lead can tell
_HEADER_PILOT_SPACING = 8
_LEAD_CELLS = [repeats * least_cells(LEAD_LEN, 2) for repeats in LEAD_REPEATS]
_GOLDEN = 40503  # the golden ratio's fraction, in 16 bits
_TRAINING, _HEADER_PILOTS, _FIRST_FRAME = -5, -14, 1 << 17  # seeds of the known points


def known_points(seed: int, rows: int, columns: int) -> np.ndarray:
    """Pseudo-random unit QPSK points that both ends can derive from `seed`."""
    return qpsk(coding.noise_bits(seed, 2 * rows * columns)).reshape(rows, columns)


def qpsk(bits: np.ndarray) -> np.ndarray:
    parts = bits.astype(np.float32)
    parts -= 0.5
    parts *= math.sqrt(2)
    return parts.view(np.complex64)


class Layout:
    """The sizes and places that follow from a waveform."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.carriers = len(waveform.carriers)
        if not MIN_CARRIERS <= self.carriers <= MAX_CARRIERS:
            raise ValueError(f"the link needs {MIN_CARRIERS} to {MAX_CARRIERS} carriers, not {self.carriers}")
        if waveform.cp_len < 1:
            raise ValueError("the link needs a cyclic prefix, but cp_len is 0")
        #: The points of both training rows. Frame 1 has the same, so one search finds either.
        self.training = known_points(_TRAINING, 1, self.carriers)[0]
        self._per_row = self.carriers - -(-self.carriers // _HEADER_PILOT_SPACING)
        usual_table = least_cells(self.carriers // 4 + 8, 2)
        usual_header = TRAINING_ROWS + self.rows_for(_LEAD_CELLS[0] + usual_table)
        least = 2 * usual_header + 2
        wanted = max(int(_FRAME_TIME / waveform.symbol_time), 24, 4 * usual_header)
        self.max_rows = min(wanted, max(int(_LONGEST_TIME / waveform.symbol_time), least), _MOST_ROWS)
        self.lead_sizes = [
            size for size in range(len(_LEAD_CELLS)) if self.lead_rows(size) <= self.max_rows // 2
        ]
        self._table_field = lru_cache(maxsize=64)(self._new_table_field)
        self._leads = [
            HeaderField(self._cells(0, _LEAD_CELLS[size]), LEAD_LEN, 2) for size in self.lead_sizes
        ]

    def rows_for(self, cells: int) -> int:
        """The rows of header that hold so many cells."""
        return -(-cells // self._per_row)

    def lead_rows(self, size: int) -> int:
        return self.rows_for(_LEAD_CELLS[size])

    def least_header_rows(self, size: int, table_len: int, table_order: int) -> int:
        return self.rows_for(_LEAD_CELLS[size] + least_cells(table_len, TABLE_ORDERS[table_order]))

    def is_sound(self, lead: Lead) -> bool:
        """Whether a lead's sizes can be true."""
        if lead.size not in self.lead_sizes or bool(lead.table) != bool(lead.payload_rows):
            return False
        if lead.is_plain or not lead.table:
            return lead.header_rows >= self.lead_rows(lead.size)
        return lead.header_rows >= self.least_header_rows(lead.size, lead.table, lead.table_order)

    def lead_field(self, size: int) -> HeaderField:
        return self._leads[size]

    def table_field(self, lead: Lead) -> HeaderField:
        """It takes the rest of the header's rows."""
        return self._table_field(lead.size, lead.header_rows, lead.table, lead.table_order)

    def header_pilots(self, rows: int) -> np.ndarray:
        """The known point of each pilot in the header, and zero elsewhere."""
        return _header_rows(self.carriers, rows)[0]

    def rows(self, lead: Lead) -> int:
        return TRAINING_ROWS + lead.header_rows + lead.payload_rows

    def samples(self, rows: int) -> int:
        """The length of a burst: its symbols, the last one's falling flank, and the zeros."""
        return rows * self.waveform.symbol_len + self.waveform.flank_len + TAIL_LEN

    def known(self, lead: Lead, table: bytes) -> np.ndarray:
        """The whole frame with everything but its data, in whose place are more known points."""
        points = known_points(_FIRST_FRAME + lead.number, self.rows(lead), self.carriers)
        points[:TRAINING_ROWS] = self.training
        header, pilots = points[TRAINING_ROWS:][: lead.header_rows], self.header_pilots(lead.header_rows)
        np.copyto(header, pilots, where=pilots != 0)
        self.lead_field(lead.size).write(lead.pack(), header)
        if table:
            self.table_field(lead).write(table, header)
        return points

    def payload_bits(self, table: Table, rows: int) -> tuple[np.ndarray, int]:
        """As the function, and their sum."""
        bits = payload_bits(table, rows)
        return bits, int(bits.sum())

    def pack_table(self, table: Table) -> bytes:
        return table.pack()

    def unpack_table(self, data: bytes) -> Table | None:
        return Table.unpack(data, self.carriers)

    def _new_table_field(self, lead_size: int, rows: int, table_len: int, order: int) -> HeaderField:
        return HeaderField(
            self._cells(_LEAD_CELLS[lead_size], rows * self._per_row), table_len, TABLE_ORDERS[order]
        )

    def _cells(self, start: int, stop: int) -> np.ndarray:
        return _header_rows(self.carriers, self.rows_for(stop))[1][start:stop]


def payload_bits(table: Table, rows: int) -> np.ndarray:
    """The bits in each cell of the payload. On a loaded carrier, a cell with none is a pilot.

    The pilots lie on a golden lattice, which is even in time and across carriers for any count.
    """
    loaded = np.flatnonzero(table.bits)
    pilots = np.arange(pilot_count(table, rows))
    bits = np.tile(table.bits, (rows, 1))
    row = rows - 1 - pilots * rows // max(len(pilots), 1)
    bits[row, loaded[pilots * _GOLDEN % 65536 * len(loaded) >> 16]] = 0
    return bits


def pilot_count(table: Table, rows: int) -> int:
    return -(-rows * int(np.count_nonzero(table.bits)) // PILOT_SPACINGS[table.pilots])


@lru_cache(maxsize=64)
def _header_rows(carriers: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The pilots, and the other cells in the order of their use: row by row, and far apart within a row."""
    row, turn = np.indices((rows, carriers))
    column = (turn * golden_stride(carriers) + 3 * row) % carriers
    cells, count = row * carriers + column, -(-carriers // _HEADER_PILOT_SPACING)
    is_pilot = np.zeros(rows * carriers, bool)
    is_pilot[cells[:, :count]] = True
    pilots = known_points(_HEADER_PILOTS, rows, carriers) * is_pilot.reshape(rows, carriers)
    return pilots, cells[:, count:].ravel()

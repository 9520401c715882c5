"""`Layout` with the known points, the header's cells and the table's packing compiled by Numba.

These kernels must give the very same bits as `layout`, `header_field` and `header_words`, since the other end
may run without Numba. In the table's bytes, `at` counts bits from the highest bit of the first byte.
"""

import numpy as np

from ...jit import Bytes, ConstBytes, Ints, Points, Points2, callee, kernel
from ..fec import coding
from .constellations import COUNTS, LEVELS, UNITS
from .header_field import SCRAMBLER, HeaderField
from .header_words import MOST_BITS, RUNS_START, UNSIGNALLED, Header, Table, sealed, unsealed
from .layout import FIRST_FRAME, GOLDEN, TRAINING_SYMBOLS, Layout, pilot_count

_QPSK = np.float32(0.5**0.5)  # each axis of a unit-power point
_MOST_RUN_BITS = 40  # a sign, and the gamma codes of a change up to 32 and of a length up to 8192
_TAPS = np.array(coding.POLYNOMIALS)


class CompiledLayout(Layout):
    def known(self, header: Header, table: bytes) -> np.ndarray:
        bits = coding.noise_bits(FIRST_FRAME + header.number, 2 * self.symbols(header) * self.carriers)
        points = _known(bits, self.training, self.header_pilots(header.header_symbols))
        _write(self.header_field(header.size), header.pack(), points)
        if table:
            _write(self.table_field(header), table, points)
        return points

    def payload_bits(self, table: Table, symbols: int) -> tuple[np.ndarray, int]:
        return _payload_bits(table.bits, symbols, pilot_count(table, symbols))

    def pack_table(self, table: Table) -> bytes:
        return sealed(_packed(table.code << 3 | table.pilots, table.bits, table.levels).tobytes())

    def unpack_table(self, data: bytes) -> Table | None:
        body = unsealed(data)
        values = np.empty((2, self.carriers), np.uint8)
        head = -1 if body is None else _unpacked(np.frombuffer(body, np.uint8), values[0], values[1])
        return None if head < 0 else Table(head >> 3, head & 7, *values)


def _write(field: HeaderField, data: bytes, points: np.ndarray) -> None:
    """Write `data` into the field's cells of the whole frame's `points`."""
    if len(data) != field.size:
        raise ValueError(f"the field holds {field.size} bytes, not {len(data)}")
    scrambling = coding.noise_bits(SCRAMBLER, 8 * len(data))
    _header(
        np.frombuffer(data, np.uint8), scrambling, field.cells, field.order, field.source, field.flips, points
    )


@kernel(keep_gil=True)
def _known(bits: ConstBytes, training: Points, pilots: Points2) -> np.ndarray:
    """A frame of pseudo-random QPSK, shape (symbols, carriers), with the training and header pilots.

    `bits` has two for each cell. `pilots` has a row for each header symbol, and is 0 where there is no pilot.
    """
    carriers = len(training)
    points = np.empty((len(bits) // (2 * carriers), carriers), np.complex64)
    axes = points.reshape(-1).view(np.float32)
    for n in range(len(axes)):
        axes[n] = _QPSK if bits[n] else -_QPSK
    for k in range(carriers):
        for symbol in range(TRAINING_SYMBOLS):
            points[symbol, k] = training[k]
        for symbol in range(len(pilots)):
            if pilots[symbol, k].real:
                points[TRAINING_SYMBOLS + symbol, k] = pilots[symbol, k]
    return points


@kernel(keep_gil=True)
def _header(
    data: ConstBytes,
    scrambling: ConstBytes,
    cells: Ints,
    order: int,
    source: Ints,
    flips: ConstBytes,
    points: Points2,
) -> None:
    """Scramble `data`, encode it at rate 1/2, and map it into a `HeaderField`'s cells of `points`.

    The whole code is made first, because the cells take its bits in the shuffled order `source`. Each coded
    bit is the parity of the register's taps, found by folding them onto the lowest bit.
    """
    steps = 8 * len(data)
    register = 0
    coded = np.empty(2 * (steps + coding.TAIL), np.uint8)
    for step in range(steps + coding.TAIL):
        register = (register << 1) & 127
        if step < steps:  # or else the tail's zeros go in
            register |= _bit(data, step) ^ scrambling[step]
        for side in range(2):
            taps = register & _TAPS[side]
            taps ^= taps >> 4
            taps ^= taps >> 2
            coded[2 * step + side] = (taps ^ taps >> 1) & 1
    axes = points[TRAINING_SYMBOLS:].reshape(-1).view(np.float32)
    at = 0
    for cell in cells:
        for axis in range(2):
            label = 0
            for _ in range(COUNTS[order, axis]):
                label = 2 * label + (coded[source[at]] ^ flips[at])
                at += 1
            axes[2 * cell + axis] = LEVELS[COUNTS[order, axis], label] * UNITS[order, axis]


@kernel(keep_gil=True)
def _payload_bits(loading: Bytes, symbols: int, pilots: int) -> tuple[np.ndarray, int]:
    """The bits in each cell, shape (symbols, carriers), with 0 for each of the `pilots`; and their sum.

    The pilots go back evenly from the last symbol, and step through the loaded carriers by the golden ratio.
    """
    bits = np.empty((symbols, len(loading)), np.uint8)
    loaded = np.empty(len(loading), np.int64)
    count = total = 0
    for k in range(len(loading)):
        loaded[count] = k
        if loading[k]:
            count += 1
        total += symbols * loading[k]
    for symbol in range(symbols):
        for k in range(len(loading)):
            bits[symbol, k] = loading[k]
    for pilot in range(pilots):
        symbol = symbols - 1 - pilot * symbols // pilots
        k = loaded[pilot * GOLDEN % 65536 * count >> 16]
        total = total - bits[symbol, k]
        bits[symbol, k] = 0
    return bits, total


@kernel(keep_gil=True)
def _packed(head: int, bits: Bytes, levels: Bytes) -> np.ndarray:
    """A table's bytes without the CRC: `head`, which is the code and pilots, then both lists of runs."""
    data = np.zeros(2 + 2 * len(bits) * _MOST_RUN_BITS // 8, np.uint8)
    at = _put(data, np.int64(0), head, np.int64(RUNS_START))
    at = _put_runs(data, at, bits)
    at = _put_runs(data, at, levels)
    return data[: (at + 7) // 8]


@kernel(keep_gil=True)
def _unpacked(data: ConstBytes, bits: Bytes, levels: Bytes) -> int:
    """Fills in the `bits` and `levels`, and gives what stands before them. -1 if it is no such table."""
    at = _get_runs(data, np.int64(RUNS_START), bits, np.int64(MOST_BITS))
    if at < 0 or _get_runs(data, at, levels, np.int64(UNSIGNALLED)) < 0:
        return -1
    return (np.int64(data[0]) << 8 | data[1]) >> 16 - RUNS_START


@callee
def _bit(data: np.ndarray, at: int) -> int:
    """Bit number `at` of the data."""
    return np.int64(data[at >> 3]) >> 7 - (at & 7) & 1


@callee
def _put(data: np.ndarray, at: int, value: int, width: int) -> int:
    """Write `value` in `width` bits into data that is still zero there. Gives where it ends."""
    for place in range(at, at + width):
        data[place >> 3] |= (value >> at + width - 1 - place & 1) << 7 - (place & 7)
    return at + width


@callee
def _put_runs(data: np.ndarray, at: int, values: np.ndarray) -> int:
    """Write each run of equal values as its change's sign and size, and its length. Gives the end."""
    before = -1
    start = 0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or values[stop] != values[start]:
            change = np.int64(values[start]) - before
            at = _put(data, at, np.int64(change > 0), np.int64(1))
            for number in (abs(change), stop - start):
                width = 1
                while number >> width:
                    width += 1
                at = _put(data, at, number, 2 * width - 1)
            before += change
            start = stop
    return at


@callee
def _get_runs(data: np.ndarray, at: int, values: np.ndarray, most: int) -> int:
    """Read runs until `values` is full. Gives where they end, or -1 if they do not fit."""
    value = -1
    filled = 0
    while filled < len(values):
        change, after = _get_gamma(data, at + 1)
        length, end = _get_gamma(data, after)
        if not (change and length):
            return -1
        value += change if _bit(data, at) else -change
        if not 0 <= value <= most or filled + length > len(values):
            return -1
        values[filled : filled + length] = value
        filled += length
        at = end
    return at


@callee
def _get_gamma(data: np.ndarray, at: int) -> tuple[int, int]:
    """Read a number in Elias's gamma code, and give where it ends. The number is 0 if the data ends first."""
    first = at
    end = 8 * len(data)
    while first < end and not _bit(data, first):
        first += 1
    stop = 2 * first - at + 1
    number = 0
    if stop <= end and stop - at < _MOST_RUN_BITS:
        for place in range(first, stop):
            number = 2 * number + _bit(data, place)
    return number, stop

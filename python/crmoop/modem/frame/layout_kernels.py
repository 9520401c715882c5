"""The twin of `layout` and `header_field`, and of the runs in `header_words`: what a frame says of itself."""

import numpy as np

from ...jit.engine import Bytes, ConstBytes, Ints, Points, Points2, brief_kernel, callee
from ..fec import coding
from .constellations import COUNTS, LEVELS, UNITS
from .header_field import SCRAMBLER, HeaderField
from .header_words import MOST_BITS, RUNS_START, UNTOLD, Header, Table, sealed, unsealed
from .layout import FIRST_FRAME, GOLDEN, TRAINING_SYMBOLS, Layout, pilot_count

_QPSK = np.float32(0.5**0.5)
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
        body, values = unsealed(data), np.empty((2, self.carriers), np.uint8)
        head = -1 if body is None else _unpacked(np.frombuffer(body, np.uint8), values[0], values[1])
        return None if head < 0 else Table(head >> 3, head & 7, *values)


def _write(field: HeaderField, data: bytes, points: np.ndarray) -> None:
    if len(data) != field.size:
        raise ValueError(f"the field holds {field.size} bytes, not {len(data)}")
    scrambling = coding.noise_bits(SCRAMBLER, 8 * len(data))
    _header(
        np.frombuffer(data, np.uint8), scrambling, field.cells, field.order, field.source, field.flips, points
    )


@brief_kernel
def _known(bits: ConstBytes, training: Points, pilots: Points2) -> np.ndarray:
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


@brief_kernel
def _header(
    data: ConstBytes,
    scrambling: ConstBytes,
    cells: Ints,
    order: int,
    source: Ints,
    flips: ConstBytes,
    points: Points2,
) -> None:
    steps, register = 8 * len(data), 0
    coded = np.empty(2 * (steps + coding.TAIL), np.uint8)
    for step in range(steps + coding.TAIL):
        register = 2 * register & 127 | (_bit(data, step) ^ scrambling[step] if step < steps else 0)
        for side in range(2):
            taps = register & _TAPS[side]
            taps ^= taps >> 4
            taps ^= taps >> 2
            coded[2 * step + side] = (taps ^ taps >> 1) & 1
    axes, at = points[TRAINING_SYMBOLS:].reshape(-1).view(np.float32), 0
    for cell in cells:
        for axis in range(2):
            label = 0
            for _ in range(COUNTS[order, axis]):
                label, at = 2 * label + (coded[source[at]] ^ flips[at]), at + 1
            axes[2 * cell + axis] = LEVELS[COUNTS[order, axis], label] * UNITS[order, axis]


@brief_kernel
def _payload_bits(loading: Bytes, symbols: int, pilots: int) -> tuple[np.ndarray, int]:
    bits, loaded = np.empty((symbols, len(loading)), np.uint8), np.empty(len(loading), np.int64)
    count = total = 0
    for k in range(len(loading)):
        loaded[count] = k
        count, total = count + (loading[k] > 0), total + symbols * loading[k]
    for symbol in range(symbols):
        for k in range(len(loading)):
            bits[symbol, k] = loading[k]
    for pilot in range(pilots):
        symbol, k = symbols - 1 - pilot * symbols // pilots, loaded[pilot * GOLDEN % 65536 * count >> 16]
        total, bits[symbol, k] = total - bits[symbol, k], 0
    return bits, total


@brief_kernel
def _packed(head: int, bits: Bytes, levels: Bytes) -> np.ndarray:
    data = np.zeros(2 + 2 * len(bits) * _MOST_RUN_BITS // 8, np.uint8)
    at = _put(data, np.int64(0), head, np.int64(RUNS_START))
    return data[: (_put_runs(data, _put_runs(data, at, bits), levels) + 7) // 8]


@brief_kernel
def _unpacked(data: ConstBytes, bits: Bytes, levels: Bytes) -> int:
    """Fills in the `bits` and `levels`, and gives what stands before them. -1 if it is no such table."""
    at = _get_runs(data, np.int64(RUNS_START), bits, np.int64(MOST_BITS))
    if at < 0 or _get_runs(data, at, levels, np.int64(UNTOLD)) < 0:
        return -1
    return (np.int64(data[0]) << 8 | data[1]) >> 16 - RUNS_START


@callee
def _bit(data: np.ndarray, at: int) -> int:
    return np.int64(data[at >> 3]) >> 7 - (at & 7) & 1


@callee
def _put(data: np.ndarray, at: int, value: int, width: int) -> int:
    for place in range(at, at + width):
        data[place >> 3] |= (value >> at + width - 1 - place & 1) << 7 - (place & 7)
    return at + width


@callee
def _put_runs(data: np.ndarray, at: int, values: np.ndarray) -> int:
    before, start = -1, 0
    for stop in range(1, len(values) + 1):
        if stop == len(values) or values[stop] != values[start]:
            change = np.int64(values[start]) - before
            at = _put(data, at, np.int64(change > 0), np.int64(1))
            for number in (abs(change), stop - start):
                width = 1
                while number >> width:
                    width += 1
                at = _put(data, at, number, 2 * width - 1)
            before, start = before + change, stop
    return at


@callee
def _get_runs(data: np.ndarray, at: int, values: np.ndarray, most: int) -> int:
    """Where they end, or -1 if they do not fit."""
    value, filled = -1, 0
    while filled < len(values):
        change, after = _get_gamma(data, at + 1)
        length, end = _get_gamma(data, after)
        if not (change and length):
            return -1
        value += change if _bit(data, at) else -change
        if not 0 <= value <= most or filled + length > len(values):
            return -1
        values[filled : filled + length] = value
        filled, at = filled + length, end
    return at


@callee
def _get_gamma(data: np.ndarray, at: int) -> tuple[int, int]:
    """The number, and where it ends. It is 0 if the data ends first."""
    first, end = at, 8 * len(data)
    while first < end and not _bit(data, first):
        first += 1
    stop, number = 2 * first - at + 1, 0
    if stop <= end and stop - at < _MOST_RUN_BITS:
        for place in range(first, stop):
            number = 2 * number + _bit(data, place)
    return number, stop

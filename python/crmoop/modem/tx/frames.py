"""One frame, from an allocation, an outlook on the channel, and the waiting packets."""

import math

import numpy as np

from ..adaptation.bits import CODE_RATES, tolerable_z
from ..adaptation.information import Carriers, information_at
from ..adaptation.outlook import Mode, Outlook
from ..fec import ldpc
from ..fec.payload import FIRST_LDPC, LAST_LDPC, LEAST_BLOCK, RATE_UNITS, Payload, code_rate
from ..frame import constellations
from ..frame.frame import SHIFTS_DB, Frame
from ..frame.header_words import PILOT_SPACINGS, PLAIN_BITS, Header, Table
from ..frame.layout import TRAINING_SYMBOLS, Layout
from ..frame.packets import MIN_ROOM, Cargo
from .header_plan import LDPC_GAP, HeaderPlanner

#: The convolutional code has few rates, so many loadings are tried for it.
_CONVOLUTIONAL_PRICES = np.concatenate([np.arange(0.3, 0.8, 0.05), 1 - 0.2 * 0.75 ** np.arange(12)])
_ROUNDING_DB = 0.25  # held in hand, so that rounding the powers does not cost that code a whole rate
_FIXED_RANGE = 0.1  # of the median power: in a fixed mode, weaker carriers carry no data
_TRIES = (0, 1, -1)  # codes beside the last frame's distance from capacity, before the search bisects
_LDPC_PRICE = np.array([LDPC_GAP])


class Frames:
    _carriers, _planner_class, _payload_class = Carriers, HeaderPlanner, Payload

    def __init__(self, layout: Layout, target_per: float, max_bits: int, mode: Mode | None) -> None:
        self._layout, self._target_per, self._max_bits, self._mode = layout, target_per, max_bits, mode
        plain_bits = [bits for bits in PLAIN_BITS if bits <= max_bits and (mode is None or bits == mode.bits)]
        self._planner = self._planner_class(layout, target_per, plain_bits)
        self._gap = 0  # between the last code and the information, in `RATE_UNITS`

    def sounding(self, number: int, header_size: int, symbols: int, power: np.ndarray) -> Frame:
        header, nothing = Header(number, header_size, symbols), np.zeros(len(power), np.uint8)
        points = self._layout.known(header, b"")
        return Frame(points, len(points), power, power, nothing, header)

    def data(
        self,
        number: int,
        queue: Cargo,
        power: np.ndarray,
        sounding: np.ndarray,
        outlook: Outlook,
        most_symbols: int,
    ) -> Frame | None:
        """A frame with as much of the queue as fits, or None if nothing does."""
        plan = self._planner.plan(self._load(power, outlook, queue), power, sounding, outlook)
        room = 0 if plan is None else most_symbols - TRAINING_SYMBOLS - plan.header.header_symbols
        if plan is None or room < 1:
            return None
        bits, information = plan.table.bits, plan.information
        total = int(np.add.reduce(bits, dtype=int))
        pilots = _best_pilots(information * total / np.count_nonzero(bits), outlook.unknowns)
        width = total * (1 - 1 / PILOT_SPACINGS[pilots])
        code = self._code(information, information * width * room, queue, outlook)
        if code is None:
            return None
        table = Table(code, pilots, bits, plan.table.levels)
        for symbols in range(min(math.ceil(8 * queue.backlog / (code_rate(code) * width)), room), room + 1):
            cells, coded_len = self._layout.payload_bits(table, symbols)
            payload = self._payload_class(code, coded_len)
            if payload.size >= queue.backlog:
                break
        if payload.size < MIN_ROOM:
            return None

        head = plan.header
        word = table.plain_word if head.is_plain else head.table
        header = Header(number, head.size, head.header_symbols, word, head.table_order, symbols)
        points = self._layout.known(header, b"" if header.is_plain else self._layout.pack_table(table))
        share, watts, mean = self._watts(bits, power, plan.power, symbols / len(points))
        self._fill(points[-symbols:], payload.encode(queue.fill(payload.size), number), bits, cells, share)
        capacity = plan.carriers.capacity(bits, SHIFTS_DB)
        return Frame(
            points, len(points), watts, mean, bits, header, table.amplitudes, code_rate(code), capacity
        )

    def _watts(
        self, loading: np.ndarray, allocated: np.ndarray, head: np.ndarray, payload_share: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each carrier's power in the payload over that in the `head`; the watts to scale it to; their mean.

        A carrier too weak for data still gets its allocation, so the spectrum is the one predicted. What the
        header's sounding and rounding add is paid for out of the allocation.
        """
        share = np.where(loading, 1, np.minimum(allocated / np.maximum(head, 1e-300), 1))
        mean = head * (1 - (1 - share) * payload_share)
        trim = allocated.sum() / mean.sum()
        return share, head * trim, mean * trim

    def _fill(
        self,
        payload: np.ndarray,
        coded: np.ndarray,
        loading: np.ndarray,
        cells: np.ndarray,
        share: np.ndarray,
    ) -> None:
        """Put the `coded` bits into the `payload`, and turn its known points down to their `share`."""
        payload *= np.sqrt(share).astype(np.float32)
        constellations.modulate(
            coded, cells, constellations.spreading_stride(len(coded), len(cells)), payload
        )

    def _load(self, power: np.ndarray, outlook: Outlook, queue: Cargo) -> np.ndarray:
        if self._mode is not None:
            is_strong = power >= _FIXED_RANGE * np.median(power[power >= 1e-3 * power.max()])
            return (is_strong * self._mode.bits).astype(np.uint8)
        carriers = self._carriers(power * outlook.snr_per_watt, outlook.uncertainty)
        if outlook.ldpc:
            return carriers.load(-outlook.margin_db, _LDPC_PRICE, self._max_bits)[0][0]
        shift_db = -outlook.margin_db - _ROUNDING_DB
        bits, carried = carriers.load(shift_db, _CONVOLUTIONAL_PRICES, self._max_bits)
        counts, needs = bits.sum(axis=1)[:, None], self._convolutional_needs(queue)
        worth = counts * np.array(CODE_RATES) * (carried[:, None] >= counts * needs)
        return bits[worth.max(axis=1).argmax()] * worth.any()

    def _convolutional_needs(self, queue: Cargo) -> np.ndarray:
        """The mutual information for each of its rates."""
        exposure = queue.exposure(self._layout.max_symbols * self._layout.carriers / 2)
        return information_at(tolerable_z(self._target_per, exposure))

    def _code(self, information: float, room: float, queue: Cargo, outlook: Outlook) -> int | None:
        """The highest rate whose threshold is within this mutual information, for up to `room` bits."""
        if self._mode is not None:
            return round(self._mode.rate * RATE_UNITS)
        if not outlook.ldpc:
            return max(np.flatnonzero(self._convolutional_needs(queue) <= information).tolist(), default=None)
        info_bits = max(min(8 * queue.backlog, room), LEAST_BLOCK)
        low, high = FIRST_LDPC - 1, min(LAST_LDPC, int(information * RATE_UNITS))
        most, tries = high, iter(_TRIES)
        while low < high:
            offset = next(tries, None)
            code = (
                (low + high + 1) // 2
                if offset is None
                else min(max(most - self._gap + offset, low + 1), high)
            )
            rate = code / RATE_UNITS
            block = int(info_bits / math.ceil(info_bits / ldpc.max_info_bits(rate)))
            if ldpc.needed_information(rate, block, self._target_per) <= information:
                low = code
            else:
                high = code - 1
        self._gap = most - low
        return low if low >= FIRST_LDPC else None


def _best_pilots(bits: float, unknowns: float) -> int:
    """With one cell in s a pilot, the estimate's error is `unknowns` · s of the noise. This weighs both."""
    worth = [(1 - 1 / s) * math.log1p((2**bits - 1) / (1 + unknowns * s)) for s in PILOT_SPACINGS]
    return worth.index(max(worth))

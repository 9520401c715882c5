"""One frame, from an allocation, an outlook on the channel, and the waiting packets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..loading.bits import CODE_RATES, tolerable_z
from ..loading.information import Carriers, information_at
from ..phy import constellations, ldpc
from ..phy.header_words import (
    MOST_TABLE_LEN,
    PILOT_SPACINGS,
    PLAIN,
    PLAIN_BITS,
    TABLE_ORDERS,
    UNTOLD,
    Lead,
    Table,
)
from ..phy.layout import TRAINING_ROWS, Layout, payload_bits
from ..phy.payload import FIRST_LDPC, LAST_LDPC, RATE_UNITS, Payload, code_rate
from ..phy.tracker import NEIGHBOURS
from .packets import MIN_ROOM, PacketQueue

#: A frame notes the capacity that it would meet if the channel were so much better than forecast.
SHIFTS_DB = np.array([-30, -20, -12, -7, -3, -1, 0, 1, 3, 7, 15.0])

_PROBE_LEVEL = 0.25  # of the sounding allocation, in the header of carriers that carry no data
_HEADER_Z = 0.25  # about one header in 10^4 is lost there
_LAST_RESORT_Z = 0.4  # and a few in 100 here, which is better than sending nothing
_HEADER_LOSS_DB = 0.8  # for its rougher phase and noise, beyond the payload's margin
_HEADER_AGE = 4  # rows from the training to the end of a short header
_QAM_LOSS_DB = 2.5  # more for a table beyond QPSK, which also needs the gain's size to be right
_SMALL_HEADER = 0.08  # of a frame: no simpler table is looked for if the header takes less
_EMPTY_LOSS_DB = 2.0  # times the share of a plain frame's carriers that are off, and give noise for soft bits
_ROUNDING_DOWN = 0.1  # dB, for the weaker carriers: they are the ones that a limit holds down
_NOTCH_DB = 12.0  # below the typical carrier, from where a level may not be passed off as the same
_LDPC_PRICE = np.array([0.07])  # about what LDPC falls short of the mutual information, for each coded bit
_CONVOLUTIONAL_PRICES = np.concatenate([np.arange(0.3, 0.8, 0.05), 1 - 0.2 * 0.75 ** np.arange(12)])
_ROUNDING_DB = 0.25  # held in hand, so that rounding the powers does not cost that code a whole rate
_FIXED_RANGE = 0.1  # of the median power: in a fixed mode, weaker carriers carry no data
_SPACINGS = np.array(PILOT_SPACINGS)


class Mode(NamedTuple):
    """The same `bits` on every carrier and one LDPC `rate`, whatever the channel."""

    bits: int
    rate: float


class Outlook(NamedTuple):
    """Each carrier's mean SNR for a watt, and its doubt. `cycles` is the Doppler frequency, for a row."""

    snr_per_watt: np.ndarray
    doubt: np.ndarray
    margin_db: float
    unknowns: float
    cycles: float
    ldpc: bool


@dataclass(frozen=True)
class Frame:
    """Points of at most unit mean power, the watts to scale each carrier to, and the mean that results.

    `told` are the amplitudes that the table tells, if there is one. `capacity` is at each of `SHIFTS_DB`.
    """

    points: np.ndarray
    rows: int
    power: np.ndarray
    mean_power: np.ndarray
    bits: np.ndarray
    lead: Lead
    told: np.ndarray | None = None
    code_rate: float = 0.0
    capacity: np.ndarray | None = None

    def without_points(self) -> "Frame":
        return replace(self, points=np.zeros(0))


class _Plan(NamedTuple):
    """`power` is that of the header's rows. `information` is what the payload counts on, for each bit."""

    lead: Lead
    table: Table
    power: np.ndarray
    carriers: Carriers
    information: float


class Frames:
    def __init__(self, layout: Layout, target_per: float, max_bits: int, mode: Mode | None) -> None:
        self._layout, self._target_per, self._max_bits, self._mode = layout, target_per, max_bits, mode

    def sounding(self, number: int, lead_size: int, rows: int, power: np.ndarray) -> Frame:
        lead, nothing = Lead(number, lead_size, rows), np.zeros(len(power), np.uint8)
        points = self._layout.known(lead, b"")
        return Frame(points, len(points), power, power, nothing, lead)

    def data(
        self,
        number: int,
        queue: PacketQueue,
        power: np.ndarray,
        sounding: np.ndarray,
        outlook: Outlook,
        most_rows: int,
    ) -> Frame | None:
        """A frame with as much of the queue as fits, or None if nothing does."""
        plan = self._plan(self._load(power, outlook, queue), power, sounding, outlook)
        room = 0 if plan is None else most_rows - TRAINING_ROWS - plan.lead.header_rows
        if plan is None or room < 1:
            return None
        bits = plan.table.bits
        information = plan.information
        pilots = _best_pilots(information * bits[bits > 0].mean(), outlook.unknowns)
        width = int(bits.sum()) * (1 - 1 / PILOT_SPACINGS[pilots])
        if self._mode is not None:
            code: int | None = round(self._mode.rate * RATE_UNITS)
        elif outlook.ldpc:
            code = self._ldpc_code(information, min(8 * queue.backlog, information * width * room))
        else:
            code = max(np.flatnonzero(self._convolutional_needs(queue) <= information).tolist(), default=None)
        if code is None:
            return None
        table = replace(plan.table, code=code, pilots=pilots)
        for rows in range(min(math.ceil(8 * queue.backlog / (code_rate(code) * width)), room), room + 1):
            cells = payload_bits(table, rows)
            payload = Payload(code, int(cells.sum()))
            if payload.size >= queue.backlog:
                break
        if payload.size < MIN_ROOM:
            return None

        lead = replace(plan.lead, number=number, payload_rows=rows)
        if lead.is_plain:
            lead = replace(lead, table=table.plain_word)
        points = self._layout.known(lead, b"" if lead.is_plain else table.pack())
        coded = payload.encode(queue.fill(payload.size), number)
        # A carrier too weak for data still gets its allocation, so the spectrum is the one predicted.
        share = np.where(bits, 1, np.minimum(power / np.maximum(plan.power, 1e-300), 1))
        points[-rows:] *= np.sqrt(share).astype(np.float32)
        constellations.modulate(
            coded, cells, constellations.spreading_stride(len(coded), rows), points[-rows:]
        )
        mean_power = plan.power * (1 - (1 - share) * rows / len(points))
        trim = power.sum() / mean_power.sum()  # probes and rounding are paid for out of the allocation
        capacity = plan.carriers.capacity(bits > 0, SHIFTS_DB)
        watts = plan.power * trim, mean_power * trim
        return Frame(points, len(points), *watts, bits, lead, table.amplitudes, code_rate(code), capacity)

    def _load(self, power: np.ndarray, outlook: Outlook, queue: PacketQueue) -> np.ndarray:
        if self._mode is not None:
            is_strong = power >= _FIXED_RANGE * np.median(power[power >= 1e-3 * power.max()])
            return (is_strong * self._mode.bits).astype(np.uint8)
        carriers = Carriers(power * outlook.snr_per_watt, outlook.doubt)
        if outlook.ldpc:
            return carriers.load(-outlook.margin_db, _LDPC_PRICE, self._max_bits)[0][0]
        bits, carried = carriers.load(
            -outlook.margin_db - _ROUNDING_DB, _CONVOLUTIONAL_PRICES, self._max_bits
        )
        counts = bits.sum(axis=1)[:, None]
        worth = (
            counts * np.array(CODE_RATES) * (carried[:, None] >= counts * self._convolutional_needs(queue))
        )
        return bits[worth.max(axis=1).argmax()] * worth.any()

    def _convolutional_needs(self, queue: PacketQueue) -> np.ndarray:
        """The mutual information for each of its rates."""
        exposure = queue.exposure(self._layout.max_rows * self._layout.carriers / 2)
        return information_at(tolerable_z(self._target_per, exposure))

    def _ldpc_code(self, information: float, info_bits: float) -> int | None:
        """The highest rate whose threshold is within this mutual information."""
        low, high = FIRST_LDPC - 1, LAST_LDPC
        while low < high:
            code = (low + high + 1) // 2
            block = max(int(info_bits / math.ceil(info_bits / ldpc.max_info_bits(code_rate(code)))), 24)
            if ldpc.needed_information(code_rate(code), block, self._target_per) <= information:
                low = code
            else:
                high = code - 1
        return low if low >= FIRST_LDPC else None

    def _plan(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray, outlook: Outlook
    ) -> _Plan | None:
        """The table whose frame carries the most, after the header that it takes to deliver it."""
        if not bits.any():
            return None
        probe = sounding * (_PROBE_LEVEL * power.sum() / max(sounding.sum(), power.sum()))
        best, most, rows = None, -math.inf, self._layout.max_rows
        for table, watts, is_plain in self._tables(bits, power, probe, outlook):
            snr = watts * outlook.snr_per_watt
            lead = self._shortest_header(None if is_plain else len(table.pack()), snr, outlook)
            if lead is None or not table.bits.any():
                continue
            carriers = Carriers(snr, outlook.doubt)
            empty = float(np.mean(bits[table.bits > 0] == 0))
            rate = carriers.information(table.bits, -outlook.margin_db - _EMPTY_LOSS_DB * empty)
            plan = _Plan(lead, table, watts, carriers, rate)
            if best is None and lead.header_rows <= max(_SMALL_HEADER * rows, 3):
                return plan
            rate = rate - _LDPC_PRICE[0] * min(4 * rate, 1) if outlook.ldpc else 1
            worth = (rows - TRAINING_ROWS - lead.header_rows) * int(table.bits.sum()) * rate
            if worth > most:
                best, most = plan, worth
        return best

    def _tables(
        self, bits: np.ndarray, power: np.ndarray, probe: np.ndarray, outlook: Outlook
    ) -> Iterator[tuple[Table, np.ndarray, bool]]:
        """Ever shorter tables, each with the watts for its header and whether it is plain.

        The first rounds the powers to whole decibels and tells them. The others tell none: in strong noise,
        the receiver's fit loses little by taking the allocation for a part of the channel.
        """
        probed = np.where(bits, power, np.maximum(power, probe))
        below_db = -10 * np.log10(probed / probed.max() + 1e-30)
        levels = np.minimum(np.rint(below_db + _ROUNDING_DOWN * (below_db > 2)), UNTOLD).astype(np.uint8)
        table = Table(0, 0, bits * (levels < UNTOLD), levels)
        rounded = np.where(levels < UNTOLD, probed.max() * table.amplitudes**2, probed)
        yield table, rounded * (probed.sum() / rounded.sum()), False
        levels = np.where(below_db < np.median(below_db[bits > 0]) + _NOTCH_DB, 0, UNTOLD).astype(np.uint8)
        yield Table(0, 0, bits * (levels < UNTOLD), levels), probed, False
        usual = bits[bits > 0].mean()
        order = min(PLAIN_BITS, key=lambda order: abs(order - usual))
        if outlook.ldpc and (self._mode is None or order == usual and bits.all()) and order <= self._max_bits:
            yield Table.plain(PLAIN_BITS.index(order), len(bits)), power, True

    def _shortest_header(self, table_len: int | None, snr: np.ndarray, outlook: Outlook) -> Lead | None:
        """The training's noise counts against it, as does the change since: 2 (π f t)² of the signal."""
        snr = snr * 10 ** (-(outlook.margin_db + _HEADER_LOSS_DB) / 10)
        snr = snr**2 / (snr + 1 / (TRAINING_ROWS * NEIGHBOURS))
        carriers = Carriers(snr / (1 + snr * 2 * (np.pi * outlook.cycles * _HEADER_AGE) ** 2), outlook.doubt)
        layout, z = (
            self._layout,
            [carriers.bhattacharyya(order, -_QAM_LOSS_DB * (order > 2)) for order in TABLE_ORDERS],
        )
        size = next(
            (size for size in layout.lead_sizes if layout.lead_field(size).mean_z(z[0]) < _HEADER_Z), None
        )
        if size is None and layout.lead_field(layout.lead_sizes[-1]).mean_z(z[0]) < _LAST_RESORT_Z:
            size = layout.lead_sizes[-1]
        if size is None or table_len is None:
            return None if size is None else Lead(0, size, layout.lead_rows(size), 0, PLAIN)
        orders = [0, *(order for order in range(1, len(z)) if z[order].mean() < _HEADER_Z)]
        # Each repeat multiplies a bit's z by the mean z, which gives the fewest rows that are worth a try.
        repeats = max(math.log(_HEADER_Z) / math.log(min(max(z[0].mean(), 1e-9), 0.999)), 1)
        rows = layout.least_header_rows(size, int(table_len * repeats), orders[-1])
        while rows < layout.max_rows - TRAINING_ROWS and table_len <= MOST_TABLE_LEN:
            for order in orders:
                lead = Lead(0, size, rows, table_len, order)
                is_roomy = rows >= layout.least_header_rows(size, table_len, order)
                if is_roomy and layout.table_field(lead).mean_z(z[order]) < _HEADER_Z:
                    return lead
            rows += 1 + rows // 8
        return None


def _best_pilots(bits: float, unknowns: float) -> int:
    """With one cell in s a pilot, the estimate's error is `unknowns` · s of the noise. This weighs both."""
    return int(np.argmax((1 - 1 / _SPACINGS) * np.log1p((2**bits - 1) / (1 + unknowns * _SPACINGS))))

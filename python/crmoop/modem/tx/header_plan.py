"""How much a frame tells of itself, and the shortest header that will deliver that."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..adaptation.bits import tolerable_z
from ..adaptation.information import Carriers
from ..adaptation.outlook import Outlook
from ..frame.header_field import HeaderField
from ..frame.header_words import MOST_TABLE_LEN, PLAIN, PLAIN_BITS, TABLE_ORDERS, UNTOLD, Header, Table
from ..frame.layout import TRAINING_SYMBOLS, Layout
from ..rx.tracker import NEIGHBOURS

#: About what LDPC falls short of the mutual information, for each coded bit. Less at the lowest rates.
LDPC_GAP = 0.07

SOUNDING_SHARE = 0.25  # of the sounding allocation, in the header of carriers that carry no data
_HEADER_SHARE, _USUAL_HEADER = 0.04, 30  # of the target error rate, for a header of so many bytes
_LAST_RESORT_Z = 0.4  # a few headers in 100 are lost there, which is better than sending nothing
_HEADER_LOSS_DB = 0.8  # for its rougher phase and noise
_HEADER_AGE = 4  # symbols from the training to the end of a short header
QAM_LOSS_DB = 2.5  # more for a table beyond QPSK, which also needs the gain's size to be right
_SMALL_HEADER, _SMALL_SYMBOLS = (
    0.08,
    3,
)  # within this share of a frame, or so many symbols, it is short enough
_EMPTY_LOSS_DB = 2.0  # times the share of a plain frame's carriers that are off, and give noise for soft bits
ROUNDING_DOWN_DB, HELD_DOWN_DB = 0.1, 2.0  # for carriers so far below the top: a limit holds them down
_NOTCH_DB = 12.0  # below the typical carrier, from where a level may not be passed off as the same


class Plan(NamedTuple):
    """`power` is that of the header's symbols. `information` is what the payload counts on, for each bit."""

    header: Header
    table: Table
    power: np.ndarray
    carriers: Carriers
    information: float


class HeaderPlanner:
    _carriers = Carriers

    def __init__(self, layout: Layout, target_per: float, plain_bits: list[int]) -> None:
        self._layout, self._plain_bits = layout, plain_bits
        self._tolerable_z = float(tolerable_z(_HEADER_SHARE * target_per, _USUAL_HEADER)[0])

    def plan(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray, outlook: Outlook
    ) -> Plan | None:
        """The table whose frame carries the most, after the header that it takes."""
        if not np.count_nonzero(bits):
            return None
        best, most, symbols = None, -math.inf, self._layout.max_symbols
        for table, watts, is_plain in self._tables(bits, power, sounding, outlook):
            snr = watts * outlook.snr_per_watt
            table_len = None if is_plain else len(self._layout.pack_table(table))
            header, loaded = self._shortest_header(table_len, snr, outlook), np.count_nonzero(table.bits)
            if header is None or not loaded:
                continue
            carriers = self._carriers(snr, outlook.uncertainty)
            empty = 1 - np.count_nonzero(bits) / loaded if is_plain else 0
            information = carriers.information(table.bits, -outlook.margin_db - _EMPTY_LOSS_DB * empty)
            plan = Plan(header, table, watts, carriers, information)
            if best is None and header.header_symbols <= max(_SMALL_HEADER * symbols, _SMALL_SYMBOLS):
                return plan
            rate = information - LDPC_GAP * min(4 * information, 1) if outlook.ldpc else 1
            worth = (symbols - TRAINING_SYMBOLS - header.header_symbols) * int(table.bits.sum()) * rate
            if worth > most:
                best, most = plan, worth
        return best

    def _tables(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray, outlook: Outlook
    ) -> Iterator[tuple[Table, np.ndarray, bool]]:
        """Ever shorter tables, each with the watts for its header and whether it is plain.

        The first rounds the powers to whole decibels and tells them. The others tell none: in strong noise,
        the receiver's fit loses little by taking the allocation for a part of the channel.
        """
        table, rounded, unrounded, below_db = self._levels(bits, power, sounding)
        yield table, rounded, False
        levels = np.where(below_db < np.median(below_db[bits > 0]) + _NOTCH_DB, 0, UNTOLD).astype(np.uint8)
        yield Table(0, 0, bits * (levels < UNTOLD), levels), unrounded, False
        if outlook.ldpc and self._plain_bits:
            order = min(self._plain_bits, key=lambda order: abs(order - bits[bits > 0].mean()))
            yield Table.plain(PLAIN_BITS.index(order), len(bits)), power, True

    def _levels(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray
    ) -> tuple[Table, np.ndarray, np.ndarray, np.ndarray]:
        """The table that tells the powers, and its watts; the watts unrounded, and their dB below the top."""
        least = sounding * (SOUNDING_SHARE * power.sum() / max(sounding.sum(), power.sum()))
        unrounded = np.where(bits, power, np.maximum(power, least))
        below_db = -10 * np.log10(unrounded / unrounded.max() + 1e-30)
        levels = np.rint(below_db + ROUNDING_DOWN_DB * (below_db > HELD_DOWN_DB))
        levels = np.minimum(levels, UNTOLD).astype(np.uint8)
        table = Table(0, 0, bits * (levels < UNTOLD), levels)
        rounded = np.where(levels < UNTOLD, unrounded.max() * table.amplitudes**2, unrounded)
        return table, rounded * (unrounded.sum() / rounded.sum()), unrounded, below_db

    def _shortest_header(self, table_len: int | None, snr: np.ndarray, outlook: Outlook) -> Header | None:
        """The training's noise counts against it, as does the change since: 2 (π f t)² of the signal."""
        share = 10 ** (-(outlook.header_margin_db + _HEADER_LOSS_DB) / 10)
        change = 2 * (math.pi * outlook.cycles * _HEADER_AGE) ** 2
        z, means = self._header_z(snr, outlook.uncertainty, share, change)
        size = self._header_size(z[0])
        if size is None:
            return None
        if table_len is None:
            return Header(0, size, self._layout.fixed_symbols(size), 0, PLAIN)
        return self._with_table(size, table_len, z, means.tolist()) if table_len <= MOST_TABLE_LEN else None

    def _header_z(
        self, snr: np.ndarray, uncertainty: np.ndarray, share: float, change: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each carrier's Bhattacharyya parameter, with a row for each of `TABLE_ORDERS`, and their means."""
        known = (snr * share) ** 2 / (snr * share + 1 / (TRAINING_SYMBOLS * NEIGHBOURS))
        carriers = self._carriers(known / (1 + known * change), uncertainty)
        z = np.array([carriers.bhattacharyya(order, -QAM_LOSS_DB * (order > 2)) for order in TABLE_ORDERS])
        return z, z.mean(axis=1)

    def _mean_z(self, field: HeaderField, z: np.ndarray) -> float:
        return field.mean_z(z)

    def _header_size(self, z: np.ndarray) -> int | None:
        for size in self._layout.header_sizes:
            mean_z = self._mean_z(self._layout.header_field(size), z)
            if mean_z < self._tolerable_z:
                return size
        return size if mean_z < _LAST_RESORT_Z else None

    def _with_table(self, size: int, table_len: int, z: np.ndarray, means: list[float]) -> Header | None:
        layout, tolerable = self._layout, self._tolerable_z
        orders = [0, *(order for order in range(1, len(z)) if means[order] < tolerable)]
        # Each repeat multiplies a bit's z by the mean z, which gives the fewest symbols that are worth a try.
        repeats = max(math.log(tolerable) / math.log(min(max(means[0], 1e-9), 0.999)), 1)
        symbols = layout.least_header_symbols(size, int(table_len * repeats), orders[-1])
        while symbols < layout.max_symbols - TRAINING_SYMBOLS:
            for order in orders:
                header = Header(0, size, symbols, table_len, order)
                is_roomy = symbols >= layout.least_header_symbols(size, table_len, order)
                if is_roomy and self._mean_z(layout.table_field(header), z[order]) < tolerable:
                    return header
            symbols += 1 + symbols // 8
        return None

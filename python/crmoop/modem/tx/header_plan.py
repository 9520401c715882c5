"""How much a frame tells of itself, and the shortest header that will deliver that.

On a weak link the header and the loading table must be repeated many times, and a detailed table may cost
more than it gains. So there are three candidates, from the longest to the shortest:

1. a table of each carrier's bits and power;
2. a table of the bits alone;
3. no table: a plain frame, with the same constellation on every carrier.

A header's reliability is measured by z, the Bhattacharyya parameter of a coded bit (see `adaptation.bits`).
It runs from 0 for a sure bit to 1 for a useless one, and a repeated bit has the product of its copies' z.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..adaptation.bits import tolerable_z
from ..adaptation.information import Carriers
from ..adaptation.outlook import Outlook
from ..frame.header_field import HeaderField
from ..frame.header_words import MOST_TABLE_LEN, PLAIN, PLAIN_BITS, TABLE_ORDERS, UNSIGNALLED, Header, Table
from ..frame.layout import SMOOTHED_OVER, TRAINING_SYMBOLS, Layout

#: About what LDPC falls short of the mutual information, for each coded bit.
LDPC_GAP = 0.07
_FULL_GAP_FROM = 0.25  # of mutual information. Below it, the gap shrinks in proportion

SOUNDING_SHARE = 0.25  # of the sounding allocation, in the header of carriers that carry no data
HELD_DOWN_DB = 2.0  # a carrier so far below the strongest is taken to be held down by an interference limit
ROUNDING_DOWN_DB = 0.1  # so its power is rounded with this bias towards less
_NOTCH_DB = 12.0  # below the median carrier, from where a level may not be passed off as the same

_HEADER_ERROR_SHARE = 0.04  # of the target error rate may be spent on lost headers
_USUAL_HEADER_LEN = 30  # bytes of header and table, for which that share is reckoned
_LAST_RESORT_Z = 0.4  # a few headers in 100 are lost there, which is better than sending nothing
_HEADER_LOSS_DB = 0.8  # the header is read with rougher estimates of phase and noise than the payload
_HEADER_AGE = 4  # symbols from the training to the end of a short header
QAM_LOSS_DB = 2.5  # more for a table beyond QPSK, which also needs the gain's magnitude to be right
#: The loss for each of `TABLE_ORDERS`, as a shift of the SNR.
TABLE_SHIFTS_DB = tuple(-QAM_LOSS_DB if order > 2 else 0.0 for order in TABLE_ORDERS)
_EMPTY_LOSS_DB = 2.0  # times the share of a plain frame's carriers that are off, and give noise for soft bits

# A header within this share of the longest frame, or within so many symbols, is not worth shortening.
_SHORT_SHARE = 0.08
_SHORT_SYMBOLS = 3


class Plan(NamedTuple):
    """What `Frames` builds a data frame on.

    Attributes:
        header: Its sizes. The frame's number and the payload's length are still 0.
        table: The bits and the levels. The code and the pilots are still 0.
        power: Watts on each carrier in the training and the header.
        carriers: The forecast channel at that power.
        information: The mean mutual information for each coded bit of the payload, after the link margin.
    """

    header: Header
    table: Table
    power: np.ndarray
    carriers: Carriers
    information: float


class Levels(NamedTuple):
    """The header's power on each carrier, before and after it is rounded to whole decibels.

    Attributes:
        table: Tells the rounded levels. A carrier too weak for its level to be told has lost its bits.
        rounded: Watts at the table's levels, with the same total as `unrounded`.
        unrounded: The allocation in watts, with some sounding power on the carriers that have no data.
        below_db: How far each of `unrounded` is below the strongest.
    """

    table: Table
    rounded: np.ndarray
    unrounded: np.ndarray
    below_db: np.ndarray


class HeaderPlanner:
    """Chooses a frame's table and header. `plain_bits` are the constellations that a plain frame may use."""

    _carriers_class = Carriers

    def __init__(self, layout: Layout, target_per: float, plain_bits: list[int]) -> None:
        self._layout = layout
        self._plain_bits = plain_bits
        self._short_symbols = max(_SHORT_SHARE * layout.max_symbols, _SHORT_SYMBOLS)
        z_for_each_rate = tolerable_z(_HEADER_ERROR_SHARE * target_per, _USUAL_HEADER_LEN)
        self._tolerable_z = float(z_for_each_rate[0])  # the header's code has rate 1/2

    def plan(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray, outlook: Outlook
    ) -> Plan | None:
        """The candidate whose frame carries the most, after the header that it takes.

        Args:
            bits: The bit loading that is wanted, for each carrier.
            power: The allocation, in watts on each carrier.
            sounding: The sounding allocation, likewise.
            outlook: The channel to plan for.

        Returns:
            None if no carrier has bits, or no header would arrive.
        """
        wanted_carriers = np.count_nonzero(bits)
        if not wanted_carriers:
            return None
        best = None
        best_throughput = -math.inf
        for table, watts, is_plain in self._candidates(bits, power, sounding, outlook):
            plan = self._plan_for(table, watts, is_plain, wanted_carriers, outlook)
            if plan is None:
                continue
            if best is None and plan.header.header_symbols <= self._short_symbols:
                return plan
            throughput = self._throughput(plan, outlook.has_ldpc)
            if throughput > best_throughput:
                best = plan
                best_throughput = throughput
        return best

    def _candidates(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray, outlook: Outlook
    ) -> Iterator[tuple[Table, np.ndarray, bool]]:
        """Ever shorter tables, each with the watts for its header and whether its frame is plain.

        Only the first tells the powers. In strong noise, the receiver's channel estimate loses little by
        taking the allocation for a part of the channel.
        """
        levels = self._levels(bits, power, sounding)
        yield levels.table, levels.rounded, False

        notch_db = np.median(levels.below_db[bits > 0]) + _NOTCH_DB
        is_usable = levels.below_db < notch_db
        flat_levels = np.where(is_usable, 0, UNSIGNALLED).astype(np.uint8)
        usable_bits = np.where(is_usable, bits, 0)
        yield Table(0, 0, usable_bits, flat_levels), levels.unrounded, False

        if outlook.has_ldpc and self._plain_bits:
            mean_bits = bits[bits > 0].mean()
            nearest = min(self._plain_bits, key=lambda order: abs(order - mean_bits))
            yield Table.plain(PLAIN_BITS.index(nearest), len(bits)), power, True

    def _plan_for(
        self, table: Table, watts: np.ndarray, is_plain: bool, wanted_carriers: int, outlook: Outlook
    ) -> Plan | None:
        """One candidate with its header, or None if it cannot be delivered."""
        loaded_carriers = np.count_nonzero(table.bits)
        if not loaded_carriers:
            return None
        if is_plain:
            table_len = None
            empty_share = 1 - wanted_carriers / loaded_carriers
        else:
            table_len = len(self._layout.pack_table(table))
            empty_share = 0.0
        snr = watts * outlook.snr_per_watt
        header = self._shortest_header(table_len, snr, outlook)
        if header is None:
            return None
        carriers = self._carriers_class(snr, outlook.uncertainty)
        shift_db = -outlook.margin_db - _EMPTY_LOSS_DB * empty_share
        return Plan(header, table, watts, carriers, carriers.information(table.bits, shift_db))

    def _throughput(self, plan: Plan, has_ldpc: bool) -> float:
        """About how many bits the longest frame would carry. It serves only to rank the candidates."""
        payload_symbols = self._layout.max_symbols - TRAINING_SYMBOLS - plan.header.header_symbols
        coded_bits = payload_symbols * int(plan.table.bits.sum())
        if not has_ldpc:
            return coded_bits  # the loading was made for one convolutional rate, whatever the table
        gap = LDPC_GAP * min(plan.information / _FULL_GAP_FROM, 1)
        return coded_bits * (plan.information - gap)

    def _levels(self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray) -> Levels:
        """Add the sounding power to the allocation, and round the result to the table's whole decibels."""
        # A frame of less power than the sounding allocation sounds with less too.
        sounding_scale = SOUNDING_SHARE * power.sum() / max(sounding.sum(), power.sum())
        idle_watts = np.maximum(power, sounding * sounding_scale)
        unrounded = np.where(bits, power, idle_watts)
        strongest = unrounded.max()
        below_db = -10 * np.log10(unrounded / strongest + 1e-30)

        biased_db = np.where(below_db > HELD_DOWN_DB, below_db + ROUNDING_DOWN_DB, below_db)
        levels = np.minimum(np.rint(biased_db), UNSIGNALLED).astype(np.uint8)
        is_told = levels < UNSIGNALLED
        table = Table(0, 0, np.where(is_told, bits, 0), levels)

        rounded = np.where(is_told, strongest * table.amplitudes**2, unrounded)
        rounded *= unrounded.sum() / rounded.sum()
        return Levels(table, rounded, unrounded, below_db)

    def _shortest_header(self, table_len: int | None, snr: np.ndarray, outlook: Outlook) -> Header | None:
        """The shortest header that delivers itself and a table of so many bytes; None for a plain frame's."""
        derating = 10 ** (-(outlook.header_margin_db + _HEADER_LOSS_DB) / 10)
        # In a time t after the training, the channel changes by 2 (π f t)² of its power, in Clarke's model.
        ageing = 2 * (math.pi * outlook.doppler_per_symbol * _HEADER_AGE) ** 2
        z, mean_z = self._header_z(snr, outlook.uncertainty, derating, ageing)
        size = self._header_size(z[0])
        if size is None:
            return None
        if table_len is None:
            return Header(0, size, self._layout.fixed_symbols(size), 0, PLAIN)
        if table_len > MOST_TABLE_LEN:
            return None
        return self._header_with_table(size, table_len, z, mean_z.tolist())

    def _header_z(
        self, snr: np.ndarray, uncertainty: np.ndarray, derating: float, ageing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Bhattacharyya parameter of a header's bit on each carrier.

        The header is equalised by the training alone, which the receiver averages over N cells. At an SNR s,
        the noise in that estimate leaves s' = s² / (s + 1 / N), and its age leaves s' / (1 + s' · ageing).

        Returns:
            z, with a row for each of `TABLE_ORDERS` and a column for each carrier; and each row's mean.
        """
        derated = snr * derating
        equalised = derated**2 / (derated + 1 / (TRAINING_SYMBOLS * SMOOTHED_OVER))
        aged = equalised / (1 + equalised * ageing)
        carriers = self._carriers_class(aged, uncertainty)
        z = np.empty((len(TABLE_ORDERS), len(snr)))
        for row, order in enumerate(TABLE_ORDERS):
            z[row] = carriers.bhattacharyya(order, TABLE_SHIFTS_DB[row])
        return z, z.mean(axis=1)

    def _field_z(self, field: HeaderField, z: np.ndarray) -> float:
        """The mean z of a field's coded bits, with their repeats combined."""
        return field.mean_z(z)

    def _header_size(self, z: np.ndarray) -> int | None:
        """The fewest repeats that deliver the fixed header, as an index into `HEADER_REPEATS`."""
        for size in self._layout.header_sizes:
            field_z = self._field_z(self._layout.header_field(size), z)
            if field_z < self._tolerable_z:
                return size
        if field_z < _LAST_RESORT_Z:
            return size  # the largest
        return None

    def _header_with_table(
        self, size: int, table_len: int, z: np.ndarray, mean_z: list[float]
    ) -> Header | None:
        """The fewest symbols, and then the smallest constellation, that deliver the table."""
        layout = self._layout
        # Indices into `TABLE_ORDERS`: QPSK always, and a larger constellation if it needs no repeats.
        orders = [0]
        for order in range(1, len(TABLE_ORDERS)):
            if mean_z[order] < self._tolerable_z:
                orders.append(order)

        # Each repeat multiplies a bit's z by the mean z, which gives the fewest symbols that are worth a try.
        qpsk_z = min(max(mean_z[0], 1e-9), 0.999)
        repeats = max(math.log(self._tolerable_z) / math.log(qpsk_z), 1)
        symbols = layout.least_header_symbols(size, int(table_len * repeats), orders[-1])
        while symbols < layout.max_symbols - TRAINING_SYMBOLS:
            for order in orders:
                if symbols < layout.least_header_symbols(size, table_len, order):
                    continue
                header = Header(0, size, symbols, table_len, order)
                if self._field_z(layout.table_field(header), z[order]) < self._tolerable_z:
                    return header
            symbols += 1 + symbols // 8  # steps of an eighth keep the search short
        return None

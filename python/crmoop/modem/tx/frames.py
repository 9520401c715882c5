"""One frame, from an allocation, an outlook on the channel, and the waiting packets.

`Frames.data` decides in this order:

1. Bit loading: each carrier's constellation, at the forecast SNR less the link margin.
2. The loading table, and the header that delivers it (`header_plan`).
3. The pilots' spacing.
4. The code rate: the highest that the frame's mean mutual information supports.
5. The length: the fewest symbols that empty the queue, or all that are allowed.

Only then does it take bytes from the queue, encode them and map them to points.
"""

import math
from typing import NamedTuple

import numpy as np

from ..adaptation.bits import tolerable_z
from ..adaptation.information import Carriers, information_at
from ..adaptation.outlook import Mode, Outlook
from ..fec import ldpc
from ..fec.coding import CODE_RATES
from ..fec.payload import FIRST_LDPC, LAST_LDPC, LEAST_BLOCK, RATE_UNITS, Payload, code_rate
from ..frame import constellations
from ..frame.frame import SHIFTS_DB, Frame
from ..frame.header_words import PILOT_SPACINGS, PLAIN_BITS, Header, Table
from ..frame.layout import TRAINING_SYMBOLS, Layout
from ..frame.packets import MIN_ROOM, PayloadSource
from .header_plan import LDPC_GAP, HeaderPlanner, Plan

#: Prices of a coded bit, for `Carriers.load`. LDPC has any rate, so its gap to capacity is the one price.
_LDPC_PRICE = np.array([LDPC_GAP])
#: The convolutional code has few rates, so many loadings are tried for it.
_CONVOLUTIONAL_PRICES = np.concatenate([np.arange(0.3, 0.8, 0.05), 1 - 0.2 * 0.75 ** np.arange(12)])
_ROUNDING_DB = 0.25  # in hand, so that rounding the powers does not cost the convolutional code a whole rate
_FIXED_RANGE = 0.1  # of the median power: in a fixed mode, weaker carriers carry no data
_FIXED_OFF = 1e-3  # of the highest power: weaker carriers are off, and do not count towards that median
_FIRST_TRIES = (0, 1, -1)  # LDPC codes beside the expected one, which are tried before the search bisects


class _PayloadPlan(NamedTuple):
    """A payload of so many `symbols`: the bits in each cell, shape (symbols, carriers), and the encoder."""

    symbols: int
    cell_bits: np.ndarray
    encoder: Payload


class Frames:
    """Makes data frames and sounding frames. The arguments are as in `FrameBuilder`."""

    # `CompiledFrames` replaces these.
    _carriers_class = Carriers
    _planner_class = HeaderPlanner
    _payload_class = Payload

    def __init__(self, layout: Layout, target_per: float, max_bits: int, mode: Mode | None) -> None:
        self._layout = layout
        self._target_per = target_per
        self._max_bits = max_bits
        self._mode = mode
        plain_bits = [bits for bits in PLAIN_BITS if bits <= max_bits]
        if mode is not None:
            plain_bits = [bits for bits in plain_bits if bits == mode.bits]
        self._planner = self._planner_class(layout, target_per, plain_bits)
        self._last_gap = 0  # from the last frame's code rate up to its mutual information, in `RATE_UNITS`

    def sounding(self, number: int, header_size: int, symbols: int, power: np.ndarray) -> Frame:
        """A frame with only the training and so many `symbols` of header, at these watts on each carrier."""
        header = Header(number, header_size, symbols)
        points = self._layout.known(header, b"")
        no_bits = np.zeros(len(power), np.uint8)
        return Frame(points, len(points), power, power, no_bits, header)

    def data(
        self,
        number: int,
        queue: PayloadSource,
        power: np.ndarray,
        sounding: np.ndarray,
        outlook: Outlook,
        most_symbols: int,
    ) -> Frame | None:
        """A frame with as much of the queue as fits.

        Args:
            number: The frame's number, which also seeds its scrambler and its pilots.
            queue: Gives the payload's bytes.
            power: The allocation, in watts on each carrier.
            sounding: The sounding allocation, from which carriers with no data get their header's power.
            outlook: The channel to plan for.
            most_symbols: The longest frame allowed, with its training and header.

        Returns:
            None, with the queue untouched, if the channel is too weak or the time too short for any data.
        """
        loading = self._bit_loading(power, outlook, queue)
        plan = self._planner.plan(loading, power, sounding, outlook)
        if plan is None:
            return None
        most_payload_symbols = most_symbols - TRAINING_SYMBOLS - plan.header.header_symbols
        if most_payload_symbols < 1:
            return None

        loading = plan.table.bits  # the table may have had to simplify it
        loaded_bits = int(np.add.reduce(loading, dtype=int))
        information_per_cell = plan.information * loaded_bits / np.count_nonzero(loading)
        pilots = _best_pilots(information_per_cell, outlook.unknowns)
        bits_per_symbol = loaded_bits * (1 - 1 / PILOT_SPACINGS[pilots])

        most_info_bits = plan.information * bits_per_symbol * most_payload_symbols
        code = self._choose_code(plan.information, most_info_bits, queue, outlook)
        if code is None:
            return None

        table = Table(code, pilots, loading, plan.table.levels)
        payload = self._shortest_payload(table, bits_per_symbol, queue.backlog, most_payload_symbols)
        if payload.encoder.size < MIN_ROOM:
            return None
        return self._assemble(number, plan, table, payload, queue, power)

    def _bit_loading(self, power: np.ndarray, outlook: Outlook, queue: PayloadSource) -> np.ndarray:
        """The coded bits in a cell of each carrier, as uint8."""
        if self._mode is not None:
            is_on = power >= _FIXED_OFF * power.max()
            is_strong = power >= _FIXED_RANGE * np.median(power[is_on])
            return np.where(is_strong, self._mode.bits, 0).astype(np.uint8)
        carriers = self._carriers_class(power * outlook.snr_per_watt, outlook.uncertainty)
        if outlook.has_ldpc:
            loadings, _ = carriers.load(-outlook.margin_db, _LDPC_PRICE, self._max_bits)
            return loadings[0]
        return self._convolutional_loading(carriers, outlook.margin_db, queue)

    def _convolutional_loading(
        self, carriers: Carriers, margin_db: float, queue: PayloadSource
    ) -> np.ndarray:
        """Of many loadings, the one that carries the most at a code rate that it supports."""
        shift_db = -margin_db - _ROUNDING_DB
        loadings, information = carriers.load(shift_db, _CONVOLUTIONAL_PRICES, self._max_bits)
        coded_bits = loadings.sum(axis=1)[:, None]
        # These two have a row for each loading, and a column for each code rate.
        decodes = information[:, None] >= coded_bits * self._convolutional_thresholds(queue)
        throughput = np.where(decodes, coded_bits * np.array(CODE_RATES), 0)
        if not throughput.any():
            return np.zeros_like(loadings[0])
        return loadings[throughput.max(axis=1).argmax()]

    def _convolutional_thresholds(self, queue: PayloadSource) -> np.ndarray:
        """The mutual information for each coded bit that each of `CODE_RATES` needs, for these packets."""
        usual_frame_len = self._layout.max_symbols * self._layout.carriers / 2  # bytes, at 4 bits a cell
        exposed_len = queue.exposure(usual_frame_len)
        return information_at(tolerable_z(self._target_per, exposed_len))

    def _choose_code(
        self, information: float, most_info_bits: float, queue: PayloadSource, outlook: Outlook
    ) -> int | None:
        """The fastest code that this mutual information supports, numbered as in `fec.payload`, or None."""
        if self._mode is not None:
            return round(self._mode.rate * RATE_UNITS)
        if outlook.has_ldpc:
            info_bits = max(min(8 * queue.backlog, most_info_bits), LEAST_BLOCK)
            return self._fastest_ldpc_code(information, info_bits)
        supported = np.flatnonzero(self._convolutional_thresholds(queue) <= information)
        return max(supported.tolist(), default=None)

    def _fastest_ldpc_code(self, information: float, info_bits: float) -> int | None:
        """Search the rates. The gap to capacity changes little, so the last frame's gap is tried first."""
        ceiling = min(LAST_LDPC, int(information * RATE_UNITS))
        expected = ceiling - self._last_gap
        first_tries = list(_FIRST_TRIES)
        low = FIRST_LDPC - 1  # the fastest code that is known to work; at first, none
        high = ceiling  # the fastest code that may work
        while low < high:
            if first_tries:
                guess = expected + first_tries.pop(0)
                code = min(max(guess, low + 1), high)
            else:
                code = (low + high + 1) // 2
            if self._ldpc_threshold(code, info_bits) <= information:
                low = code
            else:
                high = code - 1
        self._last_gap = ceiling - low
        if low < FIRST_LDPC:
            return None
        return low

    def _ldpc_threshold(self, code: int, info_bits: float) -> float:
        """The mutual information for each coded bit that this code needs. Short blocks need more."""
        rate = code / RATE_UNITS
        blocks = math.ceil(info_bits / ldpc.max_info_bits(rate))
        return ldpc.needed_information(rate, int(info_bits / blocks), self._target_per)

    def _shortest_payload(
        self, table: Table, bits_per_symbol: float, backlog: int, most_symbols: int
    ) -> _PayloadPlan:
        """The fewest symbols that hold `backlog` bytes, or else `most_symbols`."""
        # The estimate may be a little short, because blocks hold whole bytes and the pilots are rounded up.
        estimate = math.ceil(8 * backlog / (code_rate(table.code) * bits_per_symbol))
        for symbols in range(min(estimate, most_symbols), most_symbols + 1):
            cell_bits, coded_len = self._layout.payload_bits(table, symbols)
            encoder = self._payload_class(table.code, coded_len)
            if encoder.size >= backlog:
                break
        return _PayloadPlan(symbols, cell_bits, encoder)

    def _assemble(
        self,
        number: int,
        plan: Plan,
        table: Table,
        payload: _PayloadPlan,
        queue: PayloadSource,
        power: np.ndarray,
    ) -> Frame:
        """Write the training, the header and the table; then fill the payload from the queue."""
        planned = plan.header
        if planned.is_plain:
            table_word = table.plain_word
            packed_table = b""
        else:
            table_word = planned.table
            packed_table = self._layout.pack_table(table)
        header = Header(
            number, planned.size, planned.header_symbols, table_word, planned.table_order, payload.symbols
        )
        points = self._layout.known(header, packed_table)

        payload_share = payload.symbols / len(points)
        backoff, watts, mean_watts = self._carrier_powers(table.bits, power, plan.power, payload_share)
        data = queue.fill(payload.encoder.size)
        coded = payload.encoder.encode(data, number)
        self._map_payload(points[-payload.symbols :], coded, table.bits, payload.cell_bits, backoff)

        capacity = plan.carriers.capacity(table.bits, SHIFTS_DB)
        rate = code_rate(table.code)
        return Frame(
            points, len(points), watts, mean_watts, table.bits, header, table.amplitudes, rate, capacity
        )

    def _carrier_powers(
        self, loading: np.ndarray, allocated: np.ndarray, header_watts: np.ndarray, payload_share: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scale the frame so that its mean total power is the allocation's.

        A carrier with no data may be louder in the header, to sound it. In the payload it falls back to its
        allocation, so the spectrum is the one predicted. What the sounding and the rounding add is paid for
        out of the allocation.

        Args:
            loading: Bits on each carrier.
            allocated: Watts on each carrier, as allocated.
            header_watts: Watts on each carrier, as planned for the training and the header.
            payload_share: The payload's share of the frame's symbols.

        Returns:
            For each carrier: the backoff, which is its power in the payload over its power in the header; the
            watts to scale its points to; and its mean watts over the frame.
        """
        idle_backoff = np.minimum(allocated / np.maximum(header_watts, 1e-300), 1)
        backoff = np.where(loading, 1, idle_backoff)
        mean_watts = header_watts * (1 - (1 - backoff) * payload_share)
        trim = allocated.sum() / mean_watts.sum()
        return backoff, header_watts * trim, mean_watts * trim

    def _map_payload(
        self,
        points: np.ndarray,
        coded: np.ndarray,
        loading: np.ndarray,
        cell_bits: np.ndarray,
        backoff: np.ndarray,
    ) -> None:
        """Interleave the `coded` bits and map them into the payload's `points`, in place.

        `points` and `cell_bits` have the shape (symbols, carriers). Cells with no bits keep their known
        points, turned down by their carrier's `backoff` in power.
        """
        points *= np.sqrt(backoff).astype(np.float32)
        stride = constellations.spreading_stride(len(coded), len(cell_bits))
        constellations.modulate(coded, cell_bits, stride, points)


def _best_pilots(information_per_cell: float, unknowns: float) -> int:
    """The index into `PILOT_SPACINGS` that carries the most.

    With one cell in s a pilot, the channel estimate's error is `unknowns` · s times the noise. So the rate is
    (1 - 1 / s) log(1 + SNR / (1 + unknowns · s)), at the SNR whose capacity is `information_per_cell` bits.
    """
    snr = 2**information_per_cell - 1
    rates = []
    for spacing in PILOT_SPACINGS:
        data_share = 1 - 1 / spacing
        effective_snr = snr / (1 + unknowns * spacing)
        rates.append(data_share * math.log1p(effective_snr))
    return rates.index(max(rates))

"""`Frames` and `HeaderPlanner` with their per-carrier arithmetic and the QAM mapper compiled by Numba.

Every decision stays in the base classes, whose methods explain the arithmetic. An array has one entry for
each carrier, indexed by k, unless its shape is given.
"""

import math

import numpy as np

from ...dsp.kernel_math import scaled
from ...jit import Bytes, Bytes2, Doubles, Doubles3, Ints, Points2, kernel
from ..adaptation.information import lookup_tables
from ..adaptation.information_kernels import CompiledCarriers, snr_index, snr_place, uncertainty_class
from ..fec import coding
from ..fec.payload_kernels import CompiledPayload
from ..frame import constellations
from ..frame.constellations import COUNTS, DEPTH, UNITS
from ..frame.header_field import HeaderField
from ..frame.header_words import AMPLITUDES, TABLE_ORDERS, UNSIGNALLED, Table
from ..frame.interleaver_kernels import next_pilot, place_in_code, symbol_order
from ..frame.layout import SMOOTHED_OVER, TRAINING_SYMBOLS
from .frames import Frames
from .header_plan import (
    HELD_DOWN_DB,
    ROUNDING_DOWN_DB,
    SOUNDING_SHARE,
    TABLE_SHIFTS_DB,
    HeaderPlanner,
    Levels,
)


class CompiledPlanner(HeaderPlanner):
    """A `HeaderPlanner` that needs Numba."""

    _carriers_class = CompiledCarriers

    def _levels(self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray) -> Levels:
        table_bits, levels, rounded, unrounded, below_db = _levels(bits, power, sounding)
        return Levels(Table(0, 0, table_bits, levels), rounded, unrounded, below_db)

    def _header_z(
        self, snr: np.ndarray, uncertainty: np.ndarray, derating: float, ageing: float
    ) -> tuple[np.ndarray, np.ndarray]:
        return _header_z(lookup_tables().bhattacharyya, snr, uncertainty, derating, ageing)

    def _field_z(self, field: HeaderField, z: np.ndarray) -> float:
        coded_len = coding.coded_len(field.size, coding.HALF_RATE)
        return _field_z(z, field.cells, field.order, field.source, coded_len)


class CompiledFrames(Frames):
    """`Frames` that need Numba."""

    _carriers_class = CompiledCarriers
    _planner_class = CompiledPlanner
    _payload_class = CompiledPayload

    def _carrier_powers(
        self, loading: np.ndarray, allocated: np.ndarray, header_watts: np.ndarray, payload_share: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _carrier_powers(loading, allocated, header_watts, payload_share)

    def _map_payload(
        self,
        points: np.ndarray,
        coded: np.ndarray,
        loading: np.ndarray,
        cell_bits: np.ndarray,
        backoff: np.ndarray,
    ) -> None:
        stride = constellations.spreading_stride(len(coded), len(cell_bits))
        _map_payload(points, coded, loading, cell_bits, backoff, stride)


@kernel(keep_gil=True)
def _levels(bits: Bytes, power: Doubles, sounding: Doubles) -> tuple[np.ndarray, ...]:
    """Add the sounding power to the allocation, and round to whole decibels below the strongest carrier.

    There are four passes, because each needs a sum or a maximum from the pass before.

    Returns:
        The table's bits and levels, and then `rounded`, `unrounded` and `below_db` as in `Levels`.
    """
    carriers = len(bits)
    table_bits = np.empty(carriers, np.uint8)
    levels = np.empty(carriers, np.uint8)
    unrounded = np.empty(carriers)
    below_db = np.empty(carriers)
    rounded = np.empty(carriers)

    power_total = 0.0
    sounding_total = 0.0
    for k in range(carriers):
        power_total += power[k]
        sounding_total += sounding[k]

    strongest = 0.0
    unrounded_total = 0.0
    for k in range(carriers):
        sounding_watts = sounding[k] * (SOUNDING_SHARE * power_total / max(sounding_total, power_total))
        if bits[k]:
            unrounded[k] = power[k]
        else:
            unrounded[k] = max(power[k], sounding_watts)
        strongest = max(strongest, unrounded[k])
        unrounded_total += unrounded[k]

    rounded_total = 0.0
    for k in range(carriers):
        below_db[k] = -10 / math.log(10) * math.log(unrounded[k] / strongest + 1e-30)
        biased_db = below_db[k]
        if biased_db > HELD_DOWN_DB:
            biased_db += ROUNDING_DOWN_DB
        level = np.rint(biased_db)
        if level < UNSIGNALLED:
            levels[k] = level
            table_bits[k] = bits[k]
            rounded[k] = strongest * AMPLITUDES[int(level)] ** 2
        else:
            levels[k] = UNSIGNALLED
            table_bits[k] = 0
            rounded[k] = unrounded[k]
        rounded_total += rounded[k]

    for k in range(carriers):
        rounded[k] *= unrounded_total / rounded_total
    return table_bits, levels, rounded, unrounded, below_db


@kernel(keep_gil=True)
def _header_z(
    bhattacharyya: Doubles3, snr: Doubles, uncertainty: Doubles, derating: float, ageing: float
) -> tuple[np.ndarray, np.ndarray]:
    """A header bit's Bhattacharyya parameter, shape (table orders, carriers), and each row's mean.

    `bhattacharyya` is the look-up table, shape (uncertainties, SNRs, bits). The carriers are the outer loop,
    so that one logarithm serves all the orders.
    """
    z = np.empty((len(TABLE_ORDERS), len(snr)))
    means = np.zeros(len(TABLE_ORDERS))
    for k in range(len(snr)):
        derated = snr[k] * derating
        equalised = derated**2 / (derated + 1 / (TRAINING_SYMBOLS * SMOOTHED_OVER))
        place = snr_place(equalised / (1 + equalised * ageing))
        by_snr = bhattacharyya[uncertainty_class(uncertainty[k])]
        for row, order in enumerate(TABLE_ORDERS):
            z[row, k] = by_snr[snr_index(place, TABLE_SHIFTS_DB[row]), order]
            means[row] += z[row, k] / len(snr)
    return z, means


@kernel(keep_gil=True)
def _field_z(z: Doubles, cells: Ints, order: int, source: Ints, coded_len: int) -> float:
    """The mean, over a field's coded bits, of the product of the z of each bit's copies.

    `cells`, `order` and `source` are the `HeaderField`'s. The loop follows the cells, so that it finds each
    cell's carrier once, by an unsigned 32-bit remainder, which is the quickest.
    """
    products = np.ones(coded_len)
    for cell in range(len(cells)):
        carrier = np.uint32(cells[cell]) % np.uint32(len(z))
        cell_z = z[carrier] + 1e-30
        for bit in range(order):
            products[source[cell * order + bit]] *= cell_z
    total = 0.0
    for n in range(coded_len):
        total += products[n]
    return total / coded_len


@kernel(keep_gil=True)
def _carrier_powers(
    loading: Bytes, allocated: Doubles, header_watts: Doubles, payload_share: float
) -> tuple[np.ndarray, ...]:
    """Each carrier's backoff in the payload, the watts to scale it to, and its mean watts over the frame.

    The first pass sums the frame's mean power, and the second trims that to the allocation's total.
    """
    carriers = len(header_watts)
    backoff = np.empty(carriers)
    watts = np.empty(carriers)
    mean_watts = np.empty(carriers)
    allocated_total = 0.0
    mean_total = 0.0
    for k in range(carriers):
        if loading[k]:
            backoff[k] = 1.0
        else:
            backoff[k] = min(allocated[k] / max(header_watts[k], 1e-300), 1.0)
        mean_watts[k] = header_watts[k] * (1 - (1 - backoff[k]) * payload_share)
        allocated_total += allocated[k]
        mean_total += mean_watts[k]
    trim = allocated_total / mean_total
    for k in range(carriers):
        watts[k] = header_watts[k] * trim
        mean_watts[k] = mean_watts[k] * trim
    return backoff, watts, mean_watts


@kernel
def _map_payload(
    points: Points2, coded: Bytes, loading: Bytes, cell_bits: Bytes2, backoff: Doubles, stride: int
) -> None:
    """Interleave the `coded` bits and map them to Gray-coded QAM, in place in `points`.

    `points` and `cell_bits` have the shape (symbols, carriers). An axis is the I or the Q of one carrier, and
    is indexed by n. On an axis of c bits, each bit from the deepest to the first folds the level:

        level = ±(2^(c - 1 - depth) - level),  with + for a one

    Each symbol takes two steps. First its bits are fetched from all over the code into `planes`, of shape
    (depth, axes): see `interleaver_kernels`. Then all its axes are folded side by side, a depth at a time.
    That keeps the scattered reads out of the arithmetic, which can then be SIMD.
    """
    carriers = len(loading)
    units, level_counts, levels = np.empty((3, 2 * carriers), np.float32)
    planes = np.zeros((DEPTH, 2 * carriers), np.uint8)
    known_amplitude = np.empty(carriers, np.float32)
    deepest = 0
    for n in range(2 * carriers):
        order = loading[n // 2]
        axis = n % 2
        units[n] = UNITS[order, axis]
        level_counts[n] = 1 << COUNTS[order, axis]
        known_amplitude[n // 2] = math.sqrt(backoff[n // 2])
        deepest = max(deepest, COUNTS[order, axis])

    slots, starts, steps = symbol_order(loading, stride, len(coded))
    flat_planes = planes.reshape(-1)
    data_points = levels.view(np.complex64)
    one = np.float32(1)
    base = 0  # where in the code the next run's first bit is
    for symbol in range(len(cell_bits)):
        # Fetch the bits, for one run of carriers between two pilots at a time.
        first = 0
        while first < carriers:
            stop = next_pilot(cell_bits[symbol], loading, first)
            run = slots[starts[first] : starts[stop]]
            for bit in range(len(run)):
                flat_planes[run[bit]] = coded[place_in_code(base, steps[bit], len(coded))]
            base = np.int64(place_in_code(base, steps[len(run)], len(coded)))
            first = stop + 1

        # Fold. An axis with no bit at this depth stays at 0. Both choices compile to selects, not branches.
        levels[:] = 0
        for depth in range(deepest - 1, -1, -1):
            fraction = np.float32(0.5 / (1 << depth))
            for n in range(2 * carriers):
                boundary = fraction * level_counts[n]
                magnitude = boundary - levels[n] if boundary >= one else np.float32(0)
                levels[n] = magnitude if planes[depth, n] else -magnitude
        for n in range(2 * carriers):
            levels[n] *= units[n]

        for k in range(carriers):
            if cell_bits[symbol, k]:
                points[symbol, k] = data_points[k]
            else:
                points[symbol, k] = scaled(points[symbol, k], known_amplitude[k])

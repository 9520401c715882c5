"""The twin of `frames` and `header_plan`."""

import math

import numpy as np

from ...dsp.kernel_math import scaled
from ...jit.engine import Bytes, Bytes2, Doubles, Doubles3, Ints, Points2, brief_kernel, kernel
from ..adaptation.information import lookup_tables
from ..adaptation.information_kernels import CompiledCarriers, snr_index, snr_place, uncertainty_class
from ..fec import coding
from ..fec.payload_kernels import CompiledPayload
from ..frame import constellations
from ..frame.constellations import COUNTS, DEPTH, UNITS
from ..frame.header_field import HeaderField
from ..frame.header_words import AMPLITUDES, TABLE_ORDERS, UNTOLD, Table
from ..frame.interleaver_kernels import next_pilot, place_in_code, symbol_order
from ..frame.layout import TRAINING_SYMBOLS
from ..rx.tracker import NEIGHBOURS
from .frames import Frames
from .header_plan import HELD_DOWN_DB, QAM_LOSS_DB, ROUNDING_DOWN_DB, SOUNDING_SHARE, HeaderPlanner


class CompiledPlanner(HeaderPlanner):
    _carriers = CompiledCarriers

    def _levels(
        self, bits: np.ndarray, power: np.ndarray, sounding: np.ndarray
    ) -> tuple[Table, np.ndarray, np.ndarray, np.ndarray]:
        told, levels, *rest = _levels(bits, power, sounding)
        return Table(0, 0, told, levels), *rest

    def _header_z(
        self, snr: np.ndarray, uncertainty: np.ndarray, share: float, change: float
    ) -> tuple[np.ndarray, np.ndarray]:
        return _header_z(lookup_tables().bhattacharyya, snr, uncertainty, share, change)

    def _mean_z(self, field: HeaderField, z: np.ndarray) -> float:
        return _mean_z(z, field.cells, field.order, field.source, coding.coded_len(field.size, 0))


class CompiledFrames(Frames):
    _carriers, _planner_class, _payload_class = CompiledCarriers, CompiledPlanner, CompiledPayload

    def _fill(
        self,
        payload: np.ndarray,
        coded: np.ndarray,
        loading: np.ndarray,
        cells: np.ndarray,
        share: np.ndarray,
    ) -> None:
        _fill(payload, coded, loading, cells, share, constellations.spreading_stride(len(coded), len(cells)))

    def _watts(
        self, loading: np.ndarray, allocated: np.ndarray, head: np.ndarray, payload_share: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _watts(loading, allocated, head, payload_share)


@brief_kernel
def _levels(bits: Bytes, power: Doubles, sounding: Doubles) -> tuple[np.ndarray, ...]:
    count = len(bits)
    told, levels = np.empty(count, np.uint8), np.empty(count, np.uint8)
    unrounded, below_db, rounded = np.empty(count), np.empty(count), np.empty(count)
    allocated = sounded = most = total = rounded_total = 0.0
    for k in range(count):
        allocated, sounded = allocated + power[k], sounded + sounding[k]
    for k in range(count):
        least = sounding[k] * (SOUNDING_SHARE * allocated / max(sounded, allocated))
        unrounded[k] = power[k] if bits[k] else max(power[k], least)
        most, total = max(most, unrounded[k]), total + unrounded[k]
    for k in range(count):
        below_db[k] = -10 / math.log(10) * math.log(unrounded[k] / most + 1e-30)
        level = np.rint(below_db[k] + ROUNDING_DOWN_DB * (below_db[k] > HELD_DOWN_DB))
        if level < UNTOLD:
            levels[k], told[k], rounded[k] = level, bits[k], most * AMPLITUDES[int(level)] ** 2
        else:
            levels[k], told[k], rounded[k] = UNTOLD, 0, unrounded[k]
        rounded_total += rounded[k]
    for k in range(count):
        rounded[k] *= total / rounded_total
    return told, levels, rounded, unrounded, below_db


@brief_kernel
def _header_z(
    table: Doubles3, snr: Doubles, uncertainty: Doubles, share: float, change: float
) -> tuple[np.ndarray, np.ndarray]:
    z, means = np.empty((len(TABLE_ORDERS), len(snr))), np.zeros(len(TABLE_ORDERS))
    for k in range(len(snr)):
        known = (snr[k] * share) ** 2 / (snr[k] * share + 1 / (TRAINING_SYMBOLS * NEIGHBOURS))
        place, own = snr_place(known / (1 + known * change)), table[uncertainty_class(uncertainty[k])]
        for row, order in enumerate(TABLE_ORDERS):
            z[row, k] = own[snr_index(place, -QAM_LOSS_DB * (order > 2)), order]
            means[row] += z[row, k] / len(snr)
    return z, means


@brief_kernel
def _mean_z(z: Doubles, cells: Ints, order: int, source: Ints, length: int) -> float:
    products, total = np.ones(length), 0.0
    for cell in range(len(cells)):
        own = z[np.uint32(cells[cell]) % np.uint32(len(z))] + 1e-30
        for bit in range(order):
            products[source[cell * order + bit]] *= own
    for n in range(length):
        total += products[n]
    return total / length


@brief_kernel
def _watts(loading: Bytes, allocated: Doubles, head: Doubles, payload_share: float) -> tuple[np.ndarray, ...]:
    share, watts, mean = np.empty(len(head)), np.empty(len(head)), np.empty(len(head))
    wanted = spent = 0.0
    for k in range(len(head)):
        share[k] = 1.0 if loading[k] else min(allocated[k] / max(head[k], 1e-300), 1.0)
        mean[k] = head[k] * (1 - (1 - share[k]) * payload_share)
        wanted, spent = wanted + allocated[k], spent + mean[k]
    for k in range(len(head)):
        watts[k], mean[k] = head[k] * (wanted / spent), mean[k] * (wanted / spent)
    return share, watts, mean


@kernel
def _fill(payload: Points2, coded: Bytes, loading: Bytes, bits: Bytes2, share: Doubles, stride: int) -> None:
    """A symbol's bits are fetched first. Then its axes are built side by side, from their deepest bit up."""
    carriers, deepest, base = len(loading), 0, 0
    units, tops, levels = np.empty((3, 2 * carriers), np.float32)
    planes, known = np.zeros((DEPTH, 2 * carriers), np.uint8), np.empty(carriers, np.float32)
    for n in range(2 * carriers):
        order, axis = loading[n // 2], n % 2
        units[n], tops[n], known[n // 2] = (
            UNITS[order, axis],
            1 << COUNTS[order, axis],
            math.sqrt(share[n // 2]),
        )
        deepest = max(deepest, COUNTS[order, axis])
    slots, starts, steps = symbol_order(loading, stride, len(coded))
    flat, points, one = planes.reshape(-1), levels.view(np.complex64), np.float32(1)
    for symbol in range(len(bits)):
        first = 0
        while first < carriers:
            stop = next_pilot(bits[symbol], loading, first)
            run = slots[starts[first] : starts[stop]]
            for n in range(len(run)):
                flat[run[n]] = coded[place_in_code(base, steps[n], len(coded))]
            base, first = np.int64(place_in_code(base, steps[len(run)], len(coded))), stop + 1
        levels[:] = 0
        for depth in range(deepest - 1, -1, -1):
            part = np.float32(0.5 / (1 << depth))
            for n in range(2 * carriers):
                size = part * tops[n] - levels[n] if part * tops[n] >= one else np.float32(0)
                levels[n] = size if planes[depth, n] else -size
        for n in range(2 * carriers):
            levels[n] *= units[n]
        for k in range(carriers):
            payload[symbol, k] = points[k] if bits[symbol, k] else scaled(payload[symbol, k], known[k])

"""Compiled forms of `training` and `reader`, whose methods explain the steps.

A two-dimensional array has shape (symbols, carriers), and the carriers are its inner loop, since they lie
side by side in memory. `loading` is the table's bits for each carrier, and `cell_bits` is the same for each
cell of the payload, with zero at a pilot.
"""

import math
from collections.abc import Generator

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, scaled, smoothed
from ...jit import Bytes, Bytes2, ConstBytes, Doubles, Gains, Ints, Points, Points2, callee, kernel
from ..fec import coding
from ..fec.ldpc import LLR_PER_NAT
from ..fec.payload_kernels import CompiledPayload
from ..frame import constellations
from ..frame.constellations import COUNTS, DEPTH, SUREST, UNITS
from ..frame.header_field import SCRAMBLER, HeaderField
from ..frame.header_words import Table
from ..frame.interleaver_kernels import next_pilot, place_in_code, symbol_order
from ..frame.layout import TRAINING_SYMBOLS
from .estimates import KnownCells
from .noise_level import NOISE_FLOOR
from .noise_level_kernels import noise_from_training
from .reader import CAPACITY_SYMBOLS, FADE_WIDTH, HEADER_PHASE_PRIOR, Reader
from .tracker_kernels import CompiledTracker
from .training import MAX_SCALE, MIN_SCALE, Comparison, Lock, Training, TrainingReader

# A plain number would raise a kernel's arithmetic to double precision.
_ONE = np.float32(1)
_TWO = np.float32(2)
_HALF = np.float32(0.5)
_FACTORS = 8  # of 1 + SNR, which are multiplied before a logarithm is taken: each is under 1e30


class CompiledTrainingReader(TrainingReader):
    """A `TrainingReader` whose passes over the carriers are kernels."""

    def _read(self, position: int, offset: float) -> Generator[int, None, Training | None]:
        symbols = yield from self._stream.read(position, offset, 0, TRAINING_SYMBOLS)
        scale = _to_gains(symbols, self._layout.training)
        if not MIN_SCALE < scale < MAX_SCALE:
            return None
        return Training(scale, symbols)

    def _compare(self, training: Training) -> Comparison:
        return Comparison(*_compare(training.gains, training.scale, self._tracker.memory.noise.level))


class CompiledReader(Reader):
    """A `Reader` whose passes over the cells are kernels."""

    _payload_class = CompiledPayload
    _tracker_class = CompiledTracker
    _training_class = CompiledTrainingReader

    def _read_field(self, field: HeaderField, symbols: np.ndarray, lock: Lock) -> bytes:
        pilots = self._layout.header_pilots(len(symbols))
        matched, snr = _match_header(symbols, lock.gain, lock.noise, self._tracker.memory.doppler, pilots)
        coded_len = coding.coded_len(field.size, 0)
        soft = _soft_bits(matched, snr, field.cells, field.order, field.source, field.flips, coded_len)
        return coding.decode(soft, field.size, 0, SCRAMBLER, self._viterbi)

    def _known_cells(
        self, received: np.ndarray, sent: np.ndarray, table: Table, cell_bits: np.ndarray
    ) -> KnownCells:
        return KnownCells(*_known_cells(received, sent, table.bits, cell_bits), len(sent))

    def _demap(
        self,
        received: np.ndarray,
        gain: np.ndarray,
        noise: np.ndarray,
        table: Table,
        cell_bits: np.ndarray,
        coded_len: int,
    ) -> tuple[np.ndarray, float]:
        stride = constellations.spreading_stride(coded_len, len(cell_bits))
        llr = _demap(received, gain, noise, table.bits, cell_bits, coded_len, stride)
        return llr, _capacity(gain, noise, table.bits)


@kernel
def _to_gains(symbols: Points2, training: Points) -> float:
    """Divide `symbols` in place by the `training`'s points and by their root mean square. Returns that."""
    total = 0.0
    for symbol in range(len(symbols)):
        for k in range(len(training)):
            total += norm(np.complex128(symbols[symbol, k]))
    scale = math.sqrt(total / symbols.size)
    for symbol in range(len(symbols)):
        for k in range(len(training)):
            symbols[symbol, k] *= scaled(training[k].conjugate(), np.float32(1 / scale))
    return scale


@kernel
def _compare(
    gains: Points2, scale: float, level: Doubles
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """The fields of a `Comparison`, from the two training symbols' `gains` and the running noise `level`.

    Each loop needs the one before: a rough phase step; the mean and the difference without that step; and
    what is left of the step, with the carriers weighted by their noise.
    """
    first = gains[0]
    second = gains[1]
    carriers = len(level)
    correlation = 0j
    for k in range(carriers):
        weight = 1 / (norm(first[k]) + norm(second[k]) + NOISE_FLOOR)
        correlation += scaled(second[k] * first[k].conjugate(), weight)

    undo_step = phasor(-angle(correlation))
    gain = np.empty(carriers, np.complex128)
    residual = np.empty(carriers)
    for k in range(carriers):
        gain[k] = scaled(first[k] + second[k] * undo_step, _HALF)
        residual[k] = norm(second[k] * undo_step - first[k]) / 2 * scale**2

    optimistic_noise, noise = noise_from_training(level, residual)
    product = 0j
    for k in range(carriers):
        noise[k] = max(noise[k] / scale**2, NOISE_FLOOR)
        optimistic_noise[k] = max(optimistic_noise[k] / scale**2, NOISE_FLOOR)
        product += scaled(second[k] * undo_step * first[k].conjugate(), 1 / noise[k])
    return gain, noise, optimistic_noise, angle(correlation) + angle(product), math.sqrt(norm(product))


@kernel
def _match_header(
    symbols: Points2, gain: Gains, noise: Doubles, doppler: float, pilots: Points2
) -> tuple[np.ndarray, np.ndarray]:
    """symbols · conj(gain) / noise without each symbol's common phase, and each carrier's SNR.

    The noise is raised as in `Reader._read_field`. `pilots` is zero in every cell that is no pilot. A symbol
    is passed twice, since its phase must be known before it can be removed.
    """
    carriers = len(gain)
    ageing = 2 * (np.pi * doppler * (1 + len(symbols) / 2)) ** 2
    snr = np.empty(carriers)  # at first, the power gain
    weights = np.empty(carriers, np.complex64)
    matched = np.empty(symbols.shape, np.complex64)
    for k in range(carriers):
        snr[k] = norm(gain[k])
    mean_power_gain = smoothed(snr, np.int64(FADE_WIDTH))
    for k in range(carriers):
        inverse_noise = 1 / (noise[k] * (1 + 1 / TRAINING_SYMBOLS) + ageing * mean_power_gain[k])
        snr[k] *= inverse_noise
        weights[k] = scaled(gain[k].conjugate(), inverse_noise)

    reference = 1 + 0j
    for symbol in range(len(symbols)):
        reference = scaled(reference, HEADER_PHASE_PRIOR / math.sqrt(norm(reference)))
        for k in range(carriers):
            reference += symbols[symbol, k] * weights[k] * pilots[symbol, k].conjugate()
        undo_phase = phasor(-angle(reference))
        for k in range(carriers):
            matched[symbol, k] = symbols[symbol, k] * weights[k] * undo_phase
    return matched, snr


@kernel
def _soft_bits(
    matched: Points2, snr: Doubles, cells: Ints, order: int, source: Ints, flips: ConstBytes, coded_len: int
) -> np.ndarray:
    """Demap a header field, and sum the LLRs of each coded bit's repeats.

    `cells`, `order`, `source` and `flips` are the `HeaderField`'s, and the bits are visited in its order.
    Returns a byte for each coded bit, for the Viterbi decoder: 1 is a sure zero, and 255 a sure one.
    """
    axes = matched.reshape(-1).view(np.float32)
    summed = np.zeros(coded_len, np.float32)
    soft = np.empty(coded_len, np.uint8)
    bit = 0
    for cell in cells:
        for axis in range(2):  # I, then Q
            unit = np.float32(snr[cell % len(snr)]) * UNITS[order, axis]
            place = axes[2 * cell + axis] / unit
            levels = np.float32(1 << COUNTS[order, axis])
            for _ in range(COUNTS[order, axis]):
                llr = _first_bit_llr(place, unit * UNITS[order, axis] * np.float32(LLR_PER_NAT), levels)
                summed[source[bit]] += -llr if flips[bit] else llr
                # Folding the axis at the bit's boundary makes the next bit the first.
                levels = _HALF * levels
                place = levels - abs(place)
                bit += 1
    for n in range(coded_len):
        soft[n] = min(max(summed[n] * (coding.SOFT_PER_NAT / LLR_PER_NAT) + 128, 1.0), 255.0)
    return soft


@callee
def _first_bit_llr(place: float, weight: float, levels: float) -> float:
    """The max-log LLR of the sign bit, on an axis whose `levels` points are at the odd integers.

    With u = |place| and q the point nearest to u, its size is weight ((u + 1)² - (u - q)²), rounded and
    limited to `SUREST`. What is not a number becomes an erasure.
    """
    distance = abs(place)
    nearest = min(_TWO * np.floor(_HALF * distance) + _ONE, levels - _ONE)
    size = weight * (_ONE + nearest) * (_TWO * distance + _ONE - nearest)
    size = min(np.rint(size), np.float32(SUREST)) if size > 0 else np.float32(0)
    return size if place > 0 else -size


@kernel
def _known_cells(
    received: Points2, sent: Points2, loading: Bytes, cell_bits: Bytes2
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The four arrays of `KnownCells`. The first pass counts the pilots, so as to size the arrays."""
    head_len = len(sent) - len(cell_bits)
    carriers = len(loading)
    count = head_len * carriers
    for symbol in range(len(cell_bits)):
        for k in range(carriers):
            if cell_bits[symbol, k] != loading[k]:
                count += 1

    symbols = np.empty(count, np.int64)
    columns = np.empty(count, np.int64)
    correlation = np.empty(count, np.complex64)
    energy = np.empty(count, np.float32)
    cell = 0
    for symbol in range(len(sent)):
        bits = cell_bits[max(symbol - head_len, 0)]
        for k in range(carriers):
            if symbol < head_len or bits[k] != loading[k]:
                symbols[cell] = symbol
                columns[cell] = k
                correlation[cell] = received[symbol, k] * sent[symbol, k].conjugate()
                energy[cell] = norm(sent[symbol, k])
                cell += 1
    return symbols, columns, correlation, energy


@kernel
def _demap(
    received: Points2,
    gain: Points2,
    noise: Doubles,
    loading: Bytes,
    cell_bits: Bytes2,
    coded_len: int,
    stride: int,
) -> np.ndarray:
    """Equalise, demap and deinterleave a payload. Returns an int8 LLR for each coded bit.

    Carriers have different constellations, so a loop over one cell's bits could not become SIMD. Instead all
    of a symbol's axes (I and Q of each carrier) are demapped side by side, one bit deep at a time, into
    `planes` of shape (depth, axes). Only the bits that exist are then copied to their places in the code.
    """
    carriers = len(loading)
    axes = 2 * carriers
    inverse_units, weights, levels = np.empty((3, axes), np.float32)
    deepest = 0
    for n in range(axes):
        order = loading[n // 2]
        axis = n % 2
        inverse_units[n] = 1 / UNITS[order, axis]
        levels[n] = 1 << COUNTS[order, axis]
        weights[n] = UNITS[order, axis] ** 2 * LLR_PER_NAT / noise[n // 2]
        deepest = max(deepest, COUNTS[order, axis])

    # Each of these is written as one complex number a carrier, and read as one real number an axis.
    equalised = np.empty(carriers, np.complex64)
    places = equalised.view(np.float32)
    power_gains = np.empty(carriers, np.complex64)
    axis_weights = power_gains.view(np.float32)
    planes = np.empty((DEPTH, axes), np.int8)
    flat_planes = planes.reshape(-1)
    llr = np.empty(coded_len, np.int8)
    slots, starts, steps = symbol_order(loading, stride, coded_len)
    base = 0  # the next bit's place in the code
    for symbol in range(len(cell_bits)):
        for k in range(carriers):
            power_gain = norm(gain[symbol, k])
            equalised[k] = scaled(received[symbol, k] * gain[symbol, k].conjugate(), _ONE / power_gain)
            power_gains[k] = complex(power_gain, power_gain)
        for n in range(axes):
            places[n] *= inverse_units[n]
            axis_weights[n] *= weights[n]

        for depth in range(deepest):
            share = np.float32(1 / (1 << depth))  # of the levels, which each fold halves
            for n in range(axes):
                planes[depth, n] = np.int32(_first_bit_llr(places[n], axis_weights[n], share * levels[n]))
                places[n] = _HALF * share * levels[n] - abs(places[n])

        # The bits from one pilot to the next are a run, whose places all follow from its first.
        first = 0
        while first < carriers:
            stop = next_pilot(cell_bits[symbol], loading, first)
            run = slots[starts[first] : starts[stop]]
            for n in range(len(run)):
                llr[place_in_code(base, steps[n], coded_len)] = flat_planes[run[n]]
            base = np.int64(place_in_code(base, steps[len(run)], coded_len))
            first = stop + 1
    return llr


@kernel
def _capacity(gain: Points2, noise: Doubles, loading: Bytes) -> float:
    """The mean log2(1 + SNR) of the loaded carriers in some symbols, with one logarithm for several cells."""
    total = 0.0
    count = 0
    product = 1.0
    for symbol in range(0, len(gain), 1 + len(gain) // CAPACITY_SYMBOLS):
        for k in range(len(noise)):
            if loading[k]:
                count += 1
                product *= 1 + norm(gain[symbol, k]) / noise[k]
                if count % _FACTORS == 0:
                    total += math.log(product)
                    product = 1.0
    return (total + math.log(product)) / math.log(2) / count

"""The twin of `reader`."""

import math
from collections.abc import Generator

import numpy as np

from ...dsp.kernel_math import angle, norm, phasor, scaled, smoothed
from ...jit.engine import Bytes, Bytes2, ConstBytes, Doubles, Gains, Ints, Points, Points2, callee, kernel
from ..fec import coding
from ..fec.ldpc import LLR_PER_NAT
from ..fec.payload_kernels import CompiledPayload
from ..frame import constellations
from ..frame.constellations import COUNTS, DEPTH, SUREST, UNITS
from ..frame.header_field import SCRAMBLER, HeaderField
from ..frame.header_words import Table
from ..frame.interleaver_kernels import next_pilot, place_in_code, symbol_order
from ..frame.layout import TRAINING_SYMBOLS, Layout
from .channel_fit import Cells
from .noise_level import NOISE_FLOOR
from .noise_level_kernels import guesses
from .reader import CAPACITY_SYMBOLS, FADE_WIDTH, HEADER_PHASE_PRIOR, Lock, Reader
from .symbols import Symbols
from .tracker_kernels import CompiledTracker

_ONE, _TWO, _HALF = np.float32(1), np.float32(2), np.float32(0.5)
_FACTORS = 8  # of 1 + SNR, which are multiplied before a logarithm is taken: each is under 1e30


class CompiledReader(Reader):
    _payload_class = CompiledPayload

    def __init__(self, layout: Layout, stream: Symbols, viterbi: coding.Viterbi) -> None:
        super().__init__(layout, stream, viterbi, CompiledTracker)

    def _training(
        self, position: int, offset: float
    ) -> Generator[int, None, tuple[float, np.ndarray] | None]:
        symbols = yield from self._stream.read(position, offset, 0, TRAINING_SYMBOLS)
        scale = _to_gains(symbols, self._layout.training)
        return (scale, symbols) if 1e-30 < scale < 1e30 else None

    def _compared(
        self, gains: np.ndarray, scale: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
        return _compared(gains, scale, self._tracker.memory.noise.level)

    def _read_field(self, field: HeaderField, symbols: np.ndarray, lock: Lock) -> bytes:
        pilots, length = self._layout.header_pilots(len(symbols)), coding.coded_len(field.size, 0)
        matched, snr = _matched(symbols, lock.gain, lock.noise, self._tracker.memory.doppler, pilots)
        soft = _soft_bits(matched, snr, field.cells, field.order, field.source, field.flips, length)
        return coding.decode(soft, field.size, 0, SCRAMBLER, self._viterbi)

    def _known_cells(self, received: np.ndarray, sent: np.ndarray, table: Table, bits: np.ndarray) -> Cells:
        return Cells(*_known_cells(received, sent, table.bits, bits), len(sent))

    def _ratios(
        self,
        received: np.ndarray,
        gain: np.ndarray,
        noise: np.ndarray,
        table: Table,
        bits: np.ndarray,
        count: int,
    ) -> tuple[np.ndarray, float]:
        stride = constellations.spreading_stride(count, len(bits))
        return _ratios(received, gain, noise, table.bits, bits, count, stride), _capacity(
            gain, noise, table.bits
        )


@kernel
def _to_gains(symbols: Points2, training: Points) -> float:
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
def _compared(
    gains: Points2, scale: float, level: Doubles
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    first, second, count, likeness, product = gains[0], gains[1], len(level), 0j, 0j
    for k in range(count):
        likeness += scaled(
            second[k] * first[k].conjugate(), 1 / (norm(first[k]) + norm(second[k]) + NOISE_FLOOR)
        )
    back, gain, difference = phasor(-angle(likeness)), np.empty(count, np.complex128), np.empty(count)
    for k in range(count):
        gain[k] = scaled(first[k] + second[k] * back, _HALF)
        difference[k] = norm(second[k] * back - first[k]) / 2 * scale**2
    trusting, noise = guesses(level, difference)
    for k in range(count):
        noise[k], trusting[k] = (
            max(noise[k] / scale**2, NOISE_FLOOR),
            max(trusting[k] / scale**2, NOISE_FLOOR),
        )
        product += scaled(second[k] * back * first[k].conjugate(), 1 / noise[k])
    return gain, noise, trusting, angle(likeness) + angle(product), math.sqrt(norm(product))


@kernel
def _matched(
    symbols: Points2, gain: Gains, noise: Doubles, doppler: float, pilots: Points2
) -> tuple[np.ndarray, np.ndarray]:
    count, ageing = len(gain), 2 * (np.pi * doppler * (1 + len(symbols) / 2)) ** 2
    snr, weights, matched = (
        np.empty(count),
        np.empty(count, np.complex64),
        np.empty(symbols.shape, np.complex64),
    )
    for k in range(count):
        snr[k] = norm(gain[k])
    mean, heading = smoothed(snr, np.int64(FADE_WIDTH)), 1 + 0j
    for k in range(count):
        weight = 1 / (noise[k] * (1 + 1 / TRAINING_SYMBOLS) + ageing * mean[k])
        snr[k], weights[k] = snr[k] * weight, scaled(gain[k].conjugate(), weight)
    for symbol in range(len(symbols)):
        heading = scaled(heading, HEADER_PHASE_PRIOR / math.sqrt(norm(heading)))
        for k in range(count):
            heading += symbols[symbol, k] * weights[k] * pilots[symbol, k].conjugate()
        back = phasor(-angle(heading))
        for k in range(count):
            matched[symbol, k] = symbols[symbol, k] * weights[k] * back
    return matched, snr


@kernel
def _soft_bits(
    matched: Points2, snr: Doubles, cells: Ints, order: int, source: Ints, flips: ConstBytes, length: int
) -> np.ndarray:
    axes, summed, soft = (
        matched.reshape(-1).view(np.float32),
        np.zeros(length, np.float32),
        np.empty(length, np.uint8),
    )
    at = 0
    for cell in cells:
        for axis in range(2):
            scale = np.float32(snr[cell % len(snr)]) * UNITS[order, axis]
            place, top = axes[2 * cell + axis] / scale, np.float32(1 << COUNTS[order, axis])
            for _ in range(COUNTS[order, axis]):
                ratio = _ratio(place, scale * UNITS[order, axis] * np.float32(LLR_PER_NAT), top)
                summed[source[at]] += -ratio if flips[at] else ratio
                place, top, at = _HALF * top - abs(place), _HALF * top, at + 1
    for n in range(length):
        soft[n] = min(max(summed[n] * (coding._SOFT_PER_NAT / LLR_PER_NAT) + 128, 1.0), 255.0)
    return soft


@callee
def _ratio(place: float, weight: float, top: float) -> float:
    """Of an axis's first bit, as in `constellations.demodulate`. What is not a number is an erasure."""
    far = abs(place)
    nearest = min(_TWO * np.floor(_HALF * far) + _ONE, top - _ONE)
    sure = weight * (_ONE + nearest) * (_TWO * far + _ONE - nearest)
    sure = min(np.rint(sure), np.float32(SUREST)) if sure > 0 else np.float32(0)
    return sure if place > 0 else -sure


@kernel
def _known_cells(
    received: Points2, sent: Points2, loading: Bytes, bits: Bytes2
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    start, carriers = len(sent) - len(bits), len(loading)
    count = start * carriers
    for symbol in range(len(bits)):
        for k in range(carriers):
            count += bits[symbol, k] != loading[k]
    symbols, columns = np.empty(count, np.int64), np.empty(count, np.int64)
    seen, energy, cell = np.empty(count, np.complex64), np.empty(count, np.float32), 0
    for symbol in range(len(sent)):
        orders = bits[max(symbol - start, 0)]
        for k in range(carriers):
            if symbol < start or orders[k] != loading[k]:
                symbols[cell], columns[cell] = symbol, k
                seen[cell], energy[cell] = (
                    received[symbol, k] * sent[symbol, k].conjugate(),
                    norm(sent[symbol, k]),
                )
                cell += 1
    return symbols, columns, seen, energy


@kernel
def _ratios(
    received: Points2, gain: Points2, noise: Doubles, loading: Bytes, bits: Bytes2, count: int, stride: int
) -> np.ndarray:
    """A symbol's axes are worked on side by side, one bit deep at a time. Then its bits are placed."""
    carriers, deepest, base = len(loading), 0, 0
    units, weights, tops = np.empty((3, 2 * carriers), np.float32)
    for n in range(2 * carriers):
        order, axis = loading[n // 2], n % 2
        units[n], tops[n] = 1 / UNITS[order, axis], 1 << COUNTS[order, axis]
        weights[n], deepest = (
            UNITS[order, axis] ** 2 * LLR_PER_NAT / noise[n // 2],
            max(deepest, COUNTS[order, axis]),
        )
    points, strengths = np.empty(carriers, np.complex64), np.empty(carriers, np.complex64)
    places, sizes = points.view(np.float32), strengths.view(np.float32)
    planes, llr = np.empty((DEPTH, 2 * carriers), np.int8), np.empty(count, np.int8)
    (slots, starts, steps), ratios = symbol_order(loading, stride, count), planes.reshape(-1)
    for symbol in range(len(bits)):
        for k in range(carriers):
            strength = norm(gain[symbol, k])
            points[k] = scaled(received[symbol, k] * gain[symbol, k].conjugate(), _ONE / strength)
            strengths[k] = complex(strength, strength)
        for n in range(2 * carriers):
            places[n], sizes[n] = places[n] * units[n], sizes[n] * weights[n]
        for depth in range(deepest):
            share = np.float32(1 / (1 << depth))
            for n in range(2 * carriers):
                planes[depth, n] = np.int32(_ratio(places[n], sizes[n], share * tops[n]))
                places[n] = _HALF * share * tops[n] - abs(places[n])
        first = 0
        while first < carriers:
            stop = next_pilot(bits[symbol], loading, first)
            run = slots[starts[first] : starts[stop]]
            for n in range(len(run)):
                llr[place_in_code(base, steps[n], count)] = ratios[run[n]]
            base, first = np.int64(place_in_code(base, steps[len(run)], count)), stop + 1
    return llr


@kernel
def _capacity(gain: Points2, noise: Doubles, loading: Bytes) -> float:
    total, count, product = 0.0, 0, 1.0
    for symbol in range(0, len(gain), 1 + len(gain) // CAPACITY_SYMBOLS):
        for k in range(len(noise)):
            if loading[k]:
                count, product = count + 1, product * (1 + norm(gain[symbol, k]) / noise[k])
                if count % _FACTORS == 0:
                    total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / math.log(2) / count

"""Reads one frame, at a place where the training seems to be."""

import cmath
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import phasors, power, smoothed
from ..fec import coding, ldpc
from ..fec.payload import Payload, is_code
from ..frame import constellations
from ..frame.feedback import Feedback, Reading
from ..frame.header_field import HeaderField
from ..frame.header_words import FRAME_NUMBERS, Header, Table
from ..frame.layout import TRAINING_SYMBOLS, Layout, pilot_count
from ..frame.packets import Reassembler
from .channel_fit import Cells
from .noise_level import NOISE_FLOOR
from .symbols import Symbols
from .tracker import Estimate, Tracker

HEADER_PHASE_PRIOR = 5.0  # a header symbol's phase is expected within about 0.3 rad of the symbol before's
CAPACITY_SYMBOLS = 16  # of a payload, from which its capacity is taken
FADE_WIDTH = 31  # carriers, over which the mean gain is taken: a faded one changes as fast as any
_ACCIDENTS = 3  # failures in a symbol, after which a surprising frame is believed
_TURN_SLACK = 0.15  # radians a symbol, beyond the training's own error, that do not count as a new offset
_MISJUDGED = 10  # times: a carrier's noise that may be this far out is worth another try at a header
_FADE_TURNS = 15  # in a deep fade the phase turns at up to so many times the Doppler frequency


@dataclass
class Lock:
    """A frame's place, and what its training shows, in units of `scale`.

    `trusting` is the noise if carriers that have gone quiet are believed.
    """

    position: int
    offset: float
    scale: float
    gain: np.ndarray
    noise: np.ndarray
    delay: float
    trusting: np.ndarray


class _Head(NamedTuple):
    """`received` has all the frame's symbols, and `words` the table's bytes."""

    lock: Lock
    header: Header
    received: np.ndarray
    words: bytes
    table: Table | None

    @property
    def lacks_table(self) -> bool:
        return bool(self.header.payload_symbols) and self.table is None


class Reader:
    """Each frame is found afresh. Only the offsets, the noise and the Doppler frequency are remembered.

    `on_table` gets each payload's report, the amplitudes that its table told, and the sample at its end.
    """

    _payload_class = Payload

    def __init__(
        self, layout: Layout, stream: Symbols, viterbi: coding.Viterbi, tracker: type[Tracker] = Tracker
    ) -> None:
        self._layout, self._stream, self._sync, self._viterbi = layout, stream, stream.sync, viterbi
        self._tracker = tracker(layout.waveform)
        self._reassembler = Reassembler()
        self._offset: float | None = None
        self._has_ldpc, self._has_carrier_at_dc = ldpc.is_fast(), 0 in layout.waveform.carriers
        self._number = self._failures = 0  # the last frame's, and how many payloads in a symbol had errors
        self.on_table: Callable[[Feedback, np.ndarray, int], None] = lambda report, told, end: None

    def read(self, position: int, offset: float, is_expected: bool) -> Generator[int, None, Reading | None]:
        """None if there is no frame 2 here. One that `is_expected` follows the last, give or take a gap."""
        first, found = (yield from self._lock(position, offset, is_expected)), None
        for lock in () if first is None else self._opinions(first):
            found = (yield from self._read_header_and_table(lock)) or found
            if found and not found.lacks_table:
                break
        if found is None:
            return None
        layout, (lock, header, received, words, table) = self._layout, found
        head_symbols = TRAINING_SYMBOLS + (0 if found.lacks_table else header.header_symbols)
        sent = layout.known(header, words)
        head = self._tracker.sounding(received[:head_symbols], sent[:head_symbols], lock.noise, lock.scale)
        if not _is_finite(head):
            return None
        if table is None:
            return self._reading(header, lock, head, [], int(header.payload_symbols > 0))
        return self._read_payload(header, table, lock, received, sent, head)

    def _opinions(self, lock: Lock) -> Iterator[Lock]:
        """The lock, and for a header that fails, other views of which carriers are noise."""
        yield lock
        if np.any(lock.noise > _MISJUDGED * lock.trusting):
            yield replace(lock, noise=lock.trusting)
        # Cancellers that are new to us: in the training they are strong, with phases that no channel has.
        gain = power(lock.gain)
        suspects = self._tracker.is_ragged(lock.gain, lock.delay) & (gain > _MISJUDGED * lock.noise)
        if suspects.any():
            yield replace(lock, noise=lock.noise + suspects * _MISJUDGED * gain)

    def _read_header_and_table(self, lock: Lock) -> Generator[int, None, _Head | None]:
        header = yield from self._read_header(lock)
        if header is None:
            return None
        layout, words, table = self._layout, b"", None
        received = yield from self._read_symbols(lock, 0, layout.symbols(header))
        if header.is_plain:
            table = Table.plain(header.table, layout.carriers)
        elif header.payload_symbols:
            words = self._read_field(
                layout.table_field(header), received[TRAINING_SYMBOLS:][: header.header_symbols], lock
            )
            table = layout.unpack_table(words)
        is_sound = table is not None and is_code(table.code) and table.is_sound
        return _Head(lock, header, received, words, table if is_sound else None)

    def _read_payload(
        self,
        header: Header,
        table: Table,
        lock: Lock,
        received: np.ndarray,
        sent: np.ndarray,
        head: Estimate,
    ) -> Reading:
        (bits, coded_len), start = self._layout.payload_bits(table, header.payload_symbols), int(head.symbols)
        payload = self._payload_class(table.code, coded_len)
        if not payload.size:
            return self._reading(header, lock, head, [], 1)
        cells = self._known_cells(received, sent, table, bits)
        estimate = self._tracker.frame(cells, head, table.amplitudes, lock.delay, lock.scale)
        # The estimate's error adds to the noise, by the share of the pilots' worth that its unknowns take.
        pilots = pilot_count(table, header.payload_symbols)
        error = max(estimate.unknowns / pilots, 0.5 / estimate.symbols)
        gain, noise = estimate.gain[start:], estimate.noise * (1 + error)
        llr, capacity = self._ratios(received[start:], gain, noise, table, bits, coded_len)
        if not (_is_finite(estimate) and math.isfinite(capacity + error)):
            return self._reading(header, lock, head, [], 1)
        data, is_wrong = payload.decode(llr, header.number, self._viterbi)
        packets, damaged = self._reassembler.take(data)
        # A packet that began in a frame which we missed, or got wrong, is no fault of this one.
        is_inherited = self._failures > 0 or header.number != (self._number + 1) % FRAME_NUMBERS
        damaged = max(damaged - is_inherited, int(is_wrong))

        if damaged and self._failures < _ACCIDENTS and estimate.is_surprising:
            # Samples were lost, or something struck in mid-frame. That says nothing of the channel.
            return self._reading(header, lock, head, packets, damaged)
        facts = {
            "capacity": capacity,
            "doppler": estimate.memory.fading / self._layout.waveform.symbol_time,
            "unknowns": estimate.unknowns / (header.payload_symbols * np.count_nonzero(table.bits)),
        }
        reading = self._reading(header, lock, estimate, packets, damaged, **facts)
        self.on_table(reading.feedback, table.amplitudes, reading.position)
        return reading

    def _known_cells(self, received: np.ndarray, sent: np.ndarray, table: Table, bits: np.ndarray) -> Cells:
        is_known = np.ones(sent.shape, bool)
        is_known[-len(bits) :] = bits != table.bits
        return Cells.of(received, sent, is_known)

    def _ratios(
        self,
        received: np.ndarray,
        gain: np.ndarray,
        noise: np.ndarray,
        table: Table,
        bits: np.ndarray,
        count: int,
    ) -> tuple[np.ndarray, float]:
        """The log-likelihood ratios of a payload's `count` coded bits, and the mean capacity of its cells."""
        weights = (1 / noise).astype(np.float32)
        snr, stride = power(gain) * weights, constellations.spreading_stride(count, len(bits))
        llr = constellations.demodulate(received * gain.conj() * weights, snr, bits, stride)
        return llr, float(np.log2(1 + snr[:: 1 + len(snr) // CAPACITY_SYMBOLS, table.bits > 0]).mean())

    def _reading(
        self,
        header: Header,
        lock: Lock,
        estimate: Estimate,
        packets: list[bytes],
        damaged: int,
        **facts: float,
    ) -> Reading:
        layout, step, symbols = self._layout, self._layout.waveform.symbol_len, self._layout.symbols(header)
        self._tracker.memory, self._number = estimate.memory, header.number
        if header.payload_symbols:
            self._failures = self._failures + 1 if damaged else 0
        # Every frame starts alike, so on a carrier at DC only the payload averages out.
        first = symbols - header.payload_symbols if self._has_carrier_at_dc else 0
        if first < symbols - 1:
            self._stream.track_spur(lock.position + first * step, (symbols - 1 - first) * step)
        gain, share = estimate.gain[-1], 1.0
        if not facts:
            gain, share = self._tracker.smooth(gain, estimate.noise / estimate.symbols, lock.delay)
        gain, noise = gain.astype(complex) * lock.scale, estimate.noise * lock.scale**2
        worth = min(max(round(estimate.symbols / share), 1), 255)
        report = Feedback(header.number, gain, noise, worth, len(packets), damaged, self._has_ldpc, **facts)
        # A few symbols tell the offset less well than the frames before them did.
        is_new = lock.offset != self._offset
        trust = 1.0 if is_new or facts else min(estimate.symbols / layout.max_symbols, 0.5)
        self._offset = lock.offset + trust * self._sync.offset_error(estimate.turn)
        end = lock.position + layout.samples(symbols) + self._sync.timing_error(gain / np.sqrt(noise))
        # If samples were lost, the next frame has begun within what we took for this one.
        resume = lock.position + TRAINING_SYMBOLS * step if damaged else end - 2 * step
        return Reading(packets, report, end, self._offset, resume)

    def _lock(self, position: int, offset: float, is_expected: bool) -> Generator[int, None, Lock | None]:
        training = yield from self._training(position, offset)
        if training is not None and is_expected:
            match = self._sync.find_channel(training[1][:1] + training[1][1:])
            if match is not None and abs(match[1]) > self._layout.waveform.cp_len / 4:
                position += match[1]
                training = yield from self._training(position, offset)
            elif match is None:
                return None
        if training is None:
            return None
        lock, turn, deviation = self._lock_on(position, offset, *training)
        measured, shift = offset + self._sync.offset_error(turn), round(lock.delay - self._sync.nominal_delay)
        in_a_fade = _FADE_TURNS * 2 * np.pi * self._tracker.memory.fading
        slack = self._sync.offset_error(4 * deviation + _TURN_SLACK + in_a_fade)
        best = self._offset if self._offset is not None and abs(measured - self._offset) < slack else measured
        if best == offset and abs(shift) <= 1:
            return lock
        training = yield from self._training(position + shift, best)
        return None if training is None else self._lock_on(position + shift, best, *training)[0]

    def _training(
        self, position: int, offset: float
    ) -> Generator[int, None, tuple[float, np.ndarray] | None]:
        """The root mean square of the training's symbols, and their gains in units of that."""
        symbols = yield from self._stream.read(position, offset, 0, TRAINING_SYMBOLS)
        scale = float(np.sqrt(np.mean(np.abs(symbols).astype(float) ** 2)))
        if not 1e-30 < scale < 1e30:
            return None
        return scale, symbols * (self._layout.training.conj() / np.float32(scale))

    def _lock_on(
        self, position: int, offset: float, scale: float, gains: np.ndarray
    ) -> tuple[Lock, float, float]:
        """Also the turn from the first symbol to the second, and its standard deviation."""
        gain, noise, trusting, turn, match = self._compared(gains, scale)
        gain = self._tracker.smooth(gain, noise / TRAINING_SYMBOLS, self._sync.nominal_delay)[0]
        reach = self._layout.waveform.cp_len / 2
        delay = self._sync.mean_delay(gain / np.sqrt(noise))
        delay = min(max(delay, self._sync.nominal_delay - reach), self._sync.nominal_delay + reach)
        lock = Lock(position, offset, scale, gain, noise, delay, trusting)
        return lock, turn, math.sqrt(match + len(gain) / 2) / (match + 1e-9)

    def _compared(
        self, gains: np.ndarray, scale: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
        """The two symbols' mean gain, both views of the noise, and the phase and size of their product."""
        first, second = gains
        likeness = np.mean(2 * second * first.conj() / (power(first) + power(second) + NOISE_FLOOR))
        second = second * np.complex64(np.exp(-1j * np.angle(likeness)))
        level, gain = self._tracker.memory.noise, (first + second) / 2
        guess = level.guess(power(second - first) / 2 * scale**2)
        noise, trusting = np.maximum(np.array([level.wary(guess), guess]) / scale**2, NOISE_FLOOR)
        product = complex(np.sum(second * first.conj() / noise))
        return gain, noise, trusting, float(np.angle(likeness) + np.angle(product)), abs(product)

    def _read_header(self, lock: Lock) -> Generator[int, None, Header | None]:
        """Try each length in turn: a longer header starts as the shorter ones do."""
        for size in self._layout.header_sizes:
            symbols = yield from self._read_symbols(lock, TRAINING_SYMBOLS, self._layout.fixed_symbols(size))
            if header := Header.unpack(self._read_field(self._layout.header_field(size), symbols, lock)):
                return header if self._layout.is_sound(header) else None
        return None

    def _read_field(self, field: HeaderField, symbols: np.ndarray, lock: Lock) -> bytes:
        return field.read(*self._matched(symbols, lock), self._viterbi)

    def _matched(self, symbols: np.ndarray, lock: Lock) -> tuple[np.ndarray, np.ndarray]:
        """Header symbols times conj(gain) / noise, with the phase followed by their pilots; and the SNRs."""
        ageing = 2 * (np.pi * self._tracker.memory.doppler * (1 + len(symbols) / 2)) ** 2  # in Clarke's model
        noise = lock.noise * (1 + 1 / TRAINING_SYMBOLS) + ageing * smoothed(power(lock.gain), FADE_WIDTH)
        matched = symbols * (lock.gain.conj() / noise).astype(np.complex64)
        phase, heading = np.empty(len(matched)), 1 + 0j
        for symbol, pilot_sum in enumerate(
            (matched * self._layout.header_pilots(len(symbols)).conj()).sum(axis=1)
        ):
            heading = pilot_sum + HEADER_PHASE_PRIOR * heading / abs(heading)
            phase[symbol] = np.angle(heading)
        return matched * phasors(-phase)[:, None], power(lock.gain) / noise

    def _read_symbols(self, lock: Lock, first: int, count: int) -> Generator[int, None, np.ndarray]:
        return self._stream.read(lock.position, lock.offset, first, count, lock.scale)


def _is_finite(estimate: Estimate) -> bool:
    """Its memory too, which every later frame would inherit."""
    remembered = estimate.memory.drift + estimate.memory.doppler + estimate.memory.swing
    return cmath.isfinite(estimate.gain[-1].dot(estimate.noise) + estimate.turn + remembered)

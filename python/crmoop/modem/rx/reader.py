"""Reads one frame, at a place where its training seems to be: header, table, payload, and the feedback."""

import math
from collections.abc import Callable, Generator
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
from .estimates import ChannelEstimate, KnownCells
from .symbols import Symbols
from .tracker import Tracker
from .training import Lock, TrainingReader

#: The weight, as an SNR, of the phase of the header symbol before: a symbol is expected within about 0.3 rad.
HEADER_PHASE_PRIOR = 5.0
#: A payload's capacity is taken from at most so many of its symbols, which saves time.
CAPACITY_SYMBOLS = 16
#: Carriers over which the mean power gain is taken, since a faded carrier changes as fast as any.
FADE_WIDTH = 31

_MAX_ACCIDENTS = 3  # failed payloads in a row, after which a surprising frame is believed
_MAX_REPORTED_SYMBOLS = 255  # that an estimate is said to be worth, which fits a byte
_MAX_HEAD_TRUST = 0.5  # the most of a head's own phase step that goes into a known carrier offset


class _Head(NamedTuple):
    """A frame whose header is decoded. `received` has all its symbols, and `table` is None if it failed."""

    lock: Lock
    header: Header
    received: np.ndarray
    table_bytes: bytes
    table: Table | None

    @property
    def lacks_table(self) -> bool:
        return self.header.payload_symbols > 0 and self.table is None


class _PayloadFigures(NamedTuple):
    """The fields of `Feedback` that only a payload which was followed to its end can give."""

    capacity: float
    doppler: float
    unknowns: float


class Reader:
    """Reads frame 2. Each frame is found afresh: only the offsets, the noise and the Doppler are remembered.

    Args:
        layout: The frame's layout.
        stream: The samples.
        viterbi: The decoder of the convolutional code.

    Attributes:
        on_table: Called for each payload, with its feedback, the amplitudes that its table gave, and the
            sample at the frame's end.
    """

    _payload_class = Payload
    _tracker_class = Tracker
    _training_class = TrainingReader

    def __init__(self, layout: Layout, stream: Symbols, viterbi: coding.Viterbi) -> None:
        self._layout = layout
        self._stream = stream
        self._viterbi = viterbi
        self._tracker = self._tracker_class(layout.waveform)
        self._training = self._training_class(layout, stream, self._tracker)
        self._reassembler = Reassembler()
        self._has_ldpc = ldpc.is_fast()
        self._has_carrier_at_dc = 0 in layout.waveform.carriers
        self._known_offset: float | None = None
        self._last_number = 0
        self._failures_in_a_row = 0
        self.on_table: Callable[[Feedback, np.ndarray, int], None] = lambda report, amplitudes, end: None

    def read(self, position: int, offset: float, is_expected: bool) -> Generator[int, None, Reading | None]:
        """Read a frame. This is a generator, which yields each count of samples that it waits for.

        Args:
            position: About where the first FFT window starts.
            offset: About the carrier offset, in subcarriers.
            is_expected: The place is not from a search, but follows the last frame, give or take a gap.

        Returns:
            The packets, the feedback and the next frame's place, or None if there is no frame 2 here.
        """
        lock = yield from self._training.lock(position, offset, is_expected, self._known_offset)
        if lock is None:
            return None
        head = yield from self._read_best_head(lock)
        if head is None:
            return None

        # What was decoded is coded again, so that its cells serve as pilots.
        sent = self._layout.known(head.header, head.table_bytes)
        head_len = TRAINING_SYMBOLS
        if not head.lacks_table:
            head_len += head.header.header_symbols
        estimate = self._tracker.estimate_head(
            head.received[:head_len], sent[:head_len], head.lock.noise, head.lock.scale
        )
        if not estimate.is_finite:
            return None
        if head.table is None:  # a sounding frame, or a payload that is lost with its table
            return self._finish(head, estimate, [], damaged=int(head.lacks_table))
        return self._read_payload(head, head.table, sent, estimate)

    def _read_best_head(self, lock: Lock) -> Generator[int, None, _Head | None]:
        """Try each view of the noise until header and table both pass. A header alone is second best."""
        best = None
        for hypothesis in self._training.noise_hypotheses(lock):
            head = yield from self._read_head(hypothesis)
            if head is not None:
                best = head
                if not head.lacks_table:
                    break
        return best

    def _read_head(self, lock: Lock) -> Generator[int, None, _Head | None]:
        """Decode the header, wait for the whole frame, and decode the table."""
        header = yield from self._read_header(lock)
        if header is None:
            return None
        layout = self._layout
        received = yield from self._read_symbols(lock, 0, layout.symbols(header))
        table_bytes = b""
        table = None
        if header.is_plain:
            table = Table.plain(header.table, layout.carriers)
        elif header.payload_symbols:
            header_symbols = received[TRAINING_SYMBOLS:][: header.header_symbols]
            table_bytes = self._read_field(layout.table_field(header), header_symbols, lock)
            table = layout.unpack_table(table_bytes)
        if table is not None and not (is_code(table.code) and table.is_valid):
            table = None
        return _Head(lock, header, received, table_bytes, table)

    def _read_header(self, lock: Lock) -> Generator[int, None, Header | None]:
        """Try each length in turn: a longer header starts as the shorter ones do."""
        for size in self._layout.header_sizes:
            symbols = yield from self._read_symbols(lock, TRAINING_SYMBOLS, self._layout.fixed_symbols(size))
            header = Header.unpack(self._read_field(self._layout.header_field(size), symbols, lock))
            if header is not None:
                return header if self._layout.is_valid(header) else None
        return None

    def _read_symbols(self, lock: Lock, first: int, count: int) -> Generator[int, None, np.ndarray]:
        return self._stream.read(lock.position, lock.offset, first, count, lock.scale)

    def _read_field(self, field: HeaderField, symbols: np.ndarray, lock: Lock) -> bytes:
        """Decode the header or the table from the header's `symbols`, with the training's gain."""
        # That gain's error adds to the noise: the training's own noise, and the channel's change since then.
        # In Clarke's model, the change after t symbols is 2 (π f t)² of the mean power gain.
        mean_age = 1 + len(symbols) / 2
        ageing = 2 * (np.pi * self._tracker.memory.doppler * mean_age) ** 2
        noise = lock.noise * (1 + 1 / TRAINING_SYMBOLS) + ageing * smoothed(power(lock.gain), FADE_WIDTH)
        matched = symbols * (lock.gain.conj() / noise).astype(np.complex64)

        # Each symbol's common phase comes from its pilots, and from the phase of the symbol before.
        pilot_sums = (matched * self._layout.header_pilots(len(symbols)).conj()).sum(axis=1)
        phase = np.empty(len(matched))
        reference = 1 + 0j
        for symbol, pilot_sum in enumerate(pilot_sums):
            reference = pilot_sum + HEADER_PHASE_PRIOR * reference / abs(reference)
            phase[symbol] = np.angle(reference)
        return field.read(matched * phasors(-phase)[:, None], power(lock.gain) / noise, self._viterbi)

    def _read_payload(
        self, head: _Head, table: Table, sent: np.ndarray, head_estimate: ChannelEstimate
    ) -> Reading:
        """Estimate the channel from all the known cells, then demap and decode the payload."""
        header = head.header
        lock = head.lock
        cell_bits, coded_len = self._layout.payload_bits(table, header.payload_symbols)
        payload = self._payload_class(table.code, coded_len)
        if not payload.size:
            return self._finish(head, head_estimate, [], damaged=1)

        cells = self._known_cells(head.received, sent, table, cell_bits)
        estimate = self._tracker.estimate_frame(
            cells, head_estimate, table.amplitudes, lock.delay, lock.scale
        )
        # The estimate's error adds to the noise, by the share of the pilots that its unknowns use up. It is
        # at least half the last symbol's error.
        pilots = pilot_count(table, header.payload_symbols)
        error = max(estimate.pilot_dof / pilots, 0.5 / estimate.equivalent_symbols)
        noise = estimate.noise * (1 + error)
        start = int(head_estimate.equivalent_symbols)
        llr, capacity = self._demap(
            head.received[start:], estimate.gain[start:], noise, table, cell_bits, coded_len
        )
        if not (estimate.is_finite and math.isfinite(capacity + error)):
            return self._finish(head, head_estimate, [], damaged=1)

        packets, damaged = self._decode(payload, llr, header.number)
        if damaged and self._failures_in_a_row < _MAX_ACCIDENTS and estimate.is_surprising:
            # Samples were lost, or something struck in mid-frame. That says nothing of the channel.
            return self._finish(head, head_estimate, packets, damaged)
        figures = _PayloadFigures(
            capacity=capacity,
            doppler=estimate.memory.fading_doppler / self._layout.waveform.symbol_time,
            unknowns=estimate.pilot_dof / (header.payload_symbols * np.count_nonzero(table.bits)),
        )
        reading = self._finish(head, estimate, packets, damaged, figures)
        self.on_table(reading.feedback, table.amplitudes, reading.next_position)
        return reading

    def _known_cells(
        self, received: np.ndarray, sent: np.ndarray, table: Table, cell_bits: np.ndarray
    ) -> KnownCells:
        """All the head's cells, and the payload's pilots: its cells with no bits on a loaded carrier."""
        is_known = np.ones(sent.shape, bool)
        is_known[-len(cell_bits) :] = cell_bits != table.bits
        return KnownCells.of(received, sent, is_known)

    def _demap(
        self,
        received: np.ndarray,
        gain: np.ndarray,
        noise: np.ndarray,
        table: Table,
        cell_bits: np.ndarray,
        coded_len: int,
    ) -> tuple[np.ndarray, float]:
        """The LLRs of the payload's coded bits, deinterleaved, and the mean log2(1 + SNR) of its cells.

        `received`, `gain` and `cell_bits` have shape (payload symbols, carriers).
        """
        weights = (1 / noise).astype(np.float32)
        snr = power(gain) * weights
        stride = constellations.spreading_stride(coded_len, len(cell_bits))
        llr = constellations.demodulate(received * gain.conj() * weights, snr, cell_bits, stride)
        sampled_snr = snr[:: 1 + len(snr) // CAPACITY_SYMBOLS, table.bits > 0]
        return llr, float(np.log2(1 + sampled_snr).mean())

    def _decode(self, payload: Payload, llr: np.ndarray, number: int) -> tuple[list[bytes], int]:
        """The good packets that frame `number` completes, and how many it damaged."""
        data, has_errors = payload.decode(llr, number, self._viterbi)
        packets, damaged = self._reassembler.take(data)
        # A packet that began in a frame which we missed, or got wrong, is no fault of this frame.
        if self._failures_in_a_row > 0 or number != (self._last_number + 1) % FRAME_NUMBERS:
            damaged = max(damaged - 1, 0)
        if has_errors:
            damaged = max(damaged, 1)
        return packets, damaged

    def _finish(
        self,
        head: _Head,
        estimate: ChannelEstimate,
        packets: list[bytes],
        damaged: int,
        figures: _PayloadFigures | None = None,
    ) -> Reading:
        """Remember what the frame showed, and report on it. With no `figures`, `estimate` is the head's."""
        header = head.header
        lock = head.lock
        self._tracker.memory = estimate.memory
        self._last_number = header.number
        if header.payload_symbols:
            self._failures_in_a_row = self._failures_in_a_row + 1 if damaged else 0
        self._track_spur(head)

        # A head's few symbols tell the offset less well than the frames before them did.
        trust = 1.0
        if figures is None and lock.offset == self._known_offset:
            trust = min(estimate.equivalent_symbols / self._layout.max_symbols, _MAX_HEAD_TRUST)
        self._known_offset = lock.offset + trust * self._stream.sync.offset_error(estimate.phase_step)

        report = self._feedback(head, estimate, len(packets), damaged, figures)
        timing_error = self._stream.sync.timing_error(report.gain / np.sqrt(report.noise))
        end = lock.position + self._layout.samples(self._layout.symbols(header)) + timing_error
        symbol_len = self._layout.waveform.symbol_len
        resume = end - 2 * symbol_len
        if damaged:  # if samples were lost, the next frame has begun within what we took for this frame
            resume = lock.position + TRAINING_SYMBOLS * symbol_len
        return Reading(packets, report, end, self._known_offset, resume)

    def _track_spur(self, head: _Head) -> None:
        """Measure the DC in the frame's samples, up to its last symbol."""
        symbols = self._layout.symbols(head.header)
        symbol_len = self._layout.waveform.symbol_len
        first = 0
        if (
            self._has_carrier_at_dc
        ):  # every frame starts alike, so on that carrier only a payload averages out
            first = symbols - head.header.payload_symbols
        count = symbols - 1 - first
        if count > 0:
            self._stream.track_spur(head.lock.position + first * symbol_len, count * symbol_len)

    def _feedback(
        self, head: _Head, estimate: ChannelEstimate, good: int, damaged: int, figures: _PayloadFigures | None
    ) -> Feedback:
        """The last symbol's gain and the noise in the stream's own units, and the counts of packets."""
        gain = estimate.gain[-1]
        symbols = estimate.equivalent_symbols
        if figures is None:  # the head's estimate is of each carrier by itself
            gain, error_share = self._tracker.smooth(gain, estimate.noise / symbols, head.lock.delay)
            symbols /= error_share
        gain = gain.astype(complex) * head.lock.scale
        noise = estimate.noise * head.lock.scale**2
        rows = min(max(round(symbols), 1), _MAX_REPORTED_SYMBOLS)
        extra = {} if figures is None else figures._asdict()
        return Feedback(head.header.number, gain, noise, rows, good, damaged, self._has_ldpc, **extra)

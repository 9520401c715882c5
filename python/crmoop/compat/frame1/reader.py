"""Reads one frame 1, at a place where the training seems to be."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import phasors, power
from ...model.waveform import Waveform
from ...modem.fec import coding
from ...modem.frame.feedback import Feedback, Reading
from ...modem.frame.packets import Reassembler
from ...modem.rx.symbols import Symbols
from .estimation import NOISE_FLOOR, FrameEstimate, NoiseTracker
from .frame import TRAINING_ROWS, FrameFormat, HeaderField, payload_map
from .header import Lead

_HEADER_PHASE_PRIOR = 5.0  # a header row's phase is expected within about 0.3 rad of the row before's


@dataclass
class _Lock:
    """A frame's place, and what its training shows, in units of `scale`."""

    position: int
    offset: float
    scale: float
    gain: np.ndarray
    noise: np.ndarray


class Reader:
    def __init__(self, waveform: Waveform, symbols: Symbols, viterbi: coding.Viterbi) -> None:
        self.format = FrameFormat(waveform)
        self._waveform, self._viterbi = waveform, viterbi
        self._carriers = np.array(waveform.carriers)
        self._symbols, self._sync, self._rows = symbols, symbols.sync, symbols.read
        self._noise = NoiseTracker(self.format.carriers)
        self._reassembler = Reassembler()

    def read(self, position: int, offset: float, is_expected: bool) -> Generator[int, None, Reading | None]:
        """None if there is no frame 1 here. One that `is_expected` begins where the last one ended."""
        lock = yield from self._lock(position, offset, refine=not is_expected)
        return None if lock is None else (yield from self._receive(lock))

    def _lock(self, position: int, offset: float, refine: bool) -> Generator[int, None, _Lock | None]:
        rows = yield from self._rows(position, offset, 0, TRAINING_ROWS)
        scale = float(np.sqrt(np.mean(np.abs(rows).astype(float) ** 2)))
        if not 1e-30 < scale < 1e30:
            return None
        first, second = rows * (self.format.training.conj() / np.float32(scale))
        likeness = np.mean(2 * second * first.conj() / (power(first) + power(second) + NOISE_FLOOR))
        if abs(likeness) < min(1.2 / np.sqrt(len(first)), 0.4):
            return None
        second *= np.complex64(likeness.conj() / abs(likeness))
        noise = np.maximum(self._noise.guess(power(second - first) / 2 * scale**2) / scale**2, NOISE_FLOOR)
        gain = (first + second) / 2
        if not refine:
            return _Lock(position, offset, scale, gain, noise)
        turn = np.angle(likeness) + np.angle(np.sum(second * first.conj() / noise))
        position += self._sync.timing_error(gain / np.sqrt(noise))
        return (yield from self._lock(position, offset + self._sync.offset_error(float(turn)), False))

    def _receive(self, lock: _Lock) -> Generator[int, None, Reading | None]:
        lead = yield from self._read_lead(lock)
        if lead is None:
            return None
        rows = self.format.rows(lead)
        received = (yield from self._rows(lock.position, lock.offset, 0, rows)) / np.float32(lock.scale)
        table, payload = b"", None
        if lead.payload_rows:
            stop = self.format.header_rows(lead)
            table = self._read_field(self.format.table_field(lead), received[:stop], lock)
            payload = payload_map(table, self.format.carriers)
            if payload is None:
                return None

        known = self.format.known(lead, table)
        estimate = FrameEstimate(received, known, self.format.is_payload(lead), self._carriers)
        measured = estimate.fit_known(lock.gain, lock.noise, payload.pilots if payload else np.arange(0))
        if not np.isfinite(measured).all():
            return None
        noise = self._noise.update(measured * lock.scale**2)
        packets: list[bytes] = []
        damaged = 0
        if payload is not None:
            llr = payload.modem.demodulate(*estimate.equalise(payload, noise / lock.scale**2))
            size = coding.capacity(len(llr), lead.code_rate)
            if size:
                data = coding.decode(llr, size, lead.code_rate, lead.number, self._viterbi)
                packets, damaged = self._reassembler.take(data)

        gain, turn = estimate.final_gain.astype(complex) * lock.scale, estimate.turn
        if not np.isfinite(gain.sum() + turn):
            gain, turn = lock.gain.astype(complex) * lock.scale, 0.0
        feedback = Feedback(lead.number, gain, noise, len(estimate.known_rows), len(packets), damaged)
        step = self._waveform.symbol_len
        self._symbols.track_spur(lock.position, (rows - 1) * step)
        end = lock.position + self.format.samples(rows) + self._sync.timing_error(gain / np.sqrt(noise))
        return Reading(packets, feedback, end, lock.offset + self._sync.offset_error(turn), end - step)

    def _read_lead(self, lock: _Lock) -> Generator[int, None, Lead | None]:
        """Try each length in turn: a longer lead starts as the shorter ones do."""
        for doublings in self.format.doublings:
            rows = yield from self._rows(
                lock.position, lock.offset, TRAINING_ROWS, self.format.lead_rows(doublings)
            )
            data = self._read_field(self.format.lead_field(doublings), rows / np.float32(lock.scale), lock)
            lead = Lead.unpack(data)
            if lead is not None:
                fits = self.format.rows(lead) <= self.format.max_rows
                has_table = lead.table_len > 0 and lead.table_rows >= self.format.least_rows(lead.table_len)
                return lead if fits and (has_table or not lead.payload_rows + lead.table_rows) else None
        return None

    def _read_field(self, field: HeaderField, rows: np.ndarray, lock: _Lock) -> bytes:
        """Decode the header field that `rows` end with, following the phase by its pilots."""
        matched = rows[-len(field.pilots) :] * (lock.gain.conj() / lock.noise).astype(np.complex64)
        phase, heading = np.empty(len(matched)), 1 + 0j
        for row, pilot_sum in enumerate((matched * field.pilots.conj()).sum(axis=1)):
            heading = pilot_sum + _HEADER_PHASE_PRIOR * heading / abs(heading)
            phase[row] = np.angle(heading)
        return field.read(matched * phasors(-phase)[:, None], self._viterbi)

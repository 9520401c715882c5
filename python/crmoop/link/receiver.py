"""Samples in; packets and feedback out. It knows the waveform and nothing else."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ..model.waveform import Waveform
from ..phy import coding
from ..phy.arrays import phasors, power
from ..phy.sample_buffer import SampleBuffer
from ..phy.sync import SEARCH_SYMBOLS, Synchroniser
from .frame1.adaptation import Feedback
from .frame1.estimation import NOISE_FLOOR, FrameEstimate, NoiseTracker
from .frame1.frame import TRAINING_ROWS, FrameFormat, HeaderField, payload_map
from .frame1.header import Lead
from .packets import Reassembler

_HEADER_PHASE_PRIOR = 5.0  # a header row's phase is expected within about 0.3 rad of the row before's


@dataclass(frozen=True)
class Reception:
    """One frame. `end` counts the samples that it took to know this."""

    packets: list[bytes]
    feedback: Feedback
    end: int


@dataclass
class _Lock:
    """A frame's place, and what its training shows, in units of `scale`."""

    position: int
    offset: float
    scale: float
    gain: np.ndarray
    noise: np.ndarray


class Receiver:
    """Its results depend on the samples alone, not on the sizes of the pieces that they come in.

    The methods that read samples are generators, which yield how far the stream must have come.
    """

    def __init__(self, waveform: Waveform, viterbi: coding.Viterbi) -> None:
        self.format = FrameFormat(waveform)
        self._waveform, self._viterbi = waveform, viterbi
        self._carriers = np.array(waveform.carriers)
        self._sync = Synchroniser(self.format)
        self._noise = NoiseTracker(self.format.carriers)
        self._reassembler = Reassembler()
        self._buffer = SampleBuffer(lead_in=3 * waveform.symbol_len)
        self._spur = 0j
        self._done: list[Reception] = []
        self._process = self._run()
        self._needed = next(self._process)

    def feed(self, samples: np.ndarray) -> list[Reception]:
        """The frames that these samples complete."""
        self._buffer.append(samples)
        with np.errstate(all="ignore"):  # overloads and dropouts end as failed checks
            while self._needed <= self._buffer.end:
                self._needed = max(self._needed, next(self._process))
        done, self._done = self._done, []
        return done

    def _run(self) -> Generator[int, None, None]:
        step = self._waveform.symbol_len
        cursor = -step
        while True:
            self._buffer.forget_before(cursor - 2 * step)
            yield cursor + self._sync.search_len
            samples = self._buffer.read(cursor, self._sync.search_len)
            level = float(np.abs(samples).max())
            resume = cursor + SEARCH_SYMBOLS * step
            if level > 0:
                self._track_spur(samples)
                for position, offset in self._sync.search((samples - self._spur) / level):
                    end = yield from self._follow(cursor + position, offset)
                    if end is not None:
                        resume = end - step
                        break
            cursor = resume

    def _follow(self, position: int, offset: float) -> Generator[int, None, int | None]:
        """Receive frames for as long as each begins where the last one ended. Returns that end."""
        end = None
        while lock := (yield from self._lock(position, offset, refine=end is None)):
            following = yield from self._receive(lock)
            if following is None:
                break
            position, offset = following
            end = position
            self._buffer.forget_before(position - 4 * self._waveform.symbol_len)
        return end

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

    def _receive(self, lock: _Lock) -> Generator[int, None, tuple[int, float] | None]:
        """Decode the frame at `lock`. Returns the position and offset of the one behind it."""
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
        self._done.append(Reception(packets, feedback, self._needed))
        self._track_spur(self._buffer.read(lock.position, (rows - 1) * self._waveform.symbol_len))
        shift = self._sync.timing_error(gain / np.sqrt(noise))
        return lock.position + self.format.samples(rows) + shift, lock.offset + self._sync.offset_error(turn)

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

    def _rows(self, position: int, offset: float, first: int, count: int) -> Generator[int, None, np.ndarray]:
        start = position + first * self._waveform.symbol_len
        length = (count - 1) * self._waveform.symbol_len + self._sync.window_len
        yield start + length
        return self._sync.spectra(self._buffer.read(start, length) - self._spur, count, offset, first)

    def _track_spur(self, samples: np.ndarray) -> None:
        """Average the DC slowly, since one of our own carriers may sit on it, unless it has jumped."""
        mean = complex(samples.mean())
        chance = float(np.abs(samples[::7] - mean).mean()) * 6 / np.sqrt(len(samples))
        weight = (
            1.0
            if abs(mean - self._spur) > chance
            else min(len(samples) / (512 * self._waveform.fft_len), 0.5)
        )
        self._spur += weight * (mean - self._spur)

"""Samples in; packets and feedback out. It knows the waveform and nothing else."""

from collections.abc import Generator
from typing import Protocol

import numpy as np

from ...model.waveform import Waveform
from ..fec import coding
from ..frame.feedback import Reading, Reception
from .hints import hint
from .parts import receiver_parts
from .sync import SEARCH_SYMBOLS

_PATIENCE = 0.5  # seconds without a frame, after which the samples are examined
_HINT_TIME = 5.0  # and after a hint, since finding one takes long
_EXAMINED_TIME = 0.03  # which holds a sounding or a whole frame, unless the symbols are long


class FrameReader(Protocol):
    """Reads the frames of one format."""

    def read(
        self, position: int, offset: float, is_expected: bool, /
    ) -> Generator[int, None, Reading | None]: ...


class Receiver:
    """Its results depend on the samples alone, not on the sizes of the pieces that they come in.

    It reads frame 2. If a subclass adds formats, it tries first the one that it heard last. `hint` says
    what is likely wrong while it hears a signal but no frames.
    """

    def __init__(self, waveform: Waveform, viterbi: coding.Viterbi) -> None:
        layout, stream, reader = receiver_parts()
        self.format = layout(waveform)
        self._step, self._stream = waveform.symbol_len, stream(self.format)
        self.reader = reader(self.format, self._stream, viterbi)
        self._viterbi, self.hint = viterbi, ""
        self._readers = [self.reader, *self._other_readers()]
        rate = waveform.samp_rate
        self._examined_len = max(
            round(_EXAMINED_TIME * rate), 3 * self.format.samples(self.format.max_symbols)
        )
        self._patience = max(_PATIENCE * rate, 2 * self._examined_len)
        self._examine_at = self._patience
        self._offset: float | None = None
        self._done: list[Reception] = []
        self._process = self._run()
        self._needed = next(self._process)

    def _other_readers(self) -> list[FrameReader]:
        return []

    def feed(self, samples: np.ndarray) -> list[Reception]:
        """The frames that these samples complete."""
        return self.receptions() if self.take(samples) else []

    def take(self, samples: np.ndarray) -> bool:
        """The first half of `feed`. Returns whether they give `receptions` anything to do."""
        self._stream.buffer.append(samples)
        return self._needed <= self._stream.buffer.end

    def receptions(self) -> list[Reception]:
        with np.errstate(all="ignore"):  # overloads and dropouts end as failed checks
            while self._needed <= self._stream.buffer.end:
                self._needed = max(self._needed, next(self._process))
        done, self._done = self._done, []
        return done

    def _run(self) -> Generator[int, None, None]:
        cursor = -self._step
        while True:
            self._stream.buffer.forget_before(int(min(cursor - 3 * self._step, self._examine_at)))
            if cursor >= self._examine_at + self._examined_len:
                self._examine(cursor)
            candidates = yield from self._stream.search(cursor, self._offset)
            start, cursor = cursor, cursor + SEARCH_SYMBOLS * self._step
            for position, offset in candidates:
                if reading := (yield from self._read(position, offset)):
                    cursor = max((yield from self._follow(reading)), start + self._step)
                    break

    def _read(self, position: int, offset: float) -> Generator[int, None, Reading | None]:
        for reader in self._readers:
            if reading := (yield from reader.read(position, offset, False)):
                self._readers.sort(key=lambda other: other is not reader)
                return reading
        return None

    def _follow(self, reading: Reading) -> Generator[int, None, int]:
        """Take frames for as long as each begins about where the last ended. Returns where to search next."""
        while True:
            self._done.append(Reception(reading.packets, reading.feedback, self._needed))
            self._offset = reading.offset
            self.hint, self._examine_at = "", reading.position + self._patience
            self._stream.buffer.forget_before(reading.resume - 3 * self._step)
            following = yield from self._readers[0].read(reading.position, reading.offset, True)
            if following is None:
                return reading.resume
            reading = following

    def _examine(self, cursor: int) -> None:
        waveform = self.format.waveform
        samples = self._stream.buffer.read(int(self._examine_at), self._examined_len)
        self.hint = hint(
            samples, waveform, lambda trial: bool(type(self)(waveform, self._viterbi).feed(trial))
        )
        self._offset = None
        self._examine_at = cursor + (_HINT_TIME * waveform.samp_rate if self.hint else self._patience)

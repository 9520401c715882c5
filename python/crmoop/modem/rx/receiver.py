"""Samples in; packets and feedback out. The receiver knows the waveform and nothing else."""

from collections.abc import Generator
from typing import Protocol

import numpy as np

from ...model.waveform import Waveform
from ..fec import coding
from ..frame.feedback import Reading, Reception
from .hints import hint
from .parts import receiver_parts
from .sync import SEARCH_SYMBOLS

_DIAGNOSIS_DELAY = 0.5  # seconds without a frame, after which the samples are examined for a hint
_HINT_INTERVAL = 5.0  # seconds from a hint to the next diagnosis, since finding a hint takes long
_DIAGNOSIS_TIME = 0.03  # seconds that are examined. They hold a whole frame, unless the symbols are long
_DIAGNOSIS_FRAMES = 3  # so at least this many of the longest frames are examined
_LOOK_BACK_SYMBOLS = 3  # kept behind the search, since correcting the timing may move a frame's start back


class FrameReader(Protocol):
    """Reads the frames of one format. See `reader.Reader.read`."""

    def read(
        self, position: int, offset: float, is_expected: bool, /
    ) -> Generator[int, None, Reading | None]: ...


class Receiver:
    """Searches a stream of samples for frames, and reads each frame that it finds.

    Its results depend on the samples alone, not on the sizes of the pieces that they come in. The work is
    one endless generator, `_run`, which yields the count of samples that it needs before it can go on.
    `receptions` resumes that generator for as long as the buffer has reached the count.

    It reads frame 2. If a subclass adds formats, the format that was heard last is tried first.

    Args:
        waveform: The transmitter's waveform.
        viterbi: The decoder of the convolutional code.

    Attributes:
        format: The frame's layout for this waveform.
        reader: The reader of frame 2.
        hint: What is likely wrong while there is a signal but no frames, and otherwise empty.
    """

    def __init__(self, waveform: Waveform, viterbi: coding.Viterbi) -> None:
        layout_class, stream_class, reader_class = receiver_parts()
        self.format = layout_class(waveform)
        self._symbol_len = waveform.symbol_len
        self._look_back = _LOOK_BACK_SYMBOLS * waveform.symbol_len
        self._viterbi = viterbi
        self._stream = stream_class(self.format)
        self.reader = reader_class(self.format, self._stream, viterbi)
        self._readers: list[FrameReader] = [self.reader, *self._other_readers()]
        self._last_offset: float | None = None

        # The diagnosis's lengths and its start are in samples.
        self.hint = ""
        longest_frame = self.format.samples(self.format.max_symbols)
        self._diagnosis_len = max(
            round(_DIAGNOSIS_TIME * waveform.samp_rate), _DIAGNOSIS_FRAMES * longest_frame
        )
        self._diagnosis_delay = max(_DIAGNOSIS_DELAY * waveform.samp_rate, 2 * self._diagnosis_len)
        self._diagnosis_start = self._diagnosis_delay

        self._finished: list[Reception] = []
        self._process = self._run()
        self._samples_needed = next(self._process)

    def _other_readers(self) -> list[FrameReader]:
        """A subclass returns the readers of its other frame formats."""
        return []

    def feed(self, samples: np.ndarray) -> list[Reception]:
        """Take the stream's next samples, and return the frames that they complete."""
        if self.take(samples):
            return self.receptions()
        return []

    def take(self, samples: np.ndarray) -> bool:
        """The quick half of `feed`: store the samples. Returns whether `receptions` now has work to do."""
        self._stream.buffer.append(samples)
        return self._samples_needed <= self._stream.buffer.end

    def receptions(self) -> list[Reception]:
        """The slow half of `feed`: work through the stored samples, and return the frames in them."""
        with np.errstate(all="ignore"):  # overloads and dropouts end as failed checks
            while self._samples_needed <= self._stream.buffer.end:
                self._samples_needed = max(self._samples_needed, next(self._process))
        finished = self._finished
        self._finished = []
        return finished

    def _run(self) -> Generator[int, None, None]:
        """Search one stretch after another, and follow the frames from each one that is found."""
        cursor = -self._symbol_len
        while True:
            self._stream.buffer.forget_before(int(min(cursor - self._look_back, self._diagnosis_start)))
            if cursor >= self._diagnosis_start + self._diagnosis_len:
                self._diagnose(cursor)
            reading = yield from self._search(cursor)
            if reading is None:
                cursor += SEARCH_SYMBOLS * self._symbol_len
            else:
                resume = yield from self._follow(reading)
                cursor = max(resume, cursor + self._symbol_len)  # always forwards

    def _search(self, cursor: int) -> Generator[int, None, Reading | None]:
        """Read the first frame that starts within `SEARCH_SYMBOLS` of `cursor`, in whichever format."""
        candidates = yield from self._stream.search(cursor, self._last_offset)
        for position, offset in candidates:
            for reader in self._readers:
                reading = yield from reader.read(position, offset, False)
                if reading is not None:
                    self._readers.remove(reader)
                    self._readers.insert(0, reader)
                    return reading
        return None

    def _follow(self, reading: Reading) -> Generator[int, None, int]:
        """Take frames for as long as each begins about where the last ended. Returns where to search next."""
        while True:
            self._finished.append(Reception(reading.packets, reading.feedback, self._samples_needed))
            self._last_offset = reading.offset
            self.hint = ""
            self._diagnosis_start = reading.next_position + self._diagnosis_delay
            self._stream.buffer.forget_before(reading.resume - self._look_back)
            following = yield from self._readers[0].read(reading.next_position, reading.offset, True)
            if following is None:
                return reading.resume
            reading = following

    def _diagnose(self, cursor: int) -> None:
        """Set `hint` from samples that gave no frame, forget the carrier offset, and plan the next look."""
        waveform = self.format.waveform

        def has_frames(trial: np.ndarray) -> bool:
            fresh_receiver = type(self)(waveform, self._viterbi)
            return bool(fresh_receiver.feed(trial))

        samples = self._stream.buffer.read(int(self._diagnosis_start), self._diagnosis_len)
        self.hint = hint(samples, waveform, has_frames)
        self._last_offset = None
        if self.hint:
            self._diagnosis_start = cursor + _HINT_INTERVAL * waveform.samp_rate
        else:
            self._diagnosis_start = cursor + self._diagnosis_delay

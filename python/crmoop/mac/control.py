"""The packets of a two-way link. Each begins with its kind, and numbers are big-endian.

    PLAIN     | the user's bytes
    NUMBERED  | sequence number (2) | the user's bytes
    CONTROL   | epoch (3) | echo (3) | oldest (2) | patience (1) | expected (2) | count (1) and runs (4 each)
              | count (1) and verdicts (5 each) | the last verdict's report, or nothing

Nothing in them speaks of a limit or of a power, so nothing that comes over the air can raise either.
"""

import math
import struct
from typing import NamedTuple

from .report_code import Verdict

PLAIN, NUMBERED, CONTROL = 0xD0, 0xD1, 0xC1
NUMBERED_HEAD = struct.Struct(">BH")
SEQUENCE_NUMBERS = 1 << 16
EPOCHS = 1 << 24
MOST_RUNS, MOST_VERDICTS = 16, 16

_HEAD = struct.Struct(">B3s3sHBHB")
_RUN, _VERDICT = struct.Struct(">HH"), struct.Struct(">HBH")
_BAD, _LDPC, _HAS_CAPACITY = 1, 2, 4
_CAPACITY_STEP = 1 / 1024  # bits
_LEAST_PATIENCE, _STEPS_AN_OCTAVE, _FOR_EVER = 0.01, 8, 255


class Acknowledgement(NamedTuple):
    """All before `expected` have come. After it, `runs` are pairs of so many missing and so many come.

    With `MOST_RUNS` of them, nothing is said of what follows. With fewer, none of that has come.
    """

    expected: int
    runs: tuple[tuple[int, int], ...] = ()


class Control(NamedTuple):
    """`epoch` is a random name for this run of the sender, and `echo` the last that it heard, or 0.

    `oldest` is the first packet that it may still send, and `patience` the seconds for which it tries one.
    The rest is about the other direction. The last of the `verdicts` is on the newest frame that was heard.
    """

    epoch: int
    echo: int
    oldest: int
    patience: float
    acknowledgement: Acknowledgement
    verdicts: tuple[Verdict, ...] = ()
    report: bytes = b""

    def pack(self) -> bytes:
        expected, runs = self.acknowledgement
        octaves = math.log2(max(self.patience / _LEAST_PATIENCE, 1))
        patience = math.ceil(min(_STEPS_AN_OCTAVE * octaves, _FOR_EVER))
        names = (name.to_bytes(3, "big") for name in (self.epoch, self.echo))
        parts = [_HEAD.pack(CONTROL, *names, self.oldest, patience, expected, len(runs))]
        parts += [*(_RUN.pack(*run) for run in runs), bytes([len(self.verdicts)])]
        for frame, bad, ldpc, capacity in self.verdicts:
            flags = bad * _BAD | ldpc * _LDPC | (capacity is not None) * _HAS_CAPACITY
            parts.append(_VERDICT.pack(frame, flags, round(min((capacity or 0) / _CAPACITY_STEP, 0xFFFF))))
        return b"".join([*parts, self.report])

    @classmethod
    def unpack(cls, packet: bytes) -> "Control":
        """Raises ValueError if it is cut short, or too long in any part."""
        try:
            _, epoch, echo, oldest, patience, expected, run_count = _HEAD.unpack_from(packet)
            at = _HEAD.size + run_count * _RUN.size
            runs, count = tuple(_RUN.iter_unpack(packet[_HEAD.size : at])), packet[at]
            fields = [_VERDICT.unpack_from(packet, at + 1 + n * _VERDICT.size) for n in range(count)]
        except (struct.error, IndexError):
            raise ValueError("the control packet is cut short") from None
        report = packet[at + 1 + count * _VERDICT.size :]
        if run_count > MOST_RUNS or count > MOST_VERDICTS or (report and not count) or not any(epoch):
            raise ValueError("the control packet is malformed")
        verdicts = tuple(
            Verdict(
                frame,
                bool(flags & _BAD),
                bool(flags & _LDPC),
                capacity * _CAPACITY_STEP if flags & _HAS_CAPACITY else None,
            )
            for frame, flags, capacity in fields
        )
        seconds = math.inf if patience == _FOR_EVER else _LEAST_PATIENCE * 2 ** (patience / _STEPS_AN_OCTAVE)
        names = int.from_bytes(epoch, "big"), int.from_bytes(echo, "big")
        return cls(*names, oldest, seconds, Acknowledgement(expected, runs), verdicts, report)


def unwrapped(sequence: int, near: int) -> int:
    """The count that is nearest to `near` among those with this sequence number."""
    half = SEQUENCE_NUMBERS // 2
    return near + (sequence - near + half) % SEQUENCE_NUMBERS - half

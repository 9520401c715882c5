"""What the receiver makes of a frame."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Feedback:
    """The receiver's report on one frame, per carrier in use, in the receiver's own units.

    `gain` is what it saw at the frame's end: the channel times the amplitudes that were sent. `rows` is how
    many known symbols that estimate is worth. `good` and `bad` count packets. `ldpc` says that the receiver
    keeps up with that code.

    The rest is None unless a payload was followed to its end: the mean `capacity` of its cells, which is
    log2(1 + SNR); the `doppler` frequency in hertz; and the `unknowns` that its pilots had to determine, for
    each of its cells.

    A report that came over the air has no phases. Its `rounding` is the variance that its coarseness adds to
    a gain of 1.
    """

    frame: int
    gain: np.ndarray
    noise: np.ndarray
    rows: int
    good: int
    bad: int
    ldpc: bool = False
    capacity: float | None = None
    doppler: float | None = None
    unknowns: float | None = None
    rounding: float | None = None


@dataclass(frozen=True)
class Reception:
    """One frame. `end` counts the samples that it took to know this."""

    packets: list[bytes]
    feedback: Feedback
    end: int


@dataclass(frozen=True)
class Reading:
    """A frame as a reader gives it. The next is expected at `next_position`, with this frequency `offset`.

    If it is not there, the search goes on from `resume`.
    """

    packets: list[bytes]
    feedback: Feedback
    next_position: int
    offset: float
    resume: int

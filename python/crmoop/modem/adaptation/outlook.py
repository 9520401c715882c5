"""What a frame is planned for: the channel that is expected, or a fixed mode."""

from typing import NamedTuple

import numpy as np


class Outlook(NamedTuple):
    """Each carrier's mean SNR for a watt, and its uncertainty. `cycles` is of the Doppler, in a symbol.

    A header is too short to outlast a fade, so it has a margin of its own.
    `unknowns` and `ldpc` are as in `Feedback`.
    """

    snr_per_watt: np.ndarray
    uncertainty: np.ndarray
    margin_db: float
    header_margin_db: float
    unknowns: float
    cycles: float
    ldpc: bool


class Mode(NamedTuple):
    """The same `bits` on every carrier and one LDPC `rate`, whatever the channel."""

    bits: int
    rate: float

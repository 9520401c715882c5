"""What a frame is planned for: the channel that is expected, or a fixed mode."""

from typing import NamedTuple

import numpy as np


class Outlook(NamedTuple):
    """The channel state information for one frame: all that `Frames` knows of the channel.

    Attributes:
        snr_per_watt: Each carrier's forecast mean SNR, linear, for one watt sent on it.
        uncertainty: For each carrier, the share of that mean which the forecast does not know, from 0 to 1.
        margin_db: The link margin: how far below the forecast the payload is loaded.
        header_margin_db: The header's own margin, since a header is too short to outlast a fade.
        unknowns: How many values the receiver's channel estimate must fit, for each cell. It sets the pilots.
        doppler_per_symbol: The Doppler frequency, in cycles for each OFDM symbol.
        has_ldpc: Whether the receiver keeps up with LDPC. If not, it gets the convolutional code.
    """

    snr_per_watt: np.ndarray
    uncertainty: np.ndarray
    margin_db: float
    header_margin_db: float
    unknowns: float
    doppler_per_symbol: float
    has_ldpc: bool


class Mode(NamedTuple):
    """A fixed modulation and coding scheme: the same `bits` on every carrier, and one LDPC code `rate`."""

    bits: int
    rate: float

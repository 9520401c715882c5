"""What goes into the channel estimator, what comes out, and what it remembers between frames."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import power
from .noise_level import NoiseLevel


class KnownCells(NamedTuple):
    """The cells of a frame whose points are known: the training, the decoded header and table, and pilots.

    A cell is one carrier in one symbol. Each array has an entry for each known cell, in order of time.

    Attributes:
        symbols: The cell's symbol in the frame.
        columns: The cell's carrier, as an index into the carriers in use.
        correlation: received · conj(sent), whose mean is the gain times `energy`.
        energy: |sent|².
        frame_len: The frame's number of symbols.
    """

    symbols: np.ndarray
    columns: np.ndarray
    correlation: np.ndarray
    energy: np.ndarray
    frame_len: int

    @classmethod
    def of(cls, received: np.ndarray, sent: np.ndarray, is_known: np.ndarray) -> "KnownCells":
        """Pick the cells out of three arrays of shape (symbols, carriers)."""
        places = np.flatnonzero(is_known)
        symbols, columns = np.divmod(places, sent.shape[1])
        points = sent.take(places)
        return cls(symbols, columns, received.take(places) * points.conj(), power(points), len(sent))

    def with_correlation(self, correlation: np.ndarray) -> "KnownCells":
        """The same cells with another `correlation`, such as one from which a phase was removed."""
        return KnownCells(self.symbols, self.columns, correlation, self.energy, self.frame_len)

    def sum_by_symbol(self, values: np.ndarray) -> np.ndarray:
        """From a real value for each cell to a sum for each symbol."""
        return np.bincount(self.symbols, values, self.frame_len)

    def sum_by_carrier(self, values: np.ndarray) -> np.ndarray:
        """From a real value for each cell to a sum for each carrier."""
        return np.bincount(self.columns, values)


class TrackerMemory(NamedTuple):
    """What lasts from one frame to the next.

    Attributes:
        noise: The noise on each carrier.
        clock_drift: The sample clock's offset, as radians a symbol for each carrier from the band's centre.
        doppler: How fast the channel estimate must be able to change, in cycles a symbol. It includes what
            is left of the oscillators' faults.
        envelope_change: A decaying sum of the squared change in |gain| from one symbol to the next.
        envelope_power: The same sum of |gain|². In both sums the gain is over the noise amplitude.
    """

    noise: NoiseLevel
    clock_drift: float = 0.0
    doppler: float = 0.0
    envelope_change: float = 0.0
    envelope_power: float = 0.0

    @property
    def fading_doppler(self) -> float:
        """The channel's own Doppler frequency f, in cycles a symbol.

        In Clarke's model E[(d|gain|/dt)²] = π² f² E|gain|². No fault of an oscillator changes |gain|.
        """
        return math.sqrt(self.envelope_change / (self.envelope_power + 1e-30)) / math.pi


class ChannelEstimate(NamedTuple):
    """What the tracker makes of one frame. The gain and the noise are in units of the frame's `scale`.

    Attributes:
        gain: The channel times the amplitudes that were sent, of shape (symbols, carriers). An estimate from
            the frame's head alone has one row.
        noise: Each carrier's noise power.
        phase_step: The correction to the carrier offset, in radians a symbol.
        equivalent_symbols: The last row of `gain` is as exact as a mean of so many known symbols. For an
            estimate from the head alone, this is the head's length.
        memory: For the next frame, if this one proves sound.
        pilot_dof: The degrees of freedom that rest on the payload's pilots.
        is_surprising: The payload's pilots do not follow from the head as earlier frames' pilots did.
    """

    gain: np.ndarray
    noise: np.ndarray
    phase_step: float
    equivalent_symbols: float
    memory: TrackerMemory
    pilot_dof: float = 0.0
    is_surprising: bool = False

    @property
    def is_finite(self) -> bool:
        """Whether it has no NaN or infinity, even in its memory, which every later frame would inherit."""
        # One such value anywhere spoils the whole sum, and a sum is quicker than a test of each array.
        remembered = self.memory.clock_drift + self.memory.doppler + self.memory.envelope_change
        return cmath.isfinite(self.gain[-1].dot(self.noise) + self.phase_step + remembered)

"""One frame that is ready to be sent."""

from dataclasses import dataclass

import numpy as np

from .header_words import Header

#: A frame notes the capacity that it would meet if the channel were so much better than forecast.
SHIFTS_DB = np.array([-30, -20, -12, -7, -3, -1, 0, 1, 3, 7, 15.0])

_NO_POINTS = np.zeros(0)


@dataclass(frozen=True)
class Frame:
    """A frame's constellation points, and what the transmitter must remember to make sense of its report.

    Attributes:
        points: Shape (symbols, carriers), with at most unit mean power on each carrier.
        symbols: The frame's length, with its training and header.
        power: The watts to scale each carrier's points to.
        mean_power: The mean watts on each carrier that result.
        bits: The bit loading: coded bits in a cell of each carrier.
        header: The frame's number and sizes.
        told: The amplitudes that the loading table tells, or None in a sounding frame.
        code_rate: The payload's, or 0 in a sounding frame.
        capacity: The mean log2(1 + SNR) of the loaded carriers, at each of `SHIFTS_DB` from the forecast.
    """

    points: np.ndarray
    symbols: int
    power: np.ndarray
    mean_power: np.ndarray
    bits: np.ndarray
    header: Header
    told: np.ndarray | None = None
    code_rate: float = 0.0
    capacity: np.ndarray | None = None

    def without_points(self) -> "Frame":
        """A copy that is small enough to keep until the report comes."""
        return Frame(_NO_POINTS, *list(vars(self).values())[1:])

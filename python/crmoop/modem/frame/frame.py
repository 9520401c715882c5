"""One frame that is ready to be sent."""

from dataclasses import dataclass

import numpy as np

from .header_words import Header

#: A frame notes the capacity that it would meet if the channel were so much better than forecast.
SHIFTS_DB = np.array([-30, -20, -12, -7, -3, -1, 0, 1, 3, 7, 15.0])

_NO_POINTS = np.zeros(0)


@dataclass(frozen=True)
class Frame:
    """Points of at most unit mean power, the watts to scale each carrier to, and the mean that results.

    `told` are the amplitudes that the table tells, if there is one. `capacity` is at each of `SHIFTS_DB`.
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
        return Frame(_NO_POINTS, *list(vars(self).values())[1:])

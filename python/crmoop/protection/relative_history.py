"""The last 100 ms on the air under a relative mask, for what no burst shows by itself.

A window of such a mask may hold max(floor, ratio × reference), each as a mean over 100 ms. The maximum of two
means is less than the mean of the maxima. So weak bursts that fill the floor and strong ones that fill the
ratio can each be inside the mask, and together be up to 3 dB over it.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..model.mask_windows import MaskWindows

_CEILING = 0.96  # of a level, as for a user's limit: the rest is for what an analyser's own window adds
#: Of a run's allowance in each 100 ms, for the bursts behind a run that has spent it all. With nothing, no
#: time on the air would pass, and that run would never be forgotten.
_LEAST_ROOM = 0.02


class Booking(NamedTuple):
    """One burst. Energies are in watts times samples, and `on_air` is in samples.

    `energy` and `needs_floor` have an entry for each window: the second is true where the ratio alone would
    not have let the burst pass.
    """

    on_air: float
    reference: float
    energy: np.ndarray
    needs_floor: np.ndarray


class RelativeHistory:
    """The bursts that reach into the last `span` samples on the air."""

    def __init__(self, windows: MaskWindows, span: float) -> None:
        self._windows = windows
        self._span = span
        self._bursts: deque[Booking] = deque()  # the newest first

    @property
    def mean_reference(self) -> float:
        """The mean watts in the reference band. It is 0 before the first burst."""
        on_air = sum(burst.on_air for burst in self._bursts)
        return sum(burst.reference for burst in self._bursts) / max(on_air, 1.0)

    def add(self, burst: Booking) -> None:
        self._bursts.appendleft(burst)
        on_air = sum(each.on_air for each in self._bursts)
        while on_air - self._bursts[-1].on_air >= self._span:
            on_air -= self._bursts.pop().on_air

    def power_that_fits(self, burst: Booking) -> float:
        """The share of its power, up to 1, at which `burst` may follow those before it.

        Every run of bursts that ends with it, and in which one needs the floor, must meet

            energy <= ceiling × max(floor × span, ratio × reference)

        since the bursts that complete its 100 ms may be too weak to add anything to the reference.
        """
        columns = np.flatnonzero(np.any([each.needs_floor for each in (burst, *self._bursts)], axis=0))
        if not (len(columns) and self._bursts):
            return 1.0
        floor = self._windows.watts[columns]
        ratio = self._windows.ratios[columns]
        new_energy = burst.energy[columns]

        # A row for each run: the first starts with the last burst, and each next one a burst further back.
        on_air = burst.on_air + np.cumsum([each.on_air for each in self._bursts])
        past_reference = np.cumsum([each.reference for each in self._bursts])
        past_energy = np.cumsum([each.energy[columns] for each in self._bursts], axis=0)
        needs_floor = np.logical_or.accumulate([each.needs_floor[columns] for each in self._bursts])
        needs_floor |= burst.needs_floor[columns]

        # A run is safe if it meets the ratio with the burst as it is.
        by_ratio = _CEILING * np.outer(past_reference + burst.reference, ratio)
        is_short_of_room = needs_floor & (past_energy + new_energy > by_ratio)

        # Otherwise the burst is turned down, and its own reference with it, so that is not counted on.
        by_floor = np.outer(np.maximum(on_air, self._span), floor)  # a run may overhang the span by a burst
        allowed = np.maximum(by_floor, np.outer(past_reference, ratio))
        least_room = _LEAST_ROOM * allowed * burst.on_air / self._span
        room = np.maximum(_CEILING * allowed - past_energy, least_room)
        shares = np.divide(room, new_energy, out=np.ones_like(room), where=new_energy > room)
        return float(np.min(shares, where=is_short_of_room, initial=1.0))

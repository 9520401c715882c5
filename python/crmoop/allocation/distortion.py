"""Learns what the samples hold beyond the prediction, as behind an amplifier that is not known.

The estimate is a property of the hardware, not a correction to the last allocation, so a late report cannot
make the loop ring. For each band it is the excess e in

    measured = predicted + e × (Σp)³

which is in watts at a total power of 1 W. Each report moves it a part of the way to what that report shows.
"""

from collections import OrderedDict
from collections.abc import Mapping

import numpy as np

from ..model.primary_user import MAX_USERS
from .constraints import EXCESS_LAW, NEGLIGIBLE, Constraints
from .mask_rows import MaskRows

Band = tuple[float, float]

_MARGIN = 1.1  # distortion is burstier than the signal, so it counts for a little more
_ATTACK = 0.5  # the share of a surprise that one report corrects, while a limit is broken
_RELEASE = 0.1  # and otherwise, which averages about 100 ms of reports
_ALARM = 1.4  # times the limit, which one report does not reach by chance
_TOO_LOUD = 2.0  # times the limit: chance in so much leakage would drown the excess
_LOWEST = -0.05  # of the predicted watts. An estimate below zero only averages out chance
_CHANCE = 1.08  # by which a report may read high in some of a mask's many windows, with no excess
_REMEMBERED = 4 * MAX_USERS  # bands whose excess is kept, for users that return and retunes that go back


class DistortionEstimator:
    """Keeps an excess for each user's band, and one for each window of the present masks."""

    def __init__(self) -> None:
        self._in_bands: OrderedDict[Band, float] = OrderedDict()  # the most recently measured come last
        self._windows: MaskRows | None = None
        self._in_windows = np.zeros(0)

    def applied_to(self, constraints: Constraints) -> Constraints:
        """The constraints with what has been learnt."""
        in_bands = [self._in_bands.get(each.band, 0.0) for each in constraints.filters]
        learnt = np.concatenate([in_bands, self._in_windows_of(constraints)])
        if learnt.max(initial=0.0) <= 0:
            return constraints.with_excess(None)
        return constraints.with_excess(_MARGIN * np.maximum(learnt, 0) * constraints.coupling)

    def learn(
        self,
        constraints: Constraints,
        power: np.ndarray,
        in_bands: Mapping[Band, float],
        in_windows: np.ndarray | None = None,
    ) -> bool:
        """Compare one report with the prediction. True if the estimate has moved enough to solve again.

        Args:
            constraints: The rows that the report is of.
            power: (N,) watts that were meant to be sent meanwhile.
            in_bands: The watts that were measured at our antenna in the users' bands.
            in_windows: The same for each window of the masks, if they were measured.
        """
        total = float(power.sum())
        if not 1e-30 < total < 1e30:  # whose cube is still a float
            return False
        coupling = np.maximum(constraints.coupling, 1e-200)
        predicted = constraints.with_excess(None).tangent(power).watts / coupling
        allowed = constraints.allowed(power) / coupling

        rows = _strictest_rows(constraints, allowed, in_bands)
        indices = np.array(list(rows.values()), int)
        before = np.array([self._in_bands.get(band, 0.0) for band in rows])
        measured = np.array([in_bands[band] for band in rows])
        after, matters = _updated(before, measured, predicted[indices], allowed[indices], total)
        self._remember(dict(zip(rows, after.tolist(), strict=True)))

        if in_windows is not None:
            windows = slice(len(constraints.users), None)
            before = self._in_windows_of(constraints)
            after, matters_to_a_mask = _updated(
                before, in_windows / _CHANCE, predicted[windows], allowed[windows], total
            )
            self._windows = constraints.windows
            self._in_windows = after
            matters |= matters_to_a_mask
        return matters

    def _in_windows_of(self, constraints: Constraints) -> np.ndarray:
        """A new mask, or a retune, makes new windows, which start with no excess."""
        if constraints.windows is self._windows:
            return self._in_windows
        return np.zeros(len(constraints.windows))

    def _remember(self, in_bands: dict[Band, float]) -> None:
        for band, excess in in_bands.items():
            self._in_bands[band] = excess
            self._in_bands.move_to_end(band)
        while len(self._in_bands) > _REMEMBERED:
            self._in_bands.popitem(last=False)


def _strictest_rows(
    constraints: Constraints, allowed: np.ndarray, measured: Mapping[Band, float]
) -> dict[Band, int]:
    """For each band that was measured, the row of the user that allows least in it."""
    loosest_first = (-allowed[: len(constraints.users)]).argsort(kind="stable").tolist()
    strictest = {constraints.filters[row].band: row for row in loosest_first}
    return {
        band: row for band, row in strictest.items() if band in measured and constraints.coupling[row] > 0
    }


def _updated(
    before: np.ndarray, measured: np.ndarray, predicted: np.ndarray, allowed: np.ndarray, total: float
) -> tuple[np.ndarray, bool]:
    """Each band's excess after a report at this `total` power, and whether the change matters.

    A band that is predicted to be far over its limit is passed over: the report is older than that limit.
    """
    cube = total**EXCESS_LAW
    shown = (measured - predicted) / cube
    is_urgent = (measured > _ALARM * allowed) & (shown > before)
    after = before + np.where(is_urgent, _ATTACK, _RELEASE) * (shown - before)
    after = np.maximum(after, _LOWEST * predicted / cube)
    after = np.where(predicted <= _TOO_LOUD * allowed, after, before)
    change = np.abs(np.maximum(after, 0) - np.maximum(before, 0)) * cube
    return after, bool((change > NEGLIGIBLE * allowed).any())

"""Everything is a row: what an allocation puts on each primary user, and in each window of each mask."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.regrowth import Regrowth
from .cancellers import Cancellers
from .limits import Limits
from .mask_rows import MaskRows
from .user_rows import Filter, UserRow, with_image

#: What the model misses is taken to grow with the total power as third-order distortion does.
EXCESS_LAW = 3
#: Of a bound: watts that are too few to compute, or to solve again for.
NEGLIGIBLE = 2e-3


class Tangent(NamedTuple):
    """The `watts` at each row for one allocation, and the linear model that touches the true one there:

        watts(p) ≈ gain × weights @ p + slope × Σp − offset

    `leakage` is weights @ p for that allocation. `slope` is None where nothing grows faster than the power.
    The rows are left unformed, since a mask has a thousand and few are wanted.
    """

    watts: np.ndarray
    leakage: np.ndarray
    offset: np.ndarray
    gain: float = 1.0
    slope: np.ndarray | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the true model is linear here, so that its own weights are the rows."""
        return self.gain == 1 and self.slope is None

    def rows(self, weights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The linear model's rows at the indices `wanted`, as a new array."""
        rows = self.gain * weights[wanted]
        if self.slope is not None:
            rows += self.slope[wanted, None]
        return rows

    def assumed(self, leakage: np.ndarray, total: float) -> np.ndarray:
        """The linear model's watts for another allocation, of this `leakage` and `total` power."""
        watts = self.gain * leakage - self.offset
        if self.slope is not None:
            watts += self.slope * total
        return watts


class Constraints:
    """The rows and bounds of one `Limits`. It never changes, so any thread may read it.

    There are M rows: one for each user, and then one for each window of the masks. With p the watts on the N
    carriers in use, row m gets

        gain(Σp) × weights[m] @ p  +  regrowth[m](p)  +  leak[m] + rounding[m]  +  excess[m] × (Σp)³

    watts, and may get `bounds[m]`. The gain and the regrowth are the known amplifier's. The excess is what
    measurements have shown beyond all that.

    Args:
        limits: What must be kept to.
        earlier: Constraints for other limits of the same transmitter. Their costly parts are used again.

    Attributes:
        weights: (M, N) watts at each row for one watt on each carrier.
        bounds: (M,) watts. A window of a relative mask may hold more: see `allowed`.
        coupling: (M,) watts at each user for one watt in its band, and 1 for a window.
        bounds_at_antenna: (M,) watts that each row's band may hold here.
        bands: (M, 2) edges of each row's band, in cycles a sample.
        is_relative: (M,) true for the windows of relative masks.
        leak: (M,) watts of the mixer's carrier, whatever the allocation.
        rounding: (M,) watts of the converter's noise, likewise.
        excess: (M,) watts at a total of 1 W, or None. See `with_excess`.
        cancellers: The cancellation carriers that the weights allow for, or None. See `behind`.
    """

    def __init__(self, limits: Limits, earlier: "Constraints | None" = None) -> None:
        self.limits = limits
        self.waveform = limits.waveform
        self.users = limits.users
        self.excess: np.ndarray | None = None
        self.cancellers: Cancellers | None = None
        self._amplifier = limits.amplifier_now
        self.image = self._amplifier.image if self._amplifier else 0.0
        self._regrowth = self._regrowth_from(earlier)

        self.filters = tuple(Filter.of(user, self.waveform) for user in self.users)
        self._user_rows = self._user_rows_from(earlier)
        self.windows, self._window_weights = self._windows_from(earlier)
        rows = [self._user_rows[each] for each in self.filters]

        user_count = len(self.users)
        self.coupling = np.append([user.coupling for user in self.users], np.ones(len(self.windows)))
        self.bounds = np.append([user.limit for user in self.users], self.windows.watts)
        self.bounds_at_antenna = self.bounds / np.maximum(self.coupling, 1e-200)
        self.bands = np.vstack(
            [np.reshape([each.band for each in self.filters], (-1, 2)), self.windows.bands]
        )
        self.is_relative = np.append(np.zeros(user_count, bool), self.windows.ratios > 0)
        self.has_relative = bool(self.is_relative.any())
        self.weights = np.ascontiguousarray(
            np.vstack([*(row.of_carriers for row in rows), self._window_weights])
        )
        self.weights[:user_count] *= self.coupling[:user_count, None]
        self.leak, self.rounding = self._spurious_watts(rows)
        self.spurious = self.leak + self.rounding
        if self._regrowth and rows:
            shares = np.array([row.of_distortion for row in rows])
            self._distortion_weights = self.coupling[:user_count, None] * shares

    @property
    def geometry(self) -> tuple:
        """All that the shares of the carriers' powers depend on, whatever the levels."""
        return self.filters, self.windows.sampled

    def with_excess(self, excess: np.ndarray | None) -> "Constraints":
        """The same rows, with the distortion that a `DistortionEstimator` has learnt."""
        if excess is self.excess:
            return self
        changed = copy.copy(self)
        changed.excess = excess
        return changed

    def without_floor(self) -> "Constraints":
        changed = copy.copy(self)
        changed.limits = replace(self.limits, floor=0.0)
        return changed

    def behind(self, cancellers: Cancellers) -> "Constraints":
        """The same rows for the pulses that these cancellers make. A carrier's power then includes theirs."""
        changed = copy.copy(self)
        changed.cancellers = cancellers
        changed.weights = cancellers.shares * self.coupling[:, None]
        return changed

    def describe(self, row: int) -> str:
        if row < len(self.users):
            return f"the limit of {self.users[row].name!r}"
        return self.windows.describe(row - len(self.users))

    def allowed(self, power: np.ndarray) -> np.ndarray:
        """(M,) watts that each row may get at this `power`, on which only those of a relative mask depend."""
        if not self.has_relative:
            return self.bounds
        by_ratio = self.windows.relative_limits(self._data_power(power))
        return np.maximum(self.bounds, np.append(np.zeros(len(self.users)), by_ratio))

    def cap(self, power: np.ndarray) -> np.ndarray:
        """(N,) most watts on each carrier that the masks allow at this `power`."""
        return self.windows.cap(self._data_power(power)) / (1 + self.image)

    def tangent(self, power: np.ndarray, leakage: np.ndarray | None = None) -> Tangent:
        """The model at `power`, (N,) watts. Give its `leakage` if an earlier tangent of these weights has it.

        A term w of the watts that grows as (Σp)^law has the slope law × w / Σp, and so adds (law − 1) × w to
        the offset.
        """
        if leakage is None:
            leakage = np.einsum("mn,n->m", self.weights, power)  # a distribution's own BLAS may have no SIMD
        total = float(power.sum())
        gain, curved_terms = self._curved_terms(power, total)
        watts = gain * leakage + self.spurious
        offset = -self.spurious
        if not curved_terms:
            return Tangent(watts, leakage, offset, gain)
        growth = np.zeros(len(leakage))
        for term, law in curved_terms:
            watts += term
            growth += law * term
            offset += (law - 1) * term
        return Tangent(watts, leakage, offset, gain, growth / total if growth.any() else None)

    def _curved_terms(self, power: np.ndarray, total: float) -> tuple[float, list[tuple[np.ndarray, float]]]:
        """The amplifier's gain, and the (M,) watts that grow faster than the power, with their exponents."""
        gain = 1.0
        terms = []
        if self._regrowth and len(self.bounds):
            shares_by_order, law = self._regrowth.terms(total)
            if abs(shares_by_order[0] - 1) > 1e-9:
                gain = float(shares_by_order[0])
            most_regrowth = shares_by_order[1:].sum() * total * self.coupling
            if (most_regrowth > NEGLIGIBLE * self.allowed(power)).any():
                terms.append((self._regrowth_watts(self._regrowth, power, shares_by_order), law))
        if self.excess is not None:
            terms.append((self.excess * total**EXCESS_LAW, EXCESS_LAW))
        return gain, terms

    def _regrowth_watts(
        self, regrowth: Regrowth, power: np.ndarray, shares_by_order: np.ndarray
    ) -> np.ndarray:
        spectrum = regrowth.distortion(power, shares_by_order)
        at_users = self._distortion_weights @ spectrum if self.users else np.zeros(0)
        if not len(self.windows):
            return at_users
        return np.append(at_users, regrowth.in_bands(spectrum, self.windows.shares, self.windows.bands))

    def _data_power(self, power: np.ndarray) -> np.ndarray:
        """Without the cancellers' part."""
        return power if self.cancellers is None else power / self.cancellers.cost

    def _regrowth_from(self, earlier: "Constraints | None") -> Regrowth | None:
        if earlier is not None and earlier._amplifier == self._amplifier:
            return earlier._regrowth
        return Regrowth(self._amplifier, self.waveform) if self._amplifier else None

    def _user_rows_from(self, earlier: "Constraints | None") -> dict[Filter, UserRow]:
        known = earlier._user_rows if earlier else {}
        rows: dict[Filter, UserRow] = {}
        for user, its_filter in zip(self.users, self.filters, strict=True):
            if its_filter in known:
                rows[its_filter] = known[its_filter]
            elif its_filter not in rows:
                model = self.limits.leakage_model
                rows[its_filter] = UserRow.of(user, self.waveform, model, self.image, self._regrowth)
        return rows

    def _windows_from(self, earlier: "Constraints | None") -> tuple[MaskRows, np.ndarray]:
        """The masks' windows, and their weights."""
        if earlier is not None and earlier.has_the_windows_of(self.limits):
            return earlier.windows, earlier._window_weights
        windows = MaskRows(self.limits.masks, self.waveform, self.limits.leakage_model)
        return windows, with_image(windows.shares, self.waveform, self.image)

    def has_the_windows_of(self, limits: Limits) -> bool:
        """Whether `limits` has these very masks, at the same place in our spectrum."""
        return limits.masks == self.limits.masks and (not limits.masks or limits.waveform == self.waveform)

    def _spurious_watts(self, rows: list[UserRow]) -> tuple[np.ndarray, np.ndarray]:
        """The `leak` and the `rounding`."""
        amplifier = self._amplifier
        if amplifier is None or not (amplifier.leak or amplifier.rounding_noise):
            return np.zeros(len(self.bounds)), np.zeros(len(self.bounds))
        low, high = self.windows.bands.T
        of_the_leak = np.append([each.gain_at_dc for each in self.filters], (low <= 0) & (high >= 0))
        of_white_noise = np.append([row.of_white_noise for row in rows], self.windows.shares.mean(axis=1))
        at_full_scale = amplifier.full_scale_power * self.coupling
        return (
            amplifier.leak * at_full_scale * of_the_leak,
            amplifier.rounding_noise * at_full_scale * of_white_noise,
        )

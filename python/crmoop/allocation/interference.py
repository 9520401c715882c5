"""Predicts what an allocation puts on each primary user and in each mask's windows, amplifier and all."""

import copy
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.amplifier import Amplifier
from ..model.mask import Mask
from ..model.primary_user import MAX_USERS, PrimaryUser
from ..model.regrowth import Regrowth
from ..model.selectivity import Skirt
from ..model.waveform import Waveform
from . import excess
from .cancellers import Cancellers
from .mask_rows import MaskRows

_REMEMBERED = 4 * MAX_USERS  # bands whose excess is kept, for users that return and retunes that go back
#: A report may read this much high in some of a mask's many windows by chance. That is no excess.
_CHANCE = 1.08

_Filter = tuple[tuple[float, float], Skirt | None]  # a user's band and what it hears beside that


@dataclass(frozen=True)
class Prediction:
    """Watts at each limit for one allocation, and the tangent there: about `rows @ power - offset`."""

    watts: np.ndarray
    rows: np.ndarray
    offset: np.ndarray


class Tangent(NamedTuple):
    """A `Prediction` whose rows are left unformed, since a mask has a thousand and few are wanted.

    They are `gain` times the model's weights, plus `slope` on every carrier. `leakage` is weights @ power.
    """

    watts: np.ndarray
    leakage: np.ndarray
    offset: np.ndarray
    gain: float = 1.0
    slope: np.ndarray | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the model is linear here, so that its own weights are the rows."""
        return self.gain == 1 and self.slope is None

    def rows(self, weights: np.ndarray, kept: np.ndarray | slice) -> np.ndarray:
        rows = weights[kept] if self.gain == 1 else weights[kept] * self.gain
        return rows if self.slope is None else rows + self.slope[kept, None]

    def assumed(self, leakage: np.ndarray, total: float) -> np.ndarray:
        """The watts that it gives for another allocation, of this `leakage` and `total` power."""
        return self.gain * leakage - self.offset + (0.0 if self.slope is None else self.slope * total)


def row_sums(weights: np.ndarray, power: np.ndarray) -> np.ndarray:
    """`weights @ power`. A distribution's own BLAS may have no SIMD, and a mask's weights are megabytes."""
    return np.einsum("mn,n->m", weights, power)


class InterferenceModel:
    """Leakage, the radio's impairments, the known amplifier's regrowth, and the excess that was measured.

    Its limits are the `users`, and after them the `windows` of the masks. `revision` is a new object
    after every change but to the excess, and `lesson` after that too. What is worked out from the model may
    be kept while they stay.
    """

    def __init__(self, waveform: Waveform, amplifier: Amplifier | None, leakage_model: str) -> None:
        self.waveform, self.amplifier = waveform, amplifier
        self.image = amplifier.image if amplifier else 0.0
        self.cancellers: Cancellers | None = None
        self.windows = MaskRows((), waveform, leakage_model)
        self._leakage_model = leakage_model
        self._regrowth = Regrowth(amplifier, waveform) if amplifier else None
        self._shares: dict[_Filter, np.ndarray] = {}
        self._in_use: dict[_Filter, np.ndarray] = {}  # the same, for the carriers in use, and with the image
        self._window_weights = self._with_image(self.windows.shares)
        self._grid_shares: dict[_Filter, np.ndarray] = {}
        self._excess: OrderedDict[tuple[float, float], float] = OrderedDict()
        self.set_users(waveform, ())

    @property
    def masks(self) -> tuple[Mask, ...]:
        return self.windows.masks

    def set_users(
        self, waveform: Waveform, users: Sequence[PrimaryUser], masks: Sequence[Mask] | None = None
    ) -> None:
        """`waveform` may differ from the first one in its centre frequency alone. No `masks` keeps them."""
        masks = self.masks if masks is None else tuple(masks)
        if masks != self.masks or (masks and waveform != self.waveform):
            self.windows = MaskRows(masks, waveform, self._leakage_model)
            self._window_weights = self._with_image(self.windows.shares)
        self.waveform, self.users = waveform, tuple(users)
        self.names = [user.name for user in users]
        self.bands = [user.sampled_band(waveform) for user in users]
        self.skirts = [user.skirt(waveform) for user in users]
        filters = list(zip(self.bands, self.skirts, strict=True))
        #: All that the shares of the carriers' powers depend on.
        self.geometry = tuple(filters), self.windows.sampled
        self._find_shares(filters)
        for band in self.bands:  # the most recently used come last
            self._excess.setdefault(band, 0.0)
            self._excess.move_to_end(band)
        for band in list(self._excess)[:-_REMEMBERED]:
            del self._excess[band]

        self.coupling = np.append([user.coupling for user in users], np.ones(len(self.windows)))
        #: A window of a relative mask may hold more than this: see `allowed`.
        self.limits = np.append([user.limit for user in users], self.windows.watts)
        self.is_relative = np.append(np.zeros(len(users), bool), self.windows.ratios > 0)
        self.has_relative = bool(self.is_relative.any())
        allowed = (self.limits / np.maximum(self.coupling, 1e-200))[: len(users)]
        #: For each user, its band's edges and the watts that the band may hold at our antenna.
        self.allowances = np.column_stack([np.reshape(self.bands, (-1, 2)), allowed])
        self.weights = np.ascontiguousarray(
            np.vstack([*(self._in_use[key] for key in filters), self._window_weights])
        )
        self.weights[: len(users)] *= self.coupling[: len(users), None]
        self._find_spurious()
        self._find_missed()
        if self._regrowth and users:
            grid = [self._grid_shares[key] for key in filters]
            self._grid_weights = self.coupling[: len(users), None] * np.array(grid)

    def set_full_scale(self, full_scale_power: float) -> None:
        """The radio's gain has changed, and with it the watts at which a known amplifier saturates."""
        if self.amplifier and self.amplifier.full_scale_power != full_scale_power:
            self.amplifier = replace(self.amplifier, full_scale_power=full_scale_power)
            self._regrowth = Regrowth(self.amplifier, self.waveform)
            self._find_spurious()

    def behind(self, cancellers: Cancellers) -> "InterferenceModel":
        """The model for these pulses, until the next change. A carrier's power includes its cancellers'."""
        model = copy.copy(self)
        model.cancellers, model.weights = cancellers, cancellers.shares * self.coupling[:, None]
        model.revision = object()
        return model

    def frozen(self) -> "InterferenceModel":
        """A copy for another thread."""
        model = copy.copy(self)
        model._excess = self._excess.copy()
        return model

    def describe(self, limit: int) -> str:
        users = self.users
        if limit < len(users):
            return f"the limit of {users[limit].name!r}"
        return self.windows.describe(limit - len(users))

    def allowed(self, power: np.ndarray) -> np.ndarray:
        """The watts that each limit allows at this `power`, on which only a relative mask's depend."""
        if not self.has_relative:
            return self.limits
        own = self._own(power)
        return np.maximum(
            self.limits, np.append(np.zeros(len(self.users)), self.windows.relative_limits(own))
        )

    def cap(self, power: np.ndarray) -> np.ndarray:
        """The most watts on each carrier that the masks allow at this `power`."""
        return self.windows.cap(self._own(power)) / (1 + self.image)

    def predict(self, power: np.ndarray, with_excess: bool = True) -> Prediction:
        """For `power` on the carriers in use."""
        tangent = self.tangent(power, with_excess)
        rows = self.weights if tangent.is_exact else tangent.rows(self.weights, slice(None))
        return Prediction(tangent.watts, rows, tangent.offset)

    def tangent(
        self, power: np.ndarray, with_excess: bool = True, leakage: np.ndarray | None = None
    ) -> Tangent:
        """`leakage` is that of an earlier tangent at this `power` and `revision`, if there is one."""
        leakage = row_sums(self.weights, power) if leakage is None else leakage
        missed = self._missed if with_excess else None
        if self._regrowth is None and missed is None:
            return Tangent(leakage + self._spurious, leakage, self._less_spurious)
        total, gain = float(power.sum()), 1.0
        extra = []  # watts, each with their power law
        if self._regrowth and len(self.limits):
            terms, law = self._regrowth.terms(total)
            if abs(terms[0] - 1) > 1e-9:
                gain = float(terms[0])
            most = terms[1:].sum() * total * self.coupling
            if np.count_nonzero(most > excess.NEGLIGIBLE * self.allowed(power)):
                extra.append((self._distortion(self._regrowth, power, terms), law))
        if missed is not None:
            extra.append((missed * total**excess.LAW, excess.LAW))
        watts, growth = gain * leakage + self._spurious, np.zeros(len(leakage))
        offset = self._less_spurious
        for part, law in extra:
            watts, growth, offset = watts + part, growth + law * part, offset + (law - 1) * part
        return Tangent(watts, leakage, offset, gain, growth / total if np.count_nonzero(growth) else None)

    def learn(
        self,
        power: np.ndarray,
        measured: dict[tuple[float, float], float],
        in_windows: np.ndarray | None = None,
    ) -> bool:
        """Compare the watts `measured` in bands, and `in_windows`, with those expected of `power`.

        True if that matters.
        """
        total, count = float(power.sum()), len(self.users)
        if not 1e-30 < total < 1e30:
            return False
        coupling = np.maximum(self.coupling, 1e-200)
        expected = self.tangent(power, with_excess=False).watts / coupling
        allowed = self.allowed(power) / coupling
        matters = bool(count) and self._learn_bands(measured, expected, allowed, total)
        if in_windows is not None:
            known = self.windows.excess
            known[:], in_mask = excess.updated(
                known, in_windows / _CHANCE, expected[count:], allowed[count:], total
            )
            matters |= in_mask
        self._find_missed()
        return matters

    def _learn_bands(
        self,
        measured: dict[tuple[float, float], float],
        expected: np.ndarray,
        allowed: np.ndarray,
        total: float,
    ) -> bool:
        """Of the users of one band, the strictest speaks for it."""
        strictest = {self.bands[i]: i for i in (-allowed[: len(self.users)]).argsort(kind="stable").tolist()}
        bands = [band for band, index in strictest.items() if band in measured and self.coupling[index] > 0]
        rows = np.array([strictest[band] for band in bands], int)
        before, seen = np.array([[self._excess[b] for b in bands], [measured[b] for b in bands]], float)
        after, matters = excess.updated(before, seen, expected[rows], allowed[rows], total)
        self._excess.update(zip(bands, after.tolist(), strict=True))
        return matters

    def _find_missed(self) -> None:
        learnt = np.concatenate([[self._excess[band] for band in self.bands], self.windows.excess])
        missed = excess.MARGIN * np.maximum(learnt, 0) * self.coupling
        self._missed = missed if np.count_nonzero(learnt > 0) else None  # watts at each limit, at 1 W in all
        self.lesson = object()

    def _own(self, power: np.ndarray) -> np.ndarray:
        """Without the cancellers' share."""
        return power if self.cancellers is None else power / self.cancellers.cost

    def _with_image(self, shares: np.ndarray) -> np.ndarray:
        """For the carriers in use. The image of carrier k is where carrier -k would be."""
        size, bins = self.waveform.fft_len, self.waveform.bins
        if not self.image:
            return shares[..., bins]
        return shares[..., bins] + self.image * shares[..., (size // 2 * 2 - bins) % size]

    def _find_shares(self, filters: list[_Filter]) -> None:
        shares, in_use, grids = self._shares, self._in_use, self._grid_shares
        self._shares, self._in_use, self._grid_shares = {}, {}, {}
        for user, key in zip(self.users, filters, strict=True):
            if key not in shares:
                shares[key] = user.shares(self.waveform, self._leakage_model)
                in_use[key] = self._with_image(shares[key])
                if self._regrowth:
                    grids[key] = self._regrowth.grid_shares(shares[key], key[0])
            self._shares[key], self._in_use[key] = shares[key], in_use[key]
            if self._regrowth:
                self._grid_shares[key] = grids[key]

    def _find_spurious(self) -> None:
        """The watts at each limit that do not depend on the allocation."""
        #: Of the carrier's leak, and of the converter's rounding.
        self.leak = self.rounding = np.zeros(len(self.limits))
        if (ours := self.amplifier) and (ours.leak or ours.rounding_noise):
            bands = np.vstack([np.reshape(self.bands, (-1, 2)), self.windows.bands])
            at_dc = ((bands[:, 0] <= 0) & (bands[:, 1] >= 0)).astype(float)
            for index, skirt in enumerate(self.skirts):
                at_dc[index] = max(at_dc[index], skirt.at(np.zeros(1))[0] if skirt else 0)
            # White noise is an equal power on every subcarrier.
            white = [self._shares[key].mean() for key in self.geometry[0]]
            watts = ours.full_scale_power * self.coupling
            self.leak = ours.leak * watts * at_dc
            self.rounding = ours.rounding_noise * watts * np.append(white, self.windows.shares.mean(axis=1))
        self._spurious = self.leak + self.rounding
        self._less_spurious, self.revision = -self._spurious, object()

    def _distortion(self, regrowth: Regrowth, power: np.ndarray, terms: np.ndarray) -> np.ndarray:
        spectrum = regrowth.distortion(power, terms)
        at_users = self._grid_weights @ spectrum if self.users else []
        if not len(self.windows):
            return np.asarray(at_users)
        return np.append(at_users, regrowth.in_bands(spectrum, self.windows.shares, self.windows.bands))

"""Predicts what an allocation puts on each primary user, amplifier and all."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.amplifier import Amplifier
from ..model.primary_user import MAX_USERS, PrimaryUser
from ..model.regrowth import Regrowth
from ..model.waveform import Waveform

_EXCESS_LAW = 3  # what the model misses is taken to grow as third-order distortion does
_EXCESS_MARGIN = 1.1  # and it is burstier than the signal, so it counts for a little more
_ATTACK, _RELEASE = 0.5, 0.1  # the share of a surprise that one report corrects
_ALARM = 1.4  # times the limit, which one report does not reach by chance
_NEGLIGIBLE = 2e-3  # of a limit
_REMEMBERED = 4 * MAX_USERS  # bands whose excess is kept, for users that return and retunes that go back
_TOO_LOUD = 2.0  # times the limit: chance in so much leakage would drown the excess


@dataclass(frozen=True)
class Prediction:
    """Watts at each user for one allocation, and the tangent there: about `rows @ power - offset`."""

    watts: np.ndarray
    rows: np.ndarray
    offset: np.ndarray


class InterferenceModel:
    """Leakage, plus the known amplifier's regrowth, plus the excess that the monitor has seen."""

    def __init__(self, waveform: Waveform, amplifier: Amplifier | None, leakage_model: str) -> None:
        self.waveform = waveform
        self._leakage_model = leakage_model
        self._amplifier = amplifier
        self._regrowth = Regrowth(amplifier, waveform) if amplifier else None
        self._shares: dict[tuple[float, float], np.ndarray] = {}
        self._in_use: dict[tuple[float, float], np.ndarray] = {}  # the same, for the carriers in use
        self._grid_shares: dict[tuple[float, float], np.ndarray] = {}
        # band: watts in it at 1 W, by `_EXCESS_LAW`
        self._excess: OrderedDict[tuple[float, float], float] = OrderedDict()
        self.set_users(waveform, ())

    def set_users(self, waveform: Waveform, users: Sequence[PrimaryUser]) -> None:
        """`waveform` may differ from the first one in its centre frequency alone."""
        self.waveform, self.users = waveform, tuple(users)
        self.bands = [user.sampled_band(waveform) for user in users]
        cached, self._shares = self._shares, {}
        for user, band in zip(users, self.bands, strict=True):
            if band not in self._shares:
                known = cached.get(band)
                self._shares[band] = user.shares(waveform, self._leakage_model) if known is None else known
        rows = self._in_use
        self._in_use = {
            band: rows[band] if band in rows else row[waveform.bins] for band, row in self._shares.items()
        }
        for band in self.bands:  # the most recently used come last
            self._excess.setdefault(band, 0.0)
            self._excess.move_to_end(band)
        for band in list(self._excess)[:-_REMEMBERED]:
            del self._excess[band]
        self.coupling = np.array([user.coupling for user in users])
        self._zeros = np.zeros(len(users))
        self.limits = np.array([user.limit for user in users])
        allowed = self.limits / np.maximum(self.coupling, 1e-200)
        #: For each user, its band's edges and the watts that the band may hold at our antenna.
        self.allowances = np.column_stack([np.reshape(self.bands, (-1, 2)), allowed])
        self.weights = np.array([self._in_use[band] for band in self.bands]).reshape(-1, len(waveform.bins))
        self.weights *= self.coupling[:, None]
        if self._regrowth and users:
            grids, spread = self._grid_shares, self._regrowth.grid_shares
            self._grid_shares = {
                band: grids[band] if band in grids else spread(row, band)
                for band, row in self._shares.items()
            }
            grid = [self._grid_shares[band] for band in self.bands]
            self._grid_weights = self.coupling[:, None] * np.array(grid)

    def set_full_scale(self, full_scale_power: float) -> None:
        """The radio's gain has changed, and with it the watts at which a known amplifier saturates."""
        if self._amplifier:
            amplifier = replace(self._amplifier, full_scale_power=full_scale_power)
            self._regrowth = Regrowth(amplifier, self.waveform)

    def predict(self, power: np.ndarray, with_excess: bool = True) -> Prediction:
        """For `power` on the carriers in use."""
        has_excess = any(self._excess[band] > 0 for band in self.bands)
        if self._regrowth is None and not has_excess:
            return Prediction(self.weights @ power, self.weights, self._zeros)
        total = float(power.sum())
        rows, extra = self.weights, np.zeros((2, len(self.users)))  # watts, and watts times their power law
        if self._regrowth and self.users:
            terms, law = self._regrowth.terms(total)
            rows = rows * terms[0]
            if np.any(terms[1:].sum() * total * self.coupling > _NEGLIGIBLE * self.limits):
                extra += np.outer([1, law], self._grid_weights @ self._regrowth.distortion(power, terms))
        if with_excess and has_excess:
            excess = np.maximum([self._excess[band] for band in self.bands], 0) * self.coupling
            extra += np.outer([1, _EXCESS_LAW], _EXCESS_MARGIN * excess * total**_EXCESS_LAW)
        watts = rows @ power + extra[0]
        if not (total and extra.any()):
            return Prediction(watts, rows, extra[0])
        return Prediction(watts, rows + extra[1][:, None] / total, extra[1] - extra[0])

    def learn(self, power: np.ndarray, measured: dict[tuple[float, float], float]) -> bool:
        """Compare the watts `measured` in bands with those expected of `power`. True if that matters.

        This estimates a property of the hardware, not a correction to the last allocation, so a late
        report cannot make the loop ring.
        """
        total = float(power.sum())
        if not 1e-30 < total < 1e30:
            return False
        expected, changed = self.predict(power, with_excess=False).watts, False
        for band, watts, coupling, limit in zip(
            self.bands, expected, self.coupling, self.limits, strict=True
        ):
            # A report may be of frames from before this user came.
            if band in measured and coupling > 0 and watts <= _TOO_LOUD * limit:
                before, seen = self._excess[band], measured.pop(band)
                sample = (seen - watts / coupling) / total**_EXCESS_LAW
                alarming = seen * coupling > _ALARM * limit and sample > before
                # An estimate below zero only averages out chance; it must not delay a later rise.
                lowest = -0.05 * watts / coupling / total**_EXCESS_LAW
                after = max(before + (_ATTACK if alarming else _RELEASE) * (sample - before), lowest)
                self._excess[band] = after
                changed |= (
                    abs(max(after, 0) - max(before, 0)) * total**_EXCESS_LAW * coupling > _NEGLIGIBLE * limit
                )
        return bool(changed)

"""From a channel to an allocation that keeps every limit once it has passed the amplifier."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..model.amplifier import Amplifier
from ..model.checks import FieldError, choice, number, positive
from ..model.goal import POLICIES, Goal
from ..model.leakage import MODELS
from ..model.primary_user import PrimaryUser, checked_users
from ..model.scenario import Scenario
from ..model.waveform import Waveform
from .interference import InterferenceModel
from .policies import Loading, allocate

_FLAT_SNR = 1e3  # assumed of an unknown channel, at the highest even power that the limits allow
_ROUNDS = 40
_TOLERANCE = 5e-3


class Infeasible(ValueError):
    """No allocation keeps the limits."""


@dataclass(frozen=True)
class Allocation:
    """`power` has `fft_len` entries; `rate` is in bits per OFDM symbol; `interference` is watts by name.

    `note` says why the goal was missed, and `silent` why nothing may be sent.
    """

    power: np.ndarray
    rate: float = 0.0
    alpha: float = 0.0
    interference: dict[str, float] = field(default_factory=dict)
    note: str = ""
    silent: str = ""

    @property
    def total_power(self) -> float:
        return float(self.power.sum())


class Planner:
    """Holds what changes slowly, so that `plan` can start from its last answer."""

    def __init__(
        self,
        waveform: Waveform,
        max_power: float,
        goal: Goal,
        users: Iterable[PrimaryUser] = (),
        *,
        margin_db: float = 0.5,
        policy: str = "moop",
        floor: float = 0.0,
        amplifier: Amplifier | None = None,
        leakage_model: str = "pulse",
    ) -> None:
        if not isinstance(waveform, Waveform):
            raise FieldError("waveform", f"must be a Waveform, not a {type(waveform).__name__}")
        self.max_power, self.goal = positive("max_power", max_power, 1e12), goal
        self.floor, self.policy = number("floor", floor, 0), choice("policy", policy, POLICIES)
        #: The share of each limit that is aimed for.
        self.headroom = 10 ** (-number("margin_db", margin_db, 0, 100) / 10)
        self.model = InterferenceModel(waveform, amplifier, choice("leakage_model", leakage_model, MODELS))
        self.model.set_users(waveform, checked_users(users))
        self._last: dict[str, tuple[Loading, tuple[PrimaryUser, ...]]] = {}  # and the users that it was for

    @classmethod
    def for_scenario(cls, scenario: Scenario, policy: str = "moop") -> "Planner":
        """With every primary user of the scenario on the air."""
        ours = scenario.transmitter
        return cls(
            scenario.waveform,
            ours.max_power,
            ours.goal,
            scenario.primary_users,
            margin_db=ours.margin_db,
            policy=policy,
            amplifier=ours.known_amplifier,
            leakage_model=ours.leakage_model,
        )

    @property
    def waveform(self) -> Waveform:
        return self.model.waveform

    def plan(self, gamma: np.ndarray | None = None) -> Allocation:
        """The allocation for `fft_len` ratios of channel gain to noise, or for a good flat channel."""
        gamma = self._flat_gamma() if gamma is None else np.asarray(gamma, float)[self.waveform.bins]
        loading, watts = self._load("plan", gamma, self.goal, self.policy)
        interference = {user.name: w for user, w in zip(self.model.users, watts.tolist(), strict=True)}
        power = self.waveform.spread(loading.power)
        return Allocation(power, loading.rate, loading.alpha, interference, loading.note)

    def sounding(self) -> np.ndarray:
        """A safe allocation that puts something on every carrier that can bear it."""
        return self.waveform.spread(self._load("sounding", self._flat_gamma(), Goal(0), "moop")[0].power)

    def _flat_gamma(self) -> np.ndarray:
        carriers, loads = len(self.waveform.carriers), self.model.weights.sum(axis=1)
        even = np.min(self.model.limits[loads > 0] / loads[loads > 0], initial=self.max_power / carriers)
        return np.full(carriers, _FLAT_SNR / max(even, 1e-15 * self.max_power))

    def _load(self, purpose: str, gamma: np.ndarray, goal: Goal, policy: str) -> tuple[Loading, np.ndarray]:
        """Regrowth is convex in the total power, so solve against its tangent until the two agree."""
        limits, last = self.model.limits * self.headroom, self._last_for_these_users(purpose)
        least = np.full(len(gamma), self.floor)
        if self.floor:
            self._check_floor(least, limits)
        tangent = self.model.predict(least if last is None else last.power)
        for _ in range(_ROUNDS):
            try:
                last = allocate(
                    gamma,
                    tangent.rows,
                    limits + tangent.offset,
                    self.max_power,
                    goal,
                    symbol_time=self.waveform.symbol_time,
                    policy=policy,
                    floor=self.floor,
                    start=None if last is None else last.multipliers,
                    start_alpha=None if last is None else last.alpha,
                )
            except ValueError as error:
                self._last.pop(purpose, None)
                raise Infeasible(str(error)) from None
            before, tangent = tangent, self.model.predict(last.power)
            if tangent.rows is before.rows:  # nothing but leakage
                break
            assumed = before.rows @ last.power - before.offset
            near = np.maximum(assumed, tangent.watts) > (1 - _TOLERANCE) * limits
            if not np.any(near & (np.abs(tangent.watts - assumed) > _TOLERANCE * limits)):
                break
        assert last is not None
        self._last[purpose] = last, self.model.users
        return self._trimmed(last, tangent.watts, gamma, limits)

    def _last_for_these_users(self, purpose: str) -> Loading | None:
        """The last answer. Each user keeps its multiplier as others come and go, and a new one has none."""
        last, users = self._last.get(purpose, (None, ()))
        if last is None or users is self.model.users:
            return last
        known = dict(zip((user.name for user in users), last.multipliers.tolist(), strict=False))
        multipliers = [known.get(user.name, 0.0) for user in self.model.users]
        return last._replace(multipliers=np.array([*multipliers, last.multipliers[-1]]))

    def _trimmed(
        self, loading: Loading, watts: np.ndarray, gamma: np.ndarray, limits: np.ndarray
    ) -> tuple[Loading, np.ndarray]:
        """Take off what the tangent left over a limit."""
        for attempt in range(_ROUNDS):
            over = watts > limits * (1 + 1e-9)
            if not over.any():
                return loading, watts
            share = float(np.min(limits[over] / watts[over])) * (1 - 1e-4 * 1.25**attempt)
            power = self.floor + (loading.power - self.floor) * share
            loading = loading._replace(power=power, rate=float(np.log2(1 + gamma * power).sum()))
            watts = self.model.predict(power).watts
        raise Infeasible("the amplifier's distortion cannot be brought under the limits")

    def _check_floor(self, least: np.ndarray, limits: np.ndarray) -> None:
        for user, watts, limit in zip(self.model.users, self.model.predict(least).watts, limits, strict=True):
            if watts > limit:
                raise Infeasible(f"a floor of {self.floor:g} W a carrier is over the limit of {user.name!r}")

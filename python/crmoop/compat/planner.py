"""`loading.planner`, `loading.interference` and `loading.controller` of 0.1.0, over today's classes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..allocation.allocation import Allocation as Allocation
from ..allocation.allocator import Allocator, Strategy
from ..allocation.constraints import Constraints
from ..allocation.distortion import Band, DistortionEstimator
from ..allocation.feasibility import Infeasible as Infeasible
from ..allocation.limits import Limits
from ..allocation.own_policy import Policy
from ..model.amplifier import Amplifier
from ..model.goal import Goal
from ..model.mask import Mask
from ..model.primary_user import PrimaryUser
from ..model.scenario import Scenario
from ..model.waveform import Waveform
from ..protection.supervisor import Supervisor


@dataclass(frozen=True)
class Prediction:
    """Watts at each limit for one allocation, and the tangent there: about `rows @ power - offset`."""

    watts: np.ndarray
    rows: np.ndarray
    offset: np.ndarray


class InterferenceModel:
    """`Constraints` that can be changed, with a `DistortionEstimator`."""

    def __init__(self, waveform: Waveform, amplifier: Amplifier | None, leakage_model: str) -> None:
        self._distortion = DistortionEstimator()
        self._use(Constraints(Limits(waveform, 1.0, amplifier=amplifier, leakage_model=leakage_model)))

    def set_users(self, waveform: Waveform, users: Sequence[PrimaryUser]) -> None:
        self.constraints(waveform=waveform, users=users)

    def predict(self, power: np.ndarray, with_excess: bool = True) -> Prediction:
        constraints = self.constraints() if with_excess else self._constraints
        tangent = constraints.tangent(power)
        rows = tangent.rows(constraints.weights, np.arange(len(constraints.bounds)))
        return Prediction(tangent.watts, rows, tangent.offset)

    def learn(self, power: np.ndarray, measured: Mapping[Band, float]) -> bool:
        return self._distortion.learn(self._constraints, power, measured)

    def constraints(self, **changes: Any) -> Constraints:
        """With what has been learnt, after any changes to the fields of their `Limits`."""
        limits = replace(self._constraints.limits, **changes)
        if limits != self._constraints.limits:
            self._use(Constraints(limits, self._constraints))
        return self._distortion.applied_to(self._constraints)

    def _use(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self.waveform = constraints.waveform
        self.users = constraints.users
        self.bands = [each.band for each in constraints.filters]
        self.coupling = constraints.coupling
        self.limits = constraints.bounds
        self.weights = constraints.weights
        self.allowances = np.column_stack([constraints.bands, constraints.bounds_at_antenna])[
            : len(self.users)
        ]


class Planner:
    """An `Allocator` that holds its own limits and strategy. Its attributes may be changed between plans."""

    def __init__(
        self,
        waveform: Waveform,
        max_power: float,
        goal: Goal,
        users: Iterable[PrimaryUser] = (),
        *,
        margin_db: float = 0.5,
        policy: Policy = "moop",
        floor: float = 0.0,
        amplifier: Amplifier | None = None,
        leakage_model: str = "pulse",
        masks: Iterable[Mask] = (),
        cancellation: bool = False,
    ) -> None:
        self.model = InterferenceModel(waveform, amplifier, leakage_model)
        given = {"max_power": max_power, "margin_db": margin_db, "floor": floor}
        limits = self.model.constraints(users=users, masks=masks, **given).limits
        self.max_power = limits.max_power
        self.floor = limits.floor
        self.headroom = limits.headroom
        self.goal = goal
        self.policy = policy
        self.cancellation = cancellation
        self.strategy().check_fits(waveform)
        self._allocator = Allocator()

    @classmethod
    def for_scenario(cls, scenario: Scenario, policy: Policy = "moop") -> "Planner":
        transmitter = scenario.transmitter
        return cls(
            scenario.waveform,
            transmitter.max_power,
            transmitter.goal,
            scenario.primary_users,
            margin_db=transmitter.margin_db,
            policy=policy,
            amplifier=transmitter.known_amplifier,
            leakage_model=transmitter.leakage_model,
            masks=scenario.masks,
            cancellation=transmitter.cancellation,
        )

    @property
    def waveform(self) -> Waveform:
        return self.model.waveform

    def plan(self, gamma: np.ndarray | None = None) -> Allocation:
        return self._allocator.allocate(self.constraints(), gamma, self.strategy())

    def sounding(self) -> np.ndarray:
        return self._allocator.sounding(self.constraints())

    def constraints(self) -> Constraints:
        margin_db = abs(10 * float(np.log10(self.headroom)))
        return self.model.constraints(max_power=self.max_power, floor=self.floor, margin_db=margin_db)

    def strategy(self) -> Strategy:
        return Strategy(self.goal, self.policy, self.cancellation)


class Controller:
    """A `Supervisor` that starts from a `Planner`, and keeps that one's goal, power and users up to date."""

    def __init__(
        self, planner: Planner, noise_power: Any, power_ceiling: float, csi_timeout: float, wait_for_pu: bool
    ) -> None:
        self.planner = planner
        limits = planner.constraints().limits
        self._supervisor = Supervisor(
            limits, planner.strategy(), noise_power, power_ceiling, csi_timeout, wait_for_pu
        )
        self.users = self._supervisor.in_force.users
        self.allocation = self._supervisor.decision.allocation
        self.sounding = self._supervisor.decision.sounding

    def take_csi(self, channel: np.ndarray, noise_power: Any, now: float) -> None:
        self._supervisor.take_csi(channel, noise_power, now)

    def take_user(self, message: Mapping[str, Any], now: float) -> None:
        self._supervisor.in_force.take_user(message, now)

    def take_command(self, command: Mapping[str, Any]) -> None:
        self._follow_planner()
        self._supervisor.take_command(command)
        self.planner.goal = self._supervisor.strategy.goal
        self.planner.max_power = self._supervisor.in_force.current().max_power

    def take_measurement(self, band_power: Mapping[Band, float], sent: np.ndarray | None) -> None:
        self._supervisor.take_measurement(band_power, sent)

    def next_deadline(self, now: float) -> float:
        return self._supervisor.next_deadline(now)

    def decide(self, now: float) -> bool:
        """Bring `allocation` and `sounding` up to date. True if there was anything to do."""
        self._follow_planner()
        is_new = self._supervisor.update(now)
        decision = self._supervisor.decision
        self.allocation = decision.allocation
        self.sounding = decision.sounding
        self.planner.model.set_users(decision.constraints.waveform, decision.constraints.users)
        return is_new

    def _follow_planner(self) -> None:
        strategy = self.planner.strategy()
        if strategy != self._supervisor.strategy:
            self._supervisor.change_strategy(**vars(strategy))
        if self.planner.max_power != self._supervisor.in_force.current().max_power:
            self._supervisor.in_force.set_max_power(self.planner.max_power)

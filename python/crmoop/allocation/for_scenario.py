"""Allocations for a scenario with no flowgraph, as `solve`, the studies and the survey need them."""

from dataclasses import replace

import numpy as np

from ..model.checks import FieldError
from ..model.scenario import Scenario
from .allocation import Allocation
from .allocator import Allocator, Strategy
from .constraints import Constraints
from .feasibility import Infeasible
from .limits import Limits
from .own_policy import Policy


class ScenarioAllocator:
    """An `Allocator` with a scenario's constraints and goal. Every primary user is on the air."""

    def __init__(self, scenario: Scenario, policy: Policy = "moop") -> None:
        self.constraints = Constraints(Limits.of(scenario))
        self.strategy = Strategy(scenario.transmitter.goal, policy, scenario.transmitter.cancellation)
        self.strategy.check_fits(scenario.waveform)
        self._allocator = Allocator()

    def allocate(self, gamma: np.ndarray | None = None) -> Allocation:
        """For `fft_len` SNRs for one watt, or for a good flat channel."""
        return self._allocator.allocate(self.constraints, gamma, self.strategy)

    def multipliers(self, allocation: Allocation) -> np.ndarray:
        """See `Allocator.multipliers`."""
        return self._allocator.multipliers(allocation)


def cancellation_gain(scenario: Scenario, gamma: np.ndarray | None = None) -> float:
    """The rate with cancellation over that without, on this channel. It is 1 where that cannot be told."""

    def rate(cancellation: bool) -> float:
        transmitter = replace(scenario.transmitter, cancellation=cancellation)
        return ScenarioAllocator(replace(scenario, transmitter=transmitter)).allocate(gamma).rate

    try:
        return rate(True) / rate(False)
    except (FieldError, Infeasible, ZeroDivisionError):
        return 1.0

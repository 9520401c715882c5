"""Which point of the trade-off between rate and power is wanted."""

from dataclasses import dataclass

from .checks import FieldError, number, positive, settle

POLICIES = ("moop", "uniform", "waterfill", "guard-band")


@dataclass(frozen=True)
class Goal:
    """The weight `alpha` on power, unless one of the other two is given.

    `target_rate` (bit/s) asks for the least power that reaches it. `circuit_power` (W) asks for the
    most bits per joule, counting that power beside the radiated one.
    """

    alpha: float = 0.5
    target_rate: float | None = None
    circuit_power: float | None = None

    def __post_init__(self) -> None:
        settle(self, alpha=number("alpha", self.alpha, 0, 1))
        if self.target_rate is not None:
            settle(self, target_rate=number("target_rate", self.target_rate, 0, 1e12))
        if self.circuit_power is not None:
            settle(self, circuit_power=positive("circuit_power", self.circuit_power, 1e9))
        if self.target_rate is not None and self.circuit_power is not None:
            raise FieldError("circuit_power", "and target_rate are different goals: give one of them")

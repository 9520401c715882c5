"""What the allocator gives."""

from dataclasses import dataclass, field

import numpy as np

from ..model.mask_windows import Nearest
from .cancellers import Cancellers


@dataclass(frozen=True)
class Allocation:
    """Watts on each subcarrier, and what they are predicted to do.

    Attributes:
        power: `fft_len` watts, with DC at `fft_len // 2`.
        rate: The Shannon rate, in bits per OFDM symbol.
        alpha: The weight on power that gives this allocation, whatever the goal was.
        interference: The watts at each primary user, by name.
        note: Why the goal was missed, if it was.
        silent: Why nothing may be sent, if that is so.
        masks: Each mask's fullest window, by name.
        cancellers: The cancellation carriers, if there are any. They have no `power` of their own.
        cancelling_power: The watts that those take.
    """

    power: np.ndarray
    rate: float = 0.0
    alpha: float = 0.0
    interference: dict[str, float] = field(default_factory=dict)
    note: str = ""
    silent: str = ""
    masks: dict[str, Nearest] = field(default_factory=dict, repr=False)
    cancellers: Cancellers | None = field(default=None, repr=False)
    cancelling_power: float = field(default=0.0, repr=False)

    @property
    def total_power(self) -> float:
        """In watts, the cancellers' included."""
        return float(self.power.sum()) + self.cancelling_power

    @property
    def cancelling(self) -> tuple[int, ...]:
        """The signed indices of the cancellation carriers."""
        if self.cancellers is None:
            return ()
        return tuple((self.cancellers.bins - len(self.power) // 2).tolist())

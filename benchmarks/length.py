"""How long a group of benchmarks runs."""

from enum import Enum, auto
from typing import TypeVar

T = TypeVar("T")

SMOKE_HELP = "Every step, as briefly as it can run. This shows that it works, and its figures mean nothing."


class Length(Enum):
    """`FULL` gives the manual's figures, `QUICK` rougher ones, and `SMOKE` is for the tests."""

    FULL = auto()
    QUICK = auto()
    SMOKE = auto()

    def pick(self, *, full: T, quick: T, smoke: T) -> T:
        """The one of these sizes that is for this length."""
        return {Length.FULL: full, Length.QUICK: quick, Length.SMOKE: smoke}[self]

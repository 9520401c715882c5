"""One call from a transmitter's arguments to an allocation."""

from gnuradio.crmoop.allocation.allocator import Allocator, Strategy
from gnuradio.crmoop.allocation.constraints import Constraints
from gnuradio.crmoop.allocation.limits import Limits
from gnuradio.crmoop.model.goal import Goal

MOST_RATE = Strategy(Goal(0))


def constraints(waveform, users=(), max_power=1, **limits):
    return Constraints(Limits(waveform, max_power, users, **limits))


def allocated(waveform, gamma, users=(), strategy=MOST_RATE, **limits):
    return Allocator().allocate(constraints(waveform, users, **limits), gamma, strategy)

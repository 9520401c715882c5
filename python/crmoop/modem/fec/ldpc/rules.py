"""The decoder's arithmetic, which its NumPy and Numba forms share so that they give the same bits.

Beliefs and messages are 16-bit log-likelihood ratios, negative for a one. Decoding is layered (Hocevar,
SiPS 2004). For each check in turn, and each of its bits,

    q = belief - message,    message = the other q's signs * magnitude,    belief = q + message.

The magnitude is min-sum's, less an offset that `combined` works out for each check. As in approximate-min*
(Jones, Valles, Smith and Villasenor, MILCOM 2003) a check has only two: its least sure bit gets all the
other |q| combined, and every other bit gets all of them combined.
"""

from typing import Any

import numpy as np

from ....jit import callee

LLR_PER_NAT = 8  # an int8 then reaches 16 nat, an error in ten million
_GAIN = 6  # from there to the decoder's units, in which weak messages survive rounding
_BOLD_RATE = 0.7  # below it, `gain` is one more

# A bit has at most 30 checks, and 31 messages beside `CERTAIN` fit 16 bits. So no belief ever saturates,
# which would lose what the next subtraction needs, and cause an error floor.
MAX_MESSAGE = 960
CERTAIN = 2047  # a filler bit's belief, and the most that repetition adds up to

MAX_ITERATIONS = 20
PATIENCE = 4  # iterations over which `hopeless` looks for progress
_PROGRESS = 0.02  # a block that will decode mends more of its failing checks than this in that time
_STUCK_SHARE = 0.36  # noise fails half of the checks; a block that stalls below this often recovers

REACH = 128  # 2.67 nat, where the parabola that stands for ln(1 + exp(-x)) meets zero
CURVATURE_BITS = 9  # dividing by 4 `REACH` gives it the true slope of -1/2 at zero
HALF = 1 << CURVATURE_BITS - 1


def gain(rate: float) -> int:
    """The decoder's units in one of the input's.

    At low rates it overstates the ratios by a sixth. Max-log demapping of dense QAM understates them there,
    and so does a check's one magnitude for all but its least sure bit.
    """
    return _GAIN + (rate < _BOLD_RATE)


@callee(math="strict", inline=True)
def combined(first: Any, second: Any) -> Any:
    """How sure the sum of two bits is: min(a, b) - f(|a - b|) + f(a + b), with f(x) = ln(1 + exp(-x)).

    For numbers or arrays. Numba widens every result to 64 bits, and the casts keep its vectors at 16.
    """
    low, high = np.minimum(first, second), np.maximum(first, second)
    room = np.int16(REACH - high)
    near = np.maximum(np.int16(room + low), np.int16(0))
    far = np.maximum(np.int16(room - low), np.int16(0))
    return np.int16(low - (np.int16(near * near - far * far + HALF) >> CURVATURE_BITS))


@callee(math="strict", inline=True)
def hopeless(failing: Any, failing_before: Any, checks: int) -> Any:
    """Whether to give up, from how many `checks` failed in this iteration and `PATIENCE` before it.

    The count must have stalled, and be high by more than its own noise: four deviations of a coin's.
    """
    high = failing > _STUCK_SHARE * checks + 2 * np.sqrt(checks)
    return high & (failing > (1 - _PROGRESS) * failing_before)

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

LLR_PER_NAT = 8  # an int8 then reaches 16 nat, an error in ten million
GAIN = 6  # from there to the decoder's units, in which weak messages survive rounding

# A bit has at most 30 checks, and 31 messages beside `CERTAIN` fit 16 bits. So no belief ever saturates,
# which would lose what the next subtraction needs, and cause an error floor.
MAX_MESSAGE = 960
CERTAIN = 2047  # a filler bit's belief, and the most that repetition adds up to

MAX_ITERATIONS = 20
PATIENCE = 3  # iterations over which `hopeless` looks for progress
_PROGRESS_PERCENT = 3
_FEW_CHECKS = 200  # a smaller count is too noisy to judge by

_REACH = 128  # 2.67 nat, where the parabola that stands for ln(1 + exp(-x)) meets zero
_CURVATURE_BITS = 9  # dividing by 4 `_REACH` gives it the true slope of -1/2 at zero
_HALF = 1 << _CURVATURE_BITS - 1


def combined(first: Any, second: Any) -> Any:
    """How sure the sum of two bits is: min(a, b) - f(|a - b|) + f(a + b), with f(x) = ln(1 + exp(-x)).

    For numbers or arrays. Numba widens every result to 64 bits, and the casts keep its vectors at 16.
    """
    low, high = np.minimum(first, second), np.maximum(first, second)
    room = np.int16(_REACH - high)
    near = np.maximum(np.int16(room + low), np.int16(0))
    far = np.maximum(np.int16(room - low), np.int16(0))
    return np.int16(low - (np.int16(near * near - far * far + _HALF) >> _CURVATURE_BITS))


def hopeless(failing: Any, failing_before: Any) -> Any:
    """Whether to give up, from the checks that failed in this iteration and `PATIENCE` before it."""
    return (failing > _FEW_CHECKS) & (100 * failing > (100 - _PROGRESS_PERCENT) * failing_before)

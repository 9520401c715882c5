"""How much mutual information the decoder needs."""

import math
from statistics import NormalDist

from . import sizes

_GAP = 0.05  # a first estimate of the distance from capacity


def needed_information(rate: float, info_bits: int, block_error_rate: float) -> float:
    """The mean mutual information for each coded bit at which the decoder has this block error rate."""
    sizes.check(info_bits, rate)
    spread = math.sqrt(rate * (1 - rate) * rate / info_bits)
    return min(rate + _GAP - spread * NormalDist().inv_cdf(block_error_rate), 1.0)

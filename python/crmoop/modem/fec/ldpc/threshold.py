"""How much mutual information the decoder needs, as a model fitted to `benchmarks/ldpc_curves.py`.

It has the form of the normal approximation (Polyanskiy, Poor and Verdu, IEEE Trans. Inf. Theory, 2010). For
n coded bits at the rate R, and a block error rate e, the information I in a coded bit solves

    I = R + gap(R) + sqrt(V / n) Q^-1(e),    V = c I (1 - I).

The fit is to Gray QPSK, 64-QAM and 1024-QAM with max-log ratios, at error rates from 0.1 to 0.001. From 280
bits up it is mostly within 0.01. Below a rate of 1/2 the constellation matters: long blocks need about 0.01
less with QPSK, and up to 0.02 more with 1024-QAM. Blocks of 100 bits are within 0.03, and of 40 within 0.05.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from . import sizes

# What an endless block would need above its rate: the graph's own loss, and that of stopping early.
_RATES = np.array([0, 1 / 16, 1 / 8, 1 / 5, 1 / 3, 1 / 2, 3 / 4, 0.92, 1])
_GAPS = np.array([0, 0.024, 0.036, 0.042, 0.048, 0.047, 0.031, 0.016, 0])

_DISPERSION = 4.2  # c. A Gaussian channel alone has about 2.6; iterative decoding widens the waterfall
_REPEATING_LOSS = 0.09  # of the rate, where graph 1 repeats bits and graph 2 would have sent new parity
_SHORT_LOSS = 0.06  # for each unit of rate by which graph 2 is punctured beyond its design

_quantile = lru_cache(maxsize=16)(NormalDist().inv_cdf)


@lru_cache(maxsize=256)  # as many rates as a frame can tell
def _gap(rate: float) -> float:
    return float(np.interp(rate, _RATES, _GAPS))


def needed_information(rate: float, info_bits: int, block_error_rate: float) -> float:
    """The mean mutual information in a coded bit, from 0 to 1, that gives this block error rate."""
    sizes.check(info_bits, rate)
    if not 0 < block_error_rate < 1:
        raise ValueError(f"block_error_rate must be between 0 and 1, not {block_error_rate}")
    middle = rate + _gap(rate)
    if sizes.base_graph(info_bits, rate) == 2:
        middle += _SHORT_LOSS * max(rate - sizes.GRAPH_2_RATE, 0)
    elif info_bits > sizes.max_info_bits(rate):
        middle += _REPEATING_LOSS * rate
    # (I - middle)^2 = t^2 I (1 - I) is a quadratic in I, and the sign of t chooses its root.
    t = -_quantile(block_error_rate) * math.sqrt(_DISPERSION * rate / info_bits)
    return (middle + t * t / 2 + t * math.sqrt(middle * (1 - middle) + t * t / 4)) / (1 + t * t)

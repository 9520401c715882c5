"""The twin of `InterferenceModel.tangent`, and of a round of `Loader.load`, where all limits are users'.

`facts` are `Facts.users`. `curve` is `Regrowth.log_terms`, and has no rows if no amplifier is known. Regrowth
that is not negligible needs an FFT, and is left to the NumPy form.
"""

import math

import numpy as np

from ...model.regrowth import _LEAST_LOG_DRIVE, _LOG_STEP
from ..excess import LAW, NEGLIGIBLE
from .engine import ConstDoubles, ConstInts, Doubles, Doubles2, brief_kernel, callee, kernel

TOLERANCE = 5e-3  # of a limit, by which a tangent may be wrong near it
ROUNDING = 1e-9  # of a limit, by which an answer may pass it
SHAVED = 1e-4  # of the power, beyond what a first trim takes off by proportion
SETTLED, UNSETTLED, BEYOND = range(3)


@callee
def _gain(total: float, facts: Doubles2, curve: Doubles2, full_scale: float) -> float:
    """The amplifier's, or not a number if its regrowth counts."""
    if not len(curve) or not facts.shape[1]:
        return 1.0
    place = (math.log(max(total / full_scale, 1e-300)) - _LEAST_LOG_DRIVE) / _LOG_STEP
    row = int(min(place, len(curve) - 2.0)) if place > 0 else 0
    along, gain, regrown = min(place - row, 1.0) if place > 0 else 0.0, 1.0, 0.0
    for n in range(curve.shape[1]):
        term = math.exp(curve[row, n] + along * (curve[row + 1, n] - curve[row, n]))
        gain, regrown = (term, 0.0) if n == 0 else (gain, regrown + term)
    for m in range(facts.shape[1]):
        if regrown * total * facts[1, m] > NEGLIGIBLE * facts[0, m]:
            return math.nan
    return gain if abs(gain - 1) > 1e-9 else 1.0


@callee
def _sum(values: Doubles) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@callee
def _leakage(weights: Doubles, power: Doubles) -> float:
    total = 0.0
    for k in range(len(power)):
        total += weights[k] * power[k]
    return total


@kernel
def leakages(weights: Doubles2, power: ConstDoubles) -> np.ndarray:
    sums = np.empty(len(weights))
    for m in range(len(weights)):
        sums[m] = _leakage(weights[m], power)
    return sums


@brief_kernel
def expected(
    power: ConstDoubles, weights: Doubles2, facts: Doubles2, curve: Doubles2, full_scale: float
) -> tuple[np.ndarray, bool]:
    """The watts at each limit with no excess, and whether they could be told."""
    gain, watts = _gain(_sum(power), facts, curve, full_scale), np.empty(len(weights))
    for m in range(len(weights)):
        watts[m] = gain * _leakage(weights[m], power) + facts[2, m]
    return watts, not math.isnan(gain)


@brief_kernel
def pose(
    every_gamma: ConstDoubles,
    bins: ConstInts,
    gamma: Doubles,
    guess: Doubles,
    weights: Doubles2,
    facts: Doubles2,
    curve: Doubles2,
    full_scale: float,
    headroom: float,
    rows: Doubles2,
    bounds: Doubles,
) -> float:
    """Fill in `gamma`, and the users' rows and bounds near `guess`. The last bound is `max_power`.

    Returns `even_rate`, or not a number if the regrowth counts.
    """
    total, nats = _sum(guess), 0.0
    gain = _gain(total, facts, curve, full_scale)
    for m in range(len(weights)):
        slope = LAW * facts[3, m] * total ** (LAW - 1)
        bounds[m] = max(facts[0, m] * headroom - facts[2, m] + (LAW - 1) * facts[3, m] * total**LAW, 0.0)
        for k in range(len(guess)):
            rows[m, k] = weights[m, k] * gain + slope
    for k in range(len(gamma)):
        gamma[k] = every_gamma[bins[k]]
        nats += math.log1p(abs(gamma[k]) * (bounds[-1] / len(gamma)))
    rate = nats / math.log(2)
    return math.nan if math.isnan(gain) else rate if 1e-300 < rate < math.inf else 1.0


@brief_kernel
def judge(
    fft_len: int,
    rate: float,
    floor: float,
    bins: ConstInts,
    gamma: Doubles,
    solved: Doubles,
    weights: Doubles2,
    facts: Doubles2,
    curve: Doubles2,
    full_scale: float,
    headroom: float,
    rows: Doubles2,
    bounds: Doubles,
) -> tuple[int, np.ndarray, float, np.ndarray]:
    """A verdict on the `solved` powers. With it come those powers, trimmed; their rate; and the users' watts.

    They are `SETTLED` only if the watts are as the posed problem assumed, and each is within its aim.
    """
    power, watts, spread = solved.copy(), np.empty(len(weights)), np.zeros(fft_len)
    share = _share_that_fits(power, weights, facts, curve, full_scale, headroom, watts)
    for m in range(len(weights)):
        aim = facts[0, m] * headroom
        assumed = aim + _leakage(rows[m], power) - bounds[m]
        if max(assumed, watts[m]) > (1 - TOLERANCE) * aim and abs(watts[m] - assumed) > TOLERANCE * aim:
            return UNSETTLED, spread, rate, watts
    if share < 1:
        rate = 0.0
        for k in range(len(power)):
            power[k] = floor + (power[k] - floor) * share * (1 - SHAVED)
            rate += math.log2(1 + gamma[k] * power[k])
        share = _share_that_fits(power, weights, facts, curve, full_scale, headroom, watts)
    for k in range(len(power)):
        spread[bins[k]] = power[k]
    return SETTLED if share == 1 else BEYOND, spread, rate, watts


@callee
def _share_that_fits(
    power: Doubles,
    weights: Doubles2,
    facts: Doubles2,
    curve: Doubles2,
    full_scale: float,
    headroom: float,
    watts: Doubles,
) -> float:
    """Fills in the `watts`. The share is not a number if any of them is not."""
    total, share = _sum(power), 1.0
    gain = _gain(total, facts, curve, full_scale)
    for m in range(len(weights)):
        aim, spurious = facts[0, m] * headroom, facts[2, m]
        watts[m] = gain * _leakage(weights[m], power) + spurious + facts[3, m] * total**LAW
        if math.isnan(watts[m]):
            return math.nan
        if watts[m] > aim * (1 + ROUNDING):
            share = min(share, max(aim - spurious, 0.0) / max(watts[m] - spurious, 1e-300))
    return share

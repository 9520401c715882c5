"""The checks before and after solving: limits that nothing can meet, and an answer that is still over one."""

import math

import numpy as np

from .constraints import Constraints
from .policies import Loading

_TRIMS = 40  # tries to bring an answer under its limits. One is usual
_ROUNDING = 1e-9  # of a limit, by which an answer may pass it
_SHAVED = 1e-4  # of the power, beyond what a first trim takes off by proportion
_SHAVED_GROWTH = 1.25  # from one trim to the next, since distortion does not fall in proportion


class Infeasible(ValueError):
    """No allocation keeps the limits."""


def outside_relative_mask(constraints: Constraints, row: int) -> str:
    return (
        f"no useful allocation was found inside {constraints.describe(row)}. Backing off does not meet a "
        "relative mask: see that center_freq is in its channel, raise rolloff or backoff, or leave out the "
        "carriers near it"
    )


def check_unavoidable(constraints: Constraints, least: np.ndarray, allowed: np.ndarray) -> None:
    """Refuse a row that the radio's leak and noise break by themselves, or the `least` powers do.

    `least` is (N,) watts: the floor on each carrier. `allowed` is (M,) watts.
    """
    aims = allowed * constraints.limits.headroom
    if constraints.spurious.any():
        _check_spurious(constraints, aims)
    if floor := constraints.limits.floor:
        over = np.flatnonzero(constraints.tangent(least).watts > aims)
        if len(over):
            raise Infeasible(f"a floor of {floor:g} W a carrier is over {constraints.describe(int(over[0]))}")


def _check_spurious(constraints: Constraints, aims: np.ndarray) -> None:
    shares = constraints.spurious / np.where(aims > 0, aims, math.inf)
    worst = int(shares.argmax())
    if shares[worst] < 1:
        return
    if constraints.leak[worst] > constraints.rounding[worst]:
        cause = "carrier leak"
        cure = "Move center_freq away from that band, or lower carrier_leak"
    else:
        cause = "converter's rounding noise"
        cure = "Use more dac_bits, each of which gives 6 dB"
    raise Infeasible(
        f"the radio's {cause} alone is {10 * math.log10(shares[worst]):.1f} dB too much for "
        f"{constraints.describe(worst)}. {cure}, or turn the radio's gain down, "
        "with less max_power or backoff"
    )


def trimmed(
    constraints: Constraints, loading: Loading, watts: np.ndarray, gamma: np.ndarray, least: np.ndarray
) -> tuple[Loading, np.ndarray]:
    """The last word on every allocation: turn it down until each row is within its aim, by the true model.

    A tangent is only nearly right, and most of a mask's windows were no rows of the solver's problem.

    Args:
        constraints: All the rows.
        loading: The solver's answer.
        watts: (M,) watts at each row for that answer.
        gamma: (N,) SNRs for one watt, to give the new rate.
        least: (N,) watts that are never taken away.

    Returns:
        The loading, and the watts at each row for it.
    """
    for attempt in range(_TRIMS):
        aims = constraints.allowed(loading.power) * constraints.limits.headroom
        is_over = watts > aims * (1 + _ROUNDING)
        if not is_over.any():
            return loading, watts
        over = np.flatnonzero(is_over)
        room = np.maximum(aims - constraints.spurious, 0)[over]
        taken = np.maximum(watts - constraints.spurious, 1e-300)[over]
        scales = room / taken
        scale = float(scales.min()) * (1 - _SHAVED * _SHAVED_GROWTH**attempt)
        power = least + (loading.power - least) * scale
        loading = loading._replace(power=power, rate=float(np.log2(1 + gamma * power).sum()))
        watts = constraints.tangent(power).watts
    worst = int(over[scales.argmin()])
    if constraints.is_relative[worst]:
        raise Infeasible(outside_relative_mask(constraints, worst))
    raise Infeasible("the amplifier's distortion cannot be brought under the limits")

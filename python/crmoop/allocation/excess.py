"""Learns what the samples hold beyond the prediction, as behind an amplifier that is not known.

The estimate is a property of the hardware, not a correction to the last allocation, so a late report cannot
make the loop ring. It is in watts at a total power of 1 W.
"""

import numpy as np

LAW = 3  # what the model misses is taken to grow as third-order distortion does
MARGIN = 1.1  # and it is burstier than the signal, so it counts for a little more
NEGLIGIBLE = 2e-3  # of a limit

_ATTACK, _RELEASE = 0.5, 0.1  # the share of a surprise that one report corrects
_ALARM = 1.4  # times the limit, which one report does not reach by chance
_TOO_LOUD = 2.0  # times the limit: chance in so much leakage would drown the excess
_LOWEST = -0.05  # of the expected watts. An estimate below zero only averages out chance


def updated(
    before: np.ndarray, seen: np.ndarray, expected: np.ndarray, limits: np.ndarray, total: float
) -> tuple[np.ndarray, bool]:
    """Each band's excess after a report of the watts `seen` at this `total` power, and whether that matters.

    A band that is expected to be far over its limit is passed over: the report is from before the limit came.
    """
    scale = total**LAW
    sample = (seen - expected) / scale
    pace = np.where((seen > _ALARM * limits) & (sample > before), _ATTACK, _RELEASE)
    after = np.maximum(before + pace * (sample - before), _LOWEST * expected / scale)
    after = np.where(expected <= _TOO_LOUD * limits, after, before)
    change = np.abs(np.maximum(after, 0) - np.maximum(before, 0)) * scale
    return after, bool(np.count_nonzero(change > NEGLIGIBLE * limits))

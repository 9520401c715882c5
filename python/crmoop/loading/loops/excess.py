"""The twin of `excess`."""

import numpy as np

from ..excess import _ALARM, _ATTACK, _LOWEST, _RELEASE, _TOO_LOUD, LAW, NEGLIGIBLE
from .engine import Doubles, brief_kernel


@brief_kernel
def updated(
    before: Doubles, seen: Doubles, expected: Doubles, limits: Doubles, total: float
) -> tuple[np.ndarray, bool]:
    after, scale, matters = before.copy(), total**LAW, False
    for m in range(len(before)):
        if expected[m] <= _TOO_LOUD * limits[m]:
            sample = (seen[m] - expected[m]) / scale
            pace = _ATTACK if seen[m] > _ALARM * limits[m] and sample > before[m] else _RELEASE
            after[m] = max(before[m] + pace * (sample - before[m]), _LOWEST * expected[m] / scale)
            matters |= abs(max(after[m], 0.0) - max(before[m], 0.0)) * scale > NEGLIGIBLE * limits[m]
    return after, matters

"""The twin of `estimates`."""

import numpy as np

from .engine import ConstDoubles, ConstInts, ConstPoints, brief_kernel

LEAST_NOISE, MOST_NOISE = 1e-40, 1e30  # watts
MOST_GAMMA = 1e30


@brief_kernel
def gamma_of(channel: ConstPoints, noise: ConstDoubles, bins: ConstInts) -> tuple[np.ndarray, bool]:
    """Also whether the values are sound. If they are not, the NumPy form says why."""
    gamma, is_sound = np.zeros(len(channel)), True
    for k in range(len(noise)):
        is_sound &= (noise[k] >= 0) & np.isfinite(channel[k])
    for k in bins:
        gamma[k] = (np.float64(channel[k].real) ** 2 + np.float64(channel[k].imag) ** 2) / noise[k]
        is_sound &= (LEAST_NOISE <= noise[k] <= MOST_NOISE) & (gamma[k] <= MOST_GAMMA)
    return gamma, is_sound

"""Bit loading: the constellation on each carrier, and the code rate, for a target packet error rate.

With half spacing h, a carrier at signal-to-noise ratio s has a mean Bhattacharyya parameter per coded
bit of z = K exp(-h² s), where K is the share of its bits that a step to a neighbouring point flips.
The code meets the target when the mean of z over the frame is z*. For b bits h² is about
1.5 / (2^b - 1), which makes this the usual rule b = log2(1 + s / Γ) with the SNR gap
Γ = ln(K / z*) / 1.5. Holding the mean, not each carrier, to z* lets the carriers that were rounded
down pay for those that are rounded up.
"""

import numpy as np

from ..fec.coding import CODE_RATES as CODE_RATES

MAX_BITS = 8

_BITS = np.arange(MAX_BITS + 1)
_AXES = np.stack([(_BITS + 1) // 2, _BITS // 2])
#: Half the distance between neighbouring points of each unit-power constellation.
HALF_SPACING = np.sqrt(3 / np.maximum((4.0**_AXES - 1).sum(axis=0), 3))
_FLIPS = (2 * (1 - 0.5**_AXES)).sum(axis=0)  # b K

#: Error events per decoded bit are about 1e-6 (z / z0)^d. (z0, d) for each code rate, fitted to gr-fec's
#: decoder on Rayleigh carriers from 3 to 24 dB; tests/compat/frame1/test_modem.py checks their error rates.
_ERROR_LAW = np.array([(0.255, 11.5), (0.137, 8.0), (0.079, 6.0), (0.044, 5.2)])

_WORST_Z = 0.6  # beyond this a step is so noisy that the model of nearest neighbours fails


def tolerable_z(packet_error_rate: float, packet_len: float) -> np.ndarray:
    """z* for each code rate."""
    events = -np.log1p(-packet_error_rate) / (8 * packet_len)
    return _ERROR_LAW[:, 0] * (events / 1e-6) ** (1 / _ERROR_LAW[:, 1])


def load_bits(snr: np.ndarray, tolerable: np.ndarray, max_bits: int = MAX_BITS) -> tuple[np.ndarray, int]:
    """Bits for each carrier, and the index into `CODE_RATES`, that together carry the most.

    Bits are added one at a time, the one that raises the summed z least first, for as long as the
    mean stays within `tolerable`.
    """
    summed = _FLIPS * np.exp(-np.minimum(snr[:, None] * HALF_SPACING**2, 200))
    steps = np.diff(summed, axis=1)
    steps[summed[:, 1:] > _WORST_Z * _FLIPS[1:]] = np.inf
    steps[:, max_bits:] = np.inf
    # A carrier's steps must come in order, even where a later one is the cheaper.
    order = np.argsort(np.maximum.accumulate(steps, axis=1), axis=None, kind="stable")
    mean = np.cumsum(steps.ravel()[order]) / np.arange(1, steps.size + 1)
    counts = np.searchsorted(np.maximum.accumulate(mean), tolerable, side="right")
    rate = int(np.argmax(counts * CODE_RATES))
    return np.bincount(order[: counts[rate]] // MAX_BITS, minlength=len(snr)).astype(np.uint8), rate

"""What a carrier can carry: the mutual information of bit-interleaved Gray QAM, on a channel known in part.

For a constellation of b bits at a signal-to-noise ratio s, I(b, s) is the sum over its bits of
1 - E log2(1 + exp(-L)), with L the bit's log-likelihood ratio (Caire, Taricco and Biglieri,
"Bit-interleaved coded modulation", 1998). A code that is spread over all carriers decodes when the mean of I
for each coded bit passes its threshold, almost regardless of how that mean is made up.

The transmitter knows the channel only as a forecast h with a Gaussian error, which makes the gain Rician.
Its `uncertainty` is the error's share of the mean gain: 0 for a channel that is known, and 1 for one of which
only the statistics are. The tables hold the expected value over that distribution.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..frame.constellations import MOST_BITS, pam_levels

STEP_DB = 0.25
SNRS_DB = np.arange(-30, 60 + STEP_DB, STEP_DB)
UNCERTAINTIES = 17  # evenly spaced in their square root, to which the spread in dB is near proportional
_NOISE_POINTS = 16  # of Gauss-Hermite quadrature


class _Tables(NamedTuple):
    information: np.ndarray  # by uncertainty, SNR and bits
    bhattacharyya: np.ndarray  # the mean of E exp(-L / 2) over the bits, likewise
    capacity: np.ndarray  # log2(1 + SNR), by uncertainty and SNR
    mean_db: np.ndarray  # of the gain over its mean, by uncertainty
    variance_db: np.ndarray


class Carriers:
    """Looks up what a set of carriers can carry. A `shift_db`, such as a margin, is added to every SNR.

    Args:
        snr: Each carrier's mean SNR, linear.
        uncertainty: For each carrier, the share of that mean which is not known, from 0 to 1.
    """

    def __init__(self, snr: np.ndarray, uncertainty: np.ndarray) -> None:
        self._place = (10 * np.log10(snr + 1e-30) - SNRS_DB[0]) / STEP_DB
        self._uncertainty = uncertainty_class(uncertainty)

    def information(self, bits: np.ndarray, shift_db: float) -> float:
        """The mean mutual information for each coded bit, with so many `bits` on each carrier."""
        per_carrier = lookup_tables().information[self._uncertainty, self._index(shift_db), bits]
        return per_carrier.sum() / max(bits.sum(), 1)

    def capacity(self, bits: np.ndarray, shifts_db: np.ndarray) -> np.ndarray:
        """The mean of log2(1 + SNR) over the carriers that have `bits`, at each shift."""
        by_shift = lookup_tables().capacity[self._uncertainty, self._index(shifts_db[:, None])]
        return by_shift[:, bits > 0].mean(axis=1)

    def bhattacharyya(self, bits: int, shift_db: float) -> np.ndarray:
        """The Bhattacharyya parameter of a coded bit on each carrier, were it to carry so many bits."""
        return lookup_tables().bhattacharyya[self._uncertainty, self._index(shift_db), bits]

    def load(self, shift_db: float, prices: np.ndarray, max_bits: int) -> tuple[np.ndarray, np.ndarray]:
        """For each price of a coded bit, the b that maximises I(b) - price b, and the sum of those I.

        A code falls short of the mutual information by about a fixed amount for each coded bit, so at that
        price this is the loading that carries the most. Higher prices give fewer and surer bits.

        Returns:
            The bit loadings, shape (prices, carriers); and each loading's information in a symbol, in bits.
        """
        offers = lookup_tables().information[self._uncertainty, self._index(shift_db), : max_bits + 1]
        bits = (offers - prices[:, None, None] * np.arange(max_bits + 1)).argmax(axis=2)
        return bits.astype(np.uint8), offers[np.arange(len(offers)), bits].sum(axis=1)

    def _index(self, shift_db: np.ndarray | float) -> np.ndarray:
        """The entry of `SNRS_DB` nearest to each carrier's shifted SNR."""
        return np.rint(self._place + shift_db / STEP_DB).clip(0, len(SNRS_DB) - 1).astype(np.intp)


def uncertainty_class(uncertainty: np.ndarray) -> np.ndarray:
    """The look-up tables' first index, for each uncertainty."""
    return np.rint(np.sqrt(uncertainty) * (UNCERTAINTIES - 1)).astype(np.intp)


def spread_db(uncertainty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance, in decibels, of a gain over its forecast mean."""
    tables, index = lookup_tables(), uncertainty_class(uncertainty)
    return tables.mean_db[index], tables.variance_db[index]


def information_at(bhattacharyya: np.ndarray) -> np.ndarray:
    """The mutual information of a bit in Gaussian noise that has this Bhattacharyya parameter."""
    tables = lookup_tables()
    return np.interp(-bhattacharyya, -tables.bhattacharyya[0, :, 1], tables.information[0, :, 1])


@cache
def lookup_tables() -> _Tables:
    """I has ceil(b / 2) of the bits and Q the rest, each with half the power; a lone bit has it all."""
    axes = np.stack([_pam(bits, SNRS_DB) for bits in range(MOST_BITS // 2 + 1)], axis=-1)
    bits = np.arange(MOST_BITS + 1)
    known = axes[..., (bits + 1) // 2] + axes[..., bits // 2]
    known[..., 1] = _pam(1, SNRS_DB + 10 * np.log10(2))
    known[1] /= np.maximum(bits, 1)

    # Equally likely values of the error: quantiles of its power, at phases a golden angle apart.
    share = (np.arange(1024) + 0.5) / 1024
    error = np.sqrt(-np.log(share)) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(1024))
    deviation = np.linspace(0, 1, UNCERTAINTIES)[:, None]
    gains_db = 20 * np.log10(np.abs(np.sqrt(1 - deviation**2) + deviation * error))
    faded = np.zeros((2, UNCERTAINTIES, *known.shape[1:]))
    capacity = np.zeros(faded.shape[1:3])
    for uncertainty, gain_db in enumerate(gains_db):
        steps, counts = np.unique(np.rint(gain_db / STEP_DB).astype(int), return_counts=True)
        places = (np.arange(len(SNRS_DB))[:, None] + steps).clip(0, len(SNRS_DB) - 1)
        faded[:, uncertainty] = np.einsum("tsgb,g->tsb", known[:, places], counts / counts.sum())
        capacity[uncertainty] = np.average(np.log2(1 + 10 ** (SNRS_DB[places] / 10)), axis=1, weights=counts)
    return _Tables(faded[0], faded[1], capacity, gains_db.mean(axis=1), gains_db.var(axis=1))


def _pam(bits: int, snrs_db: np.ndarray) -> np.ndarray:
    """The sums over the bits of one axis of I and of the Bhattacharyya parameter, at each SNR."""
    if not bits:
        return np.zeros((2, len(snrs_db)))
    coarse = snrs_db[::2]
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NOISE_POINTS)
    levels = pam_levels(bits) / np.sqrt((4**bits - 1) / 3) * 10 ** (coarse[:, None] / 20)
    labels = np.arange(1 << bits)[:, None] >> np.arange(bits) & 1
    sent = slice(0, 1 << bits - 1)  # the other half mirrors this one
    distance = (levels[:, sent, None] + nodes)[..., None] - levels[:, None, None, :]
    likelihood = np.exp(-np.minimum(distance**2 / 2, 200))
    ones, zeros = (np.einsum("sanl,lb->sanb", likelihood, side) for side in (labels, 1 - labels))
    odds = np.where(labels[sent, None, :], zeros / ones, ones / zeros)  # of the wrong bit
    measures = np.stack([1 - np.log2(1 + odds), 2 * np.sqrt(odds) / (1 + odds)]).sum(axis=-1).mean(axis=2)
    return np.array([np.interp(snrs_db, coarse, measure @ weights / weights.sum()) for measure in measures])

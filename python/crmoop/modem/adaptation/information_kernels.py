"""`Carriers` with its table look-ups compiled by Numba.

A `table` is one of `lookup_tables()`, indexed by uncertainty, SNR and perhaps bits. `place` and `uncertainty`
are what `_places` gives, with one entry for each carrier k.
"""

import math

import numpy as np

from ...jit import Bytes, Doubles, Doubles2, Doubles3, Ints, callee, kernel
from .information import SNRS_DB, STEP_DB, UNCERTAINTIES, Carriers, lookup_tables


class CompiledCarriers(Carriers):
    def __init__(self, snr: np.ndarray, uncertainty: np.ndarray) -> None:
        self._place, self._uncertainty = _places(snr, uncertainty)

    def information(self, bits: np.ndarray, shift_db: float) -> float:
        return _information(
            lookup_tables().information,
            self._place,
            self._uncertainty,
            bits.astype(np.uint8, copy=False),
            shift_db,
        )

    def capacity(self, bits: np.ndarray, shifts_db: np.ndarray) -> np.ndarray:
        return _capacity(lookup_tables().capacity, self._place, self._uncertainty, bits, shifts_db)

    def load(self, shift_db: float, prices: np.ndarray, max_bits: int) -> tuple[np.ndarray, np.ndarray]:
        return _load(lookup_tables().information, self._place, self._uncertainty, shift_db, prices, max_bits)


@callee
def uncertainty_class(uncertainty: float) -> int:
    """The tables' first index. Any input gives a valid one, since kernels check no index."""
    return int(np.rint(math.sqrt(min(uncertainty, 1.0)) * (UNCERTAINTIES - 1))) if uncertainty > 0 else 0


@callee
def snr_place(snr: float) -> float:
    """Where a linear SNR lies in `SNRS_DB`, as an index that is not yet rounded or clipped."""
    return (10 / math.log(10) * math.log(snr + 1e-30) - SNRS_DB[0]) / STEP_DB


@callee
def snr_index(place: float, shift_db: float) -> int:
    """The entry of `SNRS_DB` nearest to a shifted place. Any input gives a valid one."""
    shifted = place + shift_db / STEP_DB
    return int(np.rint(min(shifted, len(SNRS_DB) - 1.0))) if shifted > 0 else 0


@kernel(keep_gil=True)
def _places(snr: Doubles, uncertainty: Doubles) -> tuple[np.ndarray, np.ndarray]:
    """Each carrier's `snr_place` and `uncertainty_class`, so that later look-ups need no logarithm."""
    place = np.empty(len(snr))
    classes = np.empty(len(snr), np.int64)
    for k in range(len(snr)):
        place[k] = snr_place(snr[k])
        classes[k] = uncertainty_class(uncertainty[k])
    return place, classes


@kernel(keep_gil=True)
def _information(table: Doubles3, place: Doubles, uncertainty: Ints, bits: Bytes, shift_db: float) -> float:
    """The sum of the carriers' mutual information, over the sum of their bits."""
    total = 0.0
    count = 0
    for k in range(len(place)):
        total += table[uncertainty[k], snr_index(place[k], shift_db), bits[k]]
        count += bits[k]
    return total / max(count, 1)


@kernel(keep_gil=True)
def _capacity(
    table: Doubles2, place: Doubles, uncertainty: Ints, bits: Bytes, shifts_db: Doubles
) -> np.ndarray:
    """For each shift, the mean of log2(1 + SNR) over the carriers that have bits."""
    means = np.empty(len(shifts_db))
    for shift in range(len(shifts_db)):
        total = 0.0
        count = 0
        for k in range(len(place)):
            if bits[k]:
                total += table[uncertainty[k], snr_index(place[k], shifts_db[shift])]
                count += 1
        means[shift] = total / count
    return means


@kernel(keep_gil=True)
def _load(
    table: Doubles3, place: Doubles, uncertainty: Ints, shift_db: float, prices: Doubles, max_bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each price, the b that maximises I(b) - price · b, shape (prices, carriers), and the sum of I.

    The carriers are the outer loop, so that one row of the table serves every price.
    """
    bits = np.empty((len(prices), len(place)), np.uint8)
    carried = np.zeros(len(prices))
    for k in range(len(place)):
        offers = table[uncertainty[k], snr_index(place[k], shift_db)]
        for row in range(len(prices)):
            best = 0
            most = offers[0]
            for order in range(1, max_bits + 1):
                if offers[order] - prices[row] * order > most:
                    best = order
                    most = offers[order] - prices[row] * order
            bits[row, k] = best
            carried[row] += offers[best]
    return bits, carried

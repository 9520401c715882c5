"""The twin of the steps between `band_meter`'s FFTs."""

import numpy as np

from ..dsp.energy_kernels import energy_within
from ..jit.engine import Doubles, Doubles2, Floats2, Ints, Ints2, Points, Points2, brief_kernel


@brief_kernel
def filtered(spectrum: Points, bins: Ints2, weights: Points2) -> np.ndarray:
    rows = np.empty(bins.shape, np.complex64)
    for row in range(len(bins)):
        for k in range(bins.shape[1]):
            rows[row, k] = spectrum[np.uint64(bins[row, k])] * weights[row, k]
    return rows


@brief_kernel
def enter_cells(envelopes: Floats2, edges: Doubles, size: int, rows: Ints, energy: Doubles2) -> None:
    decimation, cells = envelopes.shape[1] / 2 / size, len(edges) - 1
    middle = (edges[-1] + size) / 2 * decimation + 0.5
    for row in range(len(rows)):
        start, own = 0.0, energy[rows[row]]
        for cell in range(cells):
            stop = edges[cell + 1] * decimation + 0.5 if cell + 1 < cells else middle
            own[cell], start = energy_within(envelopes[row], start, stop) * decimation, stop
        own[0] += energy_within(envelopes[row], middle, size * decimation + 0.5) * decimation


@brief_kernel
def faded_ends(before: Points, after: Points, fade: Points, size: int) -> np.ndarray:
    both, reach = np.zeros((2, size), np.complex64), len(fade)
    for n in range(min(len(before), reach)):
        both[0, reach - 1 - n] = before[len(before) - 1 - n] * fade[reach - 1 - n]
    for n in range(min(len(after), reach)):
        both[1, reach + n] = after[n] * fade[reach - 1 - n]
    return both


@brief_kernel
def cross_spectrum(spectra: Points2) -> np.ndarray:
    cross = np.empty(spectra.shape[1])
    for k in range(len(cross)):
        first, second = spectra[0, k], spectra[1, k]
        cross[k] = (first.real * second.real + first.imag * second.imag) * (2 / len(cross))
    return cross

"""The steps between `band_meter`'s FFTs. Each is one pass, where NumPy makes several temporary arrays."""

import numpy as np

from ..dsp.energy_kernels import energy_within
from ..jit import Doubles, Doubles2, Floats2, Ints, Ints2, Points, Points2, kernel


@kernel(keep_gil=True)
def filtered(spectrum: Points, bins: Ints2, weights: Points2) -> np.ndarray:
    """rows[b, k] = spectrum[bins[b, k]] weights[b, k]: the bins that pass the filter of each band b."""
    rows = np.empty(bins.shape, np.complex64)
    for row in range(len(bins)):
        for k in range(bins.shape[1]):
            rows[row, k] = spectrum[np.uint64(bins[row, k])] * weights[row, k]
    return rows


@kernel(keep_gil=True)
def enter_cells(envelopes: Floats2, edges: Doubles, size: int, rows: Ints, energy: Doubles2) -> None:
    """Fill in these `rows` of `energy`, (bands, cells), from their filters' decimated outputs.

    Each of the `envelopes` has I and Q side by side and spans `size` samples: the burst, then silence. The
    first half of that silence is the burst's ringing, and goes to the last cell. The second half leads the
    burst, since the FFT is circular, and goes to the first. So each envelope is read once, in order.
    """
    decimation = envelopes.shape[1] / 2 / size
    cells = len(edges) - 1
    mid_silence = (edges[-1] + size) / 2 * decimation + 0.5
    for row in range(len(rows)):
        band = energy[rows[row]]
        start = 0.0
        for cell in range(cells):
            stop = edges[cell + 1] * decimation + 0.5 if cell + 1 < cells else mid_silence
            band[cell] = energy_within(envelopes[row], start, stop) * decimation
            start = stop
        band[0] += energy_within(envelopes[row], mid_silence, size * decimation + 0.5) * decimation


@kernel(keep_gil=True)
def faded_ends(before: Points, after: Points, fade: Points, size: int) -> np.ndarray:
    """(2, size): the end of `before` and the start of `after` on one time axis, fading away from their joint.

    Both loops run outwards from the joint, since either stretch may be shorter than the `fade`.
    """
    both = np.zeros((2, size), np.complex64)
    reach = len(fade)
    for n in range(min(len(before), reach)):
        both[0, reach - 1 - n] = before[len(before) - 1 - n] * fade[reach - 1 - n]
    for n in range(min(len(after), reach)):
        both[1, reach + n] = after[n] * fade[reach - 1 - n]
    return both


@kernel(keep_gil=True)
def cross_spectrum(spectra: Points2) -> np.ndarray:
    """2 Re(B[k] A*[k]) / N, for the two rows B and A of N bins."""
    cross = np.empty(spectra.shape[1])
    for k in range(len(cross)):
        first = spectra[0, k]
        second = spectra[1, k]
        cross[k] = (first.real * second.real + first.imag * second.imag) * (2 / len(cross))
    return cross

"""The channel over a frame, as the linear minimum mean square error estimate from its known cells.

    gain[t, k] = amplitude[k] Σ c[j, i] T[t, j] F[k, i]

F spans the responses whose delays lie within the prefix, and T the changes of Clarke's model up to a
Doppler frequency. Both are eigenvectors of their covariance, scaled so that each c has unit variance
(Edfors and others, "OFDM channel estimation by singular value decomposition", 1998). A frame has thousands
of cells, but a few dozen such unknowns.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import j0

from ...dsp.arrays import phasors, power
from ...model.waveform import Waveform

_CYCLES_STEP = 1.3
#: Doppler frequencies are rounded to these, in cycles a frame.
CYCLES = 0.004 * _CYCLES_STEP ** np.arange(25)

_SHAPES = 20  # of F in one stretch of carriers, roughly. Wider bands are fitted in stretches
_OVERLAP = 0.15  # of a stretch, on each side, for a fit is poor at its edges
_LATE = 0.12  # of the prefix: echoes trail, so the window of delays is centred this far behind their mean
_LEAST_SHAPE = 3e-6  # an eigenvalue over the greatest, below which the shape is left out
LEAST_WORTH = 0.05  # an unknown of T is fitted if its SNR is above this
_GRID = np.linspace(0, 1, 24)  # on which T's eigenvectors are found


class Cells(NamedTuple):
    """The known cells of a frame of `length` symbols, symbol by symbol.

    `seen` is received · conj(sent), and `energy` is |sent|².
    """

    symbols: np.ndarray
    columns: np.ndarray
    seen: np.ndarray
    energy: np.ndarray
    length: int

    @classmethod
    def of(cls, received: np.ndarray, sent: np.ndarray, is_known: np.ndarray) -> "Cells":
        places = np.flatnonzero(is_known)
        symbols, columns = np.divmod(places, sent.shape[1])
        points = sent.take(places)
        return cls(symbols, columns, received.take(places) * points.conj(), power(points), len(sent))

    def by_symbol(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.symbols, values, self.length)

    def by_carrier(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.columns, values)


class Fit(NamedTuple):
    """`unknowns` are the degrees of freedom spent: on the channel's mean, and on its change.

    `haste` is the Doppler frequency that the result suggests, over the one assumed.
    """

    gain: np.ndarray
    unknowns: tuple[float, float]
    haste: float


class _Stretch(NamedTuple):
    used: slice
    kept: slice  # of the carriers used
    shapes: np.ndarray
    products: np.ndarray  # of each two shapes, for each carrier


class ChannelFit:
    def __init__(self, waveform: Waveform) -> None:
        carriers = np.array(waveform.carriers)
        self._turns = carriers * (2 * np.pi / waveform.fft_len)
        self._late = _LATE * waveform.cp_len
        window = min((waveform.cp_len + 2) / waveform.fft_len, 1)
        count = min(int(np.ceil(window * (np.ptp(carriers) + 1) / _SHAPES)), -(-len(carriers) // 8))
        edges = np.linspace(0, len(carriers), count + 1).round().astype(int)
        overlap = round(_OVERLAP * edges[1])
        self._stretches = []
        for start, stop in zip(edges, edges[1:], strict=False):
            used = slice(max(start - overlap, 0), stop + overlap)
            shapes = _frequency_shapes(tuple(carriers[used] - carriers[used][0]), window)
            self._stretches.append(_Stretch(used, slice(start - used.start, stop - used.start), *shapes))

    def __call__(
        self, cells: Cells, amplitude: np.ndarray, noise: np.ndarray, delay: float, cycles: float
    ) -> Fit:
        """`amplitude` is each carrier's root mean square gain, and `delay` the channel's mean, in samples."""
        seen, energy = (np.zeros((cells.length, len(noise)), kind) for kind in (np.complex64, np.float32))
        seen[cells.symbols, cells.columns], energy[cells.symbols, cells.columns] = cells.seen, cells.energy
        centring, weight = phasors(self._turns * (delay + self._late)), amplitude**2 / noise
        snr = float(weight @ energy.sum(axis=0)) / (len(self._stretches) * self._stretches[0].shapes.shape[1])
        times, variances = time_shapes(len(seen), nearest_cycles(cycles))
        count = min(max(np.count_nonzero(variances * snr > LEAST_WORTH), 2), len(variances))
        times = times[:, :count]
        pairs = (times[:, :, None] * times[:, None, :]).reshape(len(times), -1)
        grams = pairs.T @ energy * weight
        sums = (times.T @ seen.view(np.float32)).view(np.complex64)
        sums = sums * (centring * amplitude / noise)

        parts, spent, found = [], np.zeros(count), np.zeros(count)
        for used, kept, shapes, products in self._stretches:
            size = shapes.shape[1]
            gram = (grams[:, used] @ products).reshape(count, count, size, size).transpose(0, 2, 1, 3)
            root = dtrtri(dpotrf(gram.reshape(count * size, -1) + np.eye(count * size), lower=1)[0], 1)[0]
            pull = (sums[:, used] @ shapes).reshape(-1, 1).view(float)
            fitted = np.ascontiguousarray(root.T @ (root @ pull)).view(complex).reshape(count, size)
            parts.append(fitted @ shapes[kept].T)
            share = (kept.stop - kept.start) / len(shapes)
            spent += share * (1 - np.square(root).sum(axis=0)).reshape(count, size).sum(axis=1)
            found += share * power(fitted).sum(axis=1)
        spectra = (np.hstack(parts) * (amplitude * centring.conj())).astype(np.complex64)
        return fit_of((times @ spectra.view(np.float32)).view(np.complex64), spent.tolist(), found.tolist())


def fit_of(gain: np.ndarray, spent: list[float], found: list[float]) -> Fit:
    """From the degrees of freedom `spent` on each of T's shapes, and the energy `found` in it.

    MacKay's update ("Bayesian interpolation", 1992): a prior's variance is right when the two are equal. The
    variance of shape j goes as the Doppler to the 2 j.
    """
    changing = abs(sum(spent[1:])) + 1e-12
    order = sum(j * freedom for j, freedom in enumerate(spent)) / changing + 1e-12
    return Fit(gain, (spent[0], changing), (sum(found[1:]) / changing) ** (0.5 / max(order, 1)))


def nearest_cycles(cycles: float) -> int:
    return min(max(round(math.log(cycles / CYCLES[0], _CYCLES_STEP)), 0), len(CYCLES) - 1)


@lru_cache(maxsize=16)
def _frequency_shapes(carriers: tuple[int, ...], window: float) -> tuple[np.ndarray, np.ndarray]:
    """For delays spread evenly over `window` symbols about zero: the prolate spheroidal sequences."""
    values, vectors = np.linalg.eigh(np.sinc(np.subtract.outer(carriers, carriers) * window))
    kept = values > _LEAST_SHAPE * values[-1]
    shapes = vectors[:, kept] * np.sqrt(values[kept])
    return shapes, (shapes[:, :, None] * shapes[:, None, :]).reshape(len(shapes), -1)


@lru_cache(maxsize=512)
def time_shapes(symbols: int, cycles: int) -> tuple[np.ndarray, np.ndarray]:
    """The shapes at each symbol, by Nyström's interpolation, and their variances, greatest first."""
    values, vectors = _grid_shapes(cycles)
    covariance = j0(2 * np.pi * CYCLES[cycles] * np.subtract.outer(np.linspace(0, 1, symbols), _GRID))
    return np.ascontiguousarray(covariance @ vectors / np.sqrt(values), np.float32), values / len(_GRID)


@lru_cache(maxsize=len(CYCLES))
def _grid_shapes(cycles: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(j0(2 * np.pi * CYCLES[cycles] * np.subtract.outer(_GRID, _GRID)))
    kept = np.flatnonzero(values > 1e-9)[::-1]
    return values[kept], vectors[:, kept]

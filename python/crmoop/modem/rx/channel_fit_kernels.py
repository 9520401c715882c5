"""The twin of `channel_fit`."""

import math

import numpy as np

from ...dsp.kernel_math import phasor, scaled
from ...jit.engine import Doubles, Doubles2, Floats, Floats2, Ints, Points, callee, kernel
from ...model.waveform import Waveform
from .channel_fit import LEAST_WORTH, Cells, ChannelFit, Fit, fit_of, nearest_cycles, time_shapes


class CompiledChannelFit(ChannelFit):
    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform)
        self._unknowns = len(self._stretches) * self._stretches[0].shapes.shape[1]
        self._parts = []
        for used, kept, shapes, _ in self._stretches:
            first, second = np.tril_indices(shapes.shape[1])
            products = np.ascontiguousarray(shapes[:, first] * shapes[:, second])
            self._parts.append((np.ascontiguousarray(shapes.T), products, used.start, kept.start, kept.stop))

    def __call__(
        self, cells: Cells, amplitude: np.ndarray, noise: np.ndarray, delay: float, cycles: float
    ) -> Fit:
        times, variances = time_shapes(cells.length, nearest_cycles(cycles))
        centring = self._turns * (delay + self._late)
        grams, sums = _projections(*cells[:4], amplitude, noise, centring, times, variances, self._unknowns)
        spectra, tally = np.empty(sums.shape), np.zeros((2, len(sums) // 2))
        for part in self._parts:
            _fit_stretch(grams, sums, *part, spectra, tally)
        return fit_of(_gain(spectra, amplitude, centring, times), *tally.tolist())


@kernel
def _projections(
    symbols: Ints,
    columns: Ints,
    seen: Points,
    energy: Floats,
    amplitude: Doubles,
    noise: Doubles,
    centring: Doubles,
    times: Floats2,
    variances: Doubles,
    unknowns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """On each carrier, for the shapes in time that are worth it: their products' sums, and the cells' sums.

    The first has a row for each pair of shapes, and the second a real and an imaginary row for each shape.
    """
    carriers, snr, count = len(noise), 0.0, 0
    weight, turning = np.empty(carriers), np.empty(carriers, np.complex128)
    for k in range(carriers):
        weight[k] = amplitude[k] ** 2 / noise[k]
        turning[k] = scaled(np.complex128(phasor(centring[k])), amplitude[k] / noise[k])
    for cell in range(len(symbols)):
        snr += weight[columns[cell]] * energy[cell] / unknowns
    for variance in variances:
        count += variance * snr > LEAST_WORTH
    count = min(max(count, 2), len(variances))
    grams, sums = np.zeros((count * (count + 1) // 2, carriers)), np.zeros((2 * count, carriers))
    for cell in range(len(symbols)):
        symbol, k, pair = np.uint64(symbols[cell]), np.uint64(columns[cell]), 0
        value, worth = seen[cell] * turning[k], energy[cell] * weight[k]
        for i in range(count):
            sums[2 * i, k] += times[symbol, i] * value.real
            sums[2 * i + 1, k] += times[symbol, i] * value.imag
            for j in range(i + 1):
                grams[pair + j, k] += worth * times[symbol, i] * times[symbol, j]
            pair += i + 1
    return grams, sums


@kernel
def _fit_stretch(
    grams: Doubles2,
    sums: Doubles2,
    shapes: Doubles2,
    products: Doubles2,
    first: int,
    kept_from: int,
    kept_to: int,
    spectra: Doubles2,
    tally: Doubles2,
) -> None:
    """Write its kept carriers of `spectra`, and add to each shape's freedom spent and energy found."""
    (size, used), count = shapes.shape, len(sums) // 2
    order, share = count * size, (kept_to - kept_from) / used
    matrix, block = np.empty((order, order)), np.empty(products.shape[1])
    for i in range(count):
        for j in range(i + 1):
            block[:] = 0
            for k in range(used):
                _add(block, grams[i * (i + 1) // 2 + j, first + k], products[k])
            for a in range(size):
                for b in range(a + 1):
                    value = block[a * (a + 1) // 2 + b] + (i == j and a == b)
                    matrix[i * size + a, j * size + b] = matrix[i * size + b, j * size + a] = value
    root = _inverse_root(matrix)
    for n in range(order):
        tally[0, n // size] += share * (1 - _dot(root[n, n:], root[n, n:]))
    for part in range(2):
        half = np.zeros(order)
        for n in range(order):
            _add(half[n:], _dot(shapes[n % size], sums[n // size * 2 + part, first:]), root[n, n:])
        for i in range(count):
            spectrum = spectra[2 * i + part, first + kept_from : first + kept_to]
            spectrum[:] = 0
            for n in range(i * size, (i + 1) * size):
                fitted = _dot(root[n, n:], half[n:])
                tally[1, i] += share * fitted * fitted
                _add(spectrum, fitted, shapes[n - i * size, kept_from:])


@callee
def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular U for which U Uᵀ is the inverse. It overwrites `matrix` with a Cholesky factor."""
    order = len(matrix)
    root = np.zeros((order, order))
    for i in range(order):
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * root[j, j]
        root[i, i] = 1 / math.sqrt(matrix[i, i] - _dot(matrix[i, :i], matrix[i]))
        for j in range(i):
            total = 0.0
            for k in range(np.uint64(j), np.uint64(i)):
                total -= matrix[i, k] * root[j, k]
            root[j, i] = total * root[i, i]
    return root


@callee
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Over the length of the `first`."""
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@callee
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for n in range(len(total)):
        total[n] += factor * values[n]


@kernel
def _gain(spectra: Doubles2, amplitude: Doubles, centring: Doubles, times: Floats2) -> np.ndarray:
    count, carriers = len(spectra) // 2, len(amplitude)
    parts, gain = np.empty((count, 2 * carriers), np.float32), np.zeros((len(times), carriers), np.complex64)
    for k in range(carriers):
        turning = scaled(np.complex128(phasor(-centring[k])), amplitude[k])
        for i in range(count):
            value = complex(spectra[2 * i, k], spectra[2 * i + 1, k]) * turning
            parts[i, 2 * k], parts[i, 2 * k + 1] = value.real, value.imag
    axes = gain.view(np.float32)
    for symbol in range(len(times)):
        for i in range(count):
            weight = times[symbol, i]
            for n in range(2 * carriers):
                axes[symbol, n] += weight * parts[i, n]
    return gain

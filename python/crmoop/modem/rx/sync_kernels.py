"""The twin of `phy.sync`, `matched_search` and `symbols`: from the stream to the carriers of a frame."""

import numpy as np
from scipy import fft

from ...dsp.fourier import compiled_passes, transform
from ...dsp.kernel_math import TINY, angle, norm, phasor, scaled
from ...jit.engine import Doubles, Floats, Gains, Ints, Points, Points2, kernel
from ..frame.layout import Layout
from .matched_search import QUIETEST, WHITENING, MatchedSearch
from .symbols import SPUR_STRIDE, Symbols
from .sync import Synchroniser


class CompiledSynchroniser(Synchroniser):
    def spectra(
        self,
        samples: np.ndarray,
        rows: int,
        offset: float,
        first_row: int = 0,
        spur: complex = 0j,
        unit: float = 1.0,
    ) -> np.ndarray:
        if len(samples) < (rows - 1) * self._step + self.window_len:
            raise IndexError(f"{len(samples)} samples do not hold {rows} symbols")
        windows = _windows(samples, rows, offset, first_row, spur, unit, self._size, self._step, self._rise)
        return _carriers(transform(windows), self._bins)

    def _likeness(self, samples: np.ndarray) -> np.ndarray:
        windows = _hops(samples, self._starts, self._window)
        return _likeness(transform(windows), self._band)

    def match(self, gains: np.ndarray) -> tuple[int, int] | None:
        responses = transform(_unit_spectra(gains, self._bins, self._size), True, 1 / self._size)
        row, share, delay = _shortest(responses, self._delays, self.spread, self._gap)
        is_channel = share * self._size / len(self._bins) > self._short
        return (row, round(delay - self.early)) if is_channel else None

    def mean_delay(self, gain: np.ndarray) -> float:
        return (
            _mean_step(gain.astype(complex, copy=False), self._pairs) * self._size / (2 * np.pi * self._gap)
        )


class CompiledMatchedSearch(MatchedSearch):
    def _shares(self, samples: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
        spectrum = fft.fft(_turned(samples, -2 * np.pi * offset / self._size, self._length), overwrite_x=True)
        both = _whitened(spectrum, self._band, self._filter, WHITENING * self._length // self._size)
        count = len(samples) - self._span - self._sync.spread
        return _shares(
            fft.ifft(both, overwrite_x=True), count, self._span, self._sync.spread, self._occupancy
        )


class CompiledSymbols(Symbols):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, CompiledSynchroniser, CompiledMatchedSearch)
        compiled_passes()  # now, and not in mid-stream

    def _mean_and_deviation(self, samples: np.ndarray) -> tuple[complex, float]:
        return _mean_and_deviation(samples)


@kernel
def _windows(
    samples: Points,
    rows: int,
    offset: float,
    first_row: int,
    spur: complex,
    unit: float,
    size: int,
    step: int,
    rise: Doubles,
) -> np.ndarray:
    turn, taper, dc = -2 * np.pi * offset / size, len(rise), np.complex64(spur)
    shape, windows = np.empty(size + taper, np.complex64), np.empty((rows, size), np.complex64)
    for n in range(size + taper):
        shape[n] = scaled(phasor(turn * n), np.float32(1 / (size * unit)))
    for n in range(taper):
        shape[n], shape[size + n] = shape[n] * rise[n], shape[size + n] * (1 - rise[n])
    for row in range(rows):
        heading, symbol, window = phasor(turn * step * (first_row + row)), samples[row * step :], windows[row]
        for n in range(size):
            window[n] = (symbol[n] - dc) * shape[n] * heading
        for n in range(taper):
            window[n] += (symbol[size + n] - dc) * shape[size + n] * heading
    return windows


@kernel
def _carriers(spectra: Points2, bins: Ints) -> np.ndarray:
    carriers = np.empty((len(spectra), len(bins)), np.complex64)
    for row in range(len(spectra)):
        for k in range(len(bins)):
            carriers[row, k] = spectra[row, np.uint64(bins[k])]
    return carriers


@kernel
def _hops(samples: Points, starts: Ints, window: Floats) -> np.ndarray:
    windows = np.empty((len(starts), len(window)), np.complex64)
    for hop in range(len(starts)):
        part = samples[starts[hop] :]
        for n in range(len(window)):
            windows[hop, n] = scaled(part[n], window[n])
    return windows


@kernel
def _likeness(spectra: Points2, band: Ints) -> np.ndarray:
    likeness = np.empty(len(spectra) - 2, np.complex128)
    for hop in range(len(likeness)):
        total = np.complex64(0)
        for k in band:
            early, late = spectra[hop, np.uint64(k)], spectra[hop + 2, np.uint64(k)]
            total += scaled(late * early.conjugate(), np.float32(2) / (norm(late) + norm(early) + TINY))
        likeness[hop] = scaled(total, 1 / len(band))
    return likeness


@kernel
def _unit_spectra(gains: Points2, bins: Ints, size: int) -> np.ndarray:
    spectra = np.zeros((len(gains), size), np.complex64)
    for row in range(len(gains)):
        for k in range(len(bins)):
            gain = np.complex128(gains[row, k])
            spectra[row, bins[k]] = scaled(gain, 1 / (np.sqrt(norm(gain)) + TINY))
    return spectra


@kernel
def _shortest(responses: Points2, delays: Ints, spread: int, gap: int) -> tuple[int, float, float]:
    """The row that has the most energy within `spread` samples; that energy, and its mean delay."""
    size = responses.shape[1]
    best_row, best_before, most = 0, 0, 0.0
    for row in range(len(responses)):
        energy = 0.0
        for n in range(spread):
            energy += norm(responses[row, n])
        for before in range(size):
            ahead = before + spread - size * (before + spread >= size)
            energy += norm(responses[row, ahead]) - norm(responses[row, before])
            if energy > most and (gap == 1 or abs(delays[before] + spread // 2) <= size / 2 / gap):
                best_row, best_before, most = row, before, energy
    moment = 0.0
    for delay in range(delays[best_before] + 1, delays[best_before] + spread + 1):
        moment += delay * norm(responses[best_row, delay % size])
    return best_row, most, moment / most


@kernel
def _mean_step(gain: Gains, pairs: Ints) -> float:
    step = 0j
    for k in pairs:
        step += gain[k + 1] * gain[k].conjugate()
    return -angle(step)


@kernel
def _turned(samples: Points, turn: float, length: int) -> np.ndarray:
    turned = np.zeros(length, np.complex64)
    for n in range(len(samples)):
        turned[n] = samples[n] * phasor(turn * np.int32(n))
    return turned


@kernel
def _whitened(spectrum: Points, band: Floats, matched: Points, width: int) -> np.ndarray:
    """The whitened spectrum, and that through the `matched` filter."""
    size = len(spectrum)
    level, both = np.empty(size, np.float32), np.empty((2, size), np.complex64)
    total = most = 0.0
    for k in range(width):
        total += norm(spectrum[k - width // 2])
    for k in range(size):
        level[k], most = total / width, max(most, total / width)
        behind = k - width // 2
        total += norm(spectrum[behind + width - size * (behind + width >= size)]) - np.float64(
            norm(spectrum[behind])
        )
    floor = np.float32(1e-9 * most)
    for k in range(size):
        both[0, k] = scaled(spectrum[k], band[k] / np.sqrt(abs(level[k]) + floor))
        both[1, k] = both[0, k] * matched[k]
    return both


@kernel
def _shares(
    both: Points2, count: int, span: int, spread: int, occupancy: float
) -> tuple[np.ndarray, np.ndarray]:
    size = both.shape[1]
    energy, response, shares = np.empty(size), np.empty(size), np.empty(count)
    spanned = within = total = 0.0
    for n in range(size):
        energy[n], response[n] = norm(both[0, n]), norm(both[1, n])
        total += energy[n]
        spanned += energy[n] * (n < span)
        within += response[n] * (n < spread)
    for n in range(count):
        spanned += energy[n + span] - energy[n]
        within += response[n + spread] - response[n]
        shares[n] = within * occupancy / (spanned + QUIETEST * span * total / size)
    return shares, response


@kernel
def _mean_and_deviation(samples: Points) -> tuple[complex, float]:
    real = imag = np.float32(0)
    for n in range(len(samples)):
        real, imag = real + samples[n].real, imag + samples[n].imag
    mean, deviation = complex(real / len(samples), imag / len(samples)), 0.0
    for n in range(0, len(samples), SPUR_STRIDE):
        deviation += np.sqrt(norm(samples[n] - mean))
    return mean, deviation / ((len(samples) - 1) // SPUR_STRIDE + 1)

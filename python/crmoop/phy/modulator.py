"""From a frame's points to the samples of its burst."""

import numpy as np

from ..loading.loops.engine import is_compiled
from ..model.waveform import Waveform
from .energy import as_argument
from .fourier import compiled_passes, transform
from .layout import TAIL_LEN
from .loops import modulator

#: The cancellers' places in a per-subcarrier vector, and a row of `fft_len` weights for each.
Weights = tuple[np.ndarray, np.ndarray]


class Modulator:
    """What `subcarrier_scaler`, the stock inverse FFT and the stock cyclic prefixer do, in one step.

    The prefixer's window is a raised cosine: over the first r - 1 samples of a prefix, for a rolloff of r,
    the symbol rises as (1 - cos(π n / r)) / 2 while the one before it runs on and falls.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._columns = np.array(waveform.carriers, np.int64) % waveform.fft_len  # in FFT order
        steps = np.arange(1, waveform.flank_len + 1) / (waveform.flank_len + 1)
        self._rise = np.repeat((1 - np.cos(np.pi * steps)) / 2, 2).astype(np.float32)  # for I and for Q
        self._is_compiled = is_compiled(modulator)
        compiled_passes()  # now, and not in mid-stream

    def burst(
        self, points: np.ndarray, amplitudes: np.ndarray, cancellers: Weights | None, quiet_symbols: int
    ) -> np.ndarray:
        """`points` has a row for each symbol, and like `amplitudes` a column for each carrier in use."""
        waveform, size = self._waveform, self._waveform.fft_len
        if not points.shape[1:] == amplitudes.shape == self._columns.shape:
            raise ValueError(
                f"points and amplitudes must have a column for each of {len(self._columns)} carriers"
            )
        grid = self._scattered(points, amplitudes)
        if cancellers:
            bins, theta = cancellers
            grid[:, (bins - size // 2) % size] = grid @ np.fft.ifftshift(theta, axes=1).T.astype(np.complex64)
        length = (len(points) + quiet_symbols) * waveform.symbol_len + waveform.flank_len + TAIL_LEN
        burst = np.empty(length, np.complex64)
        symbols = transform(grid, inverse=True).view(np.float32)
        add_prefixes = modulator.add_prefixes if self._is_compiled else _add_prefixes
        add_prefixes(symbols, 2 * waveform.cp_len, self._rise, burst.view(np.float32))
        return burst

    def _scattered(self, points: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        size = self._waveform.fft_len
        if self._is_compiled:
            return modulator.scatter(
                as_argument(points, np.complex64), as_argument(amplitudes, float), self._columns, size
            )
        grid = np.zeros((len(points), size), np.complex64)
        grid[:, self._columns] = points * amplitudes.astype(np.float32)
        return grid


def _add_prefixes(symbols: np.ndarray, prefix: int, rise: np.ndarray, parts: np.ndarray) -> None:
    (count, size), flank = symbols.shape, len(rise)
    rows, rest = parts[: count * (prefix + size)].reshape(count, -1), parts[count * (prefix + size) :]
    rows[:, prefix:], rows[:, :prefix], rest[:] = symbols, symbols[:, size - prefix :], 0
    falling = symbols[:, :flank] * (1 - rise)
    rows[:, :flank] *= rise
    rows[1:, :flank] += falling[:-1]
    rest[:flank] = falling[-1]

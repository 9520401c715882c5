"""From a frame's points to the samples of its burst."""

import numpy as np

from ..model.waveform import Waveform
from .fourier import compiled_passes, transform
from .layout import TAIL_LEN

#: The cancellers' places in a per-subcarrier vector, and a row of `fft_len` weights for each.
Weights = tuple[np.ndarray, np.ndarray]

_MOST_RUNS = 8  # of adjacent carriers. With more, one indexed assignment is quicker than a slice for each


class Modulator:
    """What `subcarrier_scaler`, the stock inverse FFT and the stock cyclic prefixer do, in one step.

    The prefixer's window is a raised cosine: over the first r - 1 samples of a prefix, for a rolloff of r,
    the symbol rises as (1 - cos(π n / r)) / 2 while the one before it runs on and falls.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, size = waveform, waveform.fft_len
        self._columns = np.array(waveform.carriers) % size  # in FFT order
        starts = np.flatnonzero(np.diff(self._columns, prepend=-2) != 1).tolist()
        self._runs = [
            (slice(2 * start, 2 * stop), slice(2 * first, 2 * (first + stop - start)))
            for start, stop, first in zip(
                starts, [*starts[1:], len(self._columns)], self._columns[starts].tolist(), strict=True
            )
        ]
        steps = np.arange(1, waveform.flank_len + 1) / (waveform.flank_len + 1)
        self._rise = np.repeat((1 - np.cos(np.pi * steps)) / 2, 2).astype(np.float32)  # for I and for Q
        self._fall = 1 - self._rise
        self._grid = np.zeros((0, size), np.complex64)
        compiled_passes()  # now, and not in mid-stream

    def burst(
        self, points: np.ndarray, amplitudes: np.ndarray, cancellers: Weights | None, quiet_symbols: int
    ) -> np.ndarray:
        """`points` has a row for each symbol, and like `amplitudes` a column for each carrier in use."""
        waveform, count = self._waveform, len(points)
        grid = self._scaled(points, amplitudes)
        if cancellers:
            bins, theta = cancellers
            weights = np.fft.ifftshift(theta, axes=1).T.astype(np.complex64)
            grid = grid.copy()  # ours keeps its zeros, wherever these cancellers are
            grid[:, (bins - waveform.fft_len // 2) % waveform.fft_len] = grid @ weights
        symbols = transform(grid, inverse=True).view(np.float32)
        step, prefix, flank = 2 * waveform.symbol_len, 2 * waveform.cp_len, len(self._rise)
        length = (count + quiet_symbols) * step + flank + 2 * TAIL_LEN
        parts = np.empty(max(length, (count + 1) * step), np.float32)
        parts[count * step :] = 0
        rows = parts[: (count + 1) * step].reshape(-1, step)
        rows[:-1, prefix:], rows[:-1, :prefix] = symbols, symbols[:, symbols.shape[1] - prefix :]
        if flank:
            rows[:-1, :flank] *= self._rise
            rows[1:, :flank] += symbols[:, :flank] * self._fall
        return parts[:length].view(np.complex64)

    def _scaled(self, points: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The symbols in FFT order."""
        if len(points) > len(self._grid):
            self._grid = np.zeros((len(points), self._waveform.fft_len), np.complex64)
        grid = self._grid[: len(points)]
        source, factors = points.view(np.float32), amplitudes.astype(np.float32).repeat(2)
        if len(self._runs) > _MOST_RUNS:
            grid[:, self._columns] = (source * factors).view(np.complex64)
        else:
            target = grid.view(np.float32)
            for ours, theirs in self._runs:
                np.multiply(source[:, ours], factors[ours], out=target[:, theirs])
        return grid

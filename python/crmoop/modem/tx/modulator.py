"""From a frame's points to the samples of its burst."""

import numpy as np

from ...dsp import fourier_kernels
from ...dsp.fourier import has_tables, tables_for, transform
from ...jit import as_argument, load_kernels, replaced_by
from ...model.leakage import pulse
from ...model.waveform import Waveform
from ..frame.layout import TAIL_LEN
from . import modulator_kernels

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
        self._rise = np.repeat(pulse(waveform)[: waveform.flank_len], 2).astype(np.float32)  # for I and for Q
        self._tables = tables_for(waveform.fft_len)
        load_kernels(fourier_kernels, modulator_kernels)

    def burst(
        self, points: np.ndarray, amplitudes: np.ndarray, cancellers: Weights | None, quiet_symbols: int
    ) -> np.ndarray:
        """`points` has a row for each symbol, and like `amplitudes` a column for each carrier in use."""
        waveform = self._waveform
        size = self._waveform.fft_len
        if not points.shape[1:] == amplitudes.shape == self._columns.shape:
            raise ValueError(
                f"points and amplitudes must have a column for each of {len(self._columns)} carriers"
            )
        points = as_argument(points, np.complex64)
        factors = amplitudes.astype(np.float32)
        columns = self._columns
        if cancellers:  # as further carriers, which replace any in their places
            bins, theta = cancellers
            weights = (theta[:, waveform.bins] * amplitudes).T.astype(np.complex64)
            points = np.hstack([points, points @ weights])
            factors = np.append(factors, np.ones(len(bins), np.float32))
            columns = np.append(columns, (bins - size // 2) % size)
        length = (len(points) + quiet_symbols) * waveform.symbol_len + waveform.flank_len + TAIL_LEN
        burst = np.empty(length, np.complex64)
        parts = burst.view(np.float32)
        _modulate(points, factors, columns, 2 * size, 2 * waveform.cp_len, self._rise, parts, *self._tables)
        return burst


@replaced_by(modulator_kernels.modulate, when=has_tables)
def _modulate(
    points: np.ndarray,
    amplitudes: np.ndarray,
    columns: np.ndarray,
    size: int,
    prefix: int,
    rise: np.ndarray,
    parts: np.ndarray,
    *tables: np.ndarray,
) -> None:
    """Lay the symbols end to end in `parts`, with zeros behind them. `size` and `prefix` count floats."""
    count = len(points)
    grid = np.zeros((count, size // 2), np.complex64)
    grid[:, columns] = points * amplitudes
    symbols = transform(grid, inverse=True).view(np.float32)

    end = count * (prefix + size)
    rows = parts[:end].reshape(count, -1)
    rows[:, prefix:] = symbols
    rows[:, :prefix] = symbols[:, size - prefix :]
    parts[end:] = 0

    flank = len(rise)
    falling = symbols[:, :flank] * (1 - rise)
    rows[:, :flank] *= rise
    rows[1:, :flank] += falling[:-1]
    parts[end : end + flank] = falling[-1]

"""From a frame's points to the samples of its burst."""

import numpy as np

from ...dsp.energy import as_argument
from ...dsp.fourier import compiled_passes, tables_for, transform
from ...jit.engine import is_compiled
from ...model.leakage import pulse
from ...model.waveform import Waveform
from ..frame.layout import TAIL_LEN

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
        self._tables, self._kernel = tables_for(waveform.fft_len), None
        if compiled_passes() and self._tables:
            from . import modulator_kernels as modulator  # here, since it imports Numba

            self._kernel = modulator.modulate if is_compiled(modulator) else None

    def burst(
        self, points: np.ndarray, amplitudes: np.ndarray, cancellers: Weights | None, quiet_symbols: int
    ) -> np.ndarray:
        """`points` has a row for each symbol, and like `amplitudes` a column for each carrier in use."""
        waveform, size = self._waveform, self._waveform.fft_len
        if not points.shape[1:] == amplitudes.shape == self._columns.shape:
            raise ValueError(
                f"points and amplitudes must have a column for each of {len(self._columns)} carriers"
            )
        points, factors, columns = (
            as_argument(points, np.complex64),
            amplitudes.astype(np.float32),
            self._columns,
        )
        if cancellers:  # as further carriers, which replace any in their places
            bins, theta = cancellers
            weights = (theta[:, waveform.bins] * amplitudes).T.astype(np.complex64)
            points = np.hstack([points, points @ weights])
            factors = np.append(factors, np.ones(len(bins), np.float32))
            columns = np.append(columns, (bins - size // 2) % size)
        length = (len(points) + quiet_symbols) * waveform.symbol_len + waveform.flank_len + TAIL_LEN
        burst = np.empty(length, np.complex64)
        shaping = 2 * waveform.cp_len, self._rise, burst.view(np.float32)
        if self._kernel and self._tables:
            self._kernel(points, factors, columns, *shaping, *self._tables)
        else:
            grid = np.zeros((len(points), size), np.complex64)
            grid[:, columns] = points * factors
            _add_prefixes(transform(grid, inverse=True).view(np.float32), *shaping)
        return burst


def _add_prefixes(symbols: np.ndarray, prefix: int, rise: np.ndarray, parts: np.ndarray) -> None:
    (count, size), flank = symbols.shape, len(rise)
    rows, rest = parts[: count * (prefix + size)].reshape(count, -1), parts[count * (prefix + size) :]
    rows[:, prefix:], rows[:, :prefix], rest[:] = symbols, symbols[:, size - prefix :], 0
    falling = symbols[:, :flank] * (1 - rise)
    rows[:, :flank] *= rise
    rows[1:, :flank] += falling[:-1]
    rest[:flank] = falling[-1]

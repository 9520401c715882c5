"""A window onto a stream, addressed by sample count."""

import numpy as np

from ..jit import load_kernels
from . import energy_kernels
from .energy import peak

_LARGEST = 1e15  # squares of sums of samples must still fit in single precision
_LEAST_STORE = 1 << 16  # samples: enough that what is kept seldom has to be moved


class SampleBuffer:
    """Holds the samples from `forget_before`'s index to `end`. `lead_in` zeros precede sample 0."""

    def __init__(self, lead_in: int = 0) -> None:
        self.end = 0
        self._store = np.zeros(max(2 * lead_in, _LEAST_STORE), np.complex64)
        self._origin = -lead_in  # the index of store[0]
        self._first = -lead_in  # the index of the oldest sample kept
        load_kernels(energy_kernels)

    def append(self, samples: np.ndarray) -> None:
        """Add samples. Those that are not finite, or absurdly large, become zeros."""
        if self.end + len(samples) - self._origin > len(self._store):
            kept = self.read(self._first, self.end - self._first)
            size = max(len(self._store), 2 * (len(kept) + len(samples)))
            self._store = np.empty(size, np.complex64)
            self._origin = self._first
            self._store[: len(kept)] = kept
        added = self._store[self.end - self._origin :][: len(samples)]
        added[:] = samples
        if not peak(added) < _LARGEST:
            parts = added.view(np.float32)
            parts[~(np.abs(parts) < _LARGEST)] = 0
        self.end += len(samples)

    def read(self, start: int, length: int) -> np.ndarray:
        if not self._first <= start <= start + length <= self.end:
            raise IndexError(
                f"samples {start} to {start + length} are not within {self._first} to {self.end}"
            )
        return self._store[start - self._origin :][:length]

    def forget_before(self, index: int) -> None:
        self._first = min(max(self._first, index), self.end)

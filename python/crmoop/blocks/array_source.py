"""A block that streams the arrays of an iterator."""

from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio import gr

from .runtime.base import WORK_DONE, Guarded


class array_source(Guarded, gr.sync_block):
    """Ends when `arrays` does. It may wait for each one."""

    def __init__(self, arrays: Iterator[np.ndarray], dtype: type) -> None:
        gr.sync_block.__init__(self, "array_source", None, [dtype])
        self._arrays = arrays
        self._pending: np.ndarray = np.zeros(0, dtype)

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        while not len(self._pending):
            if (following := next(self._arrays, None)) is None:
                return WORK_DONE
            self._pending = following
        count = min(len(output_items[0]), len(self._pending))
        output_items[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

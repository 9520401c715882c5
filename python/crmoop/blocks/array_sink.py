"""A block that hands its stream to a function."""

from collections.abc import Callable, Sequence

import numpy as np
from gnuradio import gr

from .runtime.base import Guarded


class array_sink(Guarded, gr.sync_block):
    """Calls `take` with each stretch of items, which is valid until it returns."""

    def __init__(self, take: Callable[[np.ndarray], None], dtype: type) -> None:
        gr.sync_block.__init__(self, "array_sink", [dtype], None)
        self._take = take

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        self._take(input_items[0])
        return len(input_items[0])

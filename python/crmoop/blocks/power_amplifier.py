"""The power amplifier block."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from ..model.amplifier import Amplifier
from .base import Guarded


class power_amplifier(Guarded, gr.sync_block):
    """A simulated converter and amplifier: samples relative to full scale in, and |x|² in watts out."""

    def __init__(self, amplifier: Amplifier) -> None:
        gr.sync_block.__init__(self, "power_amplifier", [np.complex64], [np.complex64])
        self.set_amplifier(amplifier)

    def set_amplifier(self, amplifier: Amplifier) -> None:
        if not isinstance(amplifier, Amplifier):
            raise ValueError(f"amplifier must be an Amplifier, not a {type(amplifier).__name__}")
        self._amplifier = amplifier

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        amplifier = self._amplifier
        volts = np.float32(amplifier.full_scale_power**0.5)
        np.multiply(
            amplifier.apply(input_items[0]).view(np.float32), volts, out=output_items[0].view(np.float32)
        )
        return len(output_items[0])

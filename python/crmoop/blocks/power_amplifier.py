"""The power amplifier block."""

import numpy as np
from gnuradio import gr

from ..model.amplifier import Amplifier
from .runtime.base import OneToOne


class power_amplifier(OneToOne):
    """A simulated converter and amplifier: samples relative to full scale in, and |x|² in watts out."""

    def __init__(self, amplifier: Amplifier) -> None:
        gr.basic_block.__init__(self, "power_amplifier", [np.complex64], [np.complex64])
        self.set_amplifier(amplifier)

    def set_amplifier(self, amplifier: Amplifier) -> None:
        if not isinstance(amplifier, Amplifier):
            raise ValueError(f"amplifier must be an Amplifier, not a {type(amplifier).__name__}")
        self._amplifier = amplifier

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        amplifier = self._amplifier
        volts = np.float32(amplifier.full_scale_power**0.5)
        np.multiply(amplifier.apply(source).view(np.float32), volts, out=target.view(np.float32))

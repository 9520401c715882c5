"""The power amplifier block."""

import numpy as np
from gnuradio import gr

from ..jit import as_argument, load_kernels, replaced_by
from ..model.amplifier import Amplifier
from ..simulation import channel_kernels
from .runtime.base import OneToOne


class power_amplifier(OneToOne):
    """A simulated converter, mixer and power amplifier. `Amplifier` gives the equation.

    Inputs:
        - stream: complex samples, relative to full scale.

    Outputs:
        - stream: the antenna signal, with |x|² in watts.

    Args:
        amplifier: What to simulate.
    """

    def __init__(self, amplifier: Amplifier) -> None:
        gr.basic_block.__init__(self, "power_amplifier", [np.complex64], [np.complex64])
        self.set_amplifier(amplifier)
        load_kernels(channel_kernels)

    def set_amplifier(self, amplifier: Amplifier) -> None:
        """Simulate another amplifier from now on."""
        if not isinstance(amplifier, Amplifier):
            raise ValueError(f"amplifier must be an Amplifier, not a {type(amplifier).__name__}")
        self._amplifier = amplifier

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        amplifier = self._amplifier
        volts = np.float32(amplifier.full_scale_power**0.5)
        if amplifier.only_clips:
            parts = as_argument(source[: len(target)], np.complex64).view(np.float32)
            _clip_and_scale(parts, float(volts), target[: len(source)].view(np.float32))
        else:
            np.multiply(amplifier.apply(source).view(np.float32), volts, out=target.view(np.float32))


@replaced_by(channel_kernels.clip_and_scale)
def _clip_and_scale(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    np.multiply(source.clip(-1, 1), np.float32(factor), out=target)

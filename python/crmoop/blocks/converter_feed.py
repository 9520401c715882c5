"""The block between a transmitter and a SoapySDR sink."""

import math
import mmap

import numpy as np
from gnuradio import gr

from .runtime.base import OneToOne

_RAIL = 1 - 2.0**-12  # the most that no driver's cast takes past its largest integer
_BUFFER_TIME = 2e-3  # seconds of samples behind it, which a new limit cannot reach
_PAGE = mmap.PAGESIZE // gr.sizeof_gr_complex  # a buffer is whole pages


class converter_feed(OneToOne):
    """Makes a driver's bare cast to integers into the converter that the limiter allows for.

    A cast wraps round at full scale, so I and Q are clipped. It also truncates, which makes twice the noise
    of rounding: for a driver that multiplies by `cast_steps`, half a step is added, away from zero.
    `signal_end` counts the samples up to the last that was not zero. Tags are dropped.
    """

    def __init__(self, samp_rate: float, cast_steps: int | None = None) -> None:
        gr.basic_block.__init__(self, "converter_feed", [np.complex64], [np.complex64])
        self._half_step = np.float32(0.5 / cast_steps if cast_steps else 0)
        self.buffer = max(math.ceil(_BUFFER_TIME * samp_rate / _PAGE), 2) * _PAGE
        self.signal_end = 0
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.gateway.set_max_output_buffer(0, self.buffer)

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        parts = source.view(np.float32)
        rounding = parts + self._half_step * np.sign(parts) if self._half_step else parts
        np.clip(rounding, -_RAIL, _RAIL, out=target.view(np.float32))
        if len(source) and (source[-1] or parts.any()):
            count = len(source) if source[-1] else int(np.flatnonzero(source)[-1]) + 1
            self.signal_end = self.gateway.nitems_read(0) + count

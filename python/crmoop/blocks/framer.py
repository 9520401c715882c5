"""The block that turns packets into frames of unit-power subcarriers."""

import numpy as np

from ..model.waveform import Waveform
from .frame_source import FrameSource, LinkOptions
from .messages import Pmt


class framer(FrameSource):
    """`adaptive_tx` up to the scaler, for a chain of your own. That block describes the arguments and ports.

    It emits one burst, a frame or a stretch of zeros, for each message on `sent`, which comes from
    `burst_limiter`. So frames do not pile up in buffers, where a new limit could not reach them.
    """

    def __init__(
        self,
        waveform: Waveform,
        target_per: float,
        max_bits: int,
        queue_len: int,
        quiet_time: float,
        timeout: float,
        external_clock: bool,
        seed: int | None,
        open_loop: bool = False,
    ) -> None:
        item = (np.complex64, (waveform.fft_len,))
        link = LinkOptions(
            target_per, max_bits, queue_len, quiet_time, timeout, external_clock, seed, open_loop
        )
        super().__init__(item, waveform, link)
        self.open_input("sent", self._take_credit)

    def _take_credit(self, message: Pmt) -> None:
        self._may_send = True

    def _next_burst(self) -> tuple[np.ndarray, int]:
        frame, self._may_send = self._next_frame(), False
        symbols = self._idle_symbols if frame is None else frame.symbols + self._quiet_symbols
        burst = np.zeros((symbols, self._waveform.fft_len), np.complex64)
        if frame is not None:
            burst[: frame.symbols, self._waveform.bins] = frame.points
        return burst, self.builder.format.samples(symbols)

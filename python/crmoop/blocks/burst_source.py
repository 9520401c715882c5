"""The working part of `adaptive_tx`: packets in, bursts of samples out."""

import math
import mmap
import time
from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.waveform import Waveform
from ..modem.tx.modulator import Modulator
from ..protection.burst_gate import BurstGate
from .frame_source import FrameSource, LinkOptions
from .subcarrier_scaler import ABSURD, usable_full_scale

_LEAD_TIME = 7.2e-3  # of samples still unread when the next frame is built: the time there is to build it
_PROMISED_REACTION = 0.02
_SOLVING_TIME = 3e-3  # of that
_PAGE = mmap.PAGESIZE // gr.sizeof_gr_complex
_DEFAULT_BUFFER = 8192  # GNU Radio's, in complex samples


class burst_source(FrameSource):
    """Builds, modulates and limits each frame on one thread.

    Its samples are those of `framer`, `subcarrier_scaler`, the stock inverse FFT and prefixer, and
    `burst_limiter` in a row. As five blocks, they spend more time handing a frame on than making it.
    """

    def __init__(
        self,
        waveform: Waveform,
        full_scale_power: float,
        amplifier: Amplifier | None,
        drop_idle: bool,
        link: LinkOptions,
    ) -> None:
        super().__init__(np.complex64, waveform, link)
        self._gate = BurstGate(waveform.samp_rate, full_scale_power, amplifier, self.warn)
        self._modulator, self._drop_idle = Modulator(waveform), drop_idle
        self._most_watts = min(self._most_watts, ABSURD * self._gate.full_scale)
        layout = self.builder.format
        self._zeros = np.zeros(layout.samples(self._idle_symbols), np.complex64)
        self.max_burst_len = layout.samples(self.max_symbols)
        # The buffer holds a whole burst, since a tagged-stream block reads no less. Samples in it are out of
        # a new limit's reach, so the next frame waits until it is half empty, unless a clock holds it.
        frame_time = layout.max_symbols * waveform.symbol_time
        lead = min(_LEAD_TIME, _PROMISED_REACTION - _SOLVING_TIME - frame_time) * waveform.samp_rate
        least = (2 if self.external_clock else 1) * (self.max_burst_len + 1)
        self._buffer_len = max(math.ceil(least / _PAGE), int(2 * lead / _PAGE)) * _PAGE
        self._room_for_next = 1 if self.external_clock else self._buffer_len // 2
        reaction = frame_time + self._room_for_next / waveform.samp_rate
        if reaction > _PROMISED_REACTION:
            self.warn(
                f"symbols of {waveform.symbol_time * 1e3:.2g} ms make long frames: a new primary user may "
                f"wait {math.ceil(reaction * 1e3)} ms for its limit, not 20 ms. "
                "Lower fft_len or raise samp_rate."
            )
        if waveform.cp_len == waveform.fft_len:
            self.warn(
                "a prefix as long as fft_len leaves a receiver unsure where frames start. Lower cp_len."
            )
        self._size_buffer()

    def _size_buffer(self) -> None:
        """Again after each run: GNU Radio notes the size as a maximum, which then overrides the minimum."""
        self.set_max_output_buffer(0, self._buffer_len if self._buffer_len < _DEFAULT_BUFFER else -1)
        self.set_min_output_buffer(0, self._buffer_len)

    def stop(self) -> bool:
        self._size_buffer()
        return super().stop()

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        count = super().general_work(input_items, output_items)
        self.gateway.set_min_noutput_items(1 if len(self._pending) else self._room_for_next)
        return count

    def _next_burst(self) -> tuple[np.ndarray, int]:
        frame, terms = self._next_frame(self._gate.obstacle), self._terms
        if frame is None or terms is None:
            return self._pause(), len(self._zeros)
        full_scale = usable_full_scale(self._gate.full_scale, terms.limits.full_scale, frame.power)
        amplitudes = np.sqrt(frame.power / full_scale)
        burst = self._modulator.burst(frame.points, amplitudes, terms.cancellers, self._quiet_symbols)
        self.builder.link.turned_down(frame.header.number, self._gate.limit(burst, terms.limits))
        return burst, len(burst)

    def _pause(self) -> np.ndarray:
        """At the end, zeros pass in spite of `drop_idle`, to push the last frame through what follows."""
        if not self._drop_idle or self._ends < math.inf:
            self._gate.pause(len(self._zeros))
            return self._zeros
        time.sleep(len(self._zeros) / self._waveform.samp_rate)  # not booked: a radio's buffer may close it
        self.nudge()  # a source that gives nothing is not asked again until a message comes
        return self._zeros[:0]

"""What `adaptive_tx` and `transceiver` share: the way from a framer to bursts of samples."""

import math
import mmap
from functools import partial

from gnuradio import digital, fft, gr

from ..model.amplifier import Amplifier
from ..phy.layout import TAIL_LEN
from .burst_limiter import burst_limiter
from .framer import framer
from .messages import LENGTH_TAG
from .runtime.composite import Composite
from .subcarrier_scaler import subcarrier_scaler

_LEAD_TIME = 7.2e-3  # of samples still unread when the next frame is built: the time there is to build it
_PROMISED_REACTION = 0.02
_SOLVING_TIME = 3e-3  # of that
_PAGE = mmap.PAGESIZE // gr.sizeof_gr_complex
_DEFAULT_BUFFER = 8192  # GNU Radio's, in complex samples


def _forget_burst(block: gr.basic_block) -> None:
    """A tagged-stream block that was stopped in mid-burst still expects its length. This clears that."""
    block.check_topology(0, 0)
    block.check_topology(1, 1)


class TransmitChain(Composite):
    """A framer, the scaler, the stock IFFT and prefixer, and the burst limiter, in front of its output."""

    def _assemble(
        self, first: framer, full_scale_power: float, amplifier: Amplifier | None, drop_idle: bool
    ) -> None:
        self._framer, waveform = first, first.builder.format.waveform
        size = waveform.fft_len
        self._scaler = subcarrier_scaler(size, full_scale_power, LENGTH_TAG)
        inverse_fft = fft.fft_vcc(size, False, [], True)
        rolloff = waveform.rolloff if waveform.flank_len else 0
        prefixer = digital.ofdm_cyclic_prefixer(size, waveform.symbol_len, rolloff, LENGTH_TAG)
        self._limiter = burst_limiter(
            waveform.samp_rate, full_scale_power, amplifier=amplifier, drop_idle=drop_idle, padding=TAIL_LEN
        )
        symbols = 2 * self._framer.max_symbols + 2  # a block is offered at most half its buffer
        samples = self._framer.builder.format.samples(symbols)
        # The output buffer holds a whole burst, since a tagged-stream block reads no less. Samples in it are
        # out of a new limit's reach, so the next frame waits until it is half empty, unless a clock holds it.
        frame_time = self._framer.builder.format.max_symbols * waveform.symbol_time
        lead = min(_LEAD_TIME, _PROMISED_REACTION - _SOLVING_TIME - frame_time) * waveform.samp_rate
        pages = max(math.ceil((self.max_burst_len + 1) / _PAGE), int(2 * lead / _PAGE))
        waiting = (math.ceil(samples / _PAGE) if first.external_clock else pages) * _PAGE
        self._limiter.room_for_next = 1 if first.external_clock else waiting // 2
        self._buffers = [(block, symbols) for block in (self._framer, self._scaler, inverse_fft)]
        self._buffers += [(prefixer, samples), (self._limiter, waiting)]
        reaction = frame_time + (0 if first.external_clock else waiting / 2 / waveform.samp_rate)
        if reaction > _PROMISED_REACTION:
            self._framer.warn(
                f"symbols of {waveform.symbol_time * 1e3:.2g} ms make long frames: a new primary user may "
                f"wait {reaction * 1e3:.0f} ms for its limit, not 20 ms. Lower fft_len or raise samp_rate."
            )
        self._size_buffers()
        self._framer.on_fresh_start = partial(_forget_burst, prefixer)
        self._framer.on_stop = self._size_buffers
        self._framer.last_gain = partial(getattr, self._limiter, "last_gain")
        self._framer.on_flush = self._limiter.flush
        self._limiter.on_stop = self._framer.cut_off
        self.connect(self._framer, self._scaler, inverse_fft, prefixer, self._limiter, self)

        self.msg_connect(self._limiter, "sent", self._framer, "sent")

    def _size_buffers(self) -> None:
        """Again after each run: GNU Radio notes the sizes as maxima, which then override the minima."""
        for block, items in self._buffers:
            block.set_max_output_buffer(
                0, items if block is self._limiter and items < _DEFAULT_BUFFER else -1
            )
            block.set_min_output_buffer(0, items)

    @property
    def max_burst_len(self) -> int:
        """The most samples in a burst. A tagged-stream block with an output needs a buffer of twice this."""
        return self._framer.builder.format.samples(self._framer.max_symbols)

    @property
    def silent(self) -> str:
        """Why nothing is being sent, and what will end that. Empty otherwise."""
        return self._framer.silent or self._limiter.silent

    @property
    def packets_sent(self) -> int:
        """Packets that have left the queue in a frame."""
        return self._framer.builder.queue.sent

    @property
    def packets_queued(self) -> int:
        """Packets that are waiting."""
        return len(self._framer.builder.queue)

    @property
    def packets_dropped(self) -> int:
        """Packets that met a full queue."""
        return self._framer.builder.queue.dropped

    @property
    def dropped(self) -> int:
        """Messages that were refused, those packets included."""
        return self._framer.dropped

    @property
    def failure(self) -> BaseException | None:
        """The exception that ended it, if any."""
        return self._framer.failure or self._scaler.failure or self._limiter.failure

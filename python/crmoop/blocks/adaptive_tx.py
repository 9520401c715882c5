"""The adaptive transmitter."""

from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.waveform import Waveform
from .burst_source import burst_source
from .frame_source import LinkOptions
from .transmit_chain import TransmitChain


class adaptive_tx(TransmitChain):
    """The adaptive OFDM transmitter: it sends packets with a power and a constellation for each subcarrier.

    It scales, modulates and limits each frame as `subcarrier_scaler`, the stock IFFT and prefixer, and
    `burst_limiter` would. Packets wait until the receiver has been heard from. When a block that sends it
    messages finishes, it empties its queue and ends.
    Do not set its output buffer. `docs/internals.md` describes the frame.

    Inputs:
        - `pdus`: packets of 1 to 4000 bytes.
        - `feedback`: from `adaptive_rx`.
        - `allocation`: from `power_allocator`. Without a valid one it is silent.
        - `clock`: a dict with the `time` in seconds, for `external_clock`.

    Outputs:
        - stream: complex samples, in bursts with a `packet_len` tag.
        - `csi`: the forecast of the channel, for `power_allocator`.
        - `ready`: after each burst, the `room` in the queue, for `packet_source`.
        - `loading`: the bits on each subcarrier.
        - `tick`: each `clock` message again, for the allocator.

    Args:
        waveform: Our signal. It needs a prefix, and 8 to 8192 carriers.
        full_scale_power: The watts of a sample of magnitude 1. Make it 16 times the allocator's `max_power`,
            to leave room for peaks.
        target_per: The packet error rate to aim for.
        max_bits: The most bits on a subcarrier, up to 10 for 1024-QAM.
        queue_len: The most packets that may wait. More are counted in `packets_dropped`.
        amplifier: Each burst is measured as it would leave this amplifier. Give the allocator the same one.
        quiet_time: Seconds of pause after each frame, for sensing; up to 0.01.
        timeout: Falls silent after so many seconds with no new allocation; 0 is never.
        drop_idle: Emits nothing between frames, in place of zeros.
        external_clock: Takes its time from `clock`. For each message there, it waits for one allocation and
            then sends one burst.
        seed: Fixes the first frame number. By default that is random, so that feedback from before a restart
            is not taken for news.
        open_loop: Needs no feedback, and sends QPSK at rate 1/3 to whoever hears it.
    """

    def __init__(
        self,
        waveform: Waveform,
        full_scale_power: float = 1.0,
        *,
        target_per: float = 0.005,
        max_bits: int = 8,
        queue_len: int = 4096,
        amplifier: Amplifier | None = None,
        quiet_time: float = 0.0,
        timeout: float = 0.0,
        drop_idle: bool = False,
        external_clock: bool = False,
        seed: int | None = None,
        open_loop: bool = False,
    ) -> None:
        gr.hier_block2.__init__(
            self, "adaptive_tx", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        )
        link = LinkOptions(
            target_per, max_bits, queue_len, quiet_time, timeout, external_clock, seed, open_loop
        )
        source = burst_source(waveform, full_scale_power, amplifier, drop_idle, link)
        self._assemble(source)
        self.expose(source, ("pdus", "allocation", "feedback", "clock"), ("csi", "ready", "loading", "tick"))

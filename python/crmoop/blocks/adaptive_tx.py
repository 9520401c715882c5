"""The adaptive transmitter."""

from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.waveform import Waveform
from .framer import framer
from .transmit_chain import TransmitChain


class adaptive_tx(TransmitChain):
    """PDUs of 1 to 4000 bytes in, tagged bursts out; a sample of magnitude 1 is `full_scale_power` watts.

    Inputs: `pdus`; `allocation` from the allocator; `feedback` from `adaptive_rx`; `clock`.
    Outputs: `csi` for the allocator; `ready`, after each burst, with the queue's `room`; `loading`, the
    bits on each subcarrier; `tick`, the clock passed on.

    Each subcarrier gets up to `max_bits` bits (10 at most), for a packet error rate of `target_per`.
    Packets wait in a queue of `queue_len` until the receiver has been heard from. Between frames it emits
    zeros, or with `drop_idle` nothing. `quiet_time` is a pause after each frame, for sensing.
    With `open_loop` it needs no feedback, and sends QPSK at rate 1/3 to whoever hears it.
    It is silent once its allocation lapses, or after `timeout` seconds without one; `silent` says why. When
    a block that sends it messages finishes, it empties its queue and ends.
    With `external_clock` it sends one burst for each tick that the allocator has answered. `seed` fixes the
    first frame number, which is otherwise random, so that feedback from before a restart is not mistaken
    for news.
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
        first = framer(
            waveform, target_per, max_bits, queue_len, quiet_time, timeout, external_clock, seed, open_loop
        )
        self._assemble(first, full_scale_power, amplifier, drop_idle)
        self.expose(first, ("pdus", "allocation", "feedback", "clock"), ("csi", "ready", "loading", "tick"))

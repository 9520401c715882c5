"""One end of a two-way link."""

from typing import Any

from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.waveform import Waveform
from .frame_receiver import frame_receiver
from .transmit_chain import TransmitChain
from .two_way_framer import two_way_framer

_SAMPLES = gr.io_signature(1, 1, gr.sizeof_gr_complex)
_INPUTS, _OUTPUTS = ("pdus", "allocation", "clock"), ("pdus", "csi", "ready", "loading", "tick")


class transceiver(TransmitChain):
    """A transmitter and a receiver on two frequencies, whose feedback rides in the frames going back.

    The stream input is the received samples, of `rx_waveform` if that differs from `waveform` in more than
    its frequency. The stream output, and the ports `allocation`, `csi`, `ready`, `loading`, `clock` and
    `tick`, are as `adaptive_tx`'s, and so are the arguments of the same names. Packets of 1 to 4000 bytes go
    in on `pdus`, and the other end's come out on `pdus`. It runs until it is stopped.

    With `retransmit`, packets arrive once and in order. One that is not acknowledged within `max_delay`
    seconds of its first frame is given up. The queue holds `queue_len` packets and, if `queue_time` is given,
    no more than the link sends in so many seconds, or twice that for a packet of up to 256 bytes. `ready` and
    `send` push back; `pdus` drops what is over.
    """

    _framer: two_way_framer
    _has_receiver = True

    def __init__(
        self,
        waveform: Waveform,
        full_scale_power: float = 16.0,
        *,
        rx_waveform: Waveform | None = None,
        retransmit: bool = True,
        max_delay: float = 1.0,
        queue_len: int = 4096,
        queue_time: float = 0.0,
        target_per: float = 0.005,
        max_bits: int = 8,
        amplifier: Amplifier | None = None,
        quiet_time: float = 0.0,
        timeout: float = 0.0,
        drop_idle: bool = False,
        external_clock: bool = False,
        seed: int | None = None,
    ) -> None:
        inputs = _SAMPLES if self._has_receiver else gr.io_signature(0, 0, 0)
        gr.hier_block2.__init__(self, "transceiver", inputs, _SAMPLES)
        rx_waveform = rx_waveform or waveform
        queue = queue_len, queue_time, retransmit, max_delay
        first = two_way_framer(
            waveform, rx_waveform, target_per, max_bits, *queue, quiet_time, timeout, external_clock, seed
        )
        self._assemble(first, full_scale_power, amplifier, drop_idle)
        self.expose(first, _INPUTS if self._has_receiver else (*_INPUTS, "feedback"), _OUTPUTS)
        self._receiver = frame_receiver(rx_waveform) if self._has_receiver else None
        if self._receiver:
            self.connect(self, self._receiver)
            self.msg_connect(self._receiver, "heard", first, "feedback")

    def send(self, packet: bytes, timeout: float | None = None) -> bool:
        """Queue a packet, waiting for room. False if none came in `timeout` seconds, or before a stop."""
        return self._framer.send(memoryview(packet).tobytes(), timeout)

    @property
    def packets_unconfirmed(self) -> int:
        """Packets that have left the queue, and may still need another frame."""
        return self._framer.builder.outbox.unconfirmed

    def counts(self) -> dict[str, Any]:
        """Of the packets in each direction, and the share of our frames' capacity that feedback took."""
        link = self._framer.builder
        return {
            "packets_sent": link.outbox.sent,
            "packets_dropped": link.outbox.dropped,
            "packets_unconfirmed": link.outbox.unconfirmed,
            "retransmissions": link.outbox.retransmissions,
            "packets_given_up": link.outbox.given_up,
            "packets_received": self._framer.delivered,
            "packets_skipped": link.inbox.skipped,
            "packets_malformed": link.malformed,
            "peer_restarts": link.restarts,
            "feedback_share": link.reporter.share,
        }

    @property
    def waiting(self) -> str:
        """What would keep a packet in the queue now, and what to look at. Empty while the link is up."""
        link, now = self._framer.builder, self._framer.air_time
        return self.silent or ("" if link.is_up(now) else link.why_waiting(now))

    @property
    def hint(self) -> str:
        """What is likely wrong, while it hears a signal but no frames. Empty otherwise."""
        return self._receiver.hint if self._receiver else ""

    @property
    def failure(self) -> BaseException | None:
        return super().failure or (self._receiver.failure if self._receiver else None)


class split_transceiver(transceiver):
    """Its `frame_receiver` is elsewhere, and that one's `heard` comes in on `feedback`.

    So a loopback can pass those messages through its air clock.
    """

    _has_receiver = False

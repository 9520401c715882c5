"""One end of a two-way link."""

from typing import Any

from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.waveform import Waveform
from .frame_receiver import frame_receiver
from .transmit_chain import TransmitChain
from .two_way_source import two_way_source

_SAMPLES = gr.io_signature(1, 1, gr.sizeof_gr_complex)
_INPUTS, _OUTPUTS = ("pdus", "allocation", "clock"), ("pdus", "csi", "ready", "loading", "tick")


class transceiver(TransmitChain):
    """One end of a two-way link on two frequencies. Feedback travels in the frames going the other way.

    Give each end its own `power_allocator`. It runs until it is stopped. When the queue is full, `send` and
    `packet_source` wait, and packets on `pdus` are dropped. `docs/internals.md` has the protocol.

    Inputs:
        - stream: the received complex samples, at any gain.
        - `pdus`: packets of 1 to 4000 bytes, to send.
        - `allocation`: from `power_allocator`. Without a valid one it is silent.
        - `clock`: a dict with the `time` in seconds, for `external_clock`.

    Outputs:
        - stream: complex samples, in bursts with a `packet_len` tag.
        - `csi`: the forecast of the channel, for `power_allocator`.
        - `ready`: after each burst, the `room` in the queue, for `packet_source`.
        - `loading`: the bits on each subcarrier.
        - `tick`: each `clock` message again, for the allocator.
        - `pdus`: the other end's packets.

    Args:
        waveform: The signal that this end sends.
        full_scale_power: The watts of a sample of magnitude 1. Make it 16 times the allocator's `max_power`,
            to leave room for peaks.
        rx_waveform: The other end's signal, if it differs in more than its frequency.
        retransmit: If true, packets arrive once and in order. If not, each is sent once.
        max_delay: Seconds from a packet's first frame until it is given up. It may be `math.inf`.
        queue_time: Unless it is 0, the queue holds no more than the link sends in so many seconds, or twice
            that for a packet of up to 256 bytes.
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
    """

    _source: two_way_source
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
        radio = waveform, full_scale_power, amplifier, drop_idle
        first = two_way_source(
            *radio, rx_waveform, target_per, max_bits, *queue, quiet_time, timeout, external_clock, seed
        )
        self._assemble(first)
        self.expose(first, _INPUTS if self._has_receiver else (*_INPUTS, "feedback"), _OUTPUTS)
        self._receiver = frame_receiver(rx_waveform) if self._has_receiver else None
        if self._receiver:
            self.connect(self, self._receiver)
            self.msg_connect(self._receiver, "heard", first, "feedback")

    def send(self, packet: bytes, timeout: float | None = None) -> bool:
        """Queue a packet, waiting for room. False if none came in `timeout` seconds, or before a stop."""
        return self._source.send(memoryview(packet).tobytes(), timeout)

    @property
    def packets_unconfirmed(self) -> int:
        """Packets that have left the queue, and may still need another frame."""
        return self._source.builder.outbox.unconfirmed

    def counts(self) -> dict[str, Any]:
        """Of the packets in each direction, and the share of our frames' capacity that feedback took."""
        link = self._source.builder
        return {
            "packets_sent": link.outbox.sent,
            "packets_dropped": link.outbox.dropped,
            "packets_unconfirmed": link.outbox.unconfirmed,
            "retransmissions": link.outbox.retransmissions,
            "packets_given_up": link.outbox.given_up,
            "packets_received": self._source.delivered,
            "packets_skipped": link.inbox.skipped,
            "packets_malformed": link.malformed,
            "peer_restarts": link.restarts,
            "feedback_share": link.reporter.share,
        }

    @property
    def waiting(self) -> str:
        """What would keep a packet in the queue now, and what to look at. Empty while the link is up."""
        link, now = self._source.builder, self._source.air_time
        return self.silent or ("" if link.is_up(now) else link.why_waiting(now))

    @property
    def hint(self) -> str:
        """What is likely wrong, while it hears a signal but no frames. Empty otherwise."""
        return self._receiver.hint if self._receiver else ""

    @property
    def failure(self) -> BaseException | None:
        """The exception that ended it, if any."""
        return super().failure or (self._receiver.failure if self._receiver else None)


class split_transceiver(transceiver):
    """Its `frame_receiver` is elsewhere, and that one's `heard` comes in on `feedback`.

    So a loopback can pass those messages through its air clock.
    """

    _has_receiver = False

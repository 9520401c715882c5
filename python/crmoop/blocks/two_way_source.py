"""The transmitter of a two-way link."""

import math
import secrets
import threading

from ..mac.control import EPOCHS
from ..mac.retransmission import Outbox
from ..mac.two_way import TwoWayLink
from ..model.amplifier import Amplifier
from ..model.checks import flag, number, positive
from ..model.waveform import Waveform
from ..modem.frame.frame import Frame
from ..modem.frame.packets import check_packet
from . import messages
from .burst_source import burst_source
from .frame_source import LinkOptions
from .messages import Pmt

_LEAST_QUEUE = 4  # packets, however slow the link: TCP needs three behind a lost one to notice it
# Packets this short may fill the queue twice over. They add little delay, and are the ones that are missed:
# acknowledgements, pings and keystrokes beside a transfer that keeps the queue full.
_SHORT_PACKET = 256


class two_way_source(burst_source):
    """The transmitting part of `transceiver`, which describes its arguments and ports.

    Its `feedback` is a `frame_receiver`'s `heard`, with the other end's packets. Those go on to `pdus`.
    """

    builder: TwoWayLink

    def __init__(
        self,
        waveform: Waveform,
        full_scale_power: float,
        amplifier: Amplifier | None,
        drop_idle: bool,
        rx_waveform: Waveform,
        target_per: float,
        max_bits: int,
        queue_len: int,
        queue_time: float,
        retransmit: bool,
        max_delay: float,
        quiet_time: float,
        timeout: float,
        external_clock: bool,
        seed: int | None,
    ) -> None:
        patience = max_delay if max_delay == math.inf else positive("max_delay", max_delay, 1e6)
        self._patience = patience if flag("retransmit", retransmit) else None
        self._queue_time = number("queue_time", queue_time, 0) or math.inf
        self._rx_waveform, self._is_repeatable = rx_waveform, external_clock
        self._changed = threading.Condition()  # of the queue, which `send` reaches from other threads
        self._is_stopped = False
        self.delivered = 0
        link = LinkOptions(target_per, max_bits, queue_len, quiet_time, timeout, external_clock, seed)
        super().__init__(waveform, full_scale_power, amplifier, drop_idle, link)
        self.open_outputs("pdus")

    def _new_builder(
        self, target_per: float, queue_len: int, first_number: int, max_bits: int, open_loop: bool
    ) -> TwoWayLink:
        # On the wall clock a seed must not hide a restart, nor make the two ends alike.
        epoch = first_number if self._is_repeatable else secrets.randbelow(EPOCHS)
        outbox = Outbox(queue_len, self._patience)
        return TwoWayLink(self._waveform, target_per, outbox, first_number, max_bits, epoch)

    def start(self) -> bool:
        self._is_stopped = False
        return super().start()

    def stop(self) -> bool:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()
        return super().stop()

    def send(self, packet: bytes, timeout: float | None) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._has_room() or self._is_stopped, timeout)
            return self._has_room() and self.builder.outbox.put(packet)

    def _close(self) -> None:
        """A sender has finished, but the other end still needs our reports."""

    def _bytes_free(self, times: int = 1) -> float:
        most = math.inf if self._queue_time == math.inf else self.builder.rate * self._queue_time
        return times * most - self.builder.outbox.waiting_bytes

    def _has_room(self, times: int = 1) -> bool:
        queued = len(self.builder.outbox)
        is_short = self._bytes_free(times) > 0 or queued < times * _LEAST_QUEUE
        return queued < self.builder.outbox.capacity and is_short

    def _appetite(self) -> tuple[int, int]:
        room, wanted = super()._appetite()
        return room * self._has_room(), int(min(wanted, max(self._bytes_free(), 1)))

    def _take_packet(self, message: Pmt) -> None:
        with self._changed:
            outbox, packet = self.builder.outbox, messages.read_packet(message)
            if self._has_room(1 + (len(packet) <= _SHORT_PACKET)) or len(outbox) >= outbox.capacity:
                super()._take_packet(message)
            else:  # that is how TCP learns the link's rate, so it is no fault
                check_packet(packet)
                self._taken, outbox.dropped = self._taken + 1, outbox.dropped + 1

    def _take_feedback(self, message: Pmt) -> None:
        report = messages.read_feedback(message, self._rx_waveform)
        if self.builder.hear(messages.read_heard_packets(message), report, self.air_time):
            self._publish_csi()
        self._hand_on()

    def _next_frame(self, obstacle: str = "") -> Frame | None:
        with self._changed:
            self.builder.expire(self.air_time)
            frame = super()._next_frame(obstacle)
            self._changed.notify_all()
        self._hand_on()
        return frame

    def _hand_on(self) -> None:
        while self.builder.received:
            self.delivered += 1
            self.publish("pdus", messages.packet(self.builder.received.popleft()))

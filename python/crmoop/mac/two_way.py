"""One end of a two-way link: its frames carry the reports and acknowledgements for the other direction."""

import math
from collections import OrderedDict, deque
from collections.abc import Callable

from ..model.scenario import MAX_PACKET_LEN
from ..model.waveform import Waveform
from ..modem.adaptation.outlook import Mode
from ..modem.frame.feedback import Feedback
from ..modem.frame.frame import Frame
from ..modem.frame.header_words import FRAME_NUMBERS
from ..modem.frame.packets import PacketQueue
from ..modem.tx.builder import OPEN_LOOP, FrameBuilder
from . import report_code
from .control import CONTROL, EPOCHS, NUMBERED, NUMBERED_HEAD, PLAIN, SEQUENCE_NUMBERS, Control
from .reporter import LONGEST_PAUSE, Reporter, size
from .retransmission import Inbox, Outbox

_STALE_AFTER = 1.5 * LONGEST_PAUSE  # without a report, after which frames in open loop go between the data
_TIMEOUT = 3.5 * LONGEST_PAUSE  # and after which the data waits
_OPEN_RATES = (OPEN_LOOP.rate, 1 / 8)  # in turn. The second is heard as far down as any data could be sent
_BEACON_INTERVAL = 0.01  # seconds between frames in open loop, or twice their length if that is more
_ANSWER_INTERVAL, _IDLE_INTERVAL = 0.008, 0.02  # between frames with no data, while data comes and otherwise
_FRAMES_KEPT = FRAME_NUMBERS // 16
_USUAL_PACKET = 1000  # bytes, for the error rate that the convolutional code is chosen by


class _Cargo:
    """What one frame may carry, as `Frames` takes it: a control packet, whole and first, and then data."""

    def __init__(
        self, end: "TwoWayLink", control: Control | None, data: Callable[[int], bytes] | None
    ) -> None:
        self._end, self._data, self.control = end, data, control
        self.backlog = (size(control) if control else 0) + (end.outbox.backlog if data else 0)
        self.room = 0

    def exposure(self, frame_len: float) -> float:
        return min(self.backlog, _USUAL_PACKET)

    def fill(self, room: int) -> bytes:
        self.room, head = room, b""
        if self.control and size(self.control) > room:
            smaller = self._end.reporter.within(self.control._replace(report=b""), room)
            self.control = smaller if size(smaller) <= room else None
        if self.control:
            queue = PacketQueue(1, room)
            queue.put(self.control.pack())
            head = queue.fill(queue.backlog)
        return head + (self._data(room - len(head)) if self._data else bytes(room - len(head)))


class TwoWayLink(FrameBuilder):
    """`hear` takes each frame of the other end's, and `received` then has the packets to hand on.

    Until the other end reports on our frames, they are in open loop and carry no data. So either end may
    start, restart or fall silent at any time. `malformed` counts the packets that were not understood.
    `epoch` must differ from the other end's, and from that of this end's last run.
    """

    def __init__(
        self,
        waveform: Waveform,
        target_per: float,
        outbox: Outbox,
        first_number: int,
        max_bits: int,
        epoch: int,
    ) -> None:
        super().__init__(waveform, target_per, 1, first_number, max_bits)
        self.outbox, self.inbox, self.reporter = outbox, Inbox(), Reporter()
        self.queue = outbox  # type: ignore[assignment]
        self.received: deque[bytes] = self.inbox.ready
        self.malformed = self.restarts = 0
        #: Bytes a second that full frames like the last would carry.
        self.rate = 0.0
        modes = [Mode(min(OPEN_LOOP.bits, max_bits), rate) for rate in _OPEN_RATES]
        self._open_loop = deque(
            (self._frames_class(self.format, target_per, max_bits, mode), mode) for mode in modes
        )
        self._epoch, self._theirs = epoch % (EPOCHS - 1) + 1, 0
        self._their_patience = math.inf
        self._count = 0  # of our frames
        self._counts: OrderedDict[int, int] = OrderedDict()  # by their numbers
        self._answered = self._listened = self._last_frame = self._beacon_due = -math.inf
        self._has_data_come = False

    def hear(self, packets: list[bytes], feedback: Feedback, now: float) -> bool:
        """True if that told us of our channel."""
        self._listened, has_channel = now, False
        for packet in packets:
            try:
                has_channel |= self._take(packet, now)
            except ValueError:
                self.malformed += 1
        self.reporter.take(feedback)
        return has_channel

    def expire(self, now: float) -> None:
        """Give up on what is too late, in both directions. Call it as time passes, in silence too."""
        self.outbox.expire(now)
        self.inbox.expire(now, self._their_patience)

    def build(self, now: float, until: float = math.inf) -> Frame | None:
        symbols, may_beacon = (
            self._symbols_until(now, until),
            now >= self._beacon_due and self._sounding.any(),
        )
        is_stale = now - self._answered >= _STALE_AFTER or self.reporter.is_overdue(now)
        if self._power.any() and self.is_up(now) and not (is_stale and may_beacon):
            interval = _ANSWER_INTERVAL if self._has_data_come else _IDLE_INTERVAL
            if not (self.outbox.backlog or now - self._last_frame >= interval):
                return None
            control = self.reporter.within_share(self._control(), now)
            cargo = _Cargo(self, control, lambda room: self.outbox.fill(room, self._count, now))
            if not cargo.backlog:
                return None
            if frame := self._data_frame(self.link.outlook(now, self._power), symbols, cargo):
                return self._sent(frame, cargo, now, self._rate_of(frame, cargo.room))
        if not may_beacon:
            return None
        cargo = _Cargo(self, self.reporter.within(self._control(), MAX_PACKET_LEN), None)
        frame = self._fixed_frame(*self._open_loop[0], self._sounding, symbols, cargo)
        self._open_loop.rotate()
        if frame is None:
            return None
        self._beacon_due = now + max(_BEACON_INTERVAL, 2 * frame.symbols * self.format.waveform.symbol_time)
        return self._sent(frame, cargo, now, None)

    def is_up(self, now: float) -> bool:
        """Whether the other end has lately reported on our frames."""
        return now - self.link.heard < _TIMEOUT

    def why_waiting(self, now: float) -> str:
        if now - self._listened >= _TIMEOUT:
            return (
                "nothing is heard from the other end. See that it runs and is not silent, and that each "
                "end receives where the other transmits"
            )
        if not self._theirs:
            return "frames are heard, but they are too weak to read in open loop, or not a transceiver's"
        if not self.is_up(now):
            return (
                "the other end is heard, but sends no report on our frames. See that it receives where we "
                "transmit, with the same waveform, and hears us well enough"
            )
        return super().why_waiting(now)

    def _control(self) -> Control:
        oldest, patience = self.outbox.oldest % SEQUENCE_NUMBERS, self.outbox.patience or 0.0
        return Control(self._epoch, self._theirs, oldest, patience, self.inbox.acknowledgement)

    def _rate_of(self, frame: Frame, room: int) -> float:
        head_symbols, symbols = (
            frame.symbols - frame.header.payload_symbols,
            max(self.link.symbols, frame.symbols),
        )
        return (
            room
            / frame.header.payload_symbols
            * (1 - head_symbols / symbols)
            / self.format.waveform.symbol_time
        )

    def _sent(self, frame: Frame, cargo: _Cargo, now: float, rate: float | None) -> Frame | None:
        self.reporter.book(cargo.control, rate, now)
        self.rate, self._last_frame = rate or self.rate, now
        self._has_data_come &= cargo.control is None
        self.link.remember(frame, now, is_adapted=rate is not None)
        self._counts[frame.header.number], self._count = self._count, self._count + 1
        if len(self._counts) > _FRAMES_KEPT:
            self._counts.popitem(last=False)
        return self._numbered(frame)

    def _take(self, packet: bytes, now: float) -> bool:
        kind = packet[0] if packet else None
        if kind == CONTROL:
            return self._take_control(Control.unpack(packet), now)
        if kind == PLAIN and 1 < len(packet) <= MAX_PACKET_LEN + 1:
            self.received.append(packet[1:])
        elif kind != NUMBERED or not 0 < len(packet) - NUMBERED_HEAD.size <= MAX_PACKET_LEN:
            raise ValueError("it is not a transceiver's packet")
        elif self._theirs:  # or else we do not know where its numbers begin, and it will come again
            self.inbox.take(NUMBERED_HEAD.unpack_from(packet)[1], packet[NUMBERED_HEAD.size :], now)
        self._has_data_come = True
        return False

    def _take_control(self, control: Control, now: float) -> bool:
        if control.epoch == self._epoch:
            raise ValueError("it is our own, heard across the two frequencies")
        if control.epoch != self._theirs:
            self.restarts += bool(self._theirs)
            self._theirs = control.epoch
            self.inbox.restart(control.oldest)
        self.inbox.give_up_before(control.oldest)
        self._their_patience = control.patience
        if control.echo != self._epoch or not control.verdicts:  # it speaks of an earlier run of ours
            return False
        newest = control.verdicts[-1]
        self.outbox.acknowledge(control.acknowledgement, self._counts.get(newest.frame, -1))
        for verdict in control.verdicts:
            if self.link.judge(verdict.frame, verdict.capacity, verdict.bad):
                self._answered = now
        if not control.report:
            return False
        return self.link.update(report_code.decode(control.report, newest, self.format.carriers), now)

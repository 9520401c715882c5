"""Selective repeat: each packet arrives once and in order, or is given up and counted.

The air keeps its order. So a packet is lost as soon as the other end has heard its frame or a later one, and
has not acknowledged it. That needs no timer, since frames keep coming in both directions.
"""

import sys
from collections import deque
from dataclasses import dataclass

from ..model.scenario import MAX_PACKET_LEN
from ..modem.frame.packets import OVERHEAD, PacketQueue, check_packet
from .control import MOST_RUNS, NUMBERED, NUMBERED_HEAD, PLAIN, SEQUENCE_NUMBERS, Acknowledgement, unwrapped

#: Packets that may be sent beyond the oldest one that is not acknowledged. Each end keeps at most so many.
WINDOW = 4096

_HELD_FOR = 2.0  # times the sender's patience, after which it must have gone without a word


@dataclass
class _Unconfirmed:
    """`frame` counts the frame that carried its end, and is None while it waits to be sent again."""

    packet: bytes
    first_sent: float
    frame: int | None = None
    has_come: bool = False


class Outbox:
    """At most `capacity` packets that wait for their first frame, and those that may need another.

    A packet is tried for `patience` seconds. With None it is sent once, and not numbered.
    `sent` counts first transmissions.
    """

    def __init__(self, capacity: int, patience: float | None) -> None:
        self.capacity, self.patience = capacity, patience
        self.sent = self.dropped = self.retransmissions = self.given_up = 0
        self.oldest = self._next = 0
        self._waiting: deque[bytes] = deque()
        self._again: deque[int] = deque()
        self._unconfirmed: dict[int, _Unconfirmed] = {}
        self._leaving = PacketQueue(sys.maxsize, MAX_PACKET_LEN + NUMBERED_HEAD.size)
        self._leaving_entries: deque[_Unconfirmed | None] = deque()
        #: Bytes of frame that the packets take that have never been sent.
        self.waiting_bytes = 0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def unconfirmed(self) -> int:
        return len(self._unconfirmed) if self.patience is not None else len(self._leaving)

    @property
    def backlog(self) -> int:
        """Bytes of frame that could be filled now."""
        again = sum(_cost(entry.packet) for entry in map(self._unconfirmed.get, self._again) if entry)
        return self._leaving.backlog + again + self.waiting_bytes * self._is_open

    @property
    def _is_open(self) -> bool:
        return self._next - self.oldest < WINDOW

    def put(self, packet: bytes) -> bool:
        """Queue a packet, or count it as dropped if the queue is full."""
        check_packet(packet)
        if len(self) >= self.capacity:
            self.dropped += 1
            return False
        self._waiting.append(packet)
        self.waiting_bytes += _cost(packet)
        return True

    def fill(self, room: int, frame: int, now: float) -> bytes:
        """Exactly `room` bytes of the frame with this count. Lost packets go first."""
        while self._leaving.backlog < room and (self._again or (self._waiting and self._is_open)):
            if self._again:
                self._stage_again(self._again.popleft())
            else:
                self._stage_new(self._waiting.popleft(), now)
        payload = self._leaving.fill(room)
        while len(self._leaving_entries) > len(self._leaving):
            if entry := self._leaving_entries.popleft():
                entry.frame = frame
        return payload

    def acknowledge(self, said: Acknowledgement, heard: int) -> None:
        """The other end had this much when it had `heard` the frame with that count."""
        number = unwrapped(said.expected, self.oldest)
        if number + sum(map(sum, said.runs)) > self._next:
            raise ValueError("packets are acknowledged that were never sent")
        while self.oldest < number:
            del self._unconfirmed[self.oldest]
            self.oldest += 1
        rest = () if len(said.runs) == MOST_RUNS else ((self._next - number, 0),)
        for missing, come in (*said.runs, *rest):
            for place in range(max(number, self.oldest), min(number + missing + come, self._next)):
                entry = self._unconfirmed[place]
                entry.has_come = place >= number + missing
                if not entry.has_come and entry.frame is not None and entry.frame <= heard:
                    entry.frame = None
                    self._again.append(place)
            number += missing + come

    def expire(self, now: float) -> None:
        """Give up what has been tried for too long."""
        while self._unconfirmed and now - self._unconfirmed[self.oldest].first_sent > (self.patience or 0):
            self.given_up += not self._unconfirmed.pop(self.oldest).has_come
            self.oldest += 1
        if not self._unconfirmed:
            self._again.clear()

    def _stage_new(self, packet: bytes, now: float) -> None:
        self.waiting_bytes -= _cost(packet)
        self.sent += 1
        if self.patience is None:
            self._leaving.put(bytes([PLAIN]) + packet)
            self._leaving_entries.append(None)
        else:
            self._unconfirmed[self._next] = _Unconfirmed(packet, now)
            self._stage(self._next)
            self._next += 1

    def _stage_again(self, number: int) -> None:
        if number in self._unconfirmed:
            self.retransmissions += 1
            self._stage(number)

    def _stage(self, number: int) -> None:
        entry = self._unconfirmed[number]
        self._leaving.put(NUMBERED_HEAD.pack(NUMBERED, number % SEQUENCE_NUMBERS) + entry.packet)
        self._leaving_entries.append(entry)


def _cost(packet: bytes) -> int:
    return len(packet) + NUMBERED_HEAD.size + OVERHEAD


class Inbox:
    """Puts numbered packets in order, into `ready`. `skipped` counts those that the sender gave up."""

    def __init__(self) -> None:
        self.ready: deque[bytes] = deque()
        self.skipped = 0
        self._expected = 0
        self._held: dict[int, tuple[bytes, float]] = {}  # and since when

    @property
    def acknowledgement(self) -> Acknowledgement:
        runs: list[list[int]] = []
        end = self._expected
        for number in sorted(self._held):
            if number > end or not runs:
                if len(runs) == MOST_RUNS:
                    break
                runs.append([number - end, 0])
            runs[-1][1], end = runs[-1][1] + 1, number + 1
        return Acknowledgement(self._expected % SEQUENCE_NUMBERS, tuple((a, b) for a, b in runs))

    def restart(self, oldest: int) -> None:
        """The sender is a new one, and begins here."""
        self._skip_to(max(self._held, default=self._expected))
        self._expected = oldest

    def take(self, sequence: int, packet: bytes, now: float) -> None:
        number = unwrapped(sequence, self._expected)
        if self._expected <= number < self._expected + WINDOW:
            self._held.setdefault(number, (packet, now))
            self._skip_to(self._expected)

    def give_up_before(self, sequence: int) -> None:
        self._skip_to(unwrapped(sequence, self._expected))

    def expire(self, now: float, patience: float) -> None:
        """Hand on what has waited behind a gap for far longer than the sender would try to fill it."""
        while self._held:
            number, (_, since) = next(iter(self._held.items()))
            if now - since <= _HELD_FOR * patience:
                return
            self._skip_to(number)

    def _skip_to(self, number: int) -> None:
        while self._expected < number or self._expected in self._held:
            if held := self._held.pop(self._expected, None):
                self.ready.append(held[0])
            else:
                self.skipped += 1
            self._expected += 1

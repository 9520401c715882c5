"""Packets into frames and out again.

A packet and its CRC-32 are cut into pieces that fill the frames exactly. Each piece starts with two
bytes: whether it is the packet's first, whether it is the last, and its length. Length 0 ends a frame.
A packet in one piece may come between the pieces of another.
"""

import zlib
from collections import deque
from typing import Protocol

from ...model.scenario import MAX_PACKET_LEN

# The fields of a piece's mark.
_FIRST = 0x8000
_LAST = 0x4000
_LENGTH = 0x3FFF

_MARK_LEN = 2
_CRC_LEN = 4
#: The fewest bytes of payload that carry anything.
MIN_ROOM = _MARK_LEN + 1
#: Bytes of frame that a packet in one piece takes beyond its own.
OVERHEAD = _MARK_LEN + _CRC_LEN
_LINK_HEADER = 3  # bytes that a two-way link puts before a packet


def _sealed(packet: bytes) -> bytes:
    return packet + zlib.crc32(packet).to_bytes(_CRC_LEN, "little")


def check_packet(packet: bytes, longest: int = MAX_PACKET_LEN) -> None:
    if not 1 <= len(packet) <= longest:
        raise ValueError(f"a packet must have 1 to {longest} bytes, not {len(packet)}")


class PayloadSource(Protocol):
    """What a frame is filled from, as in `PacketQueue`."""

    backlog: int

    def exposure(self, frame_len: float) -> float: ...

    def fill(self, room: int) -> bytes: ...


class PacketQueue:
    """At most `capacity` packets, of up to `longest` bytes, that wait for a frame."""

    def __init__(self, capacity: int, longest: int = MAX_PACKET_LEN) -> None:
        self.capacity = capacity
        self._longest = longest
        self.backlog = 0  # bytes of frame that would empty the queue
        self.sent = 0
        self.dropped = 0
        self._packets: deque[bytes] = deque()
        self._taken = 0  # bytes of the first packet that have left

    def __len__(self) -> int:
        return len(self._packets)

    def exposure(self, frame_len: float) -> float:
        """The bytes in which an error loses a packet: its own, and the lengths before it in its frame."""
        mean_len = self.backlog / max(len(self), 1)
        return mean_len + _MARK_LEN * min(frame_len, self.backlog) / mean_len

    def put(self, packet: bytes) -> bool:
        """Queue a packet, or count it as dropped if the queue is full."""
        check_packet(packet, self._longest)
        if len(self) >= self.capacity:
            self.dropped += 1
            return False
        self._packets.append(_sealed(packet))
        self.backlog += _MARK_LEN + len(packet) + _CRC_LEN
        return True

    def fill(self, room: int) -> bytes:
        """The next frame's payload, exactly `room` bytes."""
        payload = bytearray()
        while self._packets and room - len(payload) >= MIN_ROOM:
            piece_room = room - len(payload) - _MARK_LEN
            piece = self._packets[0][self._taken : self._taken + piece_room]
            mark = len(piece)
            if self._taken == 0:
                mark |= _FIRST
            self._taken += len(piece)
            self.backlog -= len(piece)
            if self._taken == len(self._packets[0]):
                mark |= _LAST
                self._packets.popleft()
                self._taken = 0
                self.backlog -= _MARK_LEN
                self.sent += 1
            payload += mark.to_bytes(_MARK_LEN, "big") + piece
        return bytes(payload.ljust(room, b"\0"))


class Reassembler:
    """Gives back the packets whose CRC holds."""

    def __init__(self) -> None:
        self._partial: bytes | None = None

    def take(self, payload: bytes) -> tuple[list[bytes], int]:
        """The packets that this frame completes, and how many more it shows to be damaged."""
        packets: list[bytes] = []
        damaged = at = delivered_to = 0
        while at + MIN_ROOM <= len(payload):
            mark = int.from_bytes(payload[at : at + _MARK_LEN], "big")
            if not mark:
                break
            start = at + _MARK_LEN
            at = start + (mark & _LENGTH)
            if at == start or at > len(payload):
                # A bad length hides the rest, which likely held more packets of the same size.
                size = len(packets[0]) + _MARK_LEN + _CRC_LEN if packets else len(payload)
                return packets, damaged + 1 + (len(payload) - delivered_to) // size
            sealed = payload[start:at]
            if not (mark & _FIRST and mark & _LAST):
                before = b"" if mark & _FIRST else self._partial
                if before is None:  # its start was in a frame that was lost
                    continue
                sealed = self._partial = before + sealed
                if not mark & _LAST and len(sealed) <= MAX_PACKET_LEN + _LINK_HEADER + _CRC_LEN:
                    continue
                self._partial = None
            packet = sealed[:-_CRC_LEN]
            if packet and _sealed(packet) == sealed:
                packets.append(packet)
                delivered_to = at
            else:
                damaged += 1
        return packets, damaged

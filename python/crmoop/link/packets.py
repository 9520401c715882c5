"""Packets into frames and out again.

A packet and its CRC-32 are cut into pieces that fill the frames exactly. Each piece starts with two
bytes: whether it is the packet's first, whether it is the last, and its length. Length 0 ends a frame.
"""

import zlib
from collections import deque

from ..model.scenario import MAX_PACKET_LEN

_FIRST, _LAST, _LENGTH = 0x8000, 0x4000, 0x3FFF
_MARK_LEN, _CRC_LEN = 2, 4
MIN_ROOM = _MARK_LEN + 1


def _sealed(packet: bytes) -> bytes:
    return packet + zlib.crc32(packet).to_bytes(_CRC_LEN, "little")


class PacketQueue:
    """At most `capacity` packets that wait for a frame."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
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
        if not 1 <= len(packet) <= MAX_PACKET_LEN:
            raise ValueError(f"a packet must have 1 to {MAX_PACKET_LEN} bytes, not {len(packet)}")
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
            piece = self._packets[0][self._taken : self._taken + room - len(payload) - _MARK_LEN]
            mark = len(piece) | (0 if self._taken else _FIRST)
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
            start, at = at + _MARK_LEN, at + _MARK_LEN + (mark & _LENGTH)
            if not mark:
                break
            if at == start or at > len(
                payload
            ):  # a bad length hides the rest, which was likely more of the same
                size = len(packets[0]) + _MARK_LEN + _CRC_LEN if packets else len(payload)
                return packets, damaged + 1 + (len(payload) - delivered_to) // size
            if mark & _FIRST:
                self._partial = b""
            if self._partial is None:  # its start was in a frame that was lost
                continue
            self._partial += payload[start:at]
            if mark & _LAST or len(self._partial) > MAX_PACKET_LEN + _CRC_LEN:
                packet = self._partial[:-_CRC_LEN]
                if packet and _sealed(packet) == self._partial:
                    packets.append(packet)
                    delivered_to = at
                else:
                    damaged += 1
                self._partial = None
        return packets, damaged

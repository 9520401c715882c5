"""Something to send: numbered test packets or a file, and the bookkeeping at the far end."""

import hashlib
import os
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import IO

_FIELD = 5  # bytes each, for a piece's offset and its file's size
FILE_HEADER_LEN = 2 * _FIELD
_IN_FLIGHT = 1 << 17


def numbered_packet(number: int, length: int, seed: int = 0) -> bytes:
    """The number in four bytes, then bytes that follow from it, so that any receiver can check it."""
    head = (number % (1 << 32)).to_bytes(4, "little")
    return (head + hashlib.shake_128(b"%d:" % seed + head).digest(length))[:length]


def numbered_packets(length: int, seed: int = 0) -> Iterator[bytes]:
    return (numbered_packet(number, length, seed) for number in count())


def file_packets(file: IO[bytes], length: int) -> Iterator[bytes]:
    """Pieces of at most `length` bytes, each with its offset and the file's size in front."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    step = max(length - FILE_HEADER_LEN, 1)
    for offset in range(0, max(size, 1), step):
        yield offset.to_bytes(_FIELD, "little") + size.to_bytes(_FIELD, "little") + file.read(step)


class FileAssembler:
    """Writes `file_packets` to a seekable file. What never comes is left as zeros."""

    def __init__(self, file: IO[bytes], size: int | None = None) -> None:
        self.size = size
        self._file, self._written = file, 0
        self._gaps: list[tuple[int, int]] = []

    def take(self, packet: bytes) -> None:
        offset, size = (int.from_bytes(packet[at : at + _FIELD], "little") for at in (0, _FIELD))
        piece = packet[FILE_HEADER_LEN:]
        fits = self.size in (None, size) and self._written <= offset <= size - len(piece)
        if len(packet) < FILE_HEADER_LEN or not fits:
            raise ValueError("the packet is not a later piece of the file being received")
        if offset > self._written:
            self._gaps.append((self._written, offset))
        self._file.seek(offset)
        self._file.write(piece)
        self.size, self._written = size, offset + len(piece)

    def finish(self) -> list[tuple[int, int]]:
        """Give the file its full size. Returns the missing byte ranges, as (start, stop)."""
        size = self.size or 0
        if self._written < size:
            self._file.truncate(size)
        self._file.flush()
        return self._gaps + ([(self._written, size)] if self._written < size else [])


class DeliveryCheck:
    """Compares received packets with the sent ones, which come in order or not at all."""

    def __init__(self) -> None:
        self.packets = self.bytes = self.wrong = 0
        self._expected: deque[bytes] = deque(maxlen=_IN_FLIGHT)

    def watch(self, packets: Iterator[bytes]) -> Iterator[bytes]:
        for packet in packets:
            self._expected.append(_digest(packet))
            yield packet

    def take(self, packet: bytes) -> None:
        digest = _digest(packet)
        # By index, because the sender appends from another thread.
        lost = next((i for i in range(len(self._expected)) if self._expected[i] == digest), None)
        if lost is None:
            self.wrong += 1
            return
        for _ in range(lost + 1):
            self._expected.popleft()
        self.packets += 1
        self.bytes += len(packet)


def _digest(packet: bytes) -> bytes:
    return hashlib.sha1(packet, usedforsecurity=False).digest()

"""Numbered test packets, and the count of those that arrive."""

import hashlib
from collections import deque
from collections.abc import Iterator
from itertools import chain, count

_IN_FLIGHT = 1 << 17
_BATCH = 32  # packets that are made together, while the hash's code is in the cache


def numbered_packet(number: int, length: int, seed: int = 0) -> bytes:
    """The number in four bytes, then bytes that follow from it, so that any receiver can check it."""
    head = (number % (1 << 32)).to_bytes(4, "little")
    return (head + hashlib.shake_128(b"%d:" % seed + head).digest(length))[:length]


def numbered_packets(length: int, seed: int = 0) -> Iterator[bytes]:
    batches = (
        [numbered_packet(first + n, length, seed) for n in range(_BATCH)] for first in count(0, _BATCH)
    )
    return chain.from_iterable(batches)


class DeliveryCheck:
    """Compares received packets with the sent ones, which come in order or not at all."""

    def __init__(self) -> None:
        self.packets = self.bytes = self.wrong = 0
        self._expected: deque[int] = deque(maxlen=_IN_FLIGHT)  # their hashes, of 64 bits

    def watch(self, packets: Iterator[bytes]) -> Iterator[bytes]:
        for packet in packets:
            self._expected.append(hash(bytes(packet)))
            yield packet

    def take(self, packet: bytes) -> None:
        digest = hash(bytes(packet))
        # By index, because the sender appends from another thread.
        lost = next((i for i in range(len(self._expected)) if self._expected[i] == digest), None)
        if lost is None:
            self.wrong += 1
            return
        for _ in range(lost + 1):
            self._expected.popleft()
        self.packets += 1
        self.bytes += len(packet)

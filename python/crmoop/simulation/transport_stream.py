"""A television's test programme: MPEG transport packets that say which they are."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PACKET_LEN = 188
_SYNC = 0x47
_HEADER_LEN = 5  # the sync byte and the number
_PAYLOADS = 65521  # a prime, so that they fall differently on each frame
_BATCH = 256
_STREAM = 7  # of a seed's generators


class TransportStream:
    """Packet n is the sync byte, n in four bytes, and random bytes that follow from n and the seed."""

    def __init__(self, seed: int) -> None:
        length = PACKET_LEN - _HEADER_LEN
        pool = np.random.default_rng([seed, _STREAM]).integers(256, size=_PAYLOADS + length, dtype=np.uint8)
        self._payloads = sliding_window_view(pool, length)
        self._partial = np.zeros(0, np.uint8)

    def sent(self) -> Iterator[np.ndarray]:
        """The endless stream's bytes."""
        return (self._packets(np.arange(first, first + _BATCH)).ravel() for first in count(0, _BATCH))

    def intact(self, received: np.ndarray) -> np.ndarray:
        """The numbers of the packets that these further bytes complete, and that have no wrong byte."""
        data = np.concatenate([self._partial, received])
        whole, self._partial = np.split(data, [len(data) - len(data) % PACKET_LEN])
        packets = whole.reshape(-1, PACKET_LEN)
        numbers = packets[:, 1:_HEADER_LEN].copy().view(">u4").ravel().astype(np.int64)
        return numbers[(packets == self._packets(numbers)).all(axis=1)]

    def _packets(self, numbers: np.ndarray) -> np.ndarray:
        packets = np.full((len(numbers), PACKET_LEN), _SYNC, np.uint8)
        packets[:, 1:_HEADER_LEN] = numbers.astype(">u4").view(np.uint8).reshape(-1, 4)
        packets[:, _HEADER_LEN:] = self._payloads[numbers * PACKET_LEN % _PAYLOADS]
        return packets

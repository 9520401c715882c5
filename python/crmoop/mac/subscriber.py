"""A ZeroMQ subscriber whose memory is bounded whatever its peer sends.

libzmq's is not: it holds a multi-part message until the last part comes, and neither the high-water mark
nor the size limit counts the parts. So this speaks the little of ZMTP 3.0 that a SUB socket needs.
"""

import socket
import threading
import time
from collections.abc import Iterator

_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x03SUB"
_SUBSCRIBE_TO_ALL = b"\x00\x01\x01"
_MORE, _LONG, _COMMAND = 1, 2, 4

_POLL = 0.1  # seconds between looks at `stop`, and between tries to connect
_CONNECT_TIME = 0.5
_SILENCE = 5.0  # a host that loses power closes nothing, so a connection this quiet is made anew
_RECEIVE_BUFFER = 1 << 18


def tcp_endpoint(address: str) -> tuple[str, int]:
    """The IPv4 address and port of `tcp://HOST:PORT`, `HOST:PORT`, or a `PORT` on loopback.

    >>> tcp_endpoint("5591"), tcp_endpoint("tcp://*:5591")
    (('127.0.0.1', 5591), ('0.0.0.0', 5591))
    """
    host, _, port = address.strip().removeprefix("tcp://").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536) or "/" in host:
        raise ValueError(f"the feedback address {address!r} must be PORT, HOST:PORT or tcp://HOST:PORT")
    try:
        return socket.gethostbyname({"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)), int(port)
    except (OSError, ValueError):
        raise ValueError(f"the feedback address {address!r} names no IPv4 host") from None


def subscribe(endpoint: tuple[str, int], max_size: int, stop: threading.Event) -> Iterator[bytes | None]:
    """Each message from the PUB socket at `endpoint` until `stop` is set, and None for each bad one.

    It connects again whenever it must. A message is bad if it has parts, or more than `max_size` bytes.
    """
    while not stop.is_set():
        try:
            with socket.socket() as peer:
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
                peer.settimeout(_CONNECT_TIME)
                peer.connect(endpoint)
                peer.settimeout(_POLL)
                yield from _Connection(peer, stop).messages(max_size)
        except OSError:
            pass
        except ValueError:
            yield None
        stop.wait(_POLL)


class _Connection:
    """Raises OSError when the peer is gone, and ValueError when it cannot be followed any further."""

    def __init__(self, peer: socket.socket, stop: threading.Event) -> None:
        self._peer, self._stop = peer, stop

    def messages(self, max_size: int) -> Iterator[bytes | None]:
        self._peer.sendall(_GREETING)
        greeting = self._read(len(_GREETING))
        if greeting[0] != 0xFF or greeting[10] < 3 or greeting[12:32] != _GREETING[12:32]:
            raise ValueError("it is not a plain ZeroMQ socket")
        self._peer.sendall(bytes([_COMMAND, len(_READY)]) + _READY)
        flags, body = self._frame(max_size)
        if not (flags & _COMMAND and body.startswith(b"\x05READY")):
            raise ValueError("it is not a publisher")
        self._peer.sendall(_SUBSCRIBE_TO_ALL)
        while True:
            before, (flags, body) = flags, self._frame(max_size)
            yield None if before & _MORE or flags & (_MORE | _COMMAND) else body

    def _frame(self, max_size: int) -> tuple[int, bytes]:
        flags = self._read(1)[0]
        size = int.from_bytes(self._read(8 if flags & _LONG else 1), "big")
        if size > max_size:
            raise ValueError("the message is too long")
        return flags, self._read(size)

    def _read(self, size: int) -> bytes:
        data, deadline = bytearray(), time.monotonic() + _SILENCE
        while len(data) < size:
            if self._stop.is_set() or time.monotonic() > deadline:
                raise ConnectionAbortedError
            try:
                piece = self._peer.recv(size - len(data))
            except TimeoutError:
                continue
            if not piece:
                raise ConnectionResetError
            data += piece
        return bytes(data)

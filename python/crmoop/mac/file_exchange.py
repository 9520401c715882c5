"""A file each way over a link that loses nothing, with the other end's word that it arrived.

Behind a file's pieces goes its hash, and the other end answers with the hash of what it wrote. An
acknowledgement would not do: an end that has restarted, or keeps no file, acknowledges too.
"""

import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, Any

from .file_pieces import FILE_HEADER_LEN, FileAssembler, file_hash, file_packets, piece_header, require_room

# No piece begins like these, whose offset would lie past the file's size.
_HASH, _ANSWER, _REFUSAL = (b"\xff" * 5 + bytes([kind, 0, 0, 0, 0]) for kind in range(3))


class FileExchange:
    """Sends `source` in packets of `packet_len` bytes, and writes what comes to `target`. Either may be None.

    A file starts again from its first piece when either end restarts.
    """

    def __init__(self, source: IO[bytes] | None, target: IO[bytes] | None, packet_len: int) -> None:
        if target and not target.seekable():
            raise ValueError(f"{target.name} must be a file, not a pipe or a terminal")
        self._source, self._target, self._packet_len = source, target, packet_len
        self._our_hash = file_hash(source) if source else b""
        self._answer: bytes | None = None  # empty for a refusal
        self._outgoing, self._replies = self._packets(), deque[bytes]()
        self._piece: bytes | None = None  # the next to go
        self._assembler: FileAssembler | None = None
        self._written = hashlib.sha256()
        self._their_hash: bytes | None = None

    @property
    def has_source(self) -> bool:
        return self._source is not None

    @property
    def is_settled(self) -> bool:
        """Whether there is a file, and nothing more is to be learnt or said of any."""
        awaits = (self._source and self._answer is None) or (self._target and self._their_hash is None)
        return bool(self._source or self._target) and not (awaits or self._replies)

    def offer(self, send: Callable[[bytes], bool]) -> None:
        """Give `send` packets for as long as it takes them."""
        while self._replies and send(self._replies[0]):
            self._replies.popleft()
        self._piece = self._piece or next(self._outgoing, None)
        while self._piece and self._answer is None and send(self._piece):
            self._piece = next(self._outgoing, None)

    def peer_restarted(self) -> None:
        self._outgoing, self._piece = self._packets(), None

    def take(self, packet: bytes) -> None:
        """Raises ValueError for a piece that is out of place, and OSError if it cannot be written."""
        head, rest = packet[:FILE_HEADER_LEN], packet[FILE_HEADER_LEN:]
        is_first = len(head) == FILE_HEADER_LEN and piece_header(head)[0] == 0
        if head in (_ANSWER, _REFUSAL):
            if self._answer is None:
                self._answer = rest if head == _ANSWER else b""
        elif self._target is None or self._their_hash is not None:  # a file that has ended stays as it is
            if is_first:
                self._refuse()
        elif head == _HASH:
            if self._assembler:
                self._target.flush()
                self._their_hash = rest
                self._replies.append(_ANSWER + self._written.digest())
        elif is_first or self._assembler:
            self._write(self._target, packet, is_first)

    def finish(self) -> dict[str, Any]:
        """The JSON keys `sent_file` and `received_file`, for those that there are."""
        report: dict[str, Any] = {}
        if self._source:
            report["sent_file"] = {
                "bytes": self._source.seek(0, os.SEEK_END),
                "sha256": self._our_hash.hex(),
                "intact": self._answer == self._our_hash,
                "refused": self._answer == b"",
            }
        if self._target:
            gaps = self._assembler.finish() if self._assembler else []
            report["received_file"] = {
                "bytes": self._assembler.size if self._assembler else None,
                "sha256": self._their_hash.hex() if self._their_hash else None,
                "intact": not gaps and self._their_hash == self._written.digest(),
                "missing_ranges": gaps,
            }
        return report

    def _packets(self) -> Iterator[bytes]:
        if self._source:
            yield from file_packets(self._source, self._packet_len)
            yield _HASH + self._our_hash

    def _refuse(self) -> None:
        if _REFUSAL not in self._replies:
            self._replies.append(_REFUSAL)

    def _write(self, target: IO[bytes], piece: bytes, is_first: bool) -> None:
        if is_first or not self._assembler:
            try:
                require_room(target, piece)
            except ValueError:
                self._refuse()
                raise
            if target.seek(0, os.SEEK_END):
                target.truncate(0)
            self._assembler, self._written = FileAssembler(target), hashlib.sha256()
        self._assembler.take(piece)
        self._written.update(piece[FILE_HEADER_LEN:])

"""A file as packets, and put together again."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from typing import IO

_FIELD = 5  # bytes each, for a piece's offset and its file's size
FILE_HEADER_LEN = 2 * _FIELD


def file_packets(file: IO[bytes], length: int) -> Iterator[bytes]:
    """Pieces of at most `length` bytes, each with its offset and the file's size in front."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    step = max(length - FILE_HEADER_LEN, 1)
    for offset in range(0, max(size, 1), step):
        yield offset.to_bytes(_FIELD, "little") + size.to_bytes(_FIELD, "little") + file.read(step)


def piece_header(packet: bytes) -> tuple[int, int]:
    """A piece's offset, and its file's size."""
    offset, size = (int.from_bytes(packet[at : at + _FIELD], "little") for at in (0, _FIELD))
    return offset, size


def require_room(target: IO[bytes], piece: bytes) -> None:
    """Raises ValueError if the file that `piece` belongs to would not fit on the disk of `target`."""
    size, path = piece_header(piece)[1], getattr(target, "name", None)
    if not isinstance(path, str | os.PathLike) or (os.path.exists(path) and not os.path.isfile(path)):
        return
    freed = os.path.getsize(path) if os.path.exists(path) else 0  # by the file that it replaces
    if size > freed + shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free:
        raise ValueError(f"the packet belongs to a file of {size} bytes, for which there is no room")


def file_hash(file: IO[bytes]) -> bytes:
    """The SHA-256 digest of all of it."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.digest()


class FileAssembler:
    """Writes `file_packets` to a seekable file. What never comes is left as zeros."""

    def __init__(self, file: IO[bytes], size: int | None = None) -> None:
        self.size = size
        self._file, self._written = file, 0
        self._gaps: list[tuple[int, int]] = []

    def take(self, packet: bytes) -> None:
        offset, size = piece_header(packet)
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

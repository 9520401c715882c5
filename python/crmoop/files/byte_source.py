"""A file's bytes a piece at a time: to its end, or for as long as another program writes it."""

import gzip
import os
import select
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack

from .entry import FileError
from .text_file import MIB

STDIN = "-"
PIECE = 2 * MIB  # as Python's strings, the cells of this much text take some 25 MB

_GZIP = b"\x1f\x8b"
_MARK = 256  # bytes: they hold a time or some noise, so a new file does not have them in the same place


def pieces(path: str) -> Iterator[tuple[bytes, int, int]]:
    """Each piece, unpacked if it is gzip; the bytes read so far; and the file's size, or 0 for a pipe."""
    with ExitStack() as stack:
        file = stack.enter_context(
            open(sys.stdin.fileno() if path == STDIN else path, "rb", closefd=path != STDIN)
        )
        size, done = os.fstat(file.fileno()).st_size if file.seekable() else 0, 0
        source = stack.enter_context(gzip.open(file)) if file.peek(2).startswith(_GZIP) else file
        try:
            while data := source.read(PIECE):
                done = file.tell() if size else done + len(data)
                yield data, done, size
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileError(f"{path}: cannot be unpacked: {error}") from None


class GrowingFile:
    """A file or a pipe that a tool is writing. A file may come late, be emptied, or be replaced.

    What it held at first is the `backlog`, in bytes not yet read. After a `read`, `is_drained` says that
    nothing more was waiting, and `modified` is the file's modification time, or None for a pipe.
    """

    def __init__(self, path: str) -> None:
        self._path, self._position, self._mark = path, 0, b""
        self._pipe: int | None = None
        self.has_ended = False
        self.is_drained = False
        self.backlog = 0
        self.modified: float | None = None
        if path != STDIN and not os.path.exists(path):
            return
        status = os.fstat(sys.stdin.fileno()) if path == STDIN else os.stat(path)
        if stat.S_ISREG(status.st_mode):
            self.backlog = status.st_size
        if path == STDIN:
            self._pipe = os.dup(sys.stdin.fileno())
        elif not stat.S_ISREG(status.st_mode):
            self._pipe = os.open(path, os.O_RDONLY | os.O_NONBLOCK)

    def read(self) -> tuple[bytes, bool]:
        """What is new, without waiting, and whether the file has begun again."""
        if self._pipe is None:
            data, is_new = self._read_file(PIECE)
        else:
            data = self._read_pipe(self._pipe, PIECE)
            is_new = False
        self.is_drained = len(data) < PIECE
        self.backlog = 0 if self.is_drained else max(self.backlog - len(data), 0)
        return data, is_new

    def close(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)

    def _read_pipe(self, pipe: int, size: int) -> bytes:
        data = b""
        while len(data) < size and not self.has_ended and select.select([pipe], [], [], 0)[0]:
            more = os.read(pipe, size - len(data))
            data += more
            self.has_ended = not more
        status = os.fstat(pipe)
        if stat.S_ISREG(status.st_mode):  # standard input may be a file
            self.modified = status.st_mtime
        return data

    def _read_file(self, size: int) -> tuple[bytes, bool]:
        try:
            with open(self._path, "rb") as file:
                file.seek(self._position - len(self._mark))
                if is_new := file.read(len(self._mark)) != self._mark:
                    self._position, self._mark = file.seek(0), b""
                data = file.read(size)
                self.modified = os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return b"", False
        self._position, self._mark = self._position + len(data), (self._mark + data[-_MARK:])[-_MARK:]
        return data, is_new

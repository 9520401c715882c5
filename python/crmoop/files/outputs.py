"""No command destroys a file that it was not asked to replace.

A command calls `check_outputs` once it has read its inputs, and before it does any work. It then writes
through `whole_file.replacing` or `OutputFile`. The first leaves an old file alone until the new one is
whole. The second, for recordings and received files, does so until their first bytes come.
"""

import io
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from .reading import files_read

#: The option that asks for a file, and the file's path. That is None if the option was not given.
Output = tuple[str, str | os.PathLike[str] | None]


def check_outputs(outputs: Iterable[Output], inputs: Iterable[str] | None = None) -> None:
    """Refuse an output that is an input or another output, or that cannot be written. No file is touched.

    The `inputs` are by default all the files that have been read, however they were referred to.
    """
    inputs = files_read() if inputs is None else list(inputs)
    checked: list[tuple[str, str]] = []
    for option, given in outputs:
        if given is None:
            continue
        path = os.fspath(given)
        if not path:
            raise ValueError(f"{option} names no file")
        for source in inputs:
            if is_same_file(path, source):
                raise ValueError(
                    f"{option} would overwrite {source}, which is an input. Give it another name"
                )
        for other_option, other in checked:
            if is_same_file(path, other):
                raise ValueError(f"{other_option} and {option} would both write {path}: name different files")
        if obstacle := _obstacle(Path(path)):
            raise ValueError(f"{option} {path}: {obstacle}")
        checked.append((option, path))


def is_same_file(first: str, second: str) -> bool:
    """Also through links, and for files that are not there yet. A device such as /dev/null keeps nothing."""
    try:
        return os.path.samefile(first, second) and not stat.S_ISCHR(os.stat(first).st_mode)
    except (OSError, ValueError):
        return os.path.realpath(first) == os.path.realpath(second)


def _obstacle(path: Path) -> str:
    """Why the file cannot be written, or nothing."""
    if path.is_dir():
        return "is a folder"
    if not path.exists():
        path = Path(os.path.realpath(path)).parent  # which is where a link would have it made
        if not path.is_dir():
            return "its folder does not exist"
    return "" if os.access(path, os.W_OK) else "cannot be written"


@contextmanager
def naming_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """Python names the file only in an error from opening it, and a full disk shows later."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


class OutputFile(io.RawIOBase):
    """A binary file for a stream of unknown length. It is made, or emptied, only at the first `write`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self._file: IO[bytes] | None = None
        self._position = 0  # until the file is opened

    @property
    def has_begun(self) -> bool:
        return self._file is not None

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return not Path(self.name).is_fifo()

    def write(self, data: Any) -> int:
        with naming_errors(self.name):
            if self._file is None:
                self._file = open(self.name, "wb")  # noqa: SIM115  # `close` closes it
                if self._position:
                    self._file.seek(self._position)
            return self._file.write(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if self._file is None:
            self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
            return self._position
        with naming_errors(self.name):
            return self._file.seek(offset, whence)

    def truncate(self, size: int | None = None) -> int:
        if self._file is None or not os.path.isfile(self.name):
            return 0
        with naming_errors(self.name):
            return self._file.truncate(size)

    def flush(self) -> None:
        if self._file is not None and not self._file.closed:
            with naming_errors(self.name):
                self._file.flush()

    def close(self) -> None:
        try:
            if self._file is not None:
                with naming_errors(self.name):
                    self._file.close()
        finally:
            super().close()

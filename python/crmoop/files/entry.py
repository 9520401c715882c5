"""A value as it was written, with the place where it was written."""

import os
import reprlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from .reading import note_read
from .units import Kind, quantity

_MAX_PATH_LEN = 4096


class FileError(ValueError):
    """A fault whose message already names the file and the place."""


@dataclass(frozen=True)
class Entry:
    """Text, a list, (key, value) pairs in the order written, or None for an explicit null.

    Text stays text until its key says what it is, so that a user may be named `no` or `007`. `unit`
    comes from the key or the column header, `marks` are the file's decimal marks, and `folder` is where
    a relative path starts.
    """

    value: "str | list[Entry] | tuple[tuple[Entry, Entry], ...] | None"
    place: str
    folder: Path = Path()
    unit: str = ""
    marks: str = "."

    def error(self, problem: object) -> FileError:
        return FileError(f"{self.place}: {problem}")

    def describe(self) -> str:
        if isinstance(self.value, list | tuple):
            return "a list" if isinstance(self.value, list) else "a section of keys"
        return reprlib.repr(self.value) if self.value else "nothing"

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise ValueError(f"must be a single value, not {self.describe()}")
        return self.value.strip()

    def quantity(self, kind: Kind) -> float:
        return quantity(self.text(), kind, self.unit, self.marks)

    def path(self) -> Path:
        """The file that this entry names, also if it was written on Windows."""
        written = self.text()
        if "\n" in written or len(written) > _MAX_PATH_LEN:
            raise ValueError(f"{self.describe()} is not the path of a file")
        path = self.folder / os.path.expanduser(written)
        if "\\" in written and not os.path.exists(path):
            path = self.folder / PureWindowsPath(written).as_posix()
        note_read(path)
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe would be waited on for ever
            raise ValueError(f"{path} is not a plain file")
        return path

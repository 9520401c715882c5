"""One section of a file: its keys matched to the known ones, and its values read into a dataclass."""

import dataclasses
import difflib
import re
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from ..model.checks import FieldError
from .entry import Entry, FileError
from .numerals import plain
from .units import Kind, is_unit

T = TypeVar("T")
Reader = Kind | Callable[[Entry], Any] | None
"""How a key's value is read. None leaves it to the caller: a section, or a file."""

_BRACKETED = re.compile(r"(.+?) ?[(\[](?:in )?([^()\[\]]*)[)\]]")
_SEPARATOR = re.compile(r"[ _,/]+(?:in[ _])?")


def match_key(written: str, keys: Collection[str]) -> tuple[str, str] | None:
    """The key that `written` spells, in any letter case, and the unit that comes with it.

    >>> match_key("Center Freq (MHz)", ["center_freq"]), match_key("backoff_db", ["backoff"])
    (('center_freq', 'MHz'), ('backoff', 'db'))
    """
    return _match_key(written[:100], tuple(keys))


@lru_cache(maxsize=1024)
def _match_key(written: str, keys: tuple[str, ...]) -> tuple[str, str] | None:
    written = plain(written)
    known = {_letters(form): key for key in keys for form in (key, key.removesuffix("_db"))}
    readings = [(written, "")]
    if bracketed := _BRACKETED.fullmatch(written):
        readings.append((bracketed[1], bracketed[2].strip().removeprefix("-")))
    for gap in _SEPARATOR.finditer(written):
        if is_unit(written[gap.end() :]):
            readings.append((written[: gap.start()], written[gap.end() :]))
    return next(((known[_letters(stem)], unit) for stem, unit in readings if _letters(stem) in known), None)


def unknown_key(written: str, keys: Collection[str], noun: str = "key") -> str:
    """What to say of a key that is none of `keys`."""
    close = difflib.get_close_matches(re.split(r" ?[(\[]", written[:100].lower())[0], keys, 1)
    advice = f"did you mean {close[0]}?" if close else f"the {noun}s are {', '.join(keys)}"
    return f"unknown {noun} {reprlib.repr(written)}: {advice}"


def _letters(text: str) -> str:
    return re.sub(r"[ _-]", "", text).casefold().replace("normalize", "normalise")


class Section:
    """The entries of one mapping, by key. `label` is its dotted name in messages."""

    def __init__(self, entry: Entry, label: str, keys: Mapping[str, Reader]) -> None:
        if not isinstance(entry.value, tuple):
            raise entry.error(f"{label or 'the file'} must hold 'key: value' lines, not {entry.describe()}")
        self.entry, self.label, self.keys = entry, label, keys
        self.written: dict[str, Entry] = {}
        for name, value in entry.value:
            key, unit = self.match(name)
            if key in self.written:
                first = self.written[key].place.rpartition(", ")[2]
                raise name.error(f"{self.name_of(key)} is repeated: it is also given on {first}")
            self.written[key] = dataclasses.replace(value, place=name.place, unit=unit or value.unit)

    def match(self, name: Entry) -> tuple[str, str]:
        found = match_key(name.text(), self.keys)
        if found is None:
            raise name.error(f"{self.label}{': ' if self.label else ''}{unknown_key(name.text(), self.keys)}")
        return found

    def name_of(self, key: str) -> str:
        return f"{self.label}.{key}" if self.label else key

    def get(self, key: str) -> Entry | None:
        """The entry for `key`, unless it is absent or null."""
        entry = self.written.get(key)
        if entry is not None and isinstance(entry.value, str) and not entry.value.strip():
            raise entry.error(f"{self.name_of(key)} has no value")
        return None if entry is None or entry.value is None else entry

    def require(self, key: str) -> Entry:
        entry = self.get(key)
        if entry is None:
            raise self.error(key, "is missing")
        return entry

    def error(self, key: str, problem: str) -> FileError:
        return self.written.get(key, self.entry).error(f"{self.name_of(key)} {problem}")

    def read(self, key: str, reader: Reader) -> Any:
        entry = self.require(key)
        try:
            return entry.quantity(reader) if isinstance(reader, Kind) else reader(entry) if reader else entry
        except ValueError as error:
            raise entry.error(f"{self.name_of(key)}: {error}") from None

    def values(self) -> dict[str, Any]:
        """Every given key that has a reader, read."""
        return {key: self.read(key, reader) for key, reader in self.keys.items() if reader and self.get(key)}

    def build(self, cls: type[T], values: Mapping[str, Any]) -> T:
        """`cls` from `values`. A key's field may end in `_db` where the key does not."""
        fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
        values = {key if key in fields else f"{key}_db": value for key, value in values.items()}
        for name, field in fields.items():
            if name not in values and field.default is dataclasses.MISSING:
                raise self.error(name, "is missing")
        with self.blamed():
            return cls(**values)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Point a dataclass's complaint at the line of the key that it is about."""
        try:
            yield
        except FieldError as error:
            key = error.field if error.field in self.keys else error.field.removesuffix("_db")
            raise self.error(key, error.args[1]) from None

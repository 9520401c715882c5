"""YAML as entries. Nothing is constructed from it, and repeated keys are kept for the reader to refuse."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from .entry import Entry, FileError

MAX_VALUES = 200_000
MAX_DEPTH = 20

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
_NULLS = ("~", "null", "Null", "NULL")
_SURROGATE_PAIR = re.compile(
    r"\\u[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2}", re.ASCII
)  # as in JSON
_PLAIN_TAGS = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|merge|python/tuple)")


def parse_yaml(text: str, source: str, folder: Path) -> Entry:
    """The one document in `text`, which came from `source`."""
    text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    try:
        documents = _Composer(text, source, folder).documents()
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, source) from None
    if not documents:
        raise FileError(f"{source}: is empty")
    if len(documents) > 1:
        raise documents[1].error("a second YAML document starts here: remove the --- above it")
    return documents[0]


class _Composer:
    """Builds entries from the parser's events, counting an alias as all that it stands for."""

    def __init__(self, text: str, source: str, folder: Path) -> None:
        self._events: Iterator[yaml.Event] = yaml.parse(text, _Parser)
        self._source, self._folder = source, folder
        self._anchors: dict[str | None, tuple[Entry, int]] = {}
        self._count = 0

    def documents(self) -> list[Entry]:
        roots = (self._entry(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent))
        return [root for root in roots if root.value not in ("", None)]

    def _entry(self, event: yaml.NodeEvent, depth: int) -> Entry:
        place = f"{self._source}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        if depth > MAX_DEPTH:
            raise FileError(f"{place}: {_TOO_DEEP}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise FileError(f"{place}: the alias *{event.anchor} has no complete anchor before it")
            entry, size = self._anchors[event.anchor]
            self._add(size, place)
            return entry
        tag = getattr(event, "tag", None)
        if tag and not _PLAIN_TAGS.fullmatch(tag):
            raise FileError(f"{place}: the YAML tag {tag[:80]!r} is not allowed")
        before = self._count
        self._add(1 + len(getattr(event, "value", "")) // 8, place)  # long text can hold many values
        if isinstance(event, yaml.ScalarEvent):
            is_null = event.implicit[0] and event.value in _NULLS
            entry = Entry(None if is_null else event.value, place, self._folder)
        else:
            items = []
            while isinstance(child := next(self._events), yaml.NodeEvent):
                items.append(self._entry(child, depth + 1))
            is_list = isinstance(event, yaml.SequenceStartEvent)
            entry = Entry(items if is_list else _pairs(items), place, self._folder)
        if event.anchor:
            self._anchors[event.anchor] = entry, self._count - before
        return entry

    def _add(self, count: int, place: str) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            raise FileError(f"{place}: holds more than the limit of {MAX_VALUES:,} values, aliases expanded")


def _pairs(items: list[Entry]) -> tuple[tuple[Entry, Entry], ...]:
    """A mapping's pairs, with those that its merge key (`<<`) brings in and it does not set itself."""
    written = list(zip(items[::2], items[1::2], strict=True))
    for key, _ in written:
        if not isinstance(key.value, str):
            raise key.error(f"a key must be text, not {key.describe()}")
    pairs = [(key, value) for key, value in written if key.value != "<<"]
    taken = {key.text().casefold() for key, _ in pairs}
    for merged in (value for key, value in written if key.value == "<<"):
        for source in merged.value if isinstance(merged.value, list) else [merged]:
            if not isinstance(source.value, tuple):
                raise source.error(f"<< merges a section of keys, not {source.describe()}")
            new = [(key, value) for key, value in source.value if key.text().casefold() not in taken]
            taken.update(key.text().casefold() for key, _ in new)
            pairs += new
    return tuple(pairs)


def _syntax_error(error: yaml.YAMLError, text: str, source: str) -> FileError:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or " ".join(str(error).split())
    if mark is None:
        return FileError(f"{source}: is not valid YAML: {problem}")
    if "nesting" in problem:  # a newer libyaml has a limit of its own, and reads ahead of ours
        return FileError(f"{source}, line {mark.line + 1}: {_TOO_DEEP}")
    line = "".join(text.split("\n")[mark.line : mark.line + 1])
    begun = getattr(error, "context_mark", None)
    if re.match(r"[ -]*\t", line):
        problem = "it is indented with a tab, and YAML takes only spaces"
    elif begun is not None and begun.line != mark.line:
        problem += f", in what begins on line {begun.line + 1}"
    return FileError(f"{source}, line {mark.line + 1}: is not valid YAML: {problem}")

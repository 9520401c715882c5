"""A list of things that go by their names, such as users or masks, and overrides that reach into it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .entry import Entry
from .overrides import Override, apply
from .section import Section, match_key, unknown_key


def listed(entry: Entry, key: str, noun: str, most: int) -> list[Entry]:
    """The items of a list, or of a mapping from names to items."""
    if isinstance(entry.value, tuple) and entry.value:
        entry = replace(entry, value=[_named(name, fields, key, noun) for name, fields in entry.value])
    if not isinstance(entry.value, list):
        raise entry.error(f"{key} has no value: list the {noun}s, or write [] if there are none")
    if len(entry.value) > most:
        raise entry.error(f"{key} lists more than the limit of {most} {noun}s")
    return entry.value


def written_name(item: Entry, key: str = "name") -> str:
    """For messages, which may be needed before the item has been read. Empty if it has none."""
    for name, value in item.value if isinstance(item.value, tuple) else ():
        if isinstance(value.value, str) and value.text() and match_key(name.text(), [key]):
            return repr(value.text()[:60])[1:-1]
    return ""


def apply_by_name(
    sections: Sequence[Section], names: Sequence[str], overrides: Iterable[Override], noun: str, example: str
) -> None:
    """Apply overrides of the form NAME.key, where `*` is every name."""
    changes: list[dict[str, Override]] = [{} for _ in sections]
    # Those for all come first, so that one for a single name wins.
    for override in sorted(overrides, key=lambda override: not override.key.startswith("*.")):
        name, _, key = override.key.rpartition(".")
        chosen = [i for i, other in enumerate(names) if name in (other, "*")]
        chosen = chosen or [i for i, other in enumerate(names) if name.casefold() == other.casefold()]
        if not name or (not chosen and override.key in names):
            raise override.entry.error(f"name a {noun} and a key, as in {example}")
        if not chosen:
            raise override.entry.error(unknown_key(name, names, noun) if names else f"there are no {noun}s")
        for index in chosen:
            changes[index][key] = Override(key, override.entry)
    for section, own in zip(sections, changes, strict=True):
        apply(section, own.values())


def _named(name: Entry, fields: Entry, key: str, noun: str) -> Entry:
    """One item of the form `name: {limit: ...}`."""
    if not isinstance(fields.value, tuple):
        raise name.error(f"{key} must be a list: start each {noun} with '- '")
    return replace(fields, value=((replace(name, value="name"), name), *fields.value), place=name.place)

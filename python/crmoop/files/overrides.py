"""Changes to a scenario by dotted key, made before any value is read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .entry import Entry
from .section import Section
from .yaml_file import MAX_DEPTH, parse_yaml

_SECTIONS = (
    "waveform",
    "transmitter",
    "amplifier",
    "propagation",
    "link",
    "sensing",
    "primary_users",
    "masks",
    "reverse",
)
# Setting a key withdraws the file's other ways of saying the same thing.
_RIVALS = {
    "distance": ("path_loss_db",),
    "path_loss_db": ("distance",),
    "alpha": ("target_rate", "circuit_power"),
    "target_rate": ("circuit_power",),
    "circuit_power": ("target_rate",),
    "trace": ("delay_spread", "doppler"),
    "delay_spread": ("trace",),
    "doppler": ("trace",),
    "channel": ("center_freq",),
    "center_freq": ("channel",),
}


@dataclass(frozen=True)
class Override:
    """A new value for `key`, which is dotted and relative to the section that it is handed to."""

    key: str
    entry: Entry


def parse_overrides(overrides: Mapping[str, Any], source: str) -> list[Override]:
    return [Override(key, _entry(value, f"{source}, override {key}")) for key, value in overrides.items()]


def apply(section: Section, overrides: Iterable[Override]) -> dict[str, list[Override]]:
    """Set this section's own keys, and return the overrides for each of its subsections."""
    deeper: dict[str, list[Override]] = {}
    changed: dict[str, Entry] = {}
    for override in overrides:
        head, dot, rest = override.key.partition(".")
        key, unit = section.match(replace(override.entry, value=head))
        if dot and key not in _SECTIONS:
            raise override.entry.error(f"{section.name_of(key)} has no keys below it")
        if dot:
            deeper.setdefault(key, []).append(Override(rest, override.entry))
        elif key in changed:
            raise override.entry.error(f"{section.name_of(key)} is overridden twice")
        else:
            changed[key] = replace(override.entry, unit=unit)
    for key, entry in changed.items():
        for rival in _RIVALS.get(key, ()) if entry.value is not None else ():
            section.written.pop(rival, None)
    section.written.update(changed)
    return deeper


def _entry(value: Any, place: str, depth: int = 0) -> Entry:
    if depth > MAX_DEPTH:
        raise ValueError(f"{place}: is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, str) and not depth and value.strip().startswith(("[", "{")):
        return parse_yaml(value, place, Path())
    if value is None or (isinstance(value, str) and not depth and value == "null"):
        return Entry(None, place)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = ((Entry(str(key), place), _entry(item, place, depth + 1)) for key, item in value.items())
        return Entry(tuple(pairs), place)
    if isinstance(value, list | tuple | range):
        return Entry([_entry(item, place, depth + 1) for item in value], place)
    return Entry(os.fspath(value) if isinstance(value, os.PathLike) else str(value), place)

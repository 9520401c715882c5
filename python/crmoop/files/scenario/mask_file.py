"""Reading a scenario's masks. Whatever might loosen one by mistake is an error."""

import math
import re
from collections.abc import Iterable
from functools import partial

from ...model.mask import FAR_BELOW, MAX_MASKS, Mask
from ...model.rules import preset_mask
from ...model.waveform import Waveform
from .. import keys, readers, units
from ..entry import Entry
from ..named_list import apply_by_name, listed, written_name
from ..numerals import split_number
from ..overrides import Override
from ..section import Section

_NO_LIMIT = ("inf", ".inf", "+inf", "infinity", "∞", "no_limit", "unlimited")
_LEAST_BARE_RESOLUTION = 1e3  # hertz. A bare 100 is likelier to mean 100 kHz, which is 30 dB stricter


def read_masks(entry: Entry | None, waveform: Waveform, overrides: Iterable[Override]) -> tuple[Mask, ...]:
    if entry is not None and isinstance(entry.value, str):
        raise entry.error(
            f"masks must be a list, as in [{{rule: ..., channel: ...}}], not {entry.describe()}"
        )
    items = [] if entry is None else listed(entry, "masks", "mask", MAX_MASKS)
    sections = [
        Section(item, f"masks.{written_name(item) or written_name(item, 'rule') or index}", keys.MASK)
        for index, item in enumerate(items, 1)
    ]
    apply_by_name(sections, [_name(section) for section in sections], overrides, "mask", "masks.NAME.channel")
    masks: dict[str, Mask] = {}
    for section in sections:
        mask = _preset(section, waveform) if section.get("rule") else _own(section, waveform)
        with section.blamed():
            mask.sampled(waveform)
        if mask.name in masks:
            raise section.entry.error(f"the name {mask.name!r} is repeated: give each mask its own `name`")
        masks[mask.name] = mask
    return tuple(masks.values())


def _name(section: Section) -> str:
    key = "rule" if section.get("rule") and not section.get("name") else "name"
    if not section.get(key):
        raise section.entry.error(f"{section.label} needs a rule, or else a name, points and a resolution")
    return section.read(key, keys.MASK[key])


def _preset(section: Section, waveform: Waveform) -> Mask:
    _refuse(section, keys.OWN_MASK, "is for a mask of your own, and this one has a rule: keep one of them")
    values = section.values()
    if section.get("center_freq"):
        values["center_freq"] = section.read("center_freq", partial(_frequency, waveform=waveform))
    with section.blamed():
        return preset_mask(antenna_gain_db=values.pop("antenna_gain", None), **values)


def _own(section: Section, waveform: Waveform) -> Mask:
    _refuse(section, keys.PRESET_MASK, "needs a rule: a mask of your own has its frequencies in its points")
    values = section.values()
    values["resolution"] = section.read("resolution", _resolution)
    read_points = partial(_points, waveform=waveform, relative=values.get("relative"))
    values["points"], values["relative"] = section.read("points", read_points)
    if section.get("band"):
        values["band"] = section.read(
            "band", lambda entry: [_frequency(edge, waveform) for edge in readers.edges(entry)]
        )
        if not values["relative"] and "band_power" not in values:
            raise section.error(
                "band_power", "is missing: without it, the band of an absolute mask does nothing"
            )
    return section.build(Mask, values)


def _refuse(section: Section, others: Iterable[str], problem: str) -> None:
    for key in others:
        if section.get(key):
            raise section.error(key, problem)


def _is_bare(entry: Entry) -> bool:
    return not (entry.unit or split_number(entry.text(), entry.marks)[1])


def _resolution(entry: Entry) -> float:
    hertz = entry.quantity(units.FREQUENCY)
    if 0 < hertz < _LEAST_BARE_RESOLUTION and _is_bare(entry):
        raise ValueError(f"{entry.describe()} has no unit, so it is {hertz:g} Hz: write its unit")
    return hertz


def _frequency(entry: Entry, waveform: Waveform) -> float:
    hertz, ours = entry.quantity(units.FREQUENCY), f"we are at {waveform.center_freq:g} Hz"
    if hertz < 0 < waveform.center_freq - waveform.samp_rate / 2:
        raise ValueError(f"{entry.describe()} is negative, and {ours}: write frequencies, not offsets")
    if 0 < hertz < waveform.center_freq / FAR_BELOW and _is_bare(entry):
        raise ValueError(f"{entry.describe()} has no unit, so it is {hertz:g} Hz, and {ours}: write its unit")
    return hertz


def _points(
    entry: Entry, waveform: Waveform, relative: bool | None
) -> tuple[list[tuple[float, float]], bool]:
    """The points, and whether they are relative. Their units say so, and must agree with `relative`."""
    points, kinds = [], set()
    for freq, level in readers.pairs(entry, "[[902 MHz, -40 dBm], [903 MHz, 10 dBm]]"):
        kind = None if level.text().lower().replace(" ", "_") in _NO_LIMIT else _kind_of(level, relative)
        points.append((_frequency(freq, waveform), math.inf if kind is None else level.quantity(kind)))
        kinds |= set() if kind is None else {kind is not units.POWER}
    if len(kinds) > 1:
        raise ValueError("mixes powers with dBr: make two masks, or give the relative one a floor")
    if relative is not None and kinds - {relative}:
        raise ValueError(
            f"has its levels in {'watts or dBm' if relative else 'dBr'}, but `relative` says not"
        )
    return points, bool(relative) or True in kinds


def _kind_of(level: Entry, relative: bool | None) -> units.Kind:
    unit = (split_number(level.text(), level.marks)[1] or level.unit).lower().replace(" ", "")
    if re.search("/.*hz", unit):
        raise ValueError(f"{level.describe()} is a density: write the power in one `resolution`, as in dBm")
    if unit == "dbc":
        raise ValueError(f"write {level.describe()} in dBr, and give as `band` the power that it is under")
    if unit == "dbr" or (unit in ("", "db") and relative):
        return units.RELATIVE_LEVEL
    if unit == "db" or (not unit and relative is None):
        raise ValueError(f"the level {level.describe()} could be absolute or relative: write dBm, W or dBr")
    return units.POWER

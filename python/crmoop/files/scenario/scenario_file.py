"""Reading a scenario file."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from ...model.amplifier import Amplifier
from ...model.goal import Goal
from ...model.propagation import Propagation
from ...model.scenario import Link, Reverse, Scenario, Sensing, Transmitter
from ...model.trace_format import TraceFormat
from ...model.waveform import Waveform
from .. import keys, readers
from ..bundled import BUNDLED_SCENARIOS, DEFAULT_SCENARIO, find_scenario
from ..entry import Entry
from ..overrides import Override, apply, parse_overrides
from ..reading import noting_reads
from ..recorded_user import warn_of_faint_recordings
from ..section import Reader, Section
from ..table_expiry import check_expiry
from ..text_file import read_text
from ..traces import trace_keys
from ..traces.channel_file import load_channel
from ..users.user_file import build_users, settle_path_loss, user_sections
from ..yaml_file import parse_yaml
from .mask_file import read_masks

__all__ = ["BUNDLED_SCENARIOS", "DEFAULT_SCENARIO", "load_scenario"]

Overrides = Mapping[str, Sequence[Override]]


def load_scenario(
    path_or_name: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario in a YAML file, or the bundled one of that name. `docs/scenarios.md` lists the keys.

    Args:
        path_or_name: A file, or a bundled name such as `neighbours`.
        overrides: Maps dotted keys to values as a file would hold them; None removes a key. A primary user or
            a mask goes by its name, and `*` is all of them.

    Returns:
        Its `waveform`, `link`, `primary_users` and `masks`, ready for the blocks, and its `transmitter`,
            `propagation`, `sensing`, `reverse` and `name`. Its `valid_until` is for `pu_source`.

    Raises:
        ValueError: For any fault. It names the file, the place and the cause.

    Examples:
        >>> load_scenario("neighbours", {"primary_users.upper.limit": "-100 dBm"}).primary_users[0].limit
        1e-13
    """
    with noting_reads() as reading:
        scenario = _read_scenario(path_or_name, overrides or {})
    return replace(scenario, valid_until=reading.expiry.time)


def _read_scenario(path_or_name: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Scenario:
    path = find_scenario(path_or_name)
    text = read_text(path)
    check_expiry(text, path)
    top = keys.top_section(parse_yaml(text, str(path), path.parent))
    changes = apply(top, parse_overrides(overrides, os.fspath(path_or_name)))
    for key in ("waveform", "transmitter", "link"):
        top.require(key)

    section, _ = _subsection(top, "waveform", keys.WAVEFORM, changes)
    waveform = section.build(Waveform, section.values())
    section, _ = _subsection(top, "propagation", keys.PROPAGATION, changes)
    propagation = section.build(Propagation, section.values())
    transmitter = _transmitter(*_subsection(top, "transmitter", keys.TRANSMITTER, changes))
    link, trace_format = _link(_subsection(top, "link", keys.LINK, changes)[0], waveform, propagation)
    users = user_sections(top.written["primary_users"]) if "primary_users" in top.written else []
    primary_users = build_users(users, waveform.center_freq, propagation, changes.get("primary_users", ()))
    warn_of_faint_recordings(primary_users, path)
    name = top.values().get("name", path.stem)
    masks = read_masks(top.get("masks"), waveform, changes.get("masks", ()))
    sensing = _sensing(top, changes)
    reverse = _reverse(*_subsection(top, "reverse", keys.REVERSE, changes), waveform, propagation)
    if reverse.primary_users is None and (reverse.center_freq or math.inf) < waveform.center_freq:
        # A distance is less of a loss at a lower frequency.
        reverse = replace(reverse, primary_users=build_users(users, reverse.center_freq or 0, propagation))
    return Scenario(
        waveform, transmitter, link, primary_users, sensing, name, propagation, masks, reverse, trace_format
    )


def _subsection(
    parent: Section, key: str, known: Mapping[str, Reader], changes: Overrides
) -> tuple[Section, Overrides]:
    section = Section(parent.get(key) or replace(parent.entry, value=()), parent.name_of(key), known)
    return section, apply(section, changes.get(key, ()))


def _transmitter(section: Section, changes: Overrides) -> Transmitter:
    values = section.values()
    goal = {field.name: values.pop(field.name) for field in fields(Goal) if field.name in values}
    values["goal"] = section.build(Goal, goal)

    model = section.get("amplifier")
    if model is not None and isinstance(model.value, str):
        section.written["amplifier"] = replace(model, value=((Entry("model", model.place), model),))
    inner, _ = _subsection(section, "amplifier", keys.AMPLIFIER, changes)
    given = inner.values()
    values["amplifier_known"] = given.pop("known", True)
    amplifier = inner.build(Amplifier, given)
    values.update(amplifier_model=amplifier.model, smoothness=amplifier.smoothness)
    return section.build(Transmitter, values)


def _link(section: Section, waveform: Waveform, propagation: Propagation) -> tuple[Link, TraceFormat]:
    values = settle_path_loss(section, section.values(), waveform.center_freq, propagation)
    stated = {key.removeprefix("trace_"): values.pop(key) for key in trace_keys.READERS if key in values}
    form, loss_db = section.build(TraceFormat, stated), values["path_loss_db"]
    if section.get("trace"):
        values["trace"] = section.read(
            "trace", lambda file: load_channel(file.path(), waveform, form, loss_db)
        )
    if section.get("carrier_offset"):
        offset = section.read("carrier_offset", lambda entry: readers.carrier_offset(entry, waveform.spacing))
        values["carrier_offset"] = offset
    link = section.build(Link, values)
    with section.blamed():
        link.check_fits(waveform)
    return link, form


def _reverse(section: Section, changes: Overrides, forward: Waveform, propagation: Propagation) -> Reverse:
    back = section.build(Reverse, section.values())
    with section.blamed():
        waveform = back.waveform(forward)
    if section.get("primary_users") or "primary_users" in changes:
        given = section.get("primary_users")
        users = user_sections(given) if given else []
        changed = changes.get("primary_users", ())
        back = replace(back, primary_users=build_users(users, waveform.center_freq, propagation, changed))
    if section.get("masks") or "masks" in changes:
        back = replace(back, masks=read_masks(section.get("masks"), waveform, changes.get("masks", ())))
    return back


def _sensing(top: Section, changes: Overrides) -> Sensing | None:
    given = top.get("sensing")
    wanted = given is not None
    if given is not None and isinstance(given.value, str):
        wanted = top.read("sensing", readers.flag)
        del top.written["sensing"]
    if not wanted and "sensing" not in changes:
        return None
    section, _ = _subsection(top, "sensing", keys.SENSING, changes)
    return section.build(Sensing, section.values())

"""Reading primary users from YAML or CSV. Whatever might hide a user is an error."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...model.primary_user import MAX_USERS, PrimaryUser
from ...model.propagation import Propagation
from .. import keys
from ..bundled import BUNDLED_SCENARIOS, find_scenario
from ..entry import Entry, FileError
from ..named_list import apply_by_name, listed, written_name
from ..numerals import split_number
from ..overrides import Override
from ..section import Section
from ..table_expiry import check_expiry
from ..text_file import read_text
from ..yaml_file import parse_yaml
from .user_table import parse_user_table

_MAX_REFERRALS = 4
_NARROWEST_LIKELY = 1e3  # hertz: a smaller bare number was more likely meant in kHz or MHz
_NOBODY = re.compile(r"(#.*\n)?\[\]\s*")  # whatever the file's name
_PAPERS_PROPAGATION = Propagation()


def load_users(
    path: str | os.PathLike[str], center_freq: float, propagation: Propagation = _PAPERS_PROPAGATION
) -> tuple[PrimaryUser, ...]:
    """The users in a CSV table, a YAML list, or a scenario (a file or a bundled name).

    A `distance` becomes a path loss at `center_freq`, by the file's own `propagation` section if it has
    one. Only an explicit `[]` means no users: an empty file, or a table with no rows, is a ValueError.
    """
    path = find_scenario(path) if path in BUNDLED_SCENARIOS else Path(os.path.expanduser(path))
    listing, top = _listing(path)
    if top is not None and (entry := top.get("propagation")):
        section = Section(entry, "propagation", keys.PROPAGATION)
        propagation = section.build(Propagation, section.values())
    return build_users(user_sections(listing), center_freq, propagation)


def user_sections(entry: Entry) -> list[Section]:
    """A section for each user that `entry` lists, or that the file which it names does."""
    for _ in range(_MAX_REFERRALS):
        if isinstance(entry.value, str) and entry.text():
            try:
                entry, _top = _listing(entry.path())
            except ValueError as error:
                raise entry.error(f"primary_users: {error}") from None
    if isinstance(entry.value, str) and entry.text():
        raise entry.error("primary_users: the files refer to one another and never list a user")
    items = enumerate(listed(entry, "primary_users", "user", MAX_USERS), 1)
    return [Section(item, f"primary_users.{written_name(item) or index}", keys.USER) for index, item in items]


def build_users(
    sections: Sequence[Section],
    center_freq: float,
    propagation: Propagation,
    overrides: Iterable[Override] = (),
) -> tuple[PrimaryUser, ...]:
    names = [section.read("name", keys.USER["name"]) for section in sections]
    apply_by_name(sections, names, overrides, "user", "primary_users.NAME.limit")
    users: dict[str, PrimaryUser] = {}
    for section in sections:
        section.require("name")
        section.require("limit")
        values = settle_path_loss(section, section.values(), center_freq, propagation)
        user = section.build(PrimaryUser, values)
        if user.name in users:
            raise section.require("name").error(
                f"the name {user.name!r} is repeated: each user needs its own"
            )
        _refuse_forgotten_unit(section, user, center_freq)
        _warn_of_a_sliver(section, user)
        users[user.name] = user
    return tuple(users.values())


def settle_path_loss(
    section: Section, values: dict[str, Any], center_freq: float, propagation: Propagation
) -> dict[str, Any]:
    """`values` with a `distance` turned into `path_loss_db`."""
    if "distance" not in values:
        if "path_loss_db" not in values:
            raise section.error("distance", "is missing: give distance or path_loss_db")
        return values
    if "path_loss_db" in values:
        raise section.error("distance", "and path_loss_db are both given: keep one")
    if not center_freq > 0:
        raise section.error("distance", "needs a waveform with a center_freq above 0: give path_loss_db")
    rest = {key: value for key, value in values.items() if key != "distance"}
    with section.blamed():
        return rest | {"path_loss_db": propagation.path_loss_db(values["distance"], center_freq)}


def _listing(path: Path) -> tuple[Entry, Section | None]:
    """The entry that lists a file's users, and the file's top level if it has one."""
    text = read_text(path)
    check_expiry(text, path)
    if _NOBODY.fullmatch(text):
        return Entry([], str(path)), None
    suffix = path.suffix.lower()
    looks_like_yaml = re.search(r"^ *(\[ *[]{\n]|\{|- +\{?\w+:|primary_users *:)", text[:65536], re.M | re.I)
    if suffix in (".csv", ".tsv") or not (suffix in (".yml", ".yaml", ".json") or looks_like_yaml):
        return parse_user_table(text, path), None
    root = parse_yaml(text, str(path), path.parent)
    if isinstance(root.value, list):
        return root, None
    top = keys.top_section(root)
    if "primary_users" not in top.written:
        raise FileError(f"{path}: has no primary_users: list them, or write 'primary_users: []'")
    return top.written["primary_users"], top


def _refuse_forgotten_unit(section: Section, user: PrimaryUser, center_freq: float) -> None:
    """A bare 900.2 is in hertz: a band so far from ours would go unprotected without a word."""
    if user.center_freq is not None and user.center_freq < center_freq / 500:
        entry = section.require("center_freq")
        if _has_no_unit(entry):
            problem = f"has no unit, so it is {user.center_freq:g} Hz, and we are at {center_freq:g} Hz"
            raise section.error("center_freq", f"{problem}: write its unit")


def _warn_of_a_sliver(section: Section, user: PrimaryUser) -> None:
    """A bare 30 is in hertz too. Such a band may be meant, so it is not refused."""
    if user.bandwidth is not None and user.bandwidth < _NARROWEST_LIKELY:
        entry = section.require("bandwidth")
        if _has_no_unit(entry):
            text = "%s: the bandwidth of %r has no unit, so only %g Hz are protected. Write its unit"
            logging.getLogger(__name__).warning(text, entry.place, user.name, user.bandwidth)


def _has_no_unit(entry: Entry) -> bool:
    return not entry.unit and not split_number(entry.text(), entry.marks)[1]

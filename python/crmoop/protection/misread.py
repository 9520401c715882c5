"""`pu` messages that were not understood, each with the one thing that mends it.

Such a message may have tightened a limit. So the fields that it gave, or seems to have meant, are owed, and
the transmitter is silent until good messages about the same user have given them all.
"""

import difflib
import reprlib
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any

from ..model.primary_user import MAX_NAME_LEN, MAX_USERS, SIMULATED_FIELDS, PrimaryUser

#: Withdrawing a user of this name dismisses every message that named nobody.
UNNAMED = "(unnamed)"

_MOST_KEPT = 64 * MAX_USERS
_FIELDS = (*PrimaryUser.__dataclass_fields__, "valid_for", "active")
_CANNOT_TIGHTEN = {"name", "active", "time", "source", "error", "lease", "holder", *SIMULATED_FIELDS}
_OTHER_WORDS = {
    "distance": "path_loss_db",
    "freq": "center_freq",
    "frequency": "center_freq",
    "bw": "bandwidth",
}
_LIKENESS = 0.7  # difflib's ratio: one wrong letter in four


def field_meant(key: str) -> str | None:
    """The field that `key` is, or looks like a slip for.

    >>> field_meant("Limt"), field_meant("distance"), field_meant("colour")
    ('limit', 'path_loss_db', None)
    """
    key = key[:64].strip().lower()
    return _OTHER_WORDS.get(key) or next(iter(difflib.get_close_matches(key, _FIELDS, 1, _LIKENESS)), None)


def _owed_by(message: Mapping[str, Any]) -> set[str]:
    """A key that looks like no field is taken for the limit, which the user then has to state again."""
    keys = message.keys() - _CANNOT_TIGHTEN
    return {field_meant(key) or "limit" for key in keys} - _CANNOT_TIGHTEN


def _source_of(message: Mapping[str, Any]) -> str | None:
    source = message.get("source")
    return source if isinstance(source, str) else None


def _answer(message: Mapping[str, Any], changed: Set[str], senders: Set[str | None]) -> Mapping[str, Any]:
    """The part of a good message that can mend what `senders` got wrong.

    Another source knows nothing of their mistake, and repeats itself by routine. Only its changes count.
    """
    source = _source_of(message)
    if source is None or senders == {source}:
        return message
    return {key: value for key, value in message.items() if key == "name" or key in changed}


@dataclass
class _Debt:
    """The fields that are `owed` about one user, and the sources that can give them."""

    cause: str
    owed: set[str]
    senders: set[str | None]
    is_report: bool = False  # its sender said that something is wrong, and will say when it is not
    in_force: bool = True  # not while the user is withdrawn

    def describe(self) -> str:
        if self.is_report and not self.owed:
            return f"{self.cause}. This ends when it is mended"
        wanted = f"gives its {' and '.join(sorted(self.owed))}" if self.owed else "can be read"
        return f"{self.cause}. This ends with a message about that user that {wanted}, or that withdraws it"


@dataclass
class _Stray:
    """A message with no name. `names` are the texts that it may have meant as one."""

    owed: set[str]
    values: dict[str, Any]
    names: set[str] = field(default_factory=set)
    sender: str | None = None

    def is_mended_by(self, message: Mapping[str, Any], is_news: bool) -> bool:
        if message["name"] in self.names:
            return self.owed <= message.keys() or not message.get("active", True)
        is_repeated = all(key in message and message[key] == value for key, value in self.values.items())
        # Another user's routine renewal may hold the same values by chance, but it is no news.
        is_meant = is_news or message.keys() - _CANNOT_TIGHTEN == self.owed
        return bool(self.values) and self.owed <= message.keys() and is_repeated and is_meant


class Misread:
    """What each misread message still owes."""

    def __init__(self) -> None:
        self._debts: dict[str, _Debt] = {}
        self._strays: list[_Stray] = []

    def add(self, name: str, message: Mapping[str, Any], error: Exception) -> None:
        """A bad message about the user `name`."""
        key = name[: MAX_NAME_LEN + 1]
        if key not in self._debts and len(self._debts) >= _MOST_KEPT:
            self._add_stray(_Stray(set(), {}))
            return
        is_report = "error" in message
        if is_report:
            cause = f"{name[:MAX_NAME_LEN]} reports: {error}"
        else:
            cause = f"the message about {reprlib.repr(name)} was not understood: {error}"
        before = self._debts.get(key, _Debt("", set(), set()))
        senders = before.senders | {_source_of(message)}
        if len(senders) > 1:  # no one source can answer for them all
            senders = {None}
        self._debts[key] = _Debt(cause, before.owed | _owed_by(message), senders, is_report)

    def add_unnamed(self, message: Mapping[str, Any]) -> None:
        """A message with no usable name. It is forgotten if it cannot have been about a user."""
        meant = {key: field_meant(key) for key in message}
        owed = _owed_by(message)
        only_withdraws = message.get("active") is False and not owed
        if only_withdraws or not any(meant.values()):
            return
        plain = {key: value for key, value in message.items() if isinstance(value, str | int | float)}
        names = {str(value) for key, value in plain.items() if meant[key] == "name"}
        values = {key: value for key, value in plain.items() if key in owed and value == value}  # not NaN
        self._add_stray(_Stray(owed, values, names, _source_of(message)))

    def settle(
        self, name: str, message: Mapping[str, Any], changed: Set[str], is_news: bool, is_known: bool
    ) -> None:
        """A good message about `name`, which `changed` these of its fields.

        `is_news` if it changed that user or brought it back, `is_known` if there is one.
        """
        key = name[: MAX_NAME_LEN + 1]
        is_active = bool(message.get("active", True))
        if debt := self._debts.get(key):
            debt.owed -= _answer(message, changed, debt.senders).keys()
            debt.in_force = is_active
            if not (debt.owed and is_known):
                del self._debts[key]
        if name == UNNAMED and not is_active:
            self._strays.clear()
        self._strays = [
            stray
            for stray in self._strays
            if not stray.is_mended_by(_answer(message, changed, {stray.sender}), is_news)
        ]

    def reasons(self) -> list[str]:
        """Why it is not safe to transmit, and what ends each cause."""
        reasons = [debt.describe() for debt in self._debts.values() if debt.in_force]
        if self._strays:
            reasons.append(
                "a message that may be about a primary user has no 'name', as text. This ends when it is "
                f"sent again with one, or with {{'name': '{UNNAMED}', 'active': False}}"
            )
        return reasons

    def _add_stray(self, stray: _Stray) -> None:
        if len(self._strays) >= MAX_USERS:  # past the bound, only a dismissal will do
            self._strays = [_Stray(set(), {})]
        elif stray not in self._strays:
            self._strays.append(stray)

"""The primary users that `pu` messages have told of, and whether that knowledge can be relied on."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from ..model.checks import FieldError
from ..model.primary_user import MAX_NAME_LEN, MAX_USERS, PrimaryUser, checked_users
from .envelope import read_active, read_valid_for
from .leases import Leases, is_only_a_renewal
from .misread import Misread

USER_FIELDS = tuple(field.name for field in fields(PrimaryUser))

#: Keys that are about the message, not the user.
_ENVELOPE = ("active", "valid_for", "time", "source", "lease", "holder")
_REASONS_GIVEN = 4


class _Lifetime(NamedTuple):
    valid_for: float
    lapses: float


class UserRegistry:
    """A message changes only the fields that it gives. A withdrawn user is remembered, and may return.

    A name belongs to the first `source` that speaks for it. Another source's user of the same name is kept
    beside it, so that neither can withdraw or loosen the other's.
    """

    def __init__(self, users: Iterable[PrimaryUser] = ()) -> None:
        self.active = {user.name: user for user in checked_users(users)}
        self.withdrawn: dict[str, PrimaryUser] = {}
        self.informed = bool(self.active)
        self._lifetimes: dict[str, _Lifetime] = {}
        self._sources: dict[str, str] = {}
        self._misread = Misread()
        self.leases = Leases()

    def update(self, message: Mapping[str, Any], now: float) -> None:
        """Apply a message. A bad one raises ValueError, and means silence if it may be about a user."""
        name = message.get("name")
        source = message.get("source")
        if not isinstance(name, str) or not name.strip():
            self._misread.add_unnamed(message)
            raise FieldError("name", "is missing, or is not text")
        if is_only_a_renewal(message):
            self.leases.renew(name, message["lease"], now)
            return
        if isinstance(source, str) and self._sources.get(name, source) != source:  # the name is another's
            name = f"{name[: MAX_NAME_LEN // 2]} ({source[-MAX_NAME_LEN // 3 :]})"
        active_before = self.active.get(name)
        known_before = self._known(name)
        try:
            self._apply(name, {**message, "name": name}, now)
        except Exception as error:  # a value of an unforeseen kind is misread too
            self._misread.add(name, message, error)
            raise
        user = self._known(name)
        if user and isinstance(source, str):
            self._sources[name] = source
        changed = {key for key in USER_FIELDS if getattr(user, key, None) != getattr(known_before, key, None)}
        is_news = self.active.get(name) != active_before
        self._misread.settle(name, message, changed, is_news, is_known=user is not None)
        self.informed = True

    def reasons(self, now: float) -> list[str]:
        """Why it is not safe to transmit, and what ends each cause."""
        lapsed = (name for name, (_, lapses) in self._lifetimes.items() if now >= lapses)
        text = "the information about {!r} has lapsed. This ends with any good message about that user"
        return self._misread.reasons() + self.leases.reasons(now) + [text.format(name) for name in lapsed]

    def doubt(self, now: float) -> str:
        """The `reasons` as one text, as 0.1.0 offered them."""
        return joined(self.reasons(now))

    def next_lapse(self, now: float) -> float:
        coming = (lapses for _, lapses in self._lifetimes.values() if lapses > now)
        return min(min(coming, default=math.inf), self.leases.next_lapse(now))

    def _known(self, name: str) -> PrimaryUser | None:
        return self.active.get(name) or self.withdrawn.get(name)

    def _changed_user(self, name: str, changes: dict[str, Any], is_active: bool) -> PrimaryUser | None:
        """None for the withdrawal of a user that was never known."""
        known = self._known(name)
        if known is not None:
            return replace(known, **changes)
        missing = [key for key in ("limit", "path_loss_db") if key not in changes]
        if not missing:
            return PrimaryUser(**changes)
        if is_active:
            raise FieldError(missing[0], "is missing, and this user is new")
        return None

    def _apply(self, name: str, message: Mapping[str, Any], now: float) -> None:
        if "lease" in message or "holder" in message:
            self.leases.renew(message.get("holder"), message.get("lease"), now)
        if "error" in message:
            raise ValueError(str(message["error"])[:500])
        changes = {key: value for key, value in message.items() if key not in _ENVELOPE}
        for key in changes:
            if key not in USER_FIELDS:
                raise FieldError(reprlib.repr(key), "is not a field of a primary user")
        is_active = read_active(message)
        lifetime = self._lifetimes.get(name)
        valid_for = read_valid_for(message, lifetime.valid_for if lifetime and is_active else None)
        user = self._changed_user(name, changes, is_active)
        if is_active and name not in self.active and len(self.active) >= MAX_USERS:
            raise ValueError(f"there are already {MAX_USERS} users")

        # Nothing has changed so far, and nothing fails from here on.
        joins = self.active if is_active else self.withdrawn
        leaves = self.withdrawn if is_active else self.active
        leaves.pop(name, None)
        self._lifetimes.pop(name, None)
        if user is not None:
            joins[name] = user
            if valid_for is not None:
                self._lifetimes[name] = _Lifetime(valid_for, now + valid_for)
        if len(self.withdrawn) > MAX_USERS:
            forgotten = next(iter(self.withdrawn))
            del self.withdrawn[forgotten]
            self._lifetimes.pop(forgotten, None)
            self._sources.pop(forgotten, None)


def joined(reasons: list[str]) -> str:
    """Several causes of silence in a text of bounded length."""
    given = reasons[:_REASONS_GIVEN]
    if len(reasons) > _REASONS_GIVEN:
        given.append("there are more causes")
    return ". Also, ".join(given)

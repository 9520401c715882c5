"""The primary users that `pu` messages have told of, and whether that knowledge can be relied on."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from ..model.checks import FieldError, number
from ..model.primary_user import MAX_NAME_LEN, MAX_USERS, PrimaryUser, checked_users

USER_FIELDS = tuple(field.name for field in fields(PrimaryUser))

_MAX_DOUBTS = 64 * MAX_USERS


class UserRegistry:
    """A message changes only the fields that it gives. A withdrawn user is remembered, and may return."""

    def __init__(self, users: Iterable[PrimaryUser] = ()) -> None:
        self.active = {user.name: user for user in checked_users(users)}
        self.withdrawn: dict[str, PrimaryUser] = {}
        self.informed = bool(self.active)
        self._lifetimes: dict[str, tuple[float, float]] = {}  # name: (valid_for, when it lapses)
        self._doubts: dict[str, str] = {}

    def update(self, message: Mapping[str, Any], now: float) -> None:
        """Apply a message. A bad one raises ValueError, and leaves the user that it names in doubt."""
        name = message.get("name")
        if not isinstance(name, str) or not name.strip():
            raise FieldError("name", "is missing, or is not text")
        try:
            self._apply(name, message, now)
        except ValueError as error:
            # Past the bound a name cannot be kept, so its doubt is one that no message clears.
            key = name[: MAX_NAME_LEN + 1] if len(self._doubts) < _MAX_DOUBTS else ""
            self._doubts.setdefault(
                key, f"the message about {reprlib.repr(name)} was not understood: {error}"
            )
            raise
        self._doubts.pop(name[: MAX_NAME_LEN + 1], None)
        self.informed = True

    def doubt(self, now: float) -> str:
        """Why it is not safe to transmit, or nothing."""
        for reason in self._doubts.values():
            return reason
        for name, (_, lapses) in self._lifetimes.items():
            if now >= lapses:
                return f"the information about {name!r} has lapsed"
        return ""

    def next_lapse(self, now: float) -> float:
        return min((lapses for _, lapses in self._lifetimes.values() if lapses > now), default=math.inf)

    def _apply(self, name: str, message: Mapping[str, Any], now: float) -> None:
        if "error" in message:
            raise ValueError(str(message["error"])[:500])
        changes = {key: value for key, value in message.items() if key not in ("active", "valid_for", "time")}
        for key in changes:
            if key not in USER_FIELDS:
                raise FieldError(reprlib.repr(key), "is not a field of a primary user")
        active = message.get("active", True)
        if not isinstance(active, int | float) or active not in (0, 1):
            raise FieldError("active", f"must be true or false, not {reprlib.repr(active)}")
        valid_for = message.get(
            "valid_for", self._lifetimes[name][0] if active and name in self._lifetimes else None
        )
        if valid_for is not None and not (isinstance(valid_for, float) and valid_for == math.inf):
            valid_for = number("valid_for", valid_for, 0)

        user = self.active.get(name) or self.withdrawn.get(name)
        missing = [key for key in ("limit", "path_loss_db") if key not in changes]
        if user is not None:
            user = replace(user, **changes)
        elif not missing:
            user = PrimaryUser(**changes)
        elif active:
            raise FieldError(missing[0], "is missing, and this user is new")
        if active and name not in self.active and len(self.active) >= MAX_USERS:
            raise ValueError(f"there are already {MAX_USERS} users")

        (self.withdrawn if active else self.active).pop(name, None)
        self._lifetimes.pop(name, None)
        if user is not None:
            (self.active if active else self.withdrawn)[name] = user
            if valid_for is not None:
                self._lifetimes[name] = valid_for, now + valid_for
        if len(self.withdrawn) > MAX_USERS:
            forgotten = next(iter(self.withdrawn))
            del self.withdrawn[forgotten]
            self._lifetimes.pop(forgotten, None)

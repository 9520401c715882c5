"""The keys that `pu` and `mask` messages share."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

from ..model.checks import FieldError, number


def read_active(message: Mapping[str, Any]) -> bool:
    """False if the message withdraws its user or mask."""
    active = message.get("active", True)
    if not isinstance(active, int | float) or active not in (0, 1):
        raise FieldError("active", f"must be true or false, not {reprlib.repr(active)}")
    return bool(active)


def read_valid_for(message: Mapping[str, Any], before: float | None) -> float | None:
    """The seconds for which it holds, which stay as `before` unless it gives them. None is for ever."""
    valid_for = message.get("valid_for", before)
    if valid_for is None or (isinstance(valid_for, float) and valid_for == math.inf):
        return valid_for
    return number("valid_for", valid_for, 0)

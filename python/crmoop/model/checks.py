"""Checks on single values, with errors that name the field."""

import math
import reprlib
from collections.abc import Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

MAX_NAME_LEN = 256


class FieldError(ValueError):
    """A value that its field cannot take. `field` lets a file reader point at the line."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field

    def __str__(self) -> str:
        return " ".join(self.args)


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high` inclusive."""
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, Real)):
        raise FieldError(field, f"must be a number, not {reprlib.repr(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise FieldError(field, f"must be finite, not {result}")
    if result < low:
        raise FieldError(field, f"must be at least {low:g}, not {result:g}")
    if result > high:
        raise FieldError(field, f"must be at most {high:g}, not {result:g}")
    return result


def positive(field: str, value: Any, high: float = math.inf) -> float:
    """`value` as a finite float above zero."""
    result = number(field, value, high=high)
    if result <= 0:
        raise FieldError(field, f"must be above 0, not {result:g}")
    return result


def whole(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high` inclusive."""
    result = number(field, value, low, high)
    if not result.is_integer():
        raise FieldError(field, f"must be a whole number, not {result:g}")
    return int(result)


def label(field: str, value: Any) -> str:
    """`value` as a name."""
    if not isinstance(value, str) or not value.strip() or len(value) > MAX_NAME_LEN:
        raise FieldError(field, f"must be text of 1 to {MAX_NAME_LEN} characters, not {reprlib.repr(value)}")
    return value


def pairs(field: str, value: Any, form: str, most: int) -> list[tuple[Any, Any]]:
    """`value` as one or more pairs of this `form`. A flat vector holds them in turn."""
    if isinstance(value, np.ndarray) and value.ndim == 1 and not len(value) % 2:
        value = value.reshape(-1, 2)
    try:
        found = [(first, second) for first, second in islice(value, most + 1)]
    except (TypeError, ValueError):
        found = []
    if not 0 < len(found) <= most:
        raise FieldError(field, f"must be a list of 1 to {most} {form} pairs")
    return found


def flag(field: str, value: Any) -> bool:
    """`value` as a bool. Text is refused, since "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise FieldError(field, f"must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def choice(field: str, value: Any, options: Sequence[str]) -> str:
    """`value` as one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise FieldError(field, f"must be one of {', '.join(options)}, not {reprlib.repr(value)}")
    return value


def settle(instance: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)

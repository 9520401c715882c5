"""Hands one function to Numba. Importing this imports Numba, so only `loader` decides when to."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import overload

from . import lanes_llvm  # noqa: F401  # which teaches Numba the operations on lanes
from .cache_key import cache_key
from .decorators import CALLEES, KERNELS, Recipe

_SCALARS = {int: types.int64, float: types.float64, complex: types.complex128, bool: types.boolean}

_registered: set[Callable[..., Any]] = set()


def compile_kernel(recipe: Recipe, annotations: Sequence[Any]) -> Callable[..., Any]:
    """Machine code for arguments with these `annotations`, from the cache on disk if it is there."""
    for function in CALLEES.keys() - _registered:
        _register_callee(function)
    signature = tuple(map(_numba_type, annotations))
    body = recipe.body
    bounds_check = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
    key = cache_key(body, recipe.options, str(signature), bounds_check)

    renamed = FunctionType(body.__code__, body.__globals__, None, body.__defaults__, body.__closure__)
    renamed.__qualname__ = f"{body.__name__}_{key}"
    KERNELS[renamed] = recipe  # for the key of any kernel that calls this one
    try:
        return numba.njit([signature], cache=True, **recipe.options)(renamed)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit([signature], **recipe.options)(renamed)


def _register_callee(function: Callable[..., Any]) -> None:
    body, options = CALLEES[function]
    overload(function, jit_options=options, strict=False)(lambda *args, **kwargs: body)
    _registered.add(function)


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    element, axes, *remarks = annotation.__metadata__
    return types.Array(getattr(types, element), axes, "C", readonly="read-only" in remarks)

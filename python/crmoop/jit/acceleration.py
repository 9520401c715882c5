"""Runs the solver's NumPy code as it stands, or compiled by Numba where that is installed."""

import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
_FORMULA_OPTIONS: Any = {**_OPTIONS, "forceinline": True}  # spares each call its reference counting
_SUM_OPTIONS: Any = {**_OPTIONS, "fastmath": {"reassoc", "contract"}}  # lets sums vectorise
_LOOP_OPTIONS: Any = {**_FORMULA_OPTIONS, **_SUM_OPTIONS}
_IN_PLACE_OPTIONS: Any = {**_LOOP_OPTIONS, "_nrt": False}  # what allocates nothing need count no references

_unregistered: list[tuple[Callable[..., Any], Callable[..., Any], Any]] = []
_modules: set[str] = {__name__}  # those with code or constants that are compiled


def compilable(function: F) -> F:
    """Mark a function that compiled code may call. It stays an ordinary function."""
    return compiled_as(function)(function)


def compiled_as(body: Callable[..., Any]) -> Callable[[F], F]:
    """Mark a NumPy one-liner that compiled code replaces with the loops in `body`."""

    def mark(function: F) -> F:
        _unregistered.append((function, body, _OPTIONS if body is function else _LOOP_OPTIONS))
        _modules.add(function.__module__)
        return function

    return mark


def loops(function: F) -> F:
    """Mark a function that is written as loops, for compiled code alone to call."""
    _unregistered.append((function, function, _SUM_OPTIONS))
    _modules.add(function.__module__)
    return function


def in_place(function: F) -> F:
    """Mark `loops` that make no array, and write to those they are given."""
    _unregistered.append((function, function, _IN_PLACE_OPTIONS))
    _modules.add(function.__module__)
    return function


def interpreted_instead_of(body: Callable[..., Any]) -> Callable[[F], F]:
    """Mark a function that has ways which cannot be compiled. Compiled code calls `body` in its place."""

    def mark(function: F) -> F:
        _unregistered.append((function, body, _OPTIONS))
        _modules.add(function.__module__)
        return function

    return mark


def per_carrier(formula: F) -> F:
    """Mark a formula in three vectors. Compiled, it is one vectorised loop, which Numba's own is not."""
    on_numbers = compilable(FunctionType(formula.__code__, formula.__globals__))

    def loop(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
        result = np.empty(len(first))
        for i in range(len(first)):
            result[i] = on_numbers(first[i], second[i], third[i])
        return result

    _unregistered.append((formula, loop, _FORMULA_OPTIONS))
    return formula


def numba_wanted() -> bool:
    """Whether Numba can be imported, and `CRMOOP_NO_NUMBA` does not forbid it."""
    if os.environ.get("CRMOOP_NO_NUMBA", "0") not in ("", "0"):
        return False
    try:
        import numba
    except ImportError as error:
        if error.name != "numba":
            logging.getLogger(__name__).warning("solving without Numba, which does not load: %s", error)
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def compile_kernel(kernel: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """`kernel` in machine code for this one signature, cached on disk and releasing the GIL."""
    import numba

    while _unregistered:
        _register(*_unregistered.pop())
    # Numba drops a cache when the kernel's own file changes, but not when a callee's does. It names the
    # cache after the function, so a digest of every source goes into that name.
    sources = "".join(inspect.getsource(sys.modules[name]) for name in sorted(_modules))
    entry = FunctionType(kernel.__code__, kernel.__globals__)
    entry.__qualname__ = f"{kernel.__name__}_{hashlib.sha256(sources.encode()).hexdigest()[:12]}"

    types = numba.types
    kinds = {
        "s": types.float64,
        "v": types.Array(types.float64, 1, "C"),
        "r": types.Array(types.float64, 2, "C", readonly=True),
        "w": types.Array(types.float64, 2, "C"),
    }
    arguments = tuple(kinds[letter] for letter in signature)
    try:
        return numba.njit([arguments], cache=True, nogil=True, **_OPTIONS)(entry)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit([arguments], nogil=True, **_OPTIONS)(entry)


def _register(function: Callable[..., Any], body: Callable[..., Any], options: Any) -> None:
    from numba.extending import overload

    overload(function, jit_options=options, strict=False)(lambda *_: body)

"""Runs the solver's NumPy code as it stands, or compiled by Numba where that is installed."""

import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: Any = {"error_model": "numpy"}
# These let sums vectorise, and keep NaN and infinity.
_LOOP_OPTIONS: Any = {**_OPTIONS, "fastmath": {"reassoc", "contract"}}

_unregistered: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
_modules: set[str] = {__name__}


def compilable(function: F) -> F:
    """Mark a function that compiled code may call. It stays an ordinary function."""
    return compiled_as(function)(function)


def compiled_as(body: Callable[..., Any]) -> Callable[[F], F]:
    """Mark a NumPy one-liner that compiled code replaces with the loops in `body`."""

    def mark(function: F) -> F:
        _unregistered.append((function, body))
        _modules.add(function.__module__)
        return function

    return mark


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
    # Numba drops a cache when the entry point's own file or closure changes, but not when a callee does.
    sources = hashlib.sha256("".join(inspect.getsource(sys.modules[m]) for m in sorted(_modules)).encode())
    digest = sources.hexdigest()

    def entry(*arguments: Any) -> Any:
        _ = digest
        return kernel(*arguments)

    types = numba.types
    kinds = {
        "s": types.float64,
        "r": types.Array(types.float64, 2, "C", readonly=True),
        "w": types.Array(types.float64, 2, "C"),
    }
    arguments = (types.Tuple([kinds[letter] for letter in signature]),)
    try:
        return numba.njit([arguments], cache=True, nogil=True, **_OPTIONS)(entry)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit([arguments], nogil=True, **_OPTIONS)(entry)


def _register(function: Callable[..., Any], body: Callable[..., Any]) -> None:
    from numba.extending import overload

    options = _OPTIONS if body is function else _LOOP_OPTIONS
    overload(function, jit_options=options, strict=False)(lambda *_: body)

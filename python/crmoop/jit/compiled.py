"""Loops that Numba compiles where it is installed."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

from .acceleration import numba_wanted

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(
    kernels: Mapping[Any, str],
    callees: tuple[Callable[..., Any], ...] = (),
    depends_on: tuple[ModuleType, ...] = (),
) -> list[Callable[..., None]] | None:
    """Each kernel compiled for its signature, cached on disk and releasing the GIL. None without Numba.

    Numba's cache notices changes to a kernel's own file only, so its name carries a digest of `depends_on`.
    """
    try:
        if not numba_wanted():
            return None
        from numba.extending import register_jitable

        for callee in callees:
            register_jitable(forceinline=True, **_OPTIONS)(callee)
        digest = hashlib.sha256("".join(map(inspect.getsource, depends_on)).encode()).hexdigest()[:12]
        return [_compile(kernel, signature, digest) for kernel, signature in kernels.items()]
    except Exception as error:  # a Numba that does not suit this NumPy or this code fails in many ways
        logging.getLogger(__name__).warning("working without Numba, which failed: %.300s", error)
        return None


def _compile(kernel: Callable[..., None], signature: str, digest: str) -> Callable[..., None]:
    import numba

    entry = FunctionType(kernel.__code__, kernel.__globals__)
    entry.__qualname__ = f"{kernel.__name__}_{digest}"
    try:
        return numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(entry)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit(signature, nogil=True, **_OPTIONS)(entry)

"""Chooses between the loops, compiled by Numba, and the NumPy code."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from functools import cache
from threading import Lock
from types import FunctionType
from typing import Any, NamedTuple

from ...loading.solver.acceleration import numba_wanted
from . import arrays, graph, loops, rules


class Kernels(NamedTuple):
    encode: Callable[..., None]
    decode: Callable[..., None]


NUMPY = Kernels(arrays.encode, arrays.decode)

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
_choosing = Lock()  # a transmitter and a receiver start together, and one compilation serves both


def warm_up() -> None:
    """Compile the kernels, or load them from the disk, now and not during the first frame."""
    kernels()


def is_fast() -> bool:
    """Whether Numba runs the kernels. Finding out warms them up."""
    return kernels() is not NUMPY


def kernels() -> Kernels:
    with _choosing:
        return _chosen()


@cache
def _chosen() -> Kernels:
    try:
        if numba_wanted():
            from numba.extending import register_jitable

            for callee in loops.CALLEES:
                register_jitable(forceinline=True, **_OPTIONS)(callee)
            return Kernels(
                _compiled(loops.encode, loops.ENCODE_SIGNATURE),
                _compiled(loops.decode, loops.DECODE_SIGNATURE),
            )
    except Exception as error:  # a Numba that does not suit this NumPy or this code fails in many ways
        logging.getLogger(__name__).warning("coding without Numba, which failed: %.300s", error)
    return NUMPY


def _compiled(kernel: Callable[..., None], signature: str) -> Callable[..., None]:
    import numba

    # Numba's cache notices changes to the kernel's own file only, so its name carries a digest of the rest.
    sources = inspect.getsource(rules) + inspect.getsource(graph)
    entry = FunctionType(kernel.__code__, kernel.__globals__)
    entry.__qualname__ = f"{kernel.__name__}_{hashlib.sha256(sources.encode()).hexdigest()[:12]}"
    try:
        return numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(entry)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit(signature, nogil=True, **_OPTIONS)(entry)

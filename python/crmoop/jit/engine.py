"""Compiles the `kernel` functions of a module, for the types in their annotations.

A kernel checks no index, so its caller answers for the arrays' sizes. Sums may be
reordered so that they become SIMD instructions, but what is not a number stays so.
"""

import hashlib
import inspect
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Annotated, Any, TypeVar

import numpy as np

from .acceleration import numba_wanted

# Contiguous arrays, by their element and their number of axes. A `Const` one may be read-only.
Floats = Annotated[np.ndarray, "float32", 1]
Floats2 = Annotated[np.ndarray, "float32", 2]
Doubles = Annotated[np.ndarray, "float64", 1]
Doubles2 = Annotated[np.ndarray, "float64", 2]
Doubles3 = Annotated[np.ndarray, "float64", 3]
Points = Annotated[np.ndarray, "complex64", 1]
Points2 = Annotated[np.ndarray, "complex64", 2]
Gains = Annotated[np.ndarray, "complex128", 1]
Gains2 = Annotated[np.ndarray, "complex128", 2]
Words2 = Annotated[np.ndarray, "uint32", 2]
Ints = Annotated[np.ndarray, "int64", 1]
Ints2 = Annotated[np.ndarray, "int64", 2]
Shorts2 = Annotated[np.ndarray, "int16", 2]
Bytes = Annotated[np.ndarray, "uint8", 1]
Bytes2 = Annotated[np.ndarray, "uint8", 2]
Ratios = Annotated[np.ndarray, "int8", 1]
ConstBytes = Annotated[np.ndarray, "uint8", 1, "read-only"]
ConstDoubles = Annotated[np.ndarray, "float64", 1, "read-only"]
ConstPoints = Annotated[np.ndarray, "complex64", 1, "read-only"]
ConstInts = Annotated[np.ndarray, "int64", 1, "read-only"]

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"reassoc", "contract", "nsz"}}
_PATIENCE = 3.0  # seconds: longer than loading from the cache takes

_kernels: dict[Callable[..., Any], bool] = {}  # and whether each releases the GIL
_unregistered: list[Callable[..., Any]] = []
_loaded: dict[ModuleType, bool] = {}
_compiling = threading.Lock()  # a transmitter and a receiver start together, and one compilation serves both


def kernel(function: F) -> F:
    """Mark a function that Python calls. Call it through its module, where `is_compiled` replaces it."""
    _kernels[function] = True
    return function


def brief_kernel(function: F) -> F:
    """A `kernel` that keeps the GIL, since it ends before another core could wake up to take that."""
    _kernels[function] = False
    return function


def callee(function: F) -> F:
    """Mark a function that kernels call."""
    _unregistered.append(function)
    return function


def is_compiled(*modules: ModuleType) -> bool:
    """Compile their kernels, or load them from the disk. False without Numba: use the NumPy forms then."""
    if not numba_wanted():
        return False
    for module in modules:
        if module not in _loaded:  # or else no running block need wait for another that compiles
            with _compiling:
                _loaded[module] = _loaded[module] if module in _loaded else _load(module)
        if not _loaded[module]:
            return False
    return True


def _load(module: ModuleType) -> bool:
    log = logging.getLogger(__name__)
    what = module.__name__.rpartition(".")[2].replace("_", " ")
    notice = threading.Timer(_PATIENCE, log.warning, ["compiling the %s loops, which are then cached", what])
    notice.start()
    try:
        from numba.extending import register_jitable

        while _unregistered:
            register_jitable(**_OPTIONS)(_unregistered.pop())
        ours = {name: f for name, f in vars(module).items() if isinstance(f, FunctionType) and f in _kernels}
        vars(module).update({name: _compile(function) for name, function in ours.items()})
        return True
    except Exception as error:  # a Numba that does not suit this NumPy or this code fails in many ways
        log.warning("working without Numba, which failed: %.300s", error)
        return False
    finally:
        notice.cancel()


def _compile(function: FunctionType) -> Callable[..., Any]:
    """Numba's cache notices changes to a kernel's own file only, so the name has a digest of all it uses."""
    import numba

    hints = [hint for name, hint in function.__annotations__.items() if name != "return"]
    entry = FunctionType(function.__code__, function.__globals__)
    digest = hashlib.sha256(b"".join(_ingredients(function.__code__, function.__globals__))).hexdigest()
    signatures, nogil = [tuple(map(_numba_type, hints))], _kernels[function]
    entry.__qualname__ = f"{function.__name__}_{digest[:12]}_{nogil:d}"
    try:
        return numba.njit(signatures, cache=True, nogil=nogil, **_OPTIONS)(entry)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return numba.njit(signatures, nogil=nogil, **_OPTIONS)(entry)


def _numba_type(hint: Any) -> Any:
    from numba import types

    scalars = {int: types.int64, float: types.float64, complex: types.complex128, bool: types.boolean}
    if hint in scalars:
        return scalars[hint]
    element, axes, *is_const = hint.__metadata__
    return types.Array(getattr(types, element), axes, "C", readonly=bool(is_const))


def _ingredients(code: CodeType, names: dict[str, Any]) -> Iterator[bytes]:
    yield code.co_code
    for value in (*code.co_consts, *map(names.get, code.co_names)):
        if isinstance(value, FunctionType):
            yield from _ingredients(value.__code__, value.__globals__)
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, int | float | complex | tuple | np.number):
            yield repr(value).encode()
        elif getattr(value, "__module__", "").endswith(".lanes"):  # an intrinsic, which writes its own code
            yield _source_of(value.__module__)
    yield " ".join(code.co_names).encode()


@cache
def _source_of(module: str) -> bytes:
    return inspect.getsource(sys.modules[module]).encode()

"""Compiles a module's kernels, or loads them from the disk, and says so if that is slow or fails."""

import logging
import os
import threading
from types import FunctionType, ModuleType
from typing import Any, get_type_hints

from .decorators import KERNELS

_NOTICE_AFTER = 5.0  # seconds: longer than loading from the cache takes, even on a busy machine

_log = logging.getLogger(__name__)
_is_loaded: dict[ModuleType, bool] = {}  # False for a module that failed, which is not tried again
_reported: set[str] = set()
_compiling = threading.Lock()  # a transmitter and a receiver start together, and one compilation serves both


def numba_wanted() -> bool:
    """Whether Numba can be imported, and `CRMOOP_NO_NUMBA` does not forbid it."""
    if os.environ.get("CRMOOP_NO_NUMBA", "0") not in ("", "0"):
        return False
    try:
        import numba
    except Exception as error:
        is_absent = isinstance(error, ImportError) and error.name == "numba"
        if not is_absent:
            _report_failure(error)
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def load_kernels(*modules: ModuleType) -> bool:
    """Put machine code in the place of each kernel of these modules. Call it before a stream starts.

    Returns False if there is no Numba, or it failed. `choice` then picks the NumPy forms.
    """
    return numba_wanted() and all(map(_load_once, modules))


def _load_once(module: ModuleType) -> bool:
    if module not in _is_loaded:  # before the lock, so that no running block waits for another that compiles
        with _compiling:
            if module not in _is_loaded:
                _is_loaded[module] = _load(module)
    return _is_loaded[module]


def _load(module: ModuleType) -> bool:
    name = module.__name__.rpartition("crmoop.")[2]
    text = f"compiling {name}, which can take a minute and is then cached"
    notice = threading.Timer(_NOTICE_AFTER, _log.warning, [text])
    notice.start()
    try:
        vars(module).update(_compiled_kernels(module))
    except Exception as error:  # a Numba that does not suit this NumPy or this code fails in many ways
        _report_failure(error)
        return False
    finally:
        notice.cancel()
    return True


def _compiled_kernels(module: ModuleType) -> dict[str, Any]:
    from . import compiler

    compiled = {}
    for name, function in list(vars(module).items()):
        if isinstance(function, FunctionType) and function in KERNELS:
            annotations = get_type_hints(function, include_extras=True)
            annotations.pop("return", None)
            compiled[name] = compiler.compile_kernel(KERNELS[function], list(annotations.values()))
    return compiled


def _report_failure(error: Exception) -> None:
    """Once for each cause: a Numba that cannot be imported fails again for every module."""
    if str(error) not in _reported:
        _reported.add(str(error))
        _log.warning("working without Numba, which failed: %.300s", error)

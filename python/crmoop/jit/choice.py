"""The one place that chooses between a kernel and its NumPy form."""

import sys
from collections.abc import Callable
from functools import cache, wraps
from types import ModuleType
from typing import Any, TypeVar, cast

from .decorators import F
from .loader import load_kernels

T = TypeVar("T")


def choose(compiled: T, plain: T, *modules: ModuleType) -> T:
    """`compiled` if the kernels of the `modules` load, or else `plain`. It serves for whole classes."""
    return compiled if load_kernels(*modules) else plain


def replaced_by(kernel: Callable[..., Any], when: Callable[..., bool] | None = None) -> Callable[[F], F]:
    """Mark a NumPy function, so that calls go to `kernel` wherever that can be compiled.

    Args:
        kernel: A `@kernel` with the same arguments, which are passed by position.
        when: For a kernel that takes only some sizes: given the arguments, whether it takes these.
    """
    module_name = kernel.__module__
    name = kernel.__name__

    def mark(numpy_form: F) -> F:
        @wraps(numpy_form)
        def either_form(*arguments: Any) -> Any:
            compiled = _machine_code(module_name, name)
            if compiled is None or (when is not None and not when(*arguments)):
                return numpy_form(*arguments)
            return compiled(*arguments)

        return cast(F, either_form)

    return mark


def machine_code(kernel: Callable[..., Any]) -> Callable[..., Any] | None:
    """The compiled `kernel`, or None without Numba."""
    return _machine_code(kernel.__module__, kernel.__name__)


@cache
def _machine_code(module_name: str, name: str) -> Callable[..., Any] | None:
    """The answer is kept, since a stream asks at every call."""
    module = sys.modules[module_name]
    return getattr(module, name) if load_kernels(module) else None


def forget_choices() -> None:
    """Choose afresh from the next call on, as is needed after a change to `CRMOOP_NO_NUMBA`."""
    _machine_code.cache_clear()

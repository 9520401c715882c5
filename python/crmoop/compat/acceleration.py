"""Release 0.1.0's `loading.acceleration`, on top of `jit`."""

from collections.abc import Callable
from typing import Any

from .. import jit
from ..jit import numba_wanted
from ..jit.decorators import KERNELS, F
from ..solver.algebra import per_carrier

__all__ = ["F", "compilable", "compile_kernel", "compiled_as", "numba_wanted", "per_carrier"]

_ANNOTATIONS = {"s": float, "v": jit.Doubles, "r": jit.ConstDoubles2, "w": jit.Doubles2}


def compilable(function: F) -> F:
    """Mark a function that compiled code may call. It stays an ordinary function."""
    return jit.callee(math="strict")(function)


def compiled_as(body: Callable[..., Any]) -> Callable[[F], F]:
    """Mark a NumPy one-liner that compiled code replaces with the loops in `body`."""
    return jit.callee(math="reordered", inline=True, body=body)


def compile_kernel(kernel: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """`kernel` in machine code, cached on disk and releasing the GIL. It needs Numba.

    `signature` has a letter for each argument, all of doubles: `s` for a scalar, `v` for a vector, `r` for a
    matrix that is only read, and `w` for a matrix that is written.
    """
    from ..jit import compiler

    jit.kernel(math="strict")(kernel)
    return compiler.compile_kernel(KERNELS[kernel], [_ANNOTATIONS[letter] for letter in signature])

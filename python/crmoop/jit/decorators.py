"""`@kernel` and `@callee`. They only note how a function is to be compiled, and do not import Numba."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, overload

F = TypeVar("F", bound=Callable[..., Any])
Math = Literal["fast", "reordered", "strict"]

# LLVM's flags. None lets it assume that values are finite: the limiter and the solver must see a NaN.
_FAST_MATH = {"fast": {"reassoc", "contract", "nsz"}, "reordered": {"reassoc", "contract"}, "strict": None}


class Recipe(NamedTuple):
    """The function to compile, and Numba's options for it."""

    body: Any
    options: Any


KERNELS: dict[Callable[..., Any], Recipe] = {}
CALLEES: dict[Callable[..., Any], Recipe] = {}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, math: Math = ..., keep_gil: bool = ...) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, math: Math = "fast", keep_gil: bool = False) -> Any:
    """Mark a function that Python calls. It is compiled for the types in its annotations, and no others.

    `load_kernels` puts the machine code in the function's place in its module. So call it as
    `module.function(...)`, or by way of `replaced_by`, and do not import it by name.

    Args:
        math: With "reordered", sums may be taken in any order, which lets them become SIMD instructions.
            "fast" also ignores the sign of zero. "strict" rounds every step as it is written.
        keep_gil: For a kernel that ends before another thread could wake up to take the GIL.
    """

    def mark(function: F) -> F:
        KERNELS[function] = Recipe(function, {**_common_options(math), "nogil": not keep_gil})
        return function

    return mark if function is None else mark(function)


@overload
def callee(function: F, /) -> F: ...
@overload
def callee(
    *, math: Math = ..., inline: bool = ..., allocates: bool = ..., body: Callable[..., Any] | None = ...
) -> Callable[[F], F]: ...
def callee(
    function: Any = None,
    /,
    *,
    math: Math = "fast",
    inline: bool = False,
    allocates: bool = True,
    body: Callable[..., Any] | None = None,
) -> Any:
    """Mark a function that kernels call, with any types. To Python it stays an ordinary function.

    Args:
        math: As for `kernel`, except that a "strict" callee takes on the freedom of its caller.
        inline: Always copy it into its caller, which spares each call its reference counting.
        allocates: False promises that it makes no array, so that it need count no references at all.
        body: What kernels run in its place: loops for a NumPy call, say. It has the same arguments.
    """
    options = _common_options(math)
    if inline:
        options["forceinline"] = True
    if not allocates:
        options["_nrt"] = False

    def mark(function: F) -> F:
        CALLEES[function] = Recipe(body or function, options)
        return function

    return mark if function is None else mark(function)


def _common_options(math: Math) -> dict[str, Any]:
    """Division by zero gives infinity as in NumPy, and nothing is called from C."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if _FAST_MATH[math]:
        options["fastmath"] = _FAST_MATH[math]
    return options

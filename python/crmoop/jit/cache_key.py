"""A digest of everything that is compiled into a kernel.

Numba drops its cache of a kernel only when the kernel's own file changes. It would go on using old machine
code after a change to a callee or a constant in another file, or to the options. It names the cache after
the function, though, so `compiler` puts this digest into that name.
"""

import dis
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .decorators import CALLEES, KERNELS
from .lanes import LaneOperation

# Numba has its own code for what these offer, and its version is part of its own key.
_LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy", "operator")
_DIGITS = 16  # hexadecimal; the digest is part of a file's name


def cache_key(*ingredients: Any) -> str:
    """The same in every process, until any of the `ingredients` changes, or anything that they refer to."""
    description = "\n".join(_describe(ingredients, (), set()))
    return hashlib.sha256(description.encode()).hexdigest()[:_DIGITS]


def _describe(value: Any, attributes: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Lines that tell `value` from any other. Of a module, only these `attributes` can be in use."""
    value = getattr(value, "__dict__", {}).get("py_func", value)  # a kernel that is loaded already
    yield type(value).__name__
    if isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield from _describe_module(value, attributes, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _describe(value.co_consts, (), seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, attributes, seen)
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items()), attributes, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, type):  # a named tuple's fields decide where its values lie
        yield f"{value.__name__} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"
    elif isinstance(value, LaneOperation):
        yield f"{value.name} {_lanes_digest()}"
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    yield function.__name__
    if _is_library(function.__module__):
        return
    recipe = CALLEES.get(function) or KERNELS.get(function)
    body = recipe.body if recipe else function
    if body in seen:
        return
    seen.add(body)
    global_names, attributes = _names_in(body.__code__)
    compiled_in = [
        recipe.options if recipe else None,
        body.__code__,
        body.__defaults__,
        body.__kwdefaults__,
        [cell.cell_contents for cell in body.__closure__ or ()],
        [body.__globals__.get(name) for name in global_names],
    ]
    yield from _describe(compiled_in, attributes, seen)


def _describe_module(module: ModuleType, attributes: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    if _is_library(module.__name__):
        yield module.__name__
    elif (module, attributes) not in seen:
        seen.add((module, attributes))
        yield from _describe([vars(module).get(name) for name in attributes], attributes, seen)


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


@cache
def _names_in(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The globals that `code` reads and the attributes that it may read, with those of code nested in it."""
    global_names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    attributes = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            nested_globals, nested_attributes = _names_in(constant)
            global_names.update(nested_globals)
            attributes.update(nested_attributes)
    return tuple(sorted(global_names)), tuple(sorted(attributes))


@cache
def _lanes_digest() -> str:
    """Operations on lanes write LLVM's instructions themselves, so their source stands for them."""
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("lanes.py", "lanes_llvm.py"))
    return hashlib.sha256(b"".join(sources)).hexdigest()

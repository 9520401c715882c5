"""NumPy arrays to and from PMT vectors.

The elements are copied straight to or from the vector's memory; the bindings' own functions make a Python
object of every one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt

from .gateway import memory_at
from .self_check import checked_once


class _Kind(NamedTuple):
    """A kind of vector: the element that it stores, the one that it is read as, and the bindings for it."""

    stored: np.dtype
    read: np.dtype
    zero: Any  # of the very type that the bindings want, which spares them a second try
    matches: Callable[[Any], bool]
    make: Callable[[int, Any], Any]
    from_list: Callable[[int, list], Any]
    to_list: Callable[[Any], list]

    @classmethod
    def named(cls, name: str, stored: type, read: type) -> "_Kind":
        forms = "is_{}vector", "make_{}vector", "init_{}vector", "{}vector_elements"
        return cls(
            np.dtype(stored),
            np.dtype(read),
            stored().item(),
            *(getattr(pmt, form.format(name)) for form in forms),
        )


_F64, _C32, _U8, *_ = _KINDS = (  # the commonest first
    _Kind.named("f64", np.float64, np.float64),
    _Kind.named("c32", np.complex64, np.complex128),
    _Kind.named("u8", np.uint8, np.uint8),
    _Kind.named("f32", np.float32, np.float64),
    _Kind.named("c64", np.complex128, np.complex128),
)


def to_pmt(array: np.ndarray) -> Any:
    """A c32vector of complex numbers, a u8vector of bytes, and an f64vector of anything else."""
    kind = _C32 if array.dtype.kind == "c" else _U8 if array.dtype == _U8.stored else _F64
    if array.size and _memory_is_known():
        return _write(kind, array)
    return kind.from_list(array.size, array.astype(kind.read).ravel().tolist())


def from_pmt(vector: Any, most: float = math.inf) -> np.ndarray | None:
    """Bytes, doubles or complex doubles; None for wider integers, or for more than `most` elements."""
    for kind in _KINDS:
        if kind.matches(vector):
            size = pmt.length(vector)
            if size > most:
                return None
            if size and _memory_is_known():
                return _read(kind, vector, size)
            return np.array(kind.to_list(vector), kind.read)
    return None


def bytes_of(vector: Any, most: float = math.inf) -> bytes | None:
    """A u8vector's contents; None for anything else, or for more than `most` of them."""
    if not pmt.is_u8vector(vector) or (size := pmt.length(vector)) > most:
        return None
    if size and _memory_is_known():
        return bytes(memory_at(pmt.blob_data(vector), size))
    return bytes(pmt.u8vector_elements(vector))


def of_bytes(data: bytes) -> Any:
    """A u8vector."""
    if not (data and _memory_is_known()):
        return pmt.init_u8vector(len(data), list(data))
    return _filled(pmt.make_u8vector(len(data), 0), data)


def _write(kind: _Kind, array: np.ndarray) -> Any:
    stored = array if array.dtype is kind.stored else array.astype(kind.stored)
    return _filled(kind.make(array.size, kind.zero), stored.tobytes())


def _filled(vector: Any, data: bytes) -> Any:
    memory_at(pmt.blob_data(vector), len(data))[:] = data
    return vector


def _read(kind: _Kind, vector: Any, size: int) -> np.ndarray:
    memory = memory_at(pmt.blob_data(vector), size * kind.stored.itemsize)
    return np.frombuffer(memory, kind.stored).astype(kind.read)


@checked_once("how it stores a vector")
def _memory_is_known() -> bool:
    """Sizes come first and then reading, since writing to the wrong place can abort the process."""
    for kind in _KINDS:
        array = (np.array([1, 2.5, 254]) * (1 - 2j if kind.stored.kind == "c" else 1)).astype(kind.stored)
        theirs = kind.from_list(len(array), array.tolist())
        if not (
            pmt.blob_length(theirs) == array.nbytes
            and np.array_equal(_read(kind, theirs, len(array)), array)
            and pmt.equal(_write(kind, array), theirs)
        ):
            return False
    return True

"""NumPy arrays to and from PMT vectors.

Bytes and doubles go by way of GNU Radio's wire format, which is one copy; the bindings' own functions
make a Python object of every element. Complex numbers do not, since their order on the wire changed
within 3.10.
"""

import struct
from typing import Any

import numpy as np
import pmt

from .self_check import checked_once

_HEADER = struct.Struct(">BBIBx")  # uniform vector, its kind, its length, one byte of padding
_UNIFORM_VECTOR, _U8, _F64 = 0x0A, 0x00, 0x09


def to_pmt(array: np.ndarray) -> Any:
    """A c32vector of complex numbers, a u8vector of bytes, and an f64vector of anything else."""
    if array.dtype.kind == "c":
        return pmt.init_c32vector(array.size, array.ravel().tolist())
    return _to_wire(array) if _wire_is_known() else _to_elements(array)


def from_pmt(vector: Any) -> np.ndarray | None:
    """Bytes, doubles or complex doubles; None for a vector of wider integers."""
    if pmt.is_f64vector(vector) or pmt.is_u8vector(vector):
        return _from_wire(vector) if _wire_is_known() else _from_elements(vector)
    if pmt.is_c32vector(vector):
        return np.array(pmt.c32vector_elements(vector), complex)
    if pmt.is_c64vector(vector):
        return np.array(pmt.c64vector_elements(vector), complex)
    return np.array(pmt.f32vector_elements(vector), float) if pmt.is_f32vector(vector) else None


def _to_wire(array: np.ndarray) -> Any:
    kind, element = (_U8, "u1") if array.dtype == np.uint8 else (_F64, ">f8")
    header = _HEADER.pack(_UNIFORM_VECTOR, kind, array.size, 1)
    return pmt.deserialize_str(header + array.astype(element).tobytes())


def _from_wire(vector: Any) -> np.ndarray:
    if pmt.is_u8vector(vector):
        return np.frombuffer(pmt.serialize_str(vector), np.uint8, offset=_HEADER.size)
    return np.frombuffer(pmt.serialize_str(vector), ">f8", offset=_HEADER.size).astype(float)


def _to_elements(array: np.ndarray) -> Any:
    if array.dtype == np.uint8:
        return pmt.init_u8vector(array.size, array.ravel().tolist())
    return pmt.init_f64vector(array.size, array.astype(float).ravel().tolist())


def _from_elements(vector: Any) -> np.ndarray:
    if pmt.is_u8vector(vector):
        return np.array(pmt.u8vector_elements(vector), np.uint8)
    return np.array(pmt.f64vector_elements(vector), float)


@checked_once("how it serialises a vector")
def _wire_is_known() -> bool:
    """Reading comes first: a PMT that is written in the wrong format can abort the process."""
    arrays = np.array([1, 2, 254], np.uint8), np.array([0.1, -2e-300, 3e9])
    return all(
        np.array_equal(_from_wire(_to_elements(array)), array)
        and pmt.serialize_str(_to_elements(array))[:2] == bytes([_UNIFORM_VECTOR, kind])
        and np.array_equal(_from_elements(_to_wire(array)), array)
        for array, kind in zip(arrays, (_U8, _F64), strict=True)
    )

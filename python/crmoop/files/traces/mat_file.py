"""The numeric matrices of a MATLAB file.

SciPy reads format 4. Formats 5 to 7 are read here, because one damaged byte in a type tag ends
`scipy.io.loadmat` (1.15) in a segmentation fault, and because it inflates a compressed variable to any
size. A user gets one message that names the file instead.
"""

import io
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..entry import FileError
from .array_file import MAX_ARRAY_VALUES, checked_size, damage_reported

MAX_VARIABLES = 10_000

_HEADER_LEN = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_DESCRIPTION_LEN = 1024  # enough for a matrix's flags, dimensions and name


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    is_complex: bool = False


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def parse_mat(data: bytes, path: Path, widths: Collection[int]) -> np.ndarray:
    """The file's only numeric variable, or else the only one with one of `widths`, complex if any is."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise FileError(f"{path}: is in a format that is not read (v7.3, HDF5 or text): save it with '-v7'")
    with damage_reported(path, ".mat"):
        variables = list(_format_4(data) if 0 in data[:4] else _format_5(memoryview(data)))
    if not variables:
        raise FileError(f"{path}: has no numeric matrix outside structs and cells")
    variables = [variable for variable in variables if set(variable.shape) & set(widths)] or variables
    variables = [variable for variable in variables if variable.is_complex] or variables
    if len(variables) > 1:
        listed = ", ".join(f"{name!r} ({' × '.join(map(str, shape))})" for name, shape, *_ in variables[:8])
        raise FileError(f"{path}: has several variables, {listed}: save the channel alone")
    checked_size(variables[0].shape, path)
    with damage_reported(path, ".mat"):
        return variables[0].load()


def _format_4(data: bytes) -> Iterator[_Variable]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        return loadmat(io.BytesIO(data), variable_names=[name])[name]

    for name, shape, kind in whosmat(io.BytesIO(data)):
        if kind == "double":
            yield _Variable(name, shape, partial(load, name))


def _format_5(data: memoryview) -> Iterator[_Variable]:
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))
    if order is None:
        raise ValueError("it has no MATLAB header")
    for count, (kind, body) in enumerate(_elements(data[_HEADER_LEN:], order)):
        if count == MAX_VARIABLES:
            raise ValueError(f"it has more than the limit of {MAX_VARIABLES:,} variables")
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"variable {count + 1} is of no known type")
        parts = _elements(_matrix(kind, body, _DESCRIPTION_LEN), order)
        flags = int(_values(*next(parts), order)[0])
        if flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL:
            shape = tuple(_values(*next(parts), order).tolist())
            name = bytes(next(parts)[1]).decode("latin-1")
            if name:  # MATLAB keeps its objects' data in a nameless one
                is_complex = bool(flags & _COMPLEX)
                yield _Variable(name, shape, partial(_load, kind, body, order, shape, is_complex), is_complex)


def _load(kind: int, body: memoryview, order: str, shape: tuple[int, ...], is_complex: bool) -> np.ndarray:
    parts = _elements(_matrix(kind, body, 16 * MAX_ARRAY_VALUES + _DESCRIPTION_LEN), order)
    _flags, _shape, _name = next(parts), next(parts), next(parts)
    values = _values(*next(parts), order).reshape(shape, order="F")
    if is_complex:
        values = values.astype(complex)
        values.imag = _values(*next(parts), order).reshape(shape, order="F")
    return values


def _matrix(kind: int, body: memoryview, limit: int) -> memoryview:
    """A matrix's parts. A compressed one is inflated to at most `limit` bytes."""
    if kind == _MATRIX:
        return body
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(body, limit)
    if len(inflated) < limit and not inflater.eof:
        raise ValueError("it is cut short")
    return memoryview(inflated)[8:]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each element's type and body. A body of up to four bytes may share eight with its tag."""
    while data:
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        else:
            start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), end):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        data = data[end:]


def _values(kind: int, body: memoryview, order: str) -> np.ndarray:
    if kind not in _TYPES:
        raise ValueError(f"it has numbers of the unknown type {kind}")
    return np.frombuffer(body, order + _TYPES[kind])

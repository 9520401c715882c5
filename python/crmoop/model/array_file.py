"""NumPy's and MATLAB's array files. Sizes are checked before loading, and nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from .entry import FileError

MAX_ARRAY_VALUES = 2**24

_MATLAB_NUMBERS = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def is_npy(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def parse_npy(data: bytes, path: Path) -> np.ndarray:
    if not is_npy(data):
        raise FileError(f"{path}: is not a .npy file: save one array with numpy.save")
    file = io.BytesIO(data)
    with _damage_reported(path, ".npy"):
        is_first_version = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0(file) if is_first_version else npy.read_array_header_2_0(file)
    shape, is_fortran, dtype = header
    if dtype.kind not in "iufc":
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
        raise FileError(f"{path}: holds {held}: save an array of numbers")
    count = _checked_size(shape, path)
    missing = count * dtype.itemsize - (len(data) - file.tell())
    if missing > 0:
        raise FileError(f"{path}: is cut short: {missing:,} bytes of its array are missing")
    with _damage_reported(path, ".npy"):
        return np.frombuffer(data, dtype, count, file.tell()).reshape(shape, order="F" if is_fortran else "C")


def parse_mat(data: bytes, path: Path, widths: Collection[int]) -> np.ndarray:
    """The file's only numeric variable, or else the only one that has one of `widths`."""
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise FileError(f"{path}: is in a format that is not read (v7.3, HDF5 or text): save it with '-v7'")
    with _damage_reported(path, ".mat"):
        shapes = {name: shape for name, shape, kind in whosmat(io.BytesIO(data)) if kind in _MATLAB_NUMBERS}
    if not shapes:
        raise FileError(f"{path}: has no numeric matrix outside structs and cells")
    names = [name for name, shape in shapes.items() if set(shape) & set(widths)] or list(shapes)
    if len(names) > 1:
        listed = ", ".join(f"{name} ({' × '.join(map(str, shapes[name]))})" for name in names[:8])
        raise FileError(f"{path}: has several variables, {listed}: save the channel alone")
    _checked_size(shapes[names[0]], path)
    with _damage_reported(path, ".mat"):
        return np.asarray(loadmat(io.BytesIO(data), variable_names=names)[names[0]])


def _checked_size(shape: tuple[int, ...], path: Path) -> int:
    if min(shape, default=0) < 0 or math.prod(shape) > MAX_ARRAY_VALUES:
        raise FileError(f"{path}: its shape {shape} is beyond the limit of {MAX_ARRAY_VALUES:,} values")
    return math.prod(shape)


@contextmanager
def _damage_reported(path: Path, kind: str) -> Iterator[None]:
    """On a damaged file, NumPy's and SciPy's readers raise errors of nearly any type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = " ".join(str(error).split())[:100]
        raise FileError(f"{path}: is damaged, or not a {kind} file ({cause})") from None

"""NumPy's array files. Sizes are checked before loading, and nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ..entry import FileError

MAX_ARRAY_VALUES = 2**24


def is_npy(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def parse_npy(data: bytes, path: Path) -> np.ndarray:
    if not is_npy(data):
        raise FileError(f"{path}: is not a .npy file: save one array with numpy.save")
    file = io.BytesIO(data)
    with damage_reported(path, ".npy"):
        is_first_version = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0(file) if is_first_version else npy.read_array_header_2_0(file)
    shape, is_fortran, dtype = header
    if dtype.kind not in "iufc":
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
        raise FileError(f"{path}: holds {held}: save an array of numbers")
    count = checked_size(shape, path)
    missing = count * dtype.itemsize - (len(data) - file.tell())
    if missing > 0:
        raise FileError(f"{path}: is cut short: {missing:,} bytes of its array are missing")
    with damage_reported(path, ".npy"):
        return np.frombuffer(data, dtype, count, file.tell()).reshape(shape, order="F" if is_fortran else "C")


def checked_size(shape: tuple[int, ...], path: Path) -> int:
    if min(shape, default=0) < 0 or math.prod(shape) > MAX_ARRAY_VALUES:
        raise FileError(f"{path}: its shape {shape} is beyond the limit of {MAX_ARRAY_VALUES:,} values")
    return math.prod(shape)


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """On a damaged file, the readers of binary formats raise errors of nearly any type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or "it is cut short"
        raise FileError(f"{path}: is damaged, or not a {kind} file ({cause})") from None

"""The annotations that give a kernel's arguments their machine types.

Each stands for a C-contiguous array. A digit at the end of its name counts the axes, and a `Const` array
may be read-only.
"""

from typing import Annotated

import numpy as np

Floats = Annotated[np.ndarray, "float32", 1]
Floats2 = Annotated[np.ndarray, "float32", 2]
Doubles = Annotated[np.ndarray, "float64", 1]
Doubles2 = Annotated[np.ndarray, "float64", 2]
Doubles3 = Annotated[np.ndarray, "float64", 3]
Points = Annotated[np.ndarray, "complex64", 1]
Points2 = Annotated[np.ndarray, "complex64", 2]
Gains = Annotated[np.ndarray, "complex128", 1]
Gains2 = Annotated[np.ndarray, "complex128", 2]
Ints = Annotated[np.ndarray, "int64", 1]
Ints2 = Annotated[np.ndarray, "int64", 2]
Words2 = Annotated[np.ndarray, "uint32", 2]
Shorts2 = Annotated[np.ndarray, "int16", 2]
Shorts3 = Annotated[np.ndarray, "int16", 3]
UnsignedShorts = Annotated[np.ndarray, "uint16", 1]
Bytes = Annotated[np.ndarray, "uint8", 1]
Bytes2 = Annotated[np.ndarray, "uint8", 2]
Bytes3 = Annotated[np.ndarray, "uint8", 3]
Ratios = Annotated[np.ndarray, "int8", 1]  # log-likelihood ratios
Bools = Annotated[np.ndarray, "boolean", 1]
ConstBytes = Annotated[np.ndarray, "uint8", 1, "read-only"]
ConstDoubles = Annotated[np.ndarray, "float64", 1, "read-only"]
ConstDoubles2 = Annotated[np.ndarray, "float64", 2, "read-only"]
ConstPoints = Annotated[np.ndarray, "complex64", 1, "read-only"]
ConstInts = Annotated[np.ndarray, "int64", 1, "read-only"]


def as_argument(values: np.ndarray, kind: type) -> np.ndarray:
    """`values` contiguous, writable and of this `kind`, as a kernel needs. It copies only if it must."""
    values = np.ascontiguousarray(values, kind)
    return values if values.flags.writeable else values.copy()

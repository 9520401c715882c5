"""Chooses between the loops, compiled by Numba, and the NumPy code."""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np

from ....jit.compiled import compiled
from . import arrays, graph, kernels as loops, rules


class Kernels(NamedTuple):
    encode: Callable[..., None]
    decode: Callable[..., None]


NUMPY = Kernels(arrays.encode, arrays.decode)

_choosing = Lock()  # a transmitter and a receiver start together, and one compilation serves both


def warm_up() -> None:
    """Compile the kernels, or load them from the disk, now and not during the first frame."""
    kernels()


def is_fast() -> bool:
    """Whether Numba runs the kernels. Finding out warms them up."""
    return kernels() is not NUMPY


def kernels() -> Kernels:
    with _choosing:
        return _chosen()


@cache
def _chosen() -> Kernels:
    signatures = {loops.encode: loops.ENCODE_SIGNATURE, loops.decode: loops.DECODE_SIGNATURE}
    fast = compiled(signatures, loops.CALLEES, depends_on=(rules, graph))
    return NUMPY if fast is None else Kernels(fast[0], _with_wide(fast[1]))


def _with_wide(any_size: Callable[..., None]) -> Callable[..., None]:
    """A decoder that hands `wide.py` the liftings that suit it."""
    from ....jit import lanes
    from . import wide

    fast = compiled({wide.decode: loops.DECODE_SIGNATURE}, wide.CALLEES, depends_on=(rules, lanes))
    whole_vectors = any_size if fast is None else fast[0]

    def decode(beliefs: np.ndarray, *more: object) -> None:
        (any_size if beliefs.shape[2] % lanes.SHORTS else whole_vectors)(beliefs, *more)

    return decode

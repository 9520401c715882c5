"""Single-precision FFTs for the stream: compiled with wide vectors where the size allows, and else SciPy's.

SciPy's is as exact, but takes one row without SIMD, and several with narrow vectors.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from ..jit.engine import is_compiled
from .arrays import rows_of
from .energy import as_argument, has_loops

_LANES = 4  # complex numbers in a vector
_RADICES = (4, 3, 5, 7, 2)  # in the order of their passes
_GRAIN = 64  # a multiple of this has few passes of an odd radix, which are the slow ones


@lru_cache(maxsize=256)
def quick_len(least: int) -> int:
    """A size from `least` up that is quick either way. It does not depend on whether there is Numba."""
    return _GRAIN * fft.next_fast_len(-(-least // _GRAIN), real=True)


def spectrum_of(samples: np.ndarray, size: int) -> np.ndarray:
    """The FFT of `samples`, with zeros behind them up to `size`."""
    padded = np.empty(size, np.complex64)
    padded[: len(samples)], padded[len(samples) :] = samples, 0
    return transform_stretches(padded, 1, size, size)[0]


def transform(rows: np.ndarray, inverse: bool = False, scale: float = 1.0) -> np.ndarray:
    """Each row's FFT, or its inverse with no division by its length, times `scale`."""
    count, size = rows.shape
    return transform_stretches(rows.reshape(-1), count, size, size, inverse, scale)


def transform_stretches(
    samples: np.ndarray, count: int, size: int, step: int, inverse: bool = False, scale: float = 1.0
) -> np.ndarray:
    """`transform` of `count` stretches of `samples`, which start `step` apart."""
    samples = as_argument(samples, np.complex64)
    if not 0 <= (count - 1) * step <= len(samples) - size:
        raise ValueError(f"{len(samples)} samples do not hold {count} stretches of {size}, {step} apart")
    if (passes := compiled_passes()) and (tables := tables_for(size)):
        return passes(samples.view(np.float32), count, 2 * step, *tables, scale, inverse).view(np.complex64)
    rows = rows_of(samples, count, size, step)
    result = fft.ifft(rows, norm="forward") if inverse else fft.fft(rows)
    return result if scale == 1 else result * np.float32(scale)


def compiled_passes() -> Callable[..., np.ndarray] | None:
    """The kernel, if there is Numba. The first call compiles it, so make it before a stream starts."""
    return _passes() if has_loops() else None


@cache
def _passes() -> Callable[..., np.ndarray] | None:
    from . import fourier_kernels as fourier_passes  # here, since it imports Numba

    return fourier_passes.transform if is_compiled(fourier_passes) else None


@lru_cache(maxsize=32)
def tables_for(size: int) -> tuple[np.ndarray, ...] | None:
    """The radices and the roots, or None for a size that the passes cannot take."""
    length = rest = size // _LANES
    if size % _LANES or length < _LANES:
        return None
    radices = []
    for radix in _RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1:
        return None
    first = np.exp(-2j * np.pi / size * np.arange(length))
    second = first * first
    splitting, roots = np.concatenate([first, second, second * first]), second * second
    return np.array(radices), *(table.astype(np.complex64).view(np.float32) for table in (splitting, roots))

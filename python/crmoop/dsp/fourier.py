"""Single-precision FFTs for the stream: compiled with wide vectors where the size allows, and else SciPy's.

SciPy's is as exact, but takes one row without SIMD, and several with narrow vectors. pyFFTW is about as fast
as ours by itself, but a kernel cannot call it between its other steps. With pyFFTW in its place, on AVX2,
`loopback tv-channel` is about 5% slower. `./gr-crmoop benchmark parts` times the transforms alone.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..jit import as_argument, load_kernels, replaced_by
from . import fourier_kernels
from .arrays import rows_of

_LANES = 4  # complex numbers in a vector
_RADICES = (4, 3, 5, 7, 2)  # in the order of their passes
_GRAIN = 64  # a multiple of this has few passes of an odd radix, which are the slow ones


class Tables(NamedTuple):
    """What `fourier_kernels.transform_row` needs for one size, 4 M. They are a kernel's last arguments.

    Attributes:
        radices: Those of the passes. They multiply to M.
        splitting: exp(-2πi k m / (4 M)) for k from 1 to 3 and m < M, with I and Q side by side.
        roots: exp(-2πi m / M) for m < M, likewise.
    """

    radices: np.ndarray
    splitting: np.ndarray
    roots: np.ndarray


_NO_TABLES = Tables(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, np.float32))


def load_fft() -> None:
    """Load the FFT's kernel now, and not in mid-stream."""
    load_kernels(fourier_kernels)


@lru_cache(maxsize=256)
def quick_len(least: int) -> int:
    """A size from `least` up that is quick either way. It does not depend on whether there is Numba."""
    grains = -(-least // _GRAIN)
    return _GRAIN * fft.next_fast_len(grains, real=True)


def spectrum_of(samples: np.ndarray, size: int) -> np.ndarray:
    """The FFT of `samples`, with zeros behind them up to `size`."""
    padded = np.empty(size, np.complex64)
    padded[: len(samples)] = samples
    padded[len(samples) :] = 0
    return transform_stretches(padded, 1, size, size)[0]


def transform(rows: np.ndarray, inverse: bool = False, scale: float = 1.0) -> np.ndarray:
    """X[k] = scale Σ x[n] exp(-2πi k n / N) for each row. The `inverse` has +2πi, and no division by N."""
    count, size = rows.shape
    return transform_stretches(rows.reshape(-1), count, size, size, inverse, scale)


def transform_stretches(
    samples: np.ndarray, count: int, size: int, step: int, inverse: bool = False, scale: float = 1.0
) -> np.ndarray:
    """`transform` of `count` stretches of `samples`, which start `step` apart. Returns (count, size)."""
    samples = as_argument(samples, np.complex64)
    if not 0 <= (count - 1) * step <= len(samples) - size:
        raise ValueError(f"{len(samples)} samples do not hold {count} stretches of {size}, {step} apart")
    parts = _transform(samples.view(np.float32), count, size, step, inverse, scale, *tables_for(size))
    return parts.view(np.complex64)


@lru_cache(maxsize=32)
def tables_for(size: int) -> Tables:
    """Empty for a size that the kernel cannot take: under 16, or not 4 times a product of the radices."""
    length = size // _LANES
    if size % _LANES or length < _LANES:
        return _NO_TABLES
    radices = []
    rest = length
    for radix in _RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1:
        return _NO_TABLES
    first = np.exp(-2j * np.pi / size * np.arange(length))
    second = first * first
    splitting = np.concatenate([first, second, second * first]).astype(np.complex64)
    roots = (second * second).astype(np.complex64)
    return Tables(np.array(radices, np.int64), splitting.view(np.float32), roots.view(np.float32))


def has_tables(*arguments: Any) -> bool:
    """For `replaced_by`: whether a kernel takes the size whose `Tables` end these arguments."""
    return len(arguments[-1]) > 0


@replaced_by(fourier_kernels.transform, when=has_tables)
def _transform(
    parts: np.ndarray, count: int, size: int, step: int, inverse: bool, scale: float, *tables: np.ndarray
) -> np.ndarray:
    rows = rows_of(parts.view(np.complex64), count, size, step)
    spectra = fft.ifft(rows, norm="forward") if inverse else fft.fft(rows)
    if scale != 1:
        spectra *= np.float32(scale)
    return np.ascontiguousarray(spectra).view(np.float32)

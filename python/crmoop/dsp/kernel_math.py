"""Functions for kernels to call, where Numba's own are missing, slow to compile, or do not become SIMD."""

import math

import numpy as np

from ..jit import callee

TINY = np.finfo(np.float32).tiny  # added to a divisor that may be zero

# Taylor's series of sin(π x / 2) / x and cos(π x / 2) in x², right to 1e-7 for |x| <= 1. Highest power first.
_SINE = tuple(np.float32((-1) ** (n // 2) * (np.pi / 2) ** n / math.factorial(n)) for n in range(11, 0, -2))
_COSINE = tuple(
    np.float32((-1) ** (n // 2) * (np.pi / 2) ** n / math.factorial(n)) for n in range(12, -1, -2)
)


@callee
def phasor(phase: float) -> np.complex64:
    """exp(j phase), from the half angle. Unlike the library's sine, a loop of these becomes SIMD."""
    turns = phase * (0.5 / np.pi)
    x = np.float32(2 * (turns - np.rint(turns)))
    y = x * x
    s = _SINE
    c = _COSINE
    sine = x * (((((s[0] * y + s[1]) * y + s[2]) * y + s[3]) * y + s[4]) * y + s[5])
    cosine = (((((c[0] * y + c[1]) * y + c[2]) * y + c[3]) * y + c[4]) * y + c[5]) * y + c[6]
    return np.complex64(complex(cosine * cosine - sine * sine, np.float32(2) * sine * cosine))


@callee
def norm(value: complex) -> float:
    """|value|², in its own precision."""
    return value.real * value.real + value.imag * value.imag


@callee
def angle(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@callee
def scaled(value: complex, factor: float) -> complex:
    """`value * factor`. Numba would make the factor complex first, and multiply four times."""
    return complex(value.real * factor, value.imag * factor)


@callee
def smoothed(values: np.ndarray, width: int) -> np.ndarray:
    """The mean over each entry and its neighbours, as `arrays.smoothed`. The long loop is the inner one."""
    count = len(values)
    width = min(width, count)
    padded = np.zeros(count + width)
    means = np.zeros(count)
    for k in range(count):
        padded[k + width // 2] = values[k]
    for shift in range(width):
        part = padded[shift:]
        for k in range(count):
            means[k] += part[k]
    for k in range(count):
        means[k] /= min(k - width // 2 + width, count) - max(k - width // 2, 0)
    return means


@callee
def ranked(values: np.ndarray, rank: int) -> float:
    """The value that sorting would put at `rank`, by Hoare's selection. It reorders them."""
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left = left + 1
                right = right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


@callee
def median(values: np.ndarray) -> float:
    """The median of `values`, which it reorders."""
    return (ranked(values, len(values) // 2) + ranked(values, (len(values) - 1) // 2)) / 2


@callee
def transform(values: np.ndarray) -> None:
    """The DFT in place, of a power of two of points. For use within a kernel, which cannot call SciPy."""
    size = len(values)
    mirrored = 0
    for k in range(1, size):
        bit = size >> 1
        while mirrored & bit:
            mirrored = mirrored ^ bit
            bit = bit >> 1
        mirrored |= bit
        if k < mirrored:
            values[k], values[mirrored] = values[mirrored], values[k]
    twiddles = np.empty(size // 2, np.complex64)
    half = 1
    while half < size:
        for k in range(half):
            twiddles[k] = phasor(-np.pi * k / half)
        for start in range(0, size, 2 * half):
            for k in range(half):
                low = np.uint64(start + k)
                high = np.uint64(start + half + k)
                turned = values[high] * twiddles[k]
                values[low], values[high] = values[low] + turned, values[low] - turned
        half *= 2

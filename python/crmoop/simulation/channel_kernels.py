"""The simulated channel's and amplifier's loops over every sample. Their callers have the NumPy forms.

Numba's own logarithm and sine are not SIMD, so these are series, right to single precision.
"""

import math

import numpy as np

from ..dsp.kernel_math import phasor
from ..jit import Doubles2, Floats, Floats2, Gains2, Words2, callee, kernel

_ONE = np.float32(1)
_TWO = np.float32(2)
_HALF = np.float32(0.5)
_PI = np.float32(math.pi)
_LN_2 = np.float32(math.log(2))
_FRACTION_BITS = 23  # of a float32
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)

# Coefficients in x², highest first: of artanh(x) / x up to 0.172, and sin(x) / x and cos(x) up to pi / 2.
_ARTANH = tuple(np.float32(1 / n) for n in (9, 7, 5, 3, 1))
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))


@callee
def _series(coefficients: tuple[np.float32, ...], square: np.float32) -> np.float32:
    total = np.float32(0)
    for coefficient in coefficients:
        total = total * square + coefficient
    return total


@callee
def _log(value: np.float32) -> np.float32:
    """With value = m 2^e and m within a factor √2 of 1, it is e ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _FRACTION_BITS)
    near_one = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
    ratio = (near_one - _ONE) / (near_one + _ONE)
    return np.float32(exponent) * _LN_2 + _TWO * ratio * _series(_ARTANH, ratio * ratio)


@callee
def _uniform(word: np.uint32) -> np.float32:
    """From 0 up to 1, as NumPy makes a float32 of it."""
    return np.float32(np.int32(word >> np.uint32(8))) * np.float32(2**-24)


@kernel
def gaussian_bins(levels: Words2, turns: Words2, watts: Floats, parts: Floats2) -> None:
    """Complex Gaussians of these `watts`, from two random words each (Box and Muller, 1958)."""
    for row in range(len(parts)):
        level = levels[row]
        turn = turns[row]
        out = parts[row]
        for i in range(len(watts)):
            radius = np.sqrt(abs(_log(_ONE - _uniform(level[i])) * watts[i]))
            half = _PI * (_uniform(turn[i]) - _HALF)  # of the angle less half a turn
            sine = half * _series(_SINE, half * half)
            cosine = _series(_COSINE, half * half)
            out[np.uint64(2 * i)] = radius * (sine * sine - cosine * cosine)
            out[np.uint64(2 * i + 1)] = -radius * _TWO * sine * cosine


@kernel
def overlapped(rows: Floats2, rise: Floats, tail: Floats) -> np.ndarray:
    """The rows end to end, each faded into the next. The `tail` comes before the first, and gets the last."""
    hop = rows.shape[1] - len(rise)
    fall = rise[::-1].copy()
    parts = np.empty((len(rows), hop), np.float32)
    for row in range(len(rows)):
        source = rows[row]
        ending = rows[row, hop:]
        out = parts[row]
        for i in range(hop):
            out[i] = source[i]
        for i in range(len(rise)):
            out[i] = out[i] * rise[i] + tail[i]
        for i in range(len(rise)):
            tail[i] = ending[i] * fall[i]
    return parts


@kernel(keep_gil=True)
def sums_of_paths(paths: Gains2, speeds: Doubles2, time: float) -> np.ndarray:
    """taps[t] = Σ paths[t, n] exp(j speeds[t, n] time). The phasors have their own loop, to be SIMD."""
    taps = np.zeros(len(paths), np.complex128)
    turns = np.empty(paths.shape[1], np.complex64)
    for tap in range(len(paths)):
        for n in range(len(turns)):
            turns[n] = phasor(speeds[tap, n] * time)
        for n in range(len(turns)):
            taps[tap] += paths[tap, n] * turns[n]
    return taps


@kernel
def fade(spectra: Floats2, first: Floats, last: Floats, ramp: Floats) -> None:
    """Multiply each row by the response that is its `ramp` of the way from `first` to `last`."""
    for row in range(len(spectra)):
        parts = spectra[row]
        share = ramp[row]
        for i in range(len(first) // 2):
            re = np.uint64(2 * i)
            im = np.uint64(2 * i + 1)
            real = first[re] + (last[re] - first[re]) * share
            imaginary = first[im] + (last[im] - first[im]) * share
            x = parts[re]
            y = parts[im]
            parts[re] = x * real - y * imaginary
            parts[im] = x * imaginary + y * real


@kernel
def clip_and_scale(source: Floats, factor: float, target: Floats) -> None:
    """A clean converter and a linear amplifier. What is not a number stays so."""
    for i in range(len(target)):
        part = source[i]
        target[i] = (_ONE if part > _ONE else -_ONE if part < -_ONE else part) * np.float32(factor)

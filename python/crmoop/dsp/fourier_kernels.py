"""An FFT on vectors of four complex numbers. `dsp/fourier.py` makes its tables.

The first pass splits a transform of 4 M points into four of M, and puts one in each lane. The others are
Stockham's, which need no reordering (Van Loan, Computational Frameworks for the FFT, 1992, 1.7 and 2.4). With
the radix r, the stride s and m = M / (r s), such a pass is, for p < m, q < s and k < r,

    y[q + s (r p + k)] = w^(s p k) sum over j of x[q + s (p + j m)] w^(j k M / r),    w = exp(-2 pi i / M).

Places count floats. `turn` is -1, 1, -1, 1..., so swapping parts and multiplying by it multiplies by i. The
inverse transform has its negative, which makes every root its conjugate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..jit import Floats, Ints, callee, kernel
from ..jit.lanes import FLOATS, backs, evens, filled, fronts, imaginaries, load, odds, reals, store, swapped

_TURN = np.array([-1, 1] * 4, np.float32)


@callee
def _root(roots: np.ndarray, power: int, turn: Any) -> tuple[Any, Any]:
    """w to this power in every lane, as `_times` takes it."""
    return filled(roots[np.uint64(2 * power)]), filled(roots[np.uint64(2 * power + 1)]) * turn


@callee
def _roots(splitting: np.ndarray, place: int, turn: Any) -> tuple[Any, Any]:
    """Four different roots, one in each lane, as `_times` takes them."""
    four = load(splitting, place)
    return reals(four, four), imaginaries(four, four) * turn


@callee
def _times(value: Any, root: tuple[Any, Any]) -> Any:
    """The complex product. `root` is its real part, and its imaginary part times `turn`."""
    return value * root[0] + swapped(value, value) * root[1]


@callee
def _butterfly(source: np.ndarray, at: int, apart: int, turn: Any) -> tuple[Any, Any, Any, Any]:
    """The DFT of four vectors."""
    a = load(source, at)
    b = load(source, at + apart)
    c = load(source, at + 2 * apart)
    d = load(source, at + 3 * apart)
    turned = swapped(b - d, b - d) * turn
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@callee
def _split(
    source: np.ndarray, start: int, target: np.ndarray, splitting: np.ndarray, scale: Any, turn: Any
) -> None:
    """The first pass: butterflies across the four quarters, transposed so that each output has a lane."""
    quarter = len(splitting) // 3
    for step in range(0, quarter, FLOATS):
        at = min(step, quarter - FLOATS)  # the last vector may overlap the one before it
        a, b, c, d = _butterfly(source, start + at, quarter, turn)
        b = _times(b, _roots(splitting, at, turn))
        c = _times(c, _roots(splitting, at + quarter, turn))
        d = _times(d, _roots(splitting, at + 2 * quarter, turn))
        store(target, 4 * at, fronts(evens(a, b), evens(c, d)) * scale)
        store(target, 4 * at + FLOATS, fronts(odds(a, b), odds(c, d)) * scale)
        store(target, 4 * at + 2 * FLOATS, backs(evens(a, b), evens(c, d)) * scale)
        store(target, 4 * at + 3 * FLOATS, backs(odds(a, b), odds(c, d)) * scale)


@callee
def _pass_of_four(source: np.ndarray, target: np.ndarray, stride: int, roots: np.ndarray, turn: Any) -> None:
    """The module's equation for r = 4. The loop over q is innermost, since its roots do not change."""
    apart = len(source) // 4
    run = stride * FLOATS
    for p in range(apart // run):
        first = _root(roots, stride * p, turn)
        second = _root(roots, 2 * stride * p, turn)
        third = _root(roots, 3 * stride * p, turn)
        for q in range(stride):
            a, b, c, d = _butterfly(source, p * run + q * FLOATS, apart, turn)
            at = 4 * p * run + q * FLOATS
            store(target, at, a)
            store(target, at + run, _times(b, first))
            store(target, at + 2 * run, _times(c, second))
            store(target, at + 3 * run, _times(d, third))


@callee
def _last_pass_of_two(source: np.ndarray, target: np.ndarray) -> None:
    """The module's equation for r = 2 and m = 1, where every root is 1."""
    half = len(source) // 2
    for at in range(0, half, FLOATS):
        a = load(source, at)
        b = load(source, at + half)
        store(target, at, a + b)
        store(target, at + half, a - b)


def _odd_pass(radix: int) -> Callable[..., None]:
    """Outputs k and r - k are the sum and the difference of the same two sums, over inputs j and r - j.

    Each radix has a function of its own, since only a constant one unrolls the loops over j and k.
    """

    @callee
    def odd_pass(source: np.ndarray, target: np.ndarray, stride: int, roots: np.ndarray, turn: Any) -> None:
        apart = len(source) // radix
        run = stride * FLOATS
        for p in range(apart // run):
            for k in range(1, radix // 2 + 1):
                rising = _root(roots, stride * p * k, turn)
                falling = _root(roots, stride * p * (radix - k), turn)
                for q in range(stride):
                    at = p * run + q * FLOATS
                    to = radix * p * run + q * FLOATS
                    total = cosines = load(source, at)
                    sines = filled(np.float32(0))
                    for j in range(1, radix // 2 + 1):
                        a = load(source, at + j * apart)
                        b = load(source, at + (radix - j) * apart)
                        cosine, sine = _root(roots, j * k % radix * (apart // FLOATS), turn)
                        total = total + (a + b)
                        cosines = cosines + (a + b) * cosine
                        sines = sines + swapped(a - b, a - b) * sine
                    store(target, to, total)
                    store(target, to + k * run, _times(cosines + sines, rising))
                    store(target, to + (radix - k) * run, _times(cosines - sines, falling))

    return odd_pass


_pass_of_three = _odd_pass(3)
_pass_of_five = _odd_pass(5)
_pass_of_seven = _odd_pass(7)


@callee
def transform_row(
    source: np.ndarray,
    start: int,
    target: np.ndarray,
    spare: np.ndarray,
    radices: np.ndarray,
    splitting: np.ndarray,
    roots: np.ndarray,
    scale: float,
    direction: float,
) -> None:
    """The transform of the stretch from `start`, or with a `direction` of -1 its inverse.

    `radices`, `splitting` and `roots` are `fourier.Tables`. The passes go to and fro between `target` and
    `spare`, and start in whichever makes the last one end in `target`.
    """
    turn = load(_TURN, 0) * direction
    stride = 1
    ours, other = (spare, target) if len(radices) % 2 else (target, spare)
    _split(source, start, ours, splitting, filled(np.float32(scale)), turn)
    for radix in radices:
        if radix == 4:
            _pass_of_four(ours, other, stride, roots, turn)
        elif radix == 2:
            _last_pass_of_two(ours, other)
        elif radix == 3:
            _pass_of_three(ours, other, stride, roots, turn)
        elif radix == 5:
            _pass_of_five(ours, other, stride, roots, turn)
        else:
            _pass_of_seven(ours, other, stride, roots, turn)
        ours, other = other, ours
        stride *= radix


@kernel
def transform(
    parts: Floats,
    count: int,
    size: int,
    step: int,
    inverse: bool,
    scale: float,
    radices: Ints,
    splitting: Floats,
    roots: Floats,
) -> np.ndarray:
    """The transforms of `count` stretches of `size` samples, `step` samples apart, as (count, 2 size) floats.

    One stretch goes through all its passes before the next begins, so that it stays in the processor's cache.
    """
    direction = -1.0 if inverse else 1.0
    result = np.empty((count, 2 * size), np.float32)
    spare = np.empty(2 * size, np.float32)
    for row in range(count):
        transform_row(parts, 2 * row * step, result[row], spare, radices, splitting, roots, scale, direction)
    return result

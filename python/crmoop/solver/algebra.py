"""The solver's sums over carriers: each a NumPy call, with loops to stand in for those that are compiled.

At a few rows by a few hundred carriers, a call into BLAS costs more than the arithmetic.
"""

from types import FunctionType

import numpy as np

from ..jit import callee
from ..jit.decorators import F

_BLOCK = 64  # rows whose products stay in the cache


def per_carrier(formula: F) -> F:
    """A `callee` for a formula in three vectors. Compiled, it is one SIMD loop, which Numba's own is not."""
    on_numbers = callee(math="strict")(FunctionType(formula.__code__, formula.__globals__))

    def loop(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
        result = np.empty(len(first))
        for i in range(len(first)):
            result[i] = on_numbers(first[i], second[i], third[i])
        return result

    return callee(math="strict", inline=True, body=loop)(formula)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@callee(math="reordered", inline=True, body=_dot)
def dot(left: np.ndarray, right: np.ndarray) -> float:
    return left.dot(right)


def _largest(values: np.ndarray) -> float:
    result, invalid = 0.0, False
    for i in range(len(values)):
        result = values[i] if values[i] > result else result
        invalid |= values[i] != values[i]
    return np.nan if invalid else result


@callee(math="reordered", inline=True, body=_largest)
def largest(values: np.ndarray) -> float:
    """The largest of `values` and zero; NaN if any is NaN."""
    return max(values[values.argmax()], 0.0) if len(values) else 0.0


def _row_sums(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    result = np.empty(len(rows))
    for m in range(len(rows)):
        total = 0.0
        for i in range(len(values)):
            total += rows[m, i] * values[i]
        result[m] = total
    return result


@callee(math="reordered", inline=True, body=_row_sums)
def row_sums(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`rows @ values`."""
    return rows.dot(values)


def _column_sums(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    result = np.zeros(rows.shape[1])
    for m in range(len(rows)):
        value = values[m]
        if value != 0:
            for i in range(len(result)):
                result[i] += value * rows[m, i]
    return result


@callee(math="reordered", inline=True, body=_column_sums)
def column_sums(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values @ rows`."""
    return values.dot(rows)


def column_peaks(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The largest term of each sum in `values @ rows`."""
    if len(rows) > _BLOCK:
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(rows), _BLOCK))
        return np.maximum.reduce([column_peaks(values[block], rows[block]) for block in blocks])
    return np.maximum.reduce(values[:, None] * rows, initial=0.0)


def rescaled(rows: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> np.ndarray:
    result = rows * by_column
    result *= by_row[:, None]
    return result


def _store(values: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@callee(math="reordered", inline=True, body=_store)
def store(values: np.ndarray, target: np.ndarray) -> None:
    """Copy `values` to the start of `target`."""
    target[: len(values)] = values


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = np.empty(len(first) + len(second))
    store(first, result)
    store(second, result[len(first) :])
    return result


@callee(math="reordered", inline=True, body=_joined)
def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate((first, second))


def nats(gamma: np.ndarray, power: np.ndarray) -> float:
    """Σ ln(1 + γ p)."""
    return np.add.reduce(np.log1p(gamma * power))


def _within(values: np.ndarray, low: float, high: float) -> bool:
    good = 0
    for i in range(len(values)):
        good += (values[i] >= low) & (values[i] <= high)
    return good == len(values)


@callee(math="reordered", inline=True, body=_within)
def within(values: np.ndarray, low: float, high: float) -> bool:
    """Whether every one of `values` is a number from `low` to `high`."""
    return not len(values) or (low <= values.item(values.argmin()) and values.item(values.argmax()) <= high)


def total(values: np.ndarray) -> float:
    return np.add.reduce(values)

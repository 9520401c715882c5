"""The solver's linear algebra: each a NumPy call, with the loops that stand in for it when compiled.

At a few rows by a few hundred carriers, a call into BLAS costs more than the arithmetic.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from .acceleration import compiled_as


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled_as(_dot)
def dot(left: np.ndarray, right: np.ndarray) -> float:
    return left.dot(right)


def _largest(values: np.ndarray) -> float:
    result, invalid = 0.0, False
    for i in range(len(values)):
        result = values[i] if values[i] > result else result
        invalid |= values[i] != values[i]
    return np.nan if invalid else result


@compiled_as(_largest)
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


@compiled_as(_row_sums)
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


@compiled_as(_column_sums)
def column_sums(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values @ rows`."""
    return values.dot(rows)


def _column_peaks(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    result = np.zeros(rows.shape[1])
    for m in range(len(rows)):
        value = values[m]
        for i in range(len(result)):
            result[i] = max(result[i], value * rows[m, i])
    return result


@compiled_as(_column_peaks)
def column_peaks(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The largest term of each sum in `values @ rows`."""
    return np.maximum.reduce(values[:, None] * rows, initial=0.0)


def _rescaled(rows: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> np.ndarray:
    result = np.empty(rows.shape)
    for m in range(len(rows)):
        factor = by_row[m]
        for i in range(len(by_column)):
            result[m, i] = rows[m, i] * by_column[i] * factor
    return result


@compiled_as(_rescaled)
def rescaled(rows: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> np.ndarray:
    return rows * by_column * by_row[:, None]


def _gram(rows: np.ndarray, values: np.ndarray, ridge: float) -> np.ndarray:
    result = np.empty((len(rows), len(rows)))
    for m in range(len(rows)):
        for k in range(m + 1):
            total = 0.0
            for i in range(len(values)):
                total += rows[m, i] * values[i] * rows[k, i]
            result[m, k] = result[k, m] = total
        result[m, m] = result[m, m] * (1 + ridge) + 1e-100
    return result


@compiled_as(_gram)
def gram(rows: np.ndarray, values: np.ndarray, ridge: float) -> np.ndarray:
    """`rows @ diag(values) @ rows.T`, made definite by raising its diagonal by the share `ridge`."""
    result = (rows * values).dot(rows.T)
    diagonal = result.ravel()[:: len(rows) + 1]
    diagonal *= 1 + ridge
    diagonal += 1e-100
    return result


def _solve_among(matrix: np.ndarray, right: np.ndarray, free: np.ndarray) -> np.ndarray:
    size = len(right)
    work, result = matrix.copy(), right.copy()
    for m in range(size):
        if free[m]:
            work[m, m] = 1 / work[m, m]
            for k in range(m + 1, size):
                factor = work[m, k] * work[m, m]
                result[k] -= factor * result[m]
                for j in range(k, size):
                    work[k, j] -= factor * work[m, j]
    for m in range(size - 1, -1, -1):
        total = result[m]
        for k in range(m + 1, size):
            total -= work[m, k] * result[k]
        result[m] = total * work[m, m] if free[m] else 0.0
    return result


@compiled_as(_solve_among)
def solve_among(matrix: np.ndarray, right: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve the `free` rows and columns of a positive definite system; the other unknowns are zero."""
    result = np.zeros(len(right))
    chosen = free.nonzero()[0]
    if len(chosen):
        result[chosen] = dgesv(matrix.take(chosen, 0).take(chosen, 1), right[chosen])[2]
    return result


def _store(values: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@compiled_as(_store)
def store(values: np.ndarray, target: np.ndarray) -> None:
    """Copy `values` to the start of `target`."""
    target[: len(values)] = values

"""The M by M systems of the two methods: each by LAPACK, with loops for those that are compiled."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dgeqrf, dgesv, dpotrs

from ..jit import callee

Solver = Callable[[np.ndarray], np.ndarray]  # from a right-hand side to the unknowns

RIDGE = 1e-11  # parallel rows make a Hessian singular; this sends the looser one's multiplier to zero
TINY = 1e-100
# A problem's work is rows² × (carriers + rows). The limits on it, and on the rows, are where times cross.
_HANDFUL, _SLIGHT = 16, 2e5  # up to either, compiled loops win even where Newton's method fails
_FEW, _MANY = 64, 128  # rows: up to the first they win where it settles, and past the second they lose
_SMALL = 8e6  # in between, they win up to this work


@callee(math="strict")
def are_few(rows: int, carriers: int) -> bool:
    """Whether a problem of this size never needs a working set."""
    return rows <= _HANDFUL or rows * rows * (carriers + rows) <= _SLIGHT


@callee(math="strict")
def are_many(rows: int, carriers: int) -> bool:
    """Whether a problem of this size is too large for compiled loops over every pair of rows."""
    return rows > _MANY or (rows > _FEW and rows * rows * (carriers + rows) > _SMALL)


def gram(rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """`rows @ diag(scales²) @ rows.T`, with its diagonal raised enough to make it definite."""
    scaled = rows * scales
    result = scaled.dot(scaled.T)
    diagonal = result.ravel()[:: len(rows) + 1]
    diagonal *= 1 + RIDGE
    diagonal += TINY
    return result


def cholesky(matrix: np.ndarray) -> tuple[Solver, float]:
    """The solver of a symmetric system, and the least share of its diagonal entry that any pivot keeps.

    If it is not definite, that is 0 and the unknowns are NaN.
    """
    if not len(matrix):
        return np.copy, 1.0
    try:
        upper = np.linalg.cholesky(matrix).T  # SciPy's would hold the GIL
    except np.linalg.LinAlgError:
        return lambda right: right * np.nan, 0.0
    kept = float((upper.diagonal() ** 2 / matrix.diagonal()).min())
    return lambda right: dtrsv(upper, dtrsv(upper, right, trans=1)), kept


def solve_among(matrix: np.ndarray, right: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve the `free` rows and columns of a positive definite system; the other unknowns are zero."""
    chosen = free.nonzero()[0]
    if len(chosen) == len(right) > 0:
        return dgesv(matrix, right)[2]
    result = np.zeros(len(right))
    if len(chosen):
        result[chosen] = dgesv(matrix.take(chosen, 0).take(chosen, 1), right[chosen])[2]
    return result


def _triangle(rows: np.ndarray, squares: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    size, n = rows.shape
    work, result = np.zeros((size, n + size)), np.zeros((size, size))
    for m in range(size):
        work[m, n + m] = np.sqrt(diagonal[m])
        for i in range(n):
            work[m, i] = rows[m, i] * np.sqrt(squares[i])
    for m in range(size):
        for k in range(m, size):
            total = 0.0
            for i in range(n + size):
                total += work[m, i] * work[k, i]
            result[m, k] = np.sqrt(total) if k == m else total / result[m, m]
            if k > m:
                factor = result[m, k] / result[m, m]
                for i in range(n + size):
                    work[k, i] -= factor * work[m, i]
    return result


@callee(math="reordered", inline=True, body=_triangle)
def triangle(rows: np.ndarray, squares: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """The upper triangle R with Rᵀ R = `rows @ diag(squares) @ rows.T + diag(diagonal)`.

    It comes from a QR factorisation, which tells apart rows that the product would round together.
    """
    if not len(rows):
        return np.zeros((0, 0))
    return dgeqrf(np.hstack((rows * np.sqrt(squares), np.diag(np.sqrt(diagonal)))).T)[0][: len(rows)]


def _solve_triangle(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = len(right)
    result = np.empty(size)
    for m in range(size):
        total = right[m]
        for k in range(m):
            total -= upper[k, m] * result[k]
        result[m] = total / upper[m, m]
    for m in range(size - 1, -1, -1):
        total = result[m]
        for k in range(m + 1, size):
            total -= upper[m, k] * result[k]
        result[m] = total / upper[m, m]
    return result


@callee(math="reordered", inline=True, body=_solve_triangle)
def solve_triangle(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve Rᵀ R x = `right`."""
    return dpotrs(upper, right)[0] if len(right) else right

"""The interior-point method's system, (A G Aᵀ + D) y = r, with G and D diagonal.

A row's weight is (A G Aᵀ)ₘₘ / Dₘ. As the method ends, that goes to infinity for a row that binds, and to
zero for a slack one.
"""

from functools import partial
from typing import Any

import numpy as np

from ..jit import callee
from .linear_systems import Solver, are_many, cholesky, solve_triangle, triangle

_HEAVY = 1e8  # the weight up to which the carriers' system keeps half of its digits
_LIGHT = 1e-7  # the weight under which a row moves no other; the method's second round takes up the rest
_LEAST_PIVOT = 1e-10  # of its diagonal entry: under this, forming the product has rounded rows together


def _by_triangle(rows: np.ndarray, give: np.ndarray, row_give: np.ndarray) -> np.ndarray:
    return triangle(rows, give, row_give)


@callee(math="strict", body=_by_triangle)
def factorised(rows: np.ndarray, give: np.ndarray, row_give: np.ndarray) -> Any:
    """What `solve_factorised` needs, for A = `rows`, G = `give` and D = `row_give`."""
    if not are_many(*rows.shape):
        return partial(solve_triangle, triangle(rows, give, row_give))
    scaled = rows * np.sqrt(give)
    weights = np.einsum("mi,mi->m", scaled, scaled) / row_give
    heavy = np.flatnonzero(weights > _LIGHT)
    if len(heavy) > len(give) and weights.max() < _HEAVY:
        return _among_carriers(scaled, row_give)
    return _among_heavy_rows(scaled, row_give, heavy)


def _with_triangle(factors: np.ndarray, right: np.ndarray) -> np.ndarray:
    return solve_triangle(factors, right)


@callee(math="strict", body=_with_triangle)
def solve_factorised(factors: Any, right: np.ndarray) -> np.ndarray:
    return factors(right)


def _among_carriers(scaled: np.ndarray, row_give: np.ndarray) -> Solver:
    """An N by N system, by Woodbury's identity: (I + B Bᵀ)⁻¹ = I - B (I + Bᵀ B)⁻¹ Bᵀ."""
    root = np.sqrt(row_give)
    scaled /= root[:, None]
    matrix = scaled.T @ scaled
    matrix.flat[:: len(matrix) + 1] += 1
    solve = cholesky(matrix)[0]
    return lambda right: (right / root - scaled @ solve((right / root) @ scaled)) / root


def _among_heavy_rows(scaled: np.ndarray, row_give: np.ndarray, heavy: np.ndarray) -> Solver:
    """Cholesky's factor on the `heavy` rows, or QR's if they are nearly dependent. The others follow."""
    taken = scaled[heavy]
    matrix = taken @ taken.T
    matrix.flat[:: len(heavy) + 1] += row_give[heavy]
    solve_heavy, least_pivot = cholesky(matrix)
    if not least_pivot > _LEAST_PIVOT:
        solve_heavy = partial(solve_triangle, triangle(taken, np.ones(taken.shape[1]), row_give[heavy]))

    def solve(right: np.ndarray) -> np.ndarray:
        light = right / row_give
        light[heavy] = 0
        pushed = light @ scaled
        found = solve_heavy(right[heavy] - taken @ pushed)
        result = (right - scaled @ (pushed + found @ taken)) / row_give
        result[heavy] = found
        return result

    return solve

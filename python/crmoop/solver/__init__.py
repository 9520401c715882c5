"""The optimal powers under linear limits. Read it in this order.

1. `solve`, below, checks the arguments and chooses compiled code or NumPy.
2. `kernel` scales each problem to the form in `certificate`, which also proves an answer optimal.
3. `newton` finds the multipliers. With many limits `working_set` does, with `hessians`.
4. `interior` takes over where those do not settle, with `normal_equations`.

`kernel_loops` and `newton_loops` are the same as loops, for Numba, and `narrow` is a compiled warm start.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..jit import machine_code
from ..model.checks import number, positive
from . import kernel, kernel_loops
from .linear_systems import are_many

_LN2 = math.log(2)
_FLOAT = np.dtype(float)
_DONE = kernel.SOLVED, 0  # an engine's outcome, with no problem left over
_COLD = np.zeros((0, 0))  # no start


class Solution(NamedTuple):
    """For a batch, every field has a leading axis with one entry for each problem.

    `rate` is in bits per OFDM symbol. `multipliers` are what the objective would fall by for one unit
    more of each limit. `gap` bounds the distance from the optimum, relative to the objective's larger term.
    """

    power: np.ndarray
    rate: Any
    multipliers: np.ndarray
    gap: Any


def solve(
    gamma: ArrayLike,
    alpha: float,
    weights: ArrayLike,
    limits: ArrayLike,
    floor: ArrayLike = 0.0,
    cap: ArrayLike = math.inf,
    power_scale: float = 1.0,
    rate_scale: float = 1.0,
    *,
    start: ArrayLike | None = None,
) -> Solution:
    """The best power for each subcarrier under linear limits (Bedeer et al., arXiv:1801.07562).

        minimise    alpha Σ p / power_scale - (1 - alpha) Σ log2(1 + gamma p) / rate_scale
        subject to  weights @ p <= limits,   floor <= p <= cap

    There are N subcarriers and M limits. A batch of B problems gives the same digits as each one by itself.

    Args:
        gamma: Each subcarrier's SNR for one watt, (N,) or (B, N). One with 0 stays at its floor.
        alpha: The weight on power, from 0 (the most rate) to 1 (every subcarrier at its floor).
        weights: (M, N): the watts that reach each limit from one watt on each subcarrier. They are at least
            0. M may be 0, and rows may repeat.
        limits: The watts allowed, (M,) or (B, M). 0 holds every subcarrier in that row at zero, and `inf` is
            no limit.
        floor: The least watts on a subcarrier: a number, (N,) or (B, N).
        cap: The most watts on a subcarrier, likewise.
        power_scale: The watts that count as 1 in the objective.
        rate_scale: The bits per OFDM symbol that count as 1 in it.
        start: The multipliers of a similar problem. They change the time taken, not the answer.

    Returns:
        A named tuple. `power` is p, in watts, and `rate` is in bits per OFDM symbol. `multipliers` are what
            the objective would fall by for one watt more of each limit; identical rows share one price. `gap`
            bounds the distance from the optimum, relative to the objective's larger term. A batch adds a
            leading axis to each.

    Raises:
        ValueError: A value or a shape is wrong, the floor alone breaks a limit or a cap, or alpha is 0 and
            nothing bounds a subcarrier.

    Examples:
        >>> solve([1.0, 0.5, 0.1], 0, [[1, 1, 1]], [3]).power.round(9).tolist()
        [2.0, 1.0, 0.0]
    """
    # A small problem takes microseconds, so plain floats and the usual shapes pass by the general checks.
    if not (type(alpha) is float and 0 <= alpha <= 1):
        alpha = number("alpha", _scalar(alpha), 0, 1)
    if not (type(power_scale) is float and 0 < power_scale < math.inf):
        power_scale = positive("power_scale", _scalar(power_scale))
    if not (type(rate_scale) is float and 0 < rate_scale < math.inf):
        rate_scale = positive("rate_scale", _scalar(rate_scale))
    gamma = real_array("gamma", gamma)
    weights = real_array("weights", weights)
    limits = real_array("limits", limits)
    if gamma.ndim == 1 == limits.ndim and weights.shape == (len(limits), len(gamma)) and len(gamma):
        gamma = gamma[None]
        limits = limits[None]
        batch = None
    else:
        gamma, weights, limits, batch = _shaped(gamma, weights, limits)
    m, n = weights.shape
    floor = _even(floor, n) if type(floor) is float else _bound("floor", floor, batch, n)
    cap = _even(cap, n) if type(cap) is float else _bound("cap", cap, batch, n)

    # Of many limits, compiled code takes only a warm start, and only if they can be narrow and apart.
    engine = _interpreted if are_many(m, n) and (start is None or m > n) else _engine()
    start = _COLD if start is None else _per_problem("start", real_array("start", start), batch, m)
    per_watt = alpha / power_scale
    per_nat = (1 - alpha) / rate_scale / _LN2
    count = 1 if batch is None else batch
    power = np.empty((count, n))
    results = np.empty((count, m + 2))  # for each problem: the M multipliers, the rate and the gap
    outcome = engine(gamma, weights, limits, floor, cap, start, per_watt, per_nat, power, results)
    if outcome != _DONE:
        inputs = gamma, weights, limits, floor, cap, start
        _finish(outcome, inputs, (per_watt, per_nat), power, results, batch)
    if batch is None:
        return Solution(power[0], results.item(m), results[0, :m], results.item(m + 1))
    return Solution(power, results[:, m], results[:, :m], results[:, m + 1])


def warm_up() -> bool:
    """Compile the solver or load it from its cache, so that no later call does. True if Numba is in use."""
    solve([1.0, 2.0], 0.0, [[1.0, 1.0]], [1.0])
    return _engine() is not _interpreted


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """`values` as contiguous doubles, the one kind of array that the kernel is compiled for."""
    try:
        array = np.asarray(values, order="C")
        if array.dtype is _FLOAT:
            return array
        if array.dtype.kind in "biuf":
            return array.astype(float)
    except ValueError:
        pass
    raise ValueError(f"{name} must be an array of real numbers, not {reprlib.repr(values)}")


def _engine() -> Callable[..., tuple[int, int]]:
    return machine_code(kernel_loops.solve_all) or _interpreted


def _interpreted(*arguments: Any) -> tuple[int, int]:
    with np.errstate(all="ignore"):
        return kernel.solve_all(*arguments)


def _finish(
    outcome: tuple[int, int],
    inputs: tuple[np.ndarray, ...],
    prices: tuple[float, float],
    power: np.ndarray,
    results: np.ndarray,
    batch: int | None,
) -> None:
    """Solve what is left, or say why there is no answer."""
    status, index = outcome
    if status == kernel.SOLVED:
        status, index = _solve_left(inputs, prices, power, results)
    if status != kernel.SOLVED:
        where = "" if batch is None else f" (problem {index} of the batch)"
        raise ValueError(_bad_value(*inputs[:5]) or _no_answer(status, index, *inputs[:5]) + where)


def _solve_left(
    inputs: tuple[np.ndarray, ...], prices: tuple[float, float], power: np.ndarray, results: np.ndarray
) -> tuple[int, int]:
    """Solve each problem that compiled code has left with no finite gap."""
    gamma, weights, *others = inputs
    for b in np.flatnonzero(~np.isfinite(results[:, -1])).tolist():
        gains, *rest = (part[b, None] if len(part) > 1 else part for part in (gamma, *others))
        outputs = power[b, None], results[b, None]
        status, _ = _interpreted(gains, weights, *rest, *prices, *outputs, kernel_loops.interior_point)
        if status != kernel.SOLVED:
            return status, b
    return _DONE


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _shaped(
    gamma: np.ndarray, weights: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int | None]:
    """The three as matrices, and the size of the batch if there is one."""
    if not 1 <= gamma.ndim <= 2 or not gamma.shape[-1]:
        raise ValueError(f"gamma must have shape (N,) or (B, N) with N above 0, not {gamma.shape}")
    n = gamma.shape[-1]
    if weights.shape == (0,):
        weights = weights.reshape(0, n)
    if weights.ndim != 2 or weights.shape[1] != n:
        raise ValueError(f"weights must have shape (M, {n}) to match gamma, not {weights.shape}")
    batch = next((len(values) for values in (gamma, limits) if values.ndim == 2), None)
    return gamma.reshape(-1, n), weights, _per_problem("limits", limits, batch, len(weights)), batch


def _per_problem(name: str, values: np.ndarray, batch: int | None, size: int) -> np.ndarray:
    if values.shape == (size,):
        return values[None]
    if values.shape != (batch, size):
        shapes = f"({size},)" if batch is None else f"({size},) or ({batch}, {size})"
        raise ValueError(f"{name} must have shape {shapes}, not {values.shape}")
    return values


def _bound(name: str, value: ArrayLike, batch: int | None, size: int) -> np.ndarray:
    array = real_array(name, value)
    return _per_problem(name, array, batch, size) if array.ndim else _even(array.item(), size)


@lru_cache(maxsize=8)
def _even(value: float, size: int) -> np.ndarray:
    """Shared between calls, which only read it."""
    return np.full((1, size), value)


def _bad_value(*inputs: np.ndarray) -> str:
    for name, values in zip(("gamma", "weights", "limits", "floor", "cap"), inputs, strict=True):
        must_be_finite = name not in ("limits", "cap")
        bad = np.argwhere(~(values >= 0) | (np.isinf(values) & must_be_finite))
        if len(bad):
            place = bad[0] if len(values) > 1 or name == "weights" else bad[0, 1:]
            rule = "finite and at least 0" if must_be_finite else "at least 0"
            return f"{name} must be {rule}, but {name}{place.tolist()} is {values[tuple(bad[0])]:g}"
    return ""


def _no_answer(status: int, index: int, *inputs: np.ndarray) -> str:
    weights = inputs[1]
    gamma, limits, floor, cap = (inputs[k][index % len(inputs[k])] for k in (0, 2, 3, 4))
    if status == kernel.UNBOUNDED:
        loose = np.flatnonzero((gamma > 0) & np.isinf(cap) & ~weights[np.isfinite(limits)].any(axis=0))
        if not len(loose):
            return "unbounded: the limits allow an SNR beyond the range of a double"
        return f"unbounded: alpha is 0, and neither a limit nor a cap holds carrier {loose[0]}"
    if (floor > cap).any():
        i = np.argmax(floor > cap)
        return f"infeasible: the floor of carrier {i} ({floor[i]:g}) is above its cap ({cap[i]:g})"
    loads = weights @ floor
    m = np.argmax(loads > limits * (1 + kernel.FLOOR_ROUNDING / 2))
    return f"infeasible: the floor alone puts {loads[m]:g} on row {m}, whose limit is {limits[m]:g}"

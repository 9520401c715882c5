"""`solve` beside Clarabel and ECOS, with and without Numba.

The solver's path is fixed for the life of a process, so each is measured in a process of its own. There
it takes turns with the peers, and each figure is the best turn's, so that a busy machine slows both alike.
For that the turns must be about as long, since a short one more easily finds a quiet moment.
"""

import multiprocessing
import os
import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cvxpy
import numpy as np
from gnuradio import crmoop
from gnuradio.crmoop.model.leakage import leakage_rows
from gnuradio.crmoop.solver import solve, warm_up

from .length import Length
from .report import NO_TARGET, Row

PEERS = ("CLARABEL", "ECOS")
ALPHA = 0.05
BATCH = 10_000
COLD_TARGET, BATCH_TARGET, NUMPY_TARGET = 400, 1000, 10  # times the peer
SIZES = (128, 8192)
SCALING_BATCH = 32  # so that the call's own cost does not flatter the slope
FEW_LIMITS, MANY_LIMITS = 80, 800
WARM_TARGET = 5e-3  # seconds


def run(length: Length) -> list[Row]:
    installed = cvxpy.installed_solvers()
    peers = [name for name in PEERS if name in installed]
    for name in PEERS:
        if name not in peers:
            print(f"{name} is not installed, so it is left out of the peers", file=sys.stderr)
    rows = []
    for with_numba in (True, False):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows += pool.submit(_measure, with_numba, peers, length).result()
    return rows


def _problems(n: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Rayleigh channels at 26 dB SNR and 1 W, with a neighbour on each side that allows a third of what
    even power would leak. The result is gamma, weights, limits and the rate's scale."""
    waveform = crmoop.Waveform(2 * n, n // 4, 2.5e6, 900e6, rolloff=n // 16, carriers=range(-n // 2, n // 2))
    bands = [crmoop.leakage(waveform, 900e6 + side * 790e3, 312.5e3)[waveform.bins] for side in (-1, 1)]
    weights = np.array([1e-9 * bands[0], 1e-9 * bands[1], np.ones(n)])
    gamma = np.random.default_rng(n).exponential(400 * n, (count, n))
    return gamma, weights, weights.mean(axis=1) * [1 / 3, 1 / 3, 1], n * 8.0


def _solve_peer(name: str, gamma: np.ndarray, weights: np.ndarray, limits: np.ndarray, scale: float) -> float:
    """The solver's own seconds, on the problem scaled to suit it. Its answer must agree with ours."""
    n = len(gamma)
    share = cvxpy.Variable(n, nonneg=True)
    rate = cvxpy.sum(cvxpy.log1p(cvxpy.multiply(gamma / n, share))) / np.log(2)
    objective = cvxpy.Minimize(ALPHA * cvxpy.sum(share) * scale / n - (1 - ALPHA) * rate)
    problem = cvxpy.Problem(objective, [weights / limits[:, None] / n @ share <= 1])
    problem.solve(name)
    ours = solve(gamma, ALPHA, weights, limits, rate_scale=scale)
    if not (ours.multipliers > 0).all() or abs(rate.value / ours.rate - 1) > 1e-4:
        raise RuntimeError(f"{name} disagrees with solve, or a limit does not bind")
    return problem.solver_stats.solve_time


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _measure(with_numba: bool, peer_names: list[str], length: Length) -> list[Row]:
    os.environ["CRMOOP_NO_NUMBA"] = "0" if with_numba else "1"
    if warm_up() != with_numba:
        return [Row("`solve` with Numba", "Numba is not installed", "", "", "", False)]
    path = "Numba" if with_numba else "NumPy"
    gamma, weights, limits, scale = _problems(128, BATCH)
    turn_count = length.pick(full=10, quick=2, smoke=1)
    count = BATCH if with_numba else length.pick(full=1000, quick=200, smoke=20)
    singles = gamma[: 4000 if with_numba else 200]

    def solve_each(problems: Iterable[np.ndarray]) -> None:
        for problem in problems:
            solve(problem, ALPHA, weights, limits, rate_scale=scale)

    peers: dict[str, list[float]] = {name: [] for name in peer_names}
    cold, batch = [], []
    for _ in range(turn_count):
        for name, turns in peers.items():
            turns.append(float(np.mean([_solve_peer(name, g, weights, limits, scale) for g in gamma[:8]])))
        cold.append(_seconds(lambda: solve_each(singles)) / len(singles))
        batch.append(_seconds(lambda: solve_each([gamma[:count]])) / count)
    peer, name = min((min(turns), name) for name, turns in peers.items())

    def row(what: str, seconds: float, target: int | None) -> Row:
        ours, theirs, ratio = f"{seconds * 1e6:.1f} µs", f"{name} {peer * 1e3:.2f} ms", peer / seconds
        wanted = f"{target}×" if target else NO_TARGET
        return Row(f"{what}, {path}", ours, theirs, f"{ratio:.0f}×", wanted, ratio >= (target or 0))

    return [
        row("one cold `solve`, N = 128", min(cold), COLD_TARGET if with_numba else NUMPY_TARGET),
        row(f"batch of {count:,}, per problem", min(batch), BATCH_TARGET if with_numba else None),
        _scaling(path, turn_count),
        *_many_limits(path, turn_count),
        *_mask(path, turn_count),
    ]


def _scaling(path: str, turn_count: int) -> Row:
    calls: list[Callable[[], object]] = []
    peaks = []
    for n in SIZES:
        gamma, weights, limits, scale = _problems(n, SCALING_BATCH)
        calls.append(partial(solve, gamma, ALPHA, weights, limits, rate_scale=scale))
        tracemalloc.start()  # NumPy and Numba both report their arrays to it
        solve(gamma[0], ALPHA, weights, limits, rate_scale=scale)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    seconds = [whole / SCALING_BATCH for whole in cpu_seconds(calls, turn_count)]
    slopes = [np.log(values[1] / values[0]) / np.log(SIZES[1] / SIZES[0]) for values in (seconds, peaks)]
    small, large = (f"{s * 1e6:.0f} µs, {peak / 1e3:.0f} kB" for s, peak in zip(seconds, peaks, strict=True))
    result = f"time N^{slopes[0]:.2f}, memory N^{slopes[1]:.2f}"
    return Row(f"N = 8192, {path}", large, f"N = 128: {small}", result, "linear (N^1.1)", max(slopes) <= 1.1)


def narrow_limits(n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights and limits for `m` bands that fill half of our own, each allowed about a tenth of what even
    power would put there. With enough carriers, nearly all of them bind."""
    waveform = crmoop.Waveform(2 * n, n // 4, 2.5e6, 900e6, rolloff=n // 16, carriers=range(-n // 2, n // 2))
    centres = 900e6 + 1.25e6 * ((np.arange(m) + 0.5) / m - 0.5)
    bands = np.array([crmoop.leakage(waveform, centre, 625e3 / m)[waveform.bins] for centre in centres])
    limits = bands.mean(axis=1) / 10 * 2 ** np.random.default_rng(m).uniform(-1, 1, m)
    return np.vstack([bands, np.ones(n)]), np.append(limits, 1.0)


def cpu_seconds(calls: list[Callable[[], object]], turn_count: int) -> list[float]:
    """The best of several turns of each call. They take turns, so that a busy machine slows them alike."""
    turns = [
        [min(timeit.repeat(call, timer=time.thread_time, repeat=2, number=1)) for call in calls]
        for _ in range(turn_count)
    ]
    return np.min(turns, axis=0).tolist()


def _many_limits(path: str, turn_count: int) -> list[Row]:
    rows = []
    for n in (128, 1024):
        rng = np.random.default_rng(n)
        gamma = rng.exponential(400 * n, n)
        few, many = (narrow_limits(n, m) for m in (FEW_LIMITS, MANY_LIMITS))
        start = solve(gamma * rng.lognormal(0, 0.1, n), 0.0, *many).multipliers
        calls = [partial(solve, gamma, 0.0, *problem) for problem in (few, many)]
        calls.append(partial(solve, gamma, 0.0, *many, start=start))
        base, cold, warm = cpu_seconds(calls, turn_count)
        binding = np.count_nonzero(solve(gamma, 0.0, *many).multipliers)
        what = f"{MANY_LIMITS} limits ({binding} bind), N = {n}, {path}"
        ours, theirs = f"{cold * 1e3:.1f} ms", f"{FEW_LIMITS} limits: {base * 1e3:.1f} ms"
        rows.append(Row(what, ours, theirs, f"{cold / base:.0f}×", "under 100×", cold < 100 * base))
        rows.append(_warm_row(warm, cold, path == "Numba"))
    return rows


def _warm_row(warm: float, cold: float, has_target: bool) -> Row:
    ours, theirs = f"{warm * 1e3:.1f} ms", f"cold: {cold * 1e3:.1f} ms"
    wanted, is_met = f"{WARM_TARGET * 1e3:.0f} ms" if has_target else NO_TARGET, warm <= WARM_TARGET
    return Row(
        "the same, from the last estimate's answer", ours, theirs, f"{cold / warm:.1f}×", wanted, is_met
    )


def _mask(path: str, turn_count: int) -> list[Row]:
    """A TV channel at 14 dB SNR under the white-space rule, with windows of 100 kHz every 12 kHz. Caps keep
    the windows inside the channel just slack."""
    waveform = crmoop.Waveform(512, 64, 8e6, 539e6, 24, [*range(-188, 0), *range(1, 189)])
    centres = np.arange(-3.95e6, 3.95e6, 12e3)
    windows = leakage_rows(waveform, (centres[:, None] + [-50e3, 50e3]) / 8e6)[:, waveform.bins]
    weights = np.vstack([windows, np.ones(376)])
    limits = np.append(np.where(np.abs(centres) >= 3.05e6, 5.25e-8, 0.0182), 1.0)
    rng = np.random.default_rng(0)
    gamma = rng.exponential(25 * 376, 376)
    masked = partial(solve, alpha=0.0, weights=weights, limits=limits, cap=0.97 * 0.0182 / 6.4)
    start = masked(gamma * rng.lognormal(0, 0.1, 376)).multipliers
    calls = [partial(masked, gamma), partial(masked, gamma, start=start)]
    few, cold, warm = cpu_seconds(
        [partial(solve, gamma, 0.0, *narrow_limits(376, FEW_LIMITS)), *calls], turn_count
    )
    binding = np.count_nonzero(masked(gamma).multipliers)
    what = f"a mask of {len(windows)} windows ({binding} bind), N = 376, {path}"
    ours, theirs = f"{cold * 1e3:.1f} ms", f"{FEW_LIMITS} limits: {few * 1e3:.1f} ms"
    row = Row(what, ours, theirs, f"{cold / few:.1f}×", "under 10×", cold < 10 * few)
    return [row, _warm_row(warm, cold, path == "Numba")]

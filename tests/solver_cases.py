"""Awkward problems for the solver, an independent check of its answers, and its two paths."""

from typing import NamedTuple

import numpy as np
import pytest
from gnuradio import crmoop
from gnuradio.crmoop import solver
from gnuradio.crmoop.jit import forget_choices
from gnuradio.crmoop.model.leakage import leakage_rows


@pytest.fixture(scope="module", params=["numba", "numpy"], autouse=True)
def solver_path(request):
    """Runs every test of the module that imports it with and without Numba."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRMOOP_NO_NUMBA", "0" if request.param == "numba" else "1")
        forget_choices()
        assert solver.warm_up() == (request.param == "numba")
        yield request.param
    forget_choices()


class Problem(NamedTuple):
    gamma: np.ndarray
    alpha: float
    weights: np.ndarray
    limits: np.ndarray
    floor: float = 0.0
    cap: float = np.inf
    power_scale: float = 1.0
    rate_scale: float = 1.0


def neighbours(seed, n=128):
    """A Rayleigh channel with a band on each side and a total power, all three of which bind."""
    gamma = np.random.default_rng(seed).exponential(size=n) * 400 * n
    near = 1 / (2 + np.arange(n)) ** 2
    weights = np.array([near * 1e-9, near[::-1] * 1e-10, np.ones(n)])
    return Problem(gamma, 0.0, weights, weights.sum(axis=1) / n * [0.3, 0.4, 1])


def masked(seed, step, snr_db, cap_share=0.95, in_band=True):
    """A TV channel under the white-space rule: windows of 100 kHz every `step` hertz, and 1 W in all.

    A carrier's cap is `cap_share` of the even power that fills a window inside the channel.
    """
    ours = crmoop.Waveform(512, 64, 8e6, 539e6, 24, [*range(-188, 0), *range(1, 189)])
    outside = np.arange(3.05e6, 3.95e6, step)
    centres = np.concatenate([-outside[::-1], np.arange(-3e6, 3e6, step) if in_band else [], outside])
    windows = leakage_rows(ours, (centres[:, None] + [-50e3, 50e3]) / 8e6)[:, ours.bins]
    limits = np.where(np.abs(centres) > 3e6, 5.25e-8, 0.0182)
    taps = np.random.default_rng(seed).normal(size=(24, 2)) @ [1, 1j] * np.exp(-np.arange(24) / 16)
    gamma = np.abs(np.fft.fft(taps / np.linalg.norm(taps), 512)[ours.bins]) ** 2 * 376 * 10 ** (snr_db / 10)
    rows = np.vstack([windows, np.ones(376)])
    return Problem(gamma, 0.0, rows, np.append(limits, 1.0), 0.0, cap_share * 0.0182 / 6.4)


def awkward(seed, carriers=(1, 2, 3, 8, 32, 128), rows=(1, 2, 3, 4, 8, 20, 64)):
    """Any magnitudes, with dead carriers, zero limits, near-duplicate rows, floors and caps mixed in."""
    rng = np.random.default_rng(seed)
    n, m = rng.choice(carriers), rng.choice(rows)
    gamma = [
        10 ** rng.uniform(-6, 15, n),
        10 ** rng.uniform(-6, 15) * rng.exponential(size=n),
        np.full(n, 10 ** rng.uniform(-6, 15)),
    ][rng.integers(3)] * (rng.random(n) >= rng.choice([0, 0, 0.4]))
    weights = [
        rng.random((m, n)),
        10 ** rng.uniform(-12, 0, (m, n)),
        1 / (1 + (np.arange(n) - rng.uniform(-5, n + 5, (m, 1))) ** 2),
        np.vstack([np.ones(n), rng.random((m - 1, n)) * (rng.random((m - 1, n)) < 0.3)]),
    ][rng.integers(4)]
    limits = [10 ** rng.uniform(-18, 4, m), 10 ** rng.uniform(-18, 4) * rng.uniform(0.5, 2, m)][
        rng.integers(2)
    ]
    if m > 1 and rng.random() < 0.4:
        apart = rng.choice([0, 1e-14, 1e-10, 1e-7, 1e-3])
        weights[1], limits[1] = weights[0] * (1 + apart * rng.random(n)), limits[0] * (1 + apart / 2)
    if rng.random() < 0.1:
        limits[rng.integers(m)] = 0
    level = np.min(limits / np.maximum(weights.sum(axis=1), 1e-300))
    floor = level * rng.random() * (rng.random() < 0.25)
    cap = floor + level * 10 ** rng.uniform(-1, 1.5, n) if rng.random() < 0.3 else np.inf
    alpha = rng.choice([0, 0, 0.5, rng.random(), 1e-9, 1 - 1e-9])
    return Problem(gamma, alpha, weights, limits, floor, cap, (level * n * (rng.random() < 0.4)) or 1.0)


def assert_optimal(problem, solution):
    """Feasible, and within 1e-9 of the dual bound that its multipliers give, worked in long doubles."""
    gamma, alpha, weights, limits, floor, cap, power_scale, rate_scale = problem
    power, multipliers = solution.power, solution.multipliers.astype(np.longdouble)
    assert (weights @ power <= limits * (1 + 1e-11)).all()
    assert (power >= floor).all() and (power <= cap).all() and (multipliers >= 0).all()
    assert solution.rate == pytest.approx(np.log1p(gamma * power).sum() / np.log(2), rel=1e-12, abs=0)
    assert 0 <= solution.gap < 1e-9

    gamma = gamma.astype(np.longdouble)
    per_watt, per_nat = (
        np.longdouble(alpha) / power_scale,
        (1 - alpha) / rate_scale / np.log(np.longdouble(2)),
    )
    price = per_watt + multipliers @ weights
    with np.errstate(all="ignore"):
        best = np.where(gamma > 0, np.clip(per_nat / price - 1 / gamma, floor, cap), floor)
    bound = (price * best - per_nat * np.log1p(gamma * best)).sum() - multipliers @ limits
    spent, earned = per_watt * power.sum(), per_nat * np.log1p(gamma * power).sum()
    assert abs(spent - earned - bound) <= 1e-9 * max(spent, earned)

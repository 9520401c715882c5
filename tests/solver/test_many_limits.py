"""Hundreds of limits: the certificate, another solver, and the work that it takes."""

from collections import Counter
from functools import cache

import cvxpy
import numpy as np
import pytest
from allocating import MOST_RATE, constraints
from gnuradio import crmoop
from gnuradio.crmoop import solver
from gnuradio.crmoop.allocation import baselines
from gnuradio.crmoop.allocation.allocator import Allocator
from gnuradio.crmoop.solver import hessians, interior, kernel
from solver_cases import Problem, assert_optimal, awkward, masked

WIDTH = 1.25e6


def waveform(n):
    return crmoop.Waveform(2 * n, n // 4, 2 * WIDTH, 900e6, n // 16, range(-n // 2, n // 2))


def centres(m):
    return 900e6 + WIDTH * ((np.arange(m) + 0.5) / m - 0.5)


@cache
def crowd(n, m, overlap=0.5, snr=400.0):
    """`m` even bands, each `overlap` times as wide as their spacing, and the total power."""
    rng, ours = np.random.default_rng(n + m), waveform(n)
    bands = np.array([crmoop.leakage(ours, at, overlap * WIDTH / m)[ours.bins] for at in centres(m)])
    limits = bands.mean(axis=1) / 10 * 2 ** rng.uniform(-1, 1, m)
    return Problem(rng.exponential(snr * n, n), 0.0, np.vstack([bands, np.ones(n)]), np.append(limits, 1.0))


@pytest.fixture
def work(monkeypatch):
    """Counts Newton's passes, its dense factors, and the interior-point method's passes."""
    counts = Counter()

    def count(owner, name, key):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: counts.update([key]) or real(*arguments))

    count(hessians.Hessians, "among", "passes")
    count(hessians, "gram", "dense")
    count(interior, "factorised", "interior")
    return counts


@pytest.fixture
def interpreted(monkeypatch):
    monkeypatch.setattr(solver, "_engine", lambda: solver._interpreted)


def faded(problem, seed=0):
    """The next estimate of the channel."""
    return problem._replace(
        gamma=problem.gamma * np.random.default_rng(seed).lognormal(0, 0.1, len(problem.gamma))
    )


@pytest.mark.parametrize("n, m, overlap", [(1024, 800, 0.5), (128, 800, 0.5), (128, 600, 50), (512, 400, 8)])
def test_cold_and_warm_starts_take_few_passes(n, m, overlap, work, interpreted):
    problem = crowd(n, m, overlap)
    cold = crmoop.solve(*problem)
    assert_optimal(problem, cold)
    assert work["passes"] <= 20 and not work["interior"]
    tighter = problem.limits.copy()
    tighter[np.argmax(cold.multipliers * tighter)] /= 2
    for changed in (faded(problem), problem._replace(limits=tighter)):
        work.clear()
        assert_optimal(changed, crmoop.solve(*changed, start=cold.multipliers))
        assert work["passes"] <= 10 and not work["interior"]
        assert n < 1024 or (np.count_nonzero(cold.multipliers) > 0.9 * m and not work["dense"])


@pytest.mark.parametrize("case", ["plain", "shuffled", "total power", "bounds", "low SNR", "new limit"])
def test_compiled_code_finishes_a_warm_start_among_narrow_rows(case, work):
    assert solver.warm_up()
    problem = crowd(512, 302, snr=20.0 if case == "low SNR" else 400.0)
    weights, limits, power = problem.weights, problem.limits, crmoop.solve(*problem).power
    if case == "shuffled":
        order = np.random.default_rng(0).permutation(len(limits))
        problem = problem._replace(weights=weights[order], limits=limits[order])
    elif case == "total power":
        problem = problem._replace(limits=np.append(limits[:-1], 0.9 * power.sum()))
    elif case == "bounds":
        problem = problem._replace(floor=power.mean() / 100, cap=np.quantile(power, 0.9))
    start, problem = crmoop.solve(*problem).multipliers, faded(problem)
    if case == "new limit":
        start[start.argmax()] = 0
    cold = crmoop.solve(*problem)
    work.clear()
    warm = crmoop.solve(*problem, start=start)
    assert_optimal(problem, warm)
    assert not work and warm.power == pytest.approx(cold.power, rel=1e-7)


def test_tails_that_hold_a_second_peak_are_not_forgotten():
    problem = crowd(256, 150)
    for image in (1e-4, 0.05, 1.0):
        mirrored = problem._replace(weights=problem.weights + image * problem.weights[:, ::-1])
        start = crmoop.solve(*mirrored).multipliers
        assert_optimal(faded(mirrored), crmoop.solve(*faded(mirrored), start=start))


@pytest.mark.parametrize("step, in_band", [(12e3, True), (12e3, False), (25e3, False), (60e3, False)])
def test_a_mask_over_capped_carriers_takes_few_passes(step, in_band, work):
    for seed, snr_db in enumerate((25, 14, 0, -10)):
        problem, start = masked(seed, step, snr_db, in_band=in_band), None
        for changed in (problem, faded(problem)):
            work.clear()
            solution = crmoop.solve(*changed, start=start)
            assert_optimal(changed, solution)
            assert work["passes"] <= 12 and not work["interior"]
            start = solution.multipliers
        assert 0 < np.count_nonzero(start) < 8 and solution.power.max() == pytest.approx(problem.cap)


def test_the_interior_point_method_leaves_out_slack_windows(monkeypatch):
    sizes, real = [], interior.interior_point
    monkeypatch.setattr(
        interior, "interior_point", lambda *given: sizes.append(len(given[2])) or real(*given)
    )
    problem = masked(0, 12e3, -40, cap_share=0.99)
    assert_optimal(problem, crmoop.solve(*problem))
    assert 0 < max(sizes) < len(problem.limits) / 4


def test_a_batch_has_the_digits_of_its_problems_when_some_need_a_working_set(work):
    problems = [masked(seed, 25e3, snr_db, in_band=False) for seed, snr_db in enumerate((25, 0, 25, -10))]
    caps, starts = np.ones((4, 376)) * problems[0].cap, np.zeros((4, len(problems[0].limits)))
    caps[3] /= 2
    starts[2] = crmoop.solve(*problems[2]).multipliers
    work.clear()
    batch = crmoop.solve([problem.gamma for problem in problems], *problems[0][1:5], caps, start=starts)
    assert work["passes"]
    for problem, cap, start, power in zip(problems, caps, starts, batch.power, strict=True):
        alone = crmoop.solve(*problem._replace(cap=cap), start=start)
        assert_optimal(problem._replace(cap=cap), alone)
        assert np.array_equal(power, alone.power)


def test_wide_rows_bind_beside_a_band_of_narrow_ones():
    problem = crowd(512, 400)
    wide = np.linspace(0, 1, 512)
    free = crmoop.solve(*problem).power
    limits = np.append(problem.limits[:-1], [0.9 * free.sum(), 0.85 * wide @ free])
    problem = problem._replace(weights=np.vstack([problem.weights, wide]), limits=limits)
    solution = crmoop.solve(*problem)
    assert_optimal(problem, solution)
    assert solution.multipliers[-2:].all()


@pytest.mark.parametrize("n, m", [(64, 300), (256, 200)])
def test_a_very_low_snr_goes_to_the_interior_point_method(n, m, work):
    problem = crowd(n, m, snr=1e-7)
    assert_optimal(problem, crmoop.solve(*problem))
    assert 0 < work["interior"] <= 40 and work["passes"] <= 15


def test_awkward_problems():
    for seed in range(60):
        problem = awkward(seed, (1, 3, 32, 128), (130, 200))
        solution = crmoop.solve(*problem)
        assert_optimal(problem, solution)
        tilted = problem._replace(gamma=problem.gamma * np.linspace(0.5, 2, len(problem.gamma)))
        assert_optimal(tilted, crmoop.solve(*tilted, start=solution.multipliers))


@pytest.mark.parametrize("factor", [0, 1e-9, 1e9, -1, np.nan, np.inf])
@pytest.mark.parametrize("n", [64, 256])
def test_no_start_changes_the_answer(factor, n):
    problem = crowd(n, 150)
    cold = crmoop.solve(*problem)
    with np.errstate(invalid="ignore"):
        start = cold.multipliers * factor
    assert crmoop.solve(*problem, start=start).power == pytest.approx(cold.power, rel=1e-6)


def test_agrees_with_cvxpy():
    gamma, _, weights, limits, *_ = crowd(64, 150)
    share = cvxpy.Variable(64, nonneg=True)
    rate = cvxpy.sum(cvxpy.log1p(cvxpy.multiply(gamma / 640, share))) / np.log(2)
    best = cvxpy.Problem(cvxpy.Maximize(rate), [weights / limits[:, None] / 640 @ share <= 1]).solve(
        "CLARABEL"
    )
    solution = crmoop.solve(gamma, 0, weights, limits)
    assert solution.rate == pytest.approx(best, rel=1e-7)
    assert solution.power * 640 == pytest.approx(share.value, abs=1e-3)


@pytest.mark.parametrize("goal, value", [(crmoop.least_power, 310.0), (crmoop.most_efficient, 0.2)])
def test_goals_are_those_of_the_method_for_few_limits(goal, value, monkeypatch):
    gamma, _, weights, limits, *_ = crowd(64, 130)
    ours = goal(gamma, value, weights, limits)
    assert_optimal(Problem(gamma, ours.alpha, weights, limits), ours)
    for alpha in (0, 1e-12, ours.alpha, 1 - 1e-12, 1):
        warm = goal(gamma, value, weights, limits, start=(alpha, ours.multipliers))
        assert warm.power == pytest.approx(ours.power, rel=1e-6)
    monkeypatch.setattr(kernel, "are_few", lambda *shape: True)
    assert ours.multipliers.any() and ours.power == pytest.approx(
        goal(gamma, value, weights, limits).power, rel=1e-6
    )


def test_guard_bands_are_those_that_watching_every_row_gives(monkeypatch):
    gamma, _, weights, limits, *_ = crowd(128, 40)
    limits = limits * 10 ** np.random.default_rng(0).uniform(-1.5, 2, 41)
    ours = baselines.guard_band(gamma, weights, limits, 0.0)
    monkeypatch.setattr(baselines, "_WATCHED", 41)
    assert 0 < np.count_nonzero(ours) < 128
    assert ours == pytest.approx(baselines.guard_band(gamma, weights, limits, 0.0), rel=1e-12)


def test_a_user_that_comes_leaves_the_others_their_start(work):
    ours, limits = waveform(128), crowd(128, 400).limits[:-1]
    users = [
        crmoop.PrimaryUser(str(at), limit, 0, at, WIDTH / 800)
        for at, limit in zip(centres(400), limits, strict=True)
    ]
    allocator = Allocator()
    allocator.allocate(constraints(ours, users), None, MOST_RATE)
    work.clear()
    allocator.allocate(constraints(ours, [crmoop.PrimaryUser("slack", 10.0, 0), *users]), None, MOST_RATE)
    assert work["passes"] <= 2

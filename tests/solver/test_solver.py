"""The solver's answers: optimality conditions, the paper's closed forms, and other solvers."""

import cvxpy
import numpy as np
import pytest
from gnuradio.crmoop import solve
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq, fsolve, linprog
from solver_cases import Problem, assert_optimal, awkward, neighbours, solver_path  # noqa: F401

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile
LN2 = np.log(2)


@pytest.mark.parametrize("alpha", [0, 0.001, 0.5, 0.999])
def test_kkt_conditions(alpha):
    problem = neighbours(1)._replace(alpha=alpha, floor=1e-4, cap=0.0085, rate_scale=1000.0)
    power, _, multipliers, _ = solve(*problem)
    slope = (1 - alpha) / 1000 / LN2 * problem.gamma / (1 + problem.gamma * power)
    ratio = slope / (alpha + multipliers @ problem.weights)
    assert (ratio[power > 1e-4 * (1 + 1e-9)] > 1 - 1e-8).all()
    assert (ratio[power < 0.0085 * (1 - 1e-9)] < 1 + 1e-8).all()
    used = problem.weights @ power / problem.limits
    assert used[multipliers > 0] == pytest.approx(1, rel=1e-10)
    assert (used <= 1 + 1e-12).all()


@pytest.mark.parametrize("binding", [(), (0,), (1,), (0, 1)], ids=["none", "total", "adjacent", "both"])
def test_the_four_forms_of_proposition_1(binding):
    gamma = np.random.default_rng(2).exponential(size=64) * 20
    weights = np.array([np.ones(64), 1 / (1 + np.arange(64)) ** 2])

    def form(multipliers):
        return np.maximum(0.6 / (LN2 * (0.4 + multipliers @ weights)) - 1 / gamma, 0)

    limits = weights @ form(np.zeros(2)) * [0.6 if 0 in binding else 2, 0.3 if 1 in binding else 2]
    expected = np.zeros(2)
    if len(binding) == 1:
        row, unit = binding[0], np.eye(2)[binding[0]]
        expected = unit * brentq(lambda x: weights[row] @ form(x * unit) - limits[row], 0, 1e3, xtol=1e-14)
    elif binding:
        expected = fsolve(lambda x: weights @ form(x) - limits, [0.2, 1], xtol=1e-13)
    solution = solve(gamma, 0.4, weights, limits)
    assert solution.multipliers == pytest.approx(expected, rel=1e-8, abs=0)
    assert solution.power == pytest.approx(form(expected), rel=1e-8, abs=0)


def test_a_limit_that_the_free_answer_breaks_can_end_slack():
    gamma, weights, limits = np.full(8, 100.0), np.array([np.ones(8), np.linspace(0, 1, 8)]), [1.0, 2.0]
    assert (weights @ solve(gamma, 0.5, np.zeros((0, 8)), []).power > limits).all()
    solution = solve(gamma, 0.5, weights, limits)
    assert solution.multipliers[1] == 0
    assert solution.power == pytest.approx(1 / 8)


@pytest.mark.parametrize("first", range(0, 600, 150))
def test_awkward_problems(first):
    for seed in range(first, first + 150):
        problem = awkward(seed)
        assert_optimal(problem, solve(*problem))


@st.composite
def problems(draw):
    def decades(shape, low, high):
        values = st.one_of(st.floats(low, high).map(lambda x: 10.0**x), st.sampled_from([0.0, 1.0]))
        return draw(arrays(float, shape, elements=values))

    n, m = draw(st.integers(1, 10)), draw(st.integers(0, 5))
    weights = np.vstack([decades((m, n), -14, 0), np.ones(n)])
    return Problem(decades(n, -6, 15), draw(st.floats(0, 1)), weights, decades(m + 1, -18, 4))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(problems())
def test_optimal_and_monotonic(problem):
    solution = solve(*problem)
    assert_optimal(problem, solution)
    thriftier = solve(*problem._replace(alpha=(1 + problem.alpha) / 2))
    assert thriftier.rate <= solution.rate * (1 + 1e-5)


@pytest.mark.parametrize(
    ("n", "m", "snr"), [(8192, 3, 1e2), (8192, 3, 1e-20), (1024, 64, 1e2), (2, 64, 1e-9)]
)
def test_sizes(n, m, snr):
    rng = np.random.default_rng(n + m)
    weights = rng.random((m, n)) ** 4
    problem = Problem(rng.exponential(size=n) * 1e-3, 0.0, weights, weights.sum(axis=1) * snr * 1e3)
    assert_optimal(problem, solve(*problem))


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    gamma, weights, limits = rng.exponential(size=24) * 10, rng.random((5, 24)) ** 3, rng.uniform(1, 2, 5)
    power = cvxpy.Variable(24)
    rows = weights @ power <= limits
    objective = (
        0.2 * cvxpy.sum(power) / 2 - 0.8 * cvxpy.sum(cvxpy.log1p(cvxpy.multiply(gamma, power))) / LN2 / 3
    )
    best = cvxpy.Problem(cvxpy.Minimize(objective), [rows, power >= 0.01, power <= 0.4]).solve("CLARABEL")
    solution = solve(gamma, 0.2, weights, limits, 0.01, 0.4, 2, 3)
    assert 0.2 * solution.power.sum() / 2 - 0.8 * solution.rate / 3 == pytest.approx(best, rel=1e-7)
    assert solution.power == pytest.approx(power.value, abs=1e-3)
    assert solution.multipliers == pytest.approx(rows.dual_value, abs=1e-3)


def test_a_very_low_snr_gives_the_linear_programs_vertex():
    rng = np.random.default_rng(5)
    gamma, weights = rng.uniform(1, 2, 30), rng.uniform(0.1, 1, (4, 30))
    vertex = linprog(-gamma, weights, np.ones(4)).x
    power = solve(gamma * 1e-6, 0, weights, np.full(4, 1e-18)).power
    assert power * 1e18 == pytest.approx(vertex, rel=1e-7, abs=0)


def test_multipliers_are_the_objectives_slopes():
    problem = neighbours(3)._replace(alpha=0.1, power_scale=2.0, rate_scale=500.0)

    def objective(limits):
        solution = solve(*problem._replace(limits=limits))
        return 0.1 * solution.power.sum() / 2 - 0.9 * solution.rate / 500

    slopes = [
        (objective(problem.limits - step) - objective(problem.limits + step)) / (2 * step.sum())
        for step in np.diag(problem.limits * 1e-5)
    ]
    assert solve(*problem).multipliers == pytest.approx(slopes, rel=1e-5)


def test_edges():
    assert solve([3, 4], 1, [[1, 1]], [5], floor=0.5).power.tolist() == [0.5, 0.5]
    assert solve([0, 0], 0, [[0, 0]], [5]).power.tolist() == [0, 0]
    assert solve([1, 0], 0, [], [], cap=2).power.tolist() == [2, 0]
    assert solve([1, 1], 0, [[1, 0], [1, 1]], [0, 3]).power == pytest.approx([0, 3], abs=0, rel=1e-12)
    assert solve([1, 1], 0, [[1, 0], [1, 1]], [np.inf, 4]).power == pytest.approx([2, 2])
    assert solve(np.ones(3), 0, [[1, 1, 1]], [0.3], floor=0.1).power.tolist() == [0.1] * 3


def test_a_batch_is_its_problems_one_by_one():
    rng = np.random.default_rng(4)
    _, _, weights, limits, *_ = neighbours(0, 16)
    gamma, limits = 10 ** rng.uniform(-3, 6, (20, 1)) * rng.random((20, 16)), limits * rng.random((20, 3))
    for gammas, bounds in ((gamma, limits), (gamma, limits[0]), (gamma[0], limits)):
        batch = solve(gammas, 0.01, weights, bounds)
        assert [field.shape for field in batch] == [(20, 16), (20,), (20, 3), (20,)]
        for b in range(20):
            one = solve(
                np.broadcast_to(gammas, (20, 16))[b], 0.01, weights, np.broadcast_to(bounds, (20, 3))[b]
            )
            assert all(np.array_equal(field[b], value) for field, value in zip(batch, one, strict=True))
    assert solve(gamma[:0], 0.5, weights, limits[0]).power.shape == (0, 16)


@pytest.mark.parametrize("factor", [1, 1.2, 0, 1e-9, 1e9, -1, np.nan, np.inf])
def test_no_start_changes_the_answer(factor):
    problem = neighbours(6)
    cold = solve(*problem)
    warm = solve(*problem, start=cold.multipliers * factor)
    assert_optimal(problem, warm)
    assert warm.power == pytest.approx(cold.power, rel=1e-7)

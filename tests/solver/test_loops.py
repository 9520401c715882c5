"""The compiled loops beside the NumPy form. What they fail at is handed to that, which would hide a fault."""

import numpy as np
import pytest
from gnuradio.crmoop import solve, solver
from solver_cases import assert_optimal, neighbours

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile


def varied(case, n):
    problem = neighbours(n, n)
    weights, limits = problem.weights, problem.limits
    changes = {
        "plain": {},
        "priced power": {"alpha": 0.3, "rate_scale": 8.0 * n},
        "floor": {"floor": 0.05 / n},
        "cap": {"cap": 1.3 / n},
        "slack row": {"limits": limits * [1, 100, 1]},
        "closed row": {
            "weights": np.vstack([np.arange(n) % 5 == 1, weights]),
            "limits": np.append(0, limits),
        },
        "faint": {"gamma": problem.gamma * 1e-4},
        "strong": {"gamma": problem.gamma * 1e60},
    }
    return problem._replace(**changes[case])


@pytest.mark.parametrize("n", [37, 128])
@pytest.mark.parametrize(
    "case", ["plain", "priced power", "floor", "cap", "slack row", "closed row", "faint", "strong"]
)
def test_they_finish_ordinary_problems_with_the_same_answer(case, n, monkeypatch):
    assert solver.warm_up()
    problem = varied(case, n)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "_interpreted", lambda *_: pytest.fail("the loops gave up"))
        cold = solve(*problem)
        warm = solve(*problem, start=cold.multipliers * 1.3)
    monkeypatch.setattr(solver, "_engine", lambda: solver._interpreted)
    expected = solve(*problem)
    for found in (cold, warm):
        assert_optimal(problem, found)
        assert found.power == pytest.approx(expected.power, rel=1e-8, abs=0)
        assert found.multipliers == pytest.approx(expected.multipliers, rel=1e-8, abs=0)


def test_a_problem_that_they_leave_does_not_disturb_the_rest_of_its_batch(monkeypatch):
    assert solver.warm_up()
    gamma, _, weights, limits, *_ = neighbours(0)
    left, interpreted = [], solver._interpreted
    monkeypatch.setattr(solver, "_interpreted", lambda *given: left.append(1) or interpreted(*given))
    gammas = gamma * np.array([[1], [1e-20], [2]])
    batch = solve(gammas, 0.0, weights, limits)
    assert len(left) == 1
    for one, power in zip(gammas, batch.power, strict=True):
        assert np.array_equal(solve(one, 0.0, weights, limits).power, power)

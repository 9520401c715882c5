import cvxpy
import numpy as np
import pytest
from gnuradio.crmoop import least_power, most_efficient, solve
from solver_cases import awkward, neighbours, solver_path  # noqa: F401

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile


def assert_on_the_front(choice, problem):
    solution = solve(*problem._replace(alpha=choice.alpha))
    assert choice.power == pytest.approx(solution.power, rel=1e-6, abs=1e-12)
    assert choice.multipliers == pytest.approx(solution.multipliers, rel=1e-5)


@pytest.mark.parametrize("share", [0.2, 0.6, 0.95, 0.99999])
def test_least_power_meets_the_rate_on_the_front(share):
    problem = neighbours(1)._replace(floor=1e-6, cap=0.0085, power_scale=2.0, rate_scale=900.0)
    rate = share * solve(*problem).rate
    choice = least_power(problem.gamma, rate, *problem[2:])
    assert choice.reached and 0 < choice.alpha < 1
    assert rate <= choice.rate <= rate * (1 + 1e-9)
    assert_on_the_front(choice, problem)


def test_least_power_agrees_with_cvxpy():
    rng = np.random.default_rng(0)
    gamma, weights, limits = rng.exponential(size=16) * 10, rng.random((2, 16)) ** 4, np.ones(2)
    rate, power = 0.9 * solve(gamma, 0, weights, limits).rate, cvxpy.Variable(16, nonneg=True)
    needs = [
        weights @ power <= limits,
        cvxpy.sum(cvxpy.log1p(cvxpy.multiply(gamma, power))) >= rate * np.log(2),
    ]
    best = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(power)), needs).solve("CLARABEL")
    assert least_power(gamma, rate, weights, limits).power.sum() == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("excess", [1.0001, 1e6])
def test_an_unreachable_rate_gives_the_best_one(excess):
    problem = neighbours(2)
    best = solve(*problem).rate
    choice = least_power(problem.gamma, best * excess, *problem[2:])
    assert (choice.reached, choice.alpha, choice.rate) == (False, 0, pytest.approx(best))


def test_edges():
    assert least_power([1, 2], 0, [[1, 1]], [1]).power.tolist() == [0, 0]
    assert least_power([1, 1], 1, [[1, 1]], [9], floor=1).alpha == 1
    assert least_power([1, 1], 20, [], []).power == pytest.approx([1023, 1023])
    assert least_power([1, 1], 20, [[1, 0]], [1]).power == pytest.approx([1, 2**19 - 1])
    assert not least_power([0, 0], 1, [[1, 1]], [1]).reached
    assert not least_power([1, 1], 1, [[1, 1]], [0]).reached
    assert most_efficient([0, 0], 1, [[1, 1]], [1]).power.tolist() == [0, 0]
    assert most_efficient([1, 1], 1, [[1, 1]], [0]).power.tolist() == [0, 0]
    assert most_efficient([1], 1, [], []).power == pytest.approx([np.e - 1])


@pytest.mark.parametrize("circuit_power", [1e-6, 0.1, 1e3])
def test_most_efficient_beats_every_alpha(circuit_power):
    problem = neighbours(3)._replace(rate_scale=900.0)
    choice = most_efficient(problem.gamma, circuit_power, *problem[2:])
    assert_on_the_front(choice, problem)
    for alpha in [*np.linspace(0, 1, 30), choice.alpha * 0.999, 1 - (1 - choice.alpha) * 0.999]:
        other = solve(*problem._replace(alpha=alpha))
        ours = choice.rate / (choice.power.sum() + circuit_power)
        assert other.rate / (other.power.sum() + circuit_power) <= ours * (1 + 1e-10)


def test_awkward_problems():
    for seed in range(25):
        problem = awkward(seed)._replace(alpha=0.0)
        best = solve(*problem)
        thrifty = least_power(problem.gamma, 0.7 * best.rate, *problem[2:])
        efficient = most_efficient(problem.gamma, 1e-3, *problem[2:])
        assert thrifty.reached and thrifty.rate >= 0.7 * best.rate * (1 - 1e-12)
        assert thrifty.power.sum() <= (0.7 * best.power + 0.3 * problem.floor).sum() * (1 + 1e-8)
        assert efficient.rate / (efficient.power.sum() + 1e-3) >= best.rate / (best.power.sum() + 1e-3) * (
            1 - 1e-9
        )
        for choice in thrifty, efficient:
            assert (problem.weights @ choice.power <= problem.limits * (1 + 1e-11)).all()


def test_refusals():
    with pytest.raises(ValueError, match="rate must be at least 0"):
        least_power([1], -1, [[1]], [1])
    with pytest.raises(ValueError, match="circuit_power must be above 0"):
        most_efficient([1], 0, [[1]], [1])
    with pytest.raises(ValueError, match="one problem at a time"):
        least_power([[1]], 1, [[1]], [1])

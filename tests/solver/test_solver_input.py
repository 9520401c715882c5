"""What the solver accepts and refuses, and how it comes to be compiled."""

import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.crmoop import solve, solver
from gnuradio.crmoop.jit import forget_choices, loader
from gnuradio.crmoop.solver import newton
from solver_cases import neighbours, solver_path  # noqa: F401

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile
GOOD = {"gamma": [1.0, 2.0], "alpha": 0.5, "weights": [[1.0, 1.0]], "limits": [1.0]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gamma": [1, np.nan]}, r"gamma\[1\] is nan"),
        ({"gamma": [[1, 2], [-1, 2]]}, r"gamma\[1, 0\] is -1"),
        ({"gamma": [np.inf, 1]}, "gamma must be finite"),
        ({"gamma": [1j, 1]}, "gamma must be an array of real numbers"),
        ({"gamma": [[1, 2], [1]]}, "gamma must be an array of real numbers"),
        ({"gamma": "12"}, "gamma must be an array of real numbers"),
        ({"gamma": []}, "gamma must have shape"),
        ({"gamma": 1.0}, "gamma must have shape"),
        ({"alpha": 1.1}, "alpha must be at most 1"),
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"alpha": None}, "alpha must be a number"),
        ({"weights": [[1, -1]]}, r"weights\[0, 1\] is -1"),
        ({"weights": [[1, 1, 1]]}, r"weights must have shape \(M, 2\)"),
        ({"limits": [1, 1]}, r"limits must have shape \(1,\)"),
        ({"gamma": np.ones((3, 2)), "limits": np.ones((2, 1))}, r"\(1,\) or \(3, 1\)"),
        ({"limits": [-1]}, r"limits\[0\] is -1"),
        ({"limits": [np.nan]}, "limits must be at least 0"),
        ({"floor": -1.0}, "floor must be finite and at least 0"),
        ({"floor": [0, 0, 0]}, "floor must have shape"),
        ({"cap": np.nan}, "cap must be at least 0"),
        ({"floor": 0.6}, "infeasible: the floor alone puts 1.2 on row 0"),
        ({"floor": 0.2, "limits": [[1], [0.1]]}, "infeasible.*problem 1 of the batch"),
        ({"floor": 0.2, "cap": [1, 0.1]}, "infeasible: the floor of carrier 1"),
        ({"alpha": 0, "weights": [[1, 0]]}, "unbounded.*carrier 1"),
        ({"alpha": 0, "limits": [np.inf]}, "unbounded"),
        ({"power_scale": 0.0}, "power_scale must be above 0"),
        ({"rate_scale": np.inf}, "rate_scale must be finite"),
        ({"start": [1, 2]}, "start must have shape"),
    ],
)
def test_refusals_name_the_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve(**GOOD | change)


def test_any_dtype_or_layout_needs_no_more_compiling(solver_path):  # noqa: F811
    gamma, weights = np.arange(1.0, 13).reshape(3, 4), np.array([[1.0, 1, 1, 1], [0, 1, 2, 3]])
    expected = solve(gamma, 0.0, weights, [2.0, 2.0]).power
    for convert in (
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: np.frombuffer(a.tobytes()).reshape(a.shape),
        lambda a: np.frombuffer(b" " + a.tobytes(), offset=1).reshape(a.shape),
    ):
        limits = np.broadcast_to(2, (3, 2))
        power = solve(convert(gamma), np.float32(0), convert(weights), limits, 0, np.array(np.inf), 1).power
        assert np.array_equal(power, expected)
    if solver_path == "numba":
        assert len(solver._engine().signatures) == 1
        assert solver._engine().targetoptions["nogil"]


def test_inputs_are_left_alone():
    problem, start = neighbours(0), np.ones(3)
    solve(*problem, start=start)
    assert all(np.array_equal(a, b) for a, b in zip(problem, neighbours(0), strict=True))
    assert (start == 1).all()


def test_a_warm_start_saves_passes(monkeypatch):
    passes, gram = [], newton.gram
    monkeypatch.setattr(solver, "_engine", lambda: solver._interpreted)
    monkeypatch.setattr(newton, "gram", lambda *arguments: passes.append(1) or gram(*arguments))
    multipliers = solve(*neighbours(0)).multipliers
    cold = len(passes)
    solve(*neighbours(0), start=multipliers)
    assert 2 < cold <= 7
    assert len(passes) == cold + 1


def test_a_new_process_loads_the_cache_or_does_without_numba(solver_path):  # noqa: F811
    script = "from gnuradio.crmoop.loading import solver\n"
    if solver_path == "numba":
        script += "assert solver.warm_up() and solver._engine().stats.cache_hits"
    else:
        script = f"import sys; sys.modules['numba'] = None\n{script}assert not solver.warm_up()"
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"CRMOOP_NO_NUMBA": ""})


def test_a_numba_that_fails_costs_only_speed(monkeypatch, caplog, request):
    monkeypatch.setenv("CRMOOP_NO_NUMBA", "0")
    monkeypatch.setattr(loader, "_compiled_kernels", lambda _: 1 / 0)
    monkeypatch.setattr(loader, "_is_loaded", {})
    monkeypatch.setattr(loader, "_reported", set())
    request.addfinalizer(forget_choices)
    forget_choices()
    assert solver._engine() is solver._interpreted
    assert "working without Numba" in caplog.text

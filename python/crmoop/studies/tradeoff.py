"""The front of rate against power and interference for one scenario, and the price of each limit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..allocation.allocation import Allocation
from ..allocation.for_scenario import ScenarioAllocator
from ..allocation.own_policy import Policy, checked_policy, policy_fingerprint, policy_name
from ..allocation.policies import even_rate
from ..model.checks import whole
from ..model.goal import POLICIES, Goal
from ..model.scenario import Scenario
from .averages import chunks, estimate, sums
from .channels import draw_gammas, draws_needed, fingerprint
from .output import write_summary, write_table
from .runner import Runner, finish
from .tradeoff_figure import draw_tradeoff

ALPHAS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
_CHUNK = 20
_Choice = tuple[str, Policy, Goal]  # with its kind of point
_PER_DB = math.log(10) / 10


def study_tradeoff(
    scenario: Scenario,
    out: Path,
    runner: Runner,
    realizations: int = 200,
    seed: int = 0,
    policies: Sequence[Policy] = (),
) -> dict[str, Any]:
    """Write the front with the baselines on it, and what 1 dB at each limit buys. Returns the summary.

    The user's own `policies` join the baselines.
    """
    whole("seed", seed, 0)
    realizations = draws_needed(scenario, chunks(realizations, 1).stop)
    own = [policy for policy in policies if callable(checked_policy(policy))]
    starts, choices = chunks(realizations, _CHUNK), _choices(scenario, own)
    tasks = (
        partial(_run, scenario, choices, seed, first, min(_CHUNK, realizations - first)) for first in starts
    )
    settings = repr(("tradeoff", fingerprint(scenario), ALPHAS, starts, seed, *map(policy_fingerprint, own)))
    totals: dict[str, Any] = {}
    for result in runner.results(
        tasks, len(starts), settings, out, ("tradeoff.png", "tradeoff.csv", "limits.csv")
    ):
        totals = {name: totals.get(name, 0) + np.array(values) for name, values in result.items()}

    names = [user.name for user in scenario.primary_users]
    measured, gains = estimate(totals["points"]), estimate(totals["gains"]).mean.tolist()
    points = [
        {
            "kind": kind,
            "policy": policy_name(policy),
            "alpha": alpha if kind == "goal" else goal.alpha,
            "power_w": power,
            "rate_bps": rate,
            "rate_ci95_bps": margin[2],
            "unreachable": missed,
            "interference_w": dict(zip(names, watts, strict=True)),
        }
        for (kind, policy, goal), (alpha, power, rate, missed, *watts), margin in zip(
            choices, measured.mean.tolist(), measured.margin.tolist(), strict=True
        )
    ]
    keys = [*(f"primary_users.{name}.limit" for name in names), "transmitter.max_power"]
    watts = [*(user.limit for user in scenario.primary_users), scenario.transmitter.max_power]
    limits = [
        {"key": key, "limit_w": limit, "bps_per_db": at_goal, "bps_per_db_at_alpha_0": at_zero}
        for key, limit, at_goal, at_zero in zip(keys, watts, *gains, strict=True)
    ]
    files = [
        draw_tradeoff(scenario, points, out / "tradeoff.png"),
        write_table(out / "tradeoff.csv", map(_flat, points)),
        write_table(out / "limits.csv", limits),
    ]
    content = {"scenario": scenario.name, "realizations": realizations, "seed": seed}
    summary = write_summary(out, "tradeoff", content | {"points": points, "limits": limits, "files": files})
    finish(out)
    return summary


def _choices(scenario: Scenario, own: list[Policy]) -> list[_Choice]:
    return [
        ("goal", "moop", scenario.transmitter.goal),
        *(("front", "moop", Goal(alpha)) for alpha in ALPHAS),
        *(("baseline", policy, Goal(0)) for policy in (*POLICIES, *own) if policy != "moop"),
    ]


def _run(scenario: Scenario, choices: list[_Choice], seed: int, first: int, count: int) -> dict[str, list]:
    allocators = [
        ScenarioAllocator(replace(scenario, transmitter=replace(scenario.transmitter, goal=goal)), policy)
        for _, policy, goal in choices
    ]
    points, gains = [], []
    for gamma in draw_gammas(scenario, seed, first, count):
        plans = [allocator.allocate(gamma) for allocator in allocators]
        points.append([_measures(scenario, plan) for plan in plans])
        gains.append([_gains_per_db(scenario, allocators[k], gamma, plans[k]) for k in (0, 1)])
    return {
        name: sums(np.moveaxis(np.array(v), 0, -1)).tolist()
        for name, v in (("points", points), ("gains", gains))
    }


def _measures(scenario: Scenario, plan: Allocation) -> list[float]:
    rate = plan.rate / scenario.waveform.symbol_time
    return [plan.alpha, plan.total_power, rate, bool(plan.note), *plan.interference.values()]


def _gains_per_db(
    scenario: Scenario, allocator: ScenarioAllocator, gamma: np.ndarray, plan: Allocation
) -> np.ndarray:
    """The slope of the rate in bit/s per dB of each user's limit, at equal power, and then of `max_power`."""
    waveform, ours = scenario.waveform, scenario.transmitter
    gamma = gamma[waveform.bins]
    limits = np.array([user.limit for user in scenario.primary_users]) * 10 ** (-ours.margin_db / 10)
    if plan.alpha == 1:
        return np.zeros(len(limits) + 1)
    objective = allocator.multipliers(plan) * np.append(limits, ours.max_power)
    if objective[-1] > 0:  # more power also earns the price that the objective charges for it
        objective[-1] += plan.alpha
    return objective * _PER_DB * even_rate(gamma, ours.max_power) / (1 - plan.alpha) / waveform.symbol_time


def _flat(point: dict[str, Any]) -> dict[str, Any]:
    watts = {f"interference_w:{name}": value for name, value in point["interference_w"].items()}
    return {key: value for key, value in point.items() if key != "interference_w"} | watts

"""A scenario at every combination of some keys' values, on the model or through the link."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..allocation.for_scenario import ScenarioAllocator
from ..allocation.own_policy import Policy, PolicyError, checked_policy, policy_fingerprint, policy_name
from ..files.scenario.scenario_file import load_scenario
from ..model.checks import positive, whole
from ..model.scenario import Scenario
from .averages import chunks, estimate, sums
from .channels import draw_gammas, draws_needed, fingerprint
from .output import write_summary, write_table
from .runner import Runner, finish
from .sweep_figure import draw_sweep
from .variation import MAX_POINTS, Variation

_CHUNK = 100
_LINK_MEASURES = {
    "alpha": "alpha",
    "power_w": "tx_power_w",
    "rate_bps": "shannon_bps",
    "goodput_bps": "goodput_bps",
    "packets_sent": "packets_sent",
    "packets_received": "packets_received",
}


class Link(NamedTuple):
    """`run(scenario, duration, seed, policy)` gives a loopback's summary. Workers import it by name."""

    run: Callable[[Scenario, float, int, Policy], Mapping[str, Any]]
    duration: float


@dataclass(frozen=True)
class Sweep:
    """`fixed` overrides keys at every point. With a `link`, a realisation is one run of the flowgraph."""

    scenario: str | os.PathLike[str]
    variations: Sequence[Variation]
    policies: Sequence[Policy] = ("moop",)
    fixed: Mapping[str, Any] | None = None
    link: Link | None = None

    def __post_init__(self) -> None:
        keys = [*(variation.key for variation in self.variations), *(self.fixed or {})]
        if not self.variations or not self.policies:
            raise ValueError("a sweep needs a key to vary and a policy")
        for key in keys:
            if keys.count(key) > 1:
                raise ValueError(f"{key} is given twice")
        for policy in self.policies:
            checked_policy(policy)
        if self.link:
            positive("duration", self.link.duration)
        count = math.prod(len(variation.values) for variation in self.variations)
        if count > MAX_POINTS:
            raise ValueError(f"the sweep has {count} points; the most is {MAX_POINTS}")

    def points(self) -> Iterator[tuple[dict[str, str], Scenario]]:
        for values in itertools.product(*(variation.values for variation in self.variations)):
            varied = {variation.key: value for variation, value in zip(self.variations, values, strict=True)}
            yield varied, load_scenario(self.scenario, {**(self.fixed or {}), **varied})


def study_sweep(sweep: Sweep, out: Path, runner: Runner, realizations: int, seed: int = 0) -> dict[str, Any]:
    """Write a table and a picture of the means at each point. Returns the summary.

    Every point and policy meets the same random draws, so their differences are sharper than their means.
    """
    whole("seed", seed, 0)
    realizations, size = chunks(realizations, 1).stop, 1 if sweep.link else _CHUNK

    def starts(scenario: Scenario) -> range:
        return chunks(realizations if sweep.link else draws_needed(scenario, realizations), size)

    # Reading every point first finds a bad value before anything runs.
    plan = [(varied, starts(scenario), fingerprint(scenario)) for varied, scenario in sweep.points()]
    run = partial(_on_link, sweep.link) if sweep.link else _on_model
    tasks = (
        partial(run, scenario, policy, seed, first, min(size, starts(scenario).stop - first))
        for _, scenario in sweep.points()
        for policy in sweep.policies
        for first in starts(scenario)
    )
    duration = sweep.link.duration if sweep.link else None
    count = sum(len(firsts) for _, firsts, _ in plan) * len(sweep.policies)
    policies = list(map(policy_fingerprint, sweep.policies))
    settings = repr(("sweep", plan, policies, duration, seed))
    results = runner.results(tasks, count, settings, out, ("sweep.png", "sweep.csv"))
    rows = [
        {
            **varied,
            "policy": policy_name(policy),
            "realizations": firsts.stop,
            **_means(itertools.islice(results, len(firsts))),
        }
        for varied, firsts, _ in plan
        for policy in sweep.policies
    ]
    next(results, None)  # lets the workers go

    keys = [variation.key for variation in sweep.variations]
    files = [draw_sweep(rows, keys, out / "sweep.png"), write_table(out / "sweep.csv", rows)]
    content = {"scenario": os.fspath(sweep.scenario), "keys": keys, "seed": seed, "link_duration_s": duration}
    summary = write_summary(out, "sweep", content | {"points": rows, "files": files})
    finish(out)
    return summary


def _on_model(scenario: Scenario, policy: Policy, seed: int, first: int, count: int) -> dict[str, list]:
    allocator = ScenarioAllocator(scenario, policy)
    measured = []
    for gamma in draw_gammas(scenario, seed, first, count):
        plan = allocator.allocate(gamma)
        rate = plan.rate / scenario.waveform.symbol_time
        measured.append(
            {
                "alpha": plan.alpha,
                "power_w": plan.total_power,
                "rate_bps": rate,
                "unreachable": bool(plan.note),
            }
            | {f"interference_w:{name}": watts for name, watts in plan.interference.items()}
        )
    return {name: sums([draw[name] for draw in measured]).tolist() for name in measured[0]}


def _on_link(
    link: Link, scenario: Scenario, policy: Policy, seed: int, first: int, _: int
) -> dict[str, list]:
    summary = link.run(scenario, link.duration, seed + first, policy)
    if summary.get("policy_error"):
        raise PolicyError(summary["policy_error"])
    measured = {name: summary[key] for name, key in _LINK_MEASURES.items()}
    measured |= {
        f"interference_w:{name}": user["measured_w"] for name, user in summary["primary_users"].items()
    }
    return {name: sums([value]).tolist() for name, value in measured.items()}


def _means(results: Iterator[dict[str, list]]) -> dict[str, float]:
    totals: dict[str, Any] = {}
    for result in results:
        totals = {name: totals.get(name, 0) + np.array(values) for name, values in result.items()}
    row = {}
    for name, values in totals.items():
        row[name], margin = map(float, estimate(values))
        if name.partition(":")[0].endswith(("_w", "_bps")):
            row[f"ci95:{name}"] = margin
    row["bits_per_joule"] = (
        row.get("goodput_bps", row["rate_bps"]) / row["power_w"] if row["power_w"] else 0.0
    )
    return row

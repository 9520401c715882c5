"""`gr-crmoop solve`."""

import json
from collections.abc import Sequence
from functools import wraps
from typing import Any

import click
import numpy as np

from ..allocation.allocation import Allocation
from ..allocation.for_scenario import ScenarioAllocator
from ..allocation.own_policy import Policy, checked_policy
from ..files.bundled import BUNDLED_SCENARIOS
from ..files.traces.channel_file import load_channel
from ..model.scenario import Scenario
from ..model.user_signal import noise_and_interference
from .hints import cancellation_hint, misplaced_mask_hints
from .options import chosen_scenario, json_option, loading_options
from .running import stdout_to_stderr
from .tables import print_facts, print_masks, print_users, scaled

_SCALED_DOWN = 1.01  # more than rounding


@click.command(epilog=f"Bundled scenarios: {', '.join(BUNDLED_SCENARIOS)}.")
@click.argument("name", metavar="SCENARIO")
@click.option(
    "--channel",
    metavar="FILE",
    help="Frequency responses (.npy, .mat or CSV) on top of the path loss, read as the link.trace_ keys "
    "say.  [default: flat]",
)
@click.option(
    "--row", type=click.IntRange(1), default=1, show_default=True, help="Which of the file's responses."
)
@loading_options
@json_option
def solve(
    name: str,
    channel: str | None,
    row: int,
    policy: str,
    alpha: float | None,
    settings: tuple[str, ...],
    as_json: bool,
) -> None:
    """Compute one power allocation, with every primary user of SCENARIO on the air."""
    if channel is not None:  # the trace_ keys then describe this file, not the scenario's own
        settings = (*settings, "link.trace=null")
    scenario = chosen_scenario(name, alpha, settings)
    waveform, link = scenario.waveform, scenario.link
    responses = np.ones((1, len(waveform.carriers)))
    if channel is not None:
        responses = load_channel(channel, waveform, scenario.trace_format, link.path_loss_db)
    if row > len(responses):
        raise ValueError(f"--row is {row}, but the channel has only {len(responses)}")
    loud = [user for user in scenario.primary_users if user.signal_power]
    noise = noise_and_interference(waveform, link.noise_power, loud) if loud else link.noise_power
    gain = link.path_gain * waveform.spread(np.abs(responses[row - 1]) ** 2)
    asked: list[np.ndarray] = []
    with stdout_to_stderr():
        allocation = ScenarioAllocator(scenario, _noting(checked_policy(policy), asked)).allocate(
            gain / noise
        )

    rate = allocation.rate / waveform.symbol_time
    users = {
        user.name: {"limit_w": user.limit, "predicted_w": allocation.interference[user.name]}
        for user in scenario.primary_users
    }
    masks = {name: nearest._asdict() for name, nearest in allocation.masks.items()}
    if allocation.note:
        click.echo(allocation.note, err=True)
    if as_json:
        result = {
            "power_w": allocation.power.tolist(),
            "total_power_w": allocation.total_power,
            "rate_bps": rate,
            "alpha": allocation.alpha,
            "note": allocation.note,
            "primary_users": users,
            "masks": masks,
            "cancelling": list(allocation.cancelling),
        }
        click.echo(json.dumps(result, indent=2))
        return
    facts = _facts(scenario, policy, allocation)
    if asked and (watts := float(np.sum(asked[-1]))) > _SCALED_DOWN * allocation.total_power:
        facts["your rule"] = f"asked for {scaled(watts, 'W')}, and was scaled down to fit the limits"
    print_facts(facts)
    print_users(users)
    print_masks(masks)
    for hint in filter(
        None, [*misplaced_mask_hints(scenario), cancellation_hint(scenario, policy, gain / noise)]
    ):
        click.echo(f"\n{hint}")


def _noting(policy: Policy, answers: list[np.ndarray]) -> Policy:
    """The same policy. A user's rule also leaves its answers in the list."""
    if isinstance(policy, str):
        return policy

    @wraps(policy)
    def rule(*problem: Any) -> np.ndarray:
        answers.append(policy(*problem))
        return answers[-1]

    return rule


def _facts(scenario: Scenario, policy: str, allocation: Allocation) -> dict[str, str]:
    waveform = scenario.waveform
    used = f"on {np.count_nonzero(allocation.power)} of {len(waveform.carriers)} carriers"
    facts = {
        "scenario": f"{scenario.name} ({policy}, alpha {allocation.alpha:.3g})",
        "Shannon rate": scaled(allocation.rate / waveform.symbol_time, "bit/s"),
        "power": f"{scaled(allocation.total_power, 'W')} {used}",
    }
    if allocation.cancelling:
        share = scaled(allocation.cancelling_power, "W")
        facts["cancelling"] = f"{share} of that, on carriers {_ranges(allocation.cancelling)}"
    elif scenario.transmitter.cancellation:
        facts["cancelling"] = "no carriers: " + (
            "they would not pay" if policy == "moop" else "only moop cancels"
        )
    return facts


def _ranges(indices: Sequence[int]) -> str:
    """
    >>> _ranges([-3, -2, -1, 4])
    '-3 to -1, 4'
    """
    ordered = np.sort(indices)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

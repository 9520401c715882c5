"""`gr-crmoop solve`."""

import json

import click
import numpy as np

from ..files.bundled import BUNDLED_SCENARIOS
from ..files.channel_file import load_channel
from ..loading.planner import Planner
from ..model.user_signal import noise_and_interference
from .options import chosen_scenario, json_option, loading_options
from .tables import print_facts, print_users, scaled


@click.command(epilog=f"Bundled scenarios: {', '.join(BUNDLED_SCENARIOS)}.")
@click.argument("name", metavar="SCENARIO")
@click.option(
    "--channel",
    metavar="FILE",
    help="Frequency responses (.npy, .mat or CSV) on top of the path loss.  [default: flat]",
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
    scenario = chosen_scenario(name, alpha, settings)
    waveform, link = scenario.waveform, scenario.link
    responses = np.ones((1, len(waveform.carriers))) if channel is None else load_channel(channel, waveform)
    if row > len(responses):
        raise ValueError(f"--row is {row}, but the channel has only {len(responses)}")
    loud = [user for user in scenario.primary_users if user.signal_power]
    noise = noise_and_interference(waveform, link.noise_power, loud) if loud else link.noise_power
    gain = link.path_gain * waveform.spread(np.abs(responses[row - 1]) ** 2)
    allocation = Planner.for_scenario(scenario, policy).plan(gain / noise)

    rate = allocation.rate / waveform.symbol_time
    users = {
        user.name: {"limit_w": user.limit, "predicted_w": allocation.interference[user.name]}
        for user in scenario.primary_users
    }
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
        }
        click.echo(json.dumps(result, indent=2))
        return
    used = f"on {np.count_nonzero(allocation.power)} of {len(waveform.carriers)} carriers"
    print_facts(
        {
            "scenario": f"{scenario.name} ({policy}, alpha {allocation.alpha:.3g})",
            "Shannon rate": scaled(rate, "bit/s"),
            "power": f"{scaled(allocation.total_power, 'W')} {used}",
        }
    )
    print_users(users)

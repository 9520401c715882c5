"""`gr-crmoop study`."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..files import units
from ..install.interpreter import require_gnuradio
from ..model.scenario import Scenario
from ..studies.runner import MAX_WORKERS, Runner
from .options import PolicyChoice, Quantity, chosen_scenario, json_option
from .running import StatusLine, stdout_to_stderr
from .tables import scaled

_MOST_ROWS = 60
_set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, as in link.distance=1km.",
)


def _study_options(folder: str, realizations: int | None, meaning: str) -> Callable[..., Any]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in (
            json_option,
            click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
            click.option(
                "--workers",
                type=click.IntRange(1, MAX_WORKERS),
                metavar="N",
                help="Processes to use.  [default: one a core]",
            ),
            click.option(
                "--out",
                type=click.Path(file_okay=False, path_type=Path),
                metavar="DIR",
                default=f"study-{folder}",
                show_default=True,
                help="Where the results go.",
            ),
            click.option(
                "--seed",
                type=click.IntRange(0),
                metavar="N",
                default=0,
                show_default=True,
                help="Seeds the channels.",
            ),
            click.option(
                "--realizations",
                type=click.IntRange(1),
                metavar="N",
                default=realizations,
                show_default=True,
                help=meaning,
            ),
        ):
            command = option(command)
        return command

    return decorate


@click.group()
def study() -> None:
    """Reproduce the paper, draw the trade-off, or sweep a key.

    An interrupted study resumes when the same command is run again.
    """


@study.command()
@click.option(
    "--max-power",
    type=Quantity("power", units.POWER),
    default="1 kW",
    show_default=True,
    help="The transmitter's maximum, which the paper does not give.",
)
@_study_options("paper", 10_000, "Channel draws at each point.")
def paper(max_power: float, realizations: int, seed: int, out: Path, as_json: bool, **where: Any) -> None:
    """Draw the paper's five figures, and test its claims about them."""
    from ..studies.paper import study_paper

    with _runner(**where) as runner:
        summary = study_paper(out, runner, realizations, seed, max_power)
    lines = [
        f"[{claim['figure']}] {claim['claim']}\n    {claim['verdict']}"
        f"{', ' + claim['condition'] if claim['condition'] else ''}: {claim['measured']}"
        for claim in summary["claims"]
    ]
    _report(summary, lines, out, as_json)


@study.command()
@click.argument("name", metavar="SCENARIO")
@_set_option
@click.option(
    "--policy",
    "policies",
    type=PolicyChoice(),
    metavar="FILE.py:FUNCTION",
    multiple=True,
    help="Add a rule of your own.",
)
@_study_options("tradeoff", 200, "Channel draws at each point.")
def tradeoff(
    name: str,
    settings: tuple[str, ...],
    policies: tuple[str, ...],
    realizations: int,
    seed: int,
    out: Path,
    as_json: bool,
    **where: Any,
) -> None:
    """Draw rate against power and interference, and price each limit."""
    from ..studies.tradeoff import study_tradeoff

    scenario = chosen_scenario(name, None, settings)
    with _runner(**where) as runner:
        summary = study_tradeoff(scenario, out, runner, realizations, seed, policies)
    points = [["", "alpha", "power", "Shannon rate"]]
    for point in summary["points"]:
        label = {"goal": "this scenario", "front": "optimal"}.get(point["kind"], point["policy"])
        alpha = "" if point["kind"] == "baseline" else f"{point['alpha']:.3g}"
        points.append([label, alpha, scaled(point["power_w"], "W"), scaled(point["rate_bps"], "bit/s")])
    limits = [["1 dB more at", "buys this scenario", "buys at alpha 0"]]
    for limit in summary["limits"]:
        limits.append(
            [limit["key"], *(scaled(limit[key], "bit/s") for key in ("bps_per_db", "bps_per_db_at_alpha_0"))]
        )
    missed = summary["points"][0]["unreachable"]
    notes = ["", f"The target rate is unreachable on {missed:.0%} of the channels."] if missed else []
    _report(summary, [*_aligned(points), "", *_aligned(limits), *notes], out, as_json)


@study.command()
@click.argument("name", metavar="SCENARIO")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A scenario key, and A,B,C or FIRST:LAST:COUNT[:log]. Repeat it for a grid.",
)
@_set_option
@click.option(
    "--policy",
    "policies",
    type=PolicyChoice(),
    multiple=True,
    help="Repeat it to compare.  [default: moop]",
)
@click.option("--link", is_flag=True, help="Run the real flowgraph at each point. Needs GNU Radio.")
@click.option(
    "--duration",
    type=Quantity("seconds", units.TIME),
    help="Air time of each run of the link.  [default: 1 s]",
)
@_study_options("sweep", None, "Channel draws, or runs of the link, at each point.  [default: 200, or 1]")
def sweep(
    name: str,
    vary: tuple[str, ...],
    settings: tuple[str, ...],
    policies: tuple[str, ...],
    link: bool,
    duration: float | None,
    realizations: int | None,
    seed: int,
    out: Path,
    as_json: bool,
    **where: Any,
) -> None:
    """Vary any scenario keys, on the model or through the flowgraph."""
    from ..studies.sweep import Link, Sweep, study_sweep
    from ..studies.variation import parse_variation

    if duration is not None and not link:
        raise ValueError("--duration is the air time of a run of the link: add --link")
    for setting in settings:
        if "=" not in setting:
            raise ValueError(f"--set {setting}: write KEY=VALUE")
    plan = Sweep(
        name,
        [parse_variation(text) for text in vary],
        tuple(dict.fromkeys(policies)) or ("moop",),
        dict(setting.split("=", 1) for setting in settings),
        Link(_run_link, 1.0 if duration is None else duration) if link else None,
    )
    if link and where["scheduler"] is None:
        require_gnuradio()
    with _runner(**where) as runner:
        summary = study_sweep(plan, out, runner, realizations or (1 if link else 200), seed)
    shown = {"power_w": ("power", "W"), "rate_bps": ("Shannon rate", "bit/s")}
    shown |= {"goodput_bps": ("goodput", "bit/s")} if link else {}
    keys = [*summary["keys"], "policy"]
    table = [[*keys, *(title for title, _ in shown.values()), ""]]
    for point in summary["points"][:_MOST_ROWS]:
        figures = (scaled(point[column], unit) for column, (_, unit) in shown.items())
        note = f"target unreachable in {point['unreachable']:.0%}" if point.get("unreachable") else ""
        table.append([*(point[key] for key in keys), *figures, note])
    more = len(summary["points"]) - _MOST_ROWS
    _report(summary, _aligned(table) + ([f"and {more} more"] if more > 0 else []), out, as_json)


def _run_link(scenario: Scenario, duration: float, seed: int, policy: Any) -> dict[str, Any]:
    from ..flowgraphs.loopback import run_loopback

    return run_loopback(scenario, duration=duration, seed=seed, policy=policy).summary()


@contextmanager
def _runner(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    status, began = StatusLine(), time.monotonic()

    def progress(done: int, total: int) -> None:
        status.show(f"{done} of {total} tasks, {time.monotonic() - began:.0f} s", 10 * done // total)

    def say(message: str) -> None:
        status.close()
        click.echo(message, err=True)

    try:
        with stdout_to_stderr():  # the workers inherit that
            yield Runner(workers, scheduler, progress, say)
    finally:
        status.close()


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    table = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _report(summary: dict[str, Any], lines: Sequence[str], out: Path, as_json: bool) -> None:
    text = "\n".join([*lines, "", f"In {out}: {', '.join(summary['files'])}"])
    click.echo(json.dumps(summary, indent=2) if as_json else text)

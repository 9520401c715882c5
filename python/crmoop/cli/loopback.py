"""`gr-crmoop loopback`."""

import json
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..files import units
from ..files.bundled import BUNDLED_SCENARIOS, DEFAULT_SCENARIO
from ..files.outputs import Output, check_outputs
from ..flowgraphs.cores import usable_cores
from ..install.interpreter import require_gnuradio
from .hints import cancellation_hint, misplaced_mask_hints, sensing_hint, sounding_hint, widening_hint
from .options import Quantity, chosen_scenario, json_option, loading_options, open_loop_option
from .running import INTERRUPTED, StatusLine, ending_on_signal, leave_threads_behind, stdout_to_stderr
from .tables import print_facts, print_masks, print_receivers, print_users, scaled
from .transfer import Transfer, describe, for_a_file, is_whole

if TYPE_CHECKING:
    from ..flowgraphs.loopback import Loopback
    from ..flowgraphs.loopback.result import LoopbackResult

_INCOMPLETE = 1
_PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


@click.command(epilog=f"Bundled scenarios: {', '.join(BUNDLED_SCENARIOS)}.")
@click.argument("name", metavar="[SCENARIO]", default=DEFAULT_SCENARIO)
@click.option(
    "--duration",
    type=Quantity("seconds", units.TIME),
    help="Air time.  [default: 2 s, or the timeline's or the file's length]",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The same seed gives the same run."
)
@loading_options
@click.option(
    "--record",
    metavar="PREFIX",
    help="Write the antenna signal to PREFIX.sigmf-data and -meta, and with --duplex the way back to "
    "PREFIX-reverse.",
)
@click.option("--plot", metavar="FILE", help="Draw the spectrum, the limits, the channel and the allocation.")
@click.option("--send", metavar="FILE", help="Carry this file instead of test packets.")
@click.option("--receive", metavar="FILE", help="Write what arrives of it here.")
@click.option(
    "--ignore",
    multiple=True,
    metavar="NAME",
    help="Do not tell the transmitter of this primary user or mask, to see what it would suffer.",
)
@click.option(
    "--duplex",
    is_flag=True,
    help="Run both directions, with feedback and retransmission over the air. A file then arrives whole.",
)
@open_loop_option
@json_option
def loopback(
    name: str,
    duration: float | None,
    seed: int,
    policy: str,
    alpha: float | None,
    settings: tuple[str, ...],
    record: str | None,
    plot: str | None,
    send: str | None,
    receive: str | None,
    as_json: bool,
    open_loop: bool = False,
    ignore: tuple[str, ...] = (),
    duplex: bool = False,
) -> None:
    """Run SCENARIO through a transmitter, a simulated channel and a receiver."""
    require_gnuradio()
    scenario = chosen_scenario(name, alpha, settings, open_loop)
    if receive is not None and send is None:
        raise ValueError("--receive needs --send")
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot {plot}: the name must end in one of {', '.join(_PLOT_FORMATS)}")
    with stdout_to_stderr(), ExitStack() as files:
        from ..flowgraphs.loopback import Loopback
        from ..flowgraphs.loopback.duplex import DuplexLoopback

        transfer = None if send is None else Transfer(files, send, receive, scenario.transmitter.packet_len)
        check_outputs([*_recordings(record, duplex), ("--plot", plot), ("--receive", receive)])
        # A second process takes about a second to start.
        apart = len(usable_cores()) > 1 and (duration is None or duration >= 1)
        packets, deliver = (None, None) if transfer is None else (transfer.packets, transfer.deliver)
        if transfer and not duplex:
            scenario = for_a_file(scenario)
        run = (DuplexLoopback if duplex else Loopback)(
            scenario, duration, seed, policy, record, packets, deliver, two_processes=apart, ignore=ignore
        )
        if transfer:
            transfer.open_target()
        status = StatusLine()
        files.callback(status.close)

        def end() -> None:
            run.interrupt()
            leave_threads_behind()

        with ending_on_signal(end) as signals:
            result = run.run(lambda running: _show_progress(status, running))
        summary = result.summary() | ({"file": transfer.finish(with_hash=duplex)} if transfer else {})

    try:
        if as_json:
            click.echo(json.dumps(summary, indent=2))
        else:
            _print_summary(summary)
            for hint in [] if signals else _hints(result, summary):  # they may take a solve
                click.echo(f"\n{hint}")
    finally:  # a closed pipe must not cost the plot, nor a full disk the figures
        has_a_result = summary["tx_power_w"] or not result.policy_error
        if plot is not None and has_a_result:
            from ..flowgraphs.loopback.plot import save_plot

            save_plot(result, plot)
    if result.policy_error and not signals:
        raise ValueError(result.policy_error)
    if signals or (transfer and not is_whole(summary["file"])):
        raise click.exceptions.Exit(INTERRUPTED if signals else _INCOMPLETE)


def _recordings(record: str | None, duplex: bool) -> list[Output]:
    from ..blocks.sigmf_recorder import recording_files
    from ..flowgraphs.loopback.duplex import reverse_prefix

    if not record:
        return [("--record", record)]
    prefixes = [record, reverse_prefix(record)] if duplex else [record]
    return [("--record", path) for prefix in prefixes for path in recording_files(prefix)]


def _show_progress(status: StatusLine, run: "Loopback") -> None:
    end = run.tally.end
    now, total = min(run.air_time, end), f" of {round(end, 2) or end:g}" if math.isfinite(end) else ""
    text = f"{now:.2f}{total} s of air time, {run.chain.tx.packets_sent} packets sent"
    status.show(text, int(4 * now / end if total else now))


def _print_summary(summary: dict[str, Any]) -> None:
    _print_direction(summary)
    if back := summary.get("reverse"):
        click.echo()
        in_the_sum = {
            name.casefold()
            for name, figures in summary["primary_users"].items()
            if "forward_share" in figures
        }
        its_own = {
            name: figures
            for name, figures in back["primary_users"].items()
            if name.casefold() not in in_the_sum
        }
        back = back | {"primary_users": its_own}
        _print_direction(back, f"the way back, at {scaled(back['center_freq_hz'], 'Hz')}")


def _print_direction(summary: dict[str, Any], title: str = "") -> None:
    sent, received = summary["packets_sent"], summary["packets_received"]
    facts = {
        "scenario": title or "{scenario} ({policy}, alpha {alpha:.3g}, seed {seed})".format(**summary),
        "air time": "{duration_s:.3g} s, simulated in {wall_s:.3g} s".format(**summary),
        "power": scaled(summary["tx_power_w"], "W"),
        "Shannon rate": scaled(summary["shannon_bps"], "bit/s"),
        "goodput": f"{scaled(summary['goodput_bps'], 'bit/s')}, {scaled(summary['bits_per_joule'], 'bit/J')}",
        "packets": f"{received} of {sent} arrived" + (f" ({1 - received / sent:.1%} lost)" if sent else ""),
    }
    if "retransmissions" in summary:
        resent = "{retransmissions} were sent again, and {packets_given_up} given up".format(**summary)
        facts["packets"] = f"{received} of {sent} arrived by the end; {resent}"
        facts["feedback"] = f"{summary['feedback_share']:.1%} of these frames' capacity"
    if summary["why_nothing_arrived"]:
        facts["nothing arrived"] = summary["why_nothing_arrived"]
    elif summary["silent"]:
        facts["silent"] = summary["silent"]
    elif summary.get("waiting"):
        facts["waiting"] = summary["waiting"]
    if "file" in summary:
        facts["file"] = describe(summary["file"])
    print_facts(facts)
    print_users(summary["primary_users"], summary["ignored"])
    print_masks(summary["masks"], summary["ignored"])
    print_receivers(summary["receivers"])


def _hints(result: "LoopbackResult", summary: dict[str, Any]) -> list[str]:
    from ..flowgraphs.loopback.result import mask_reach

    scenario, gamma = result.scenario, result.tally.picture.gamma
    waveform, users, masks = scenario.waveform, summary["primary_users"], summary["masks"]
    unseen = [mask_reach(mask, waveform) for mask in scenario.masks if not masks[mask.name]["measurable"]]
    for user in scenario.primary_users:
        unseen += [] if users[user.name]["measurable"] else user.band(waveform)
    hints = [widening_hint(waveform, unseen)] if unseen else []
    for direction in (scenario, scenario.way_back()) if "reverse" in summary else (scenario,):
        hints += misplaced_mask_hints(direction)
    hints += [
        sounding_hint(result.tally.allocated.value, summary["tx_power_w"]),
        sensing_hint(scenario, users),
    ]
    if gamma is not None and summary["packets_received"] and not result.ignored:
        hints.append(cancellation_hint(scenario, result.policy, waveform.spread(gamma)))
    return [hint for hint in hints if hint]

"""`gr-crmoop usrp tx` and `gr-crmoop usrp rx`."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ..files import units
from ..flowgraphs.radio.settings import DEFAULT_FEEDBACK, DEFAULT_HEADROOM_DB, RadioSettings
from ..install.interpreter import require_gnuradio
from .options import Quantity, chosen_scenario, json_option, loading_options, open_loop_option
from .running import INTERRUPTED, StatusLine, ending_on_signal, stdout_to_stderr
from .transfer import Transfer, for_a_file
from .usrp_options import FullScale, radio_options
from .usrp_report import print_reception, print_transmission, reception_status, transmission_status

if TYPE_CHECKING:
    from ..flowgraphs.radio.run import RadioRun

_INCOMPLETE = 1
_FREQUENCY = Quantity("hertz", units.FREQUENCY)


@click.group()
def usrp() -> None:
    """Transmit or receive with a USRP. Give both ends the same scenario."""


@usrp.command()
@click.argument("name", metavar="SCENARIO")
@click.option("--freq", type=_FREQUENCY, required=True, help="Centre frequency. Replaces the scenario's.")
@radio_options
@click.option(
    "--full-scale-power",
    type=FullScale(),
    help="Power at the antenna for a sample of magnitude 1 at this --gain, as in 7.5dBm.  "
    "[default: UHD's calibration, where the device has one]",
)
@click.option(
    "--headroom",
    type=Quantity("dB", units.DECIBELS),
    default=DEFAULT_HEADROOM_DB,
    show_default=True,
    help="Keep max_power this far under full scale, against clipping.",
)
@click.option(
    "--feedback",
    metavar="ADDRESS",
    default=DEFAULT_FEEDBACK,
    show_default=True,
    help="Where the receiver is. Unused in open loop.",
)
@click.option("--users", metavar="FILE", help="Protect the users in this table too, and follow its changes.")
@loading_options
@click.option("--send", metavar="FILE", help="Carry this file instead of test packets, then end.")
@open_loop_option
@json_option
def tx(
    name: str,
    freq: float,
    duration: float | None,
    full_scale_power: float | None,
    headroom: float,
    feedback: str,
    users: str | None,
    policy: str,
    alpha: float | None,
    settings: tuple[str, ...],
    send: str | None,
    as_json: bool,
    open_loop: bool = False,
    **options: Any,
) -> None:
    """Transmit inside the limits of SCENARIO."""
    wanted = RadioSettings(center_freq=freq, **options)
    _require_uhd()
    # As an override, so that distances become path losses at this frequency.
    scenario = chosen_scenario(name, alpha, (*settings, f"waveform.center_freq={freq!r}"), open_loop)
    if users == "":
        raise ValueError("--users names no file")
    with stdout_to_stderr(), ExitStack() as files:
        from ..flowgraphs.radio.tx import UsrpTransmitter
        from ..flowgraphs.radio.usrp import Radio

        transfer = None if send is None else Transfer(files, send, None, scenario.transmitter.packet_len)
        end = UsrpTransmitter(
            scenario if transfer is None else for_a_file(scenario),
            Radio(wanted, scenario.waveform, transmit=True),
            feedback,
            full_scale_power=full_scale_power,
            headroom_db=headroom,
            policy=policy,
            packets=None if transfer is None else transfer.packets,
            users_path=users or "",
        )
        interrupted = _run(end, duration, lambda: transmission_status(end))
        file = {"sent": end.has_sent_all and end.end_confirmed, "handed_over": end.has_sent_all}
        summary = end.summary() | ({"file": file} if transfer else {})
    _finish(summary, as_json, print_transmission, interrupted, transfer is None or file["sent"])


@usrp.command()
@click.argument("name", metavar="SCENARIO")
@click.option("--freq", type=_FREQUENCY, help="Centre frequency.  [default: the scenario's]")
@radio_options
@click.option(
    "--feedback",
    metavar="ADDRESS",
    default=DEFAULT_FEEDBACK,
    show_default=True,
    help="Where to publish feedback. For a transmitter on another host, an address of this one.",
)
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a scenario key, as for tx."
)
@click.option("--receive", metavar="FILE", help="Write the file that the transmitter sends here, then end.")
@json_option
def rx(
    name: str,
    freq: float | None,
    duration: float | None,
    feedback: str,
    settings: tuple[str, ...],
    receive: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Receive, and publish feedback for the transmitter."""
    _require_uhd()
    scenario = chosen_scenario(name, None, settings)
    wanted = RadioSettings(center_freq=scenario.waveform.center_freq if freq is None else freq, **options)
    with stdout_to_stderr(), ExitStack() as files:
        from ..flowgraphs.radio.rx import UsrpReceiver
        from ..flowgraphs.radio.traffic import IncomingFile
        from ..flowgraphs.radio.usrp import Radio

        end = UsrpReceiver(Radio(wanted, scenario.waveform, transmit=False), feedback)
        if receive is not None:  # last, since it empties the file
            end.file = IncomingFile(files.enter_context(open(receive, "wb")), scenario.transmitter.packet_len)
        interrupted = _run(end, duration, lambda: reception_status(end))
        summary = end.summary() | ({"file": end.file.finish()} if end.file else {})
    complete = end.file is None or (end.file.has_begun and not summary["file"]["missing_ranges"])
    _finish(summary, as_json, print_reception, interrupted, complete)


def _require_uhd() -> None:
    require_gnuradio()
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")


def _run(end: "RadioRun", duration: float | None, describe: Callable[[], str]) -> bool:
    """True if a signal ended it."""
    _print_notes(end.notes)
    status, printed = StatusLine(), len(end.notes)
    try:
        with ending_on_signal(end.interrupt) as signals:
            end.run(duration, lambda: status.show(f"{end.elapsed:.0f} s: {describe()}", int(end.elapsed)))
    finally:
        status.close()
    _print_notes(end.notes[printed:])
    return bool(signals)


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        click.echo(f"note: {note}", err=True)


def _finish(
    summary: dict[str, Any],
    as_json: bool,
    print_summary: Callable[[dict[str, Any]], None],
    interrupted: bool,
    complete: bool,
) -> None:
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        print_summary(summary)
    if interrupted or not complete:
        raise click.exceptions.Exit(INTERRUPTED if interrupted else _INCOMPLETE)

"""The two one-way ends, as `radio` and `usrp` both run them."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ..flowgraphs.radio.settings import RadioSettings
from ..flowgraphs.radio.soapy_drivers import require_calibration, with_dac_bits
from ..install.interpreter import require_gnuradio
from .options import chosen_scenario
from .radio_saving import Saving
from .running import INTERRUPTED, StatusLine, ending_on_signal, stdout_to_stderr
from .transfer import Transfer, for_a_file, open_target
from .usrp_report import print_reception, print_transmission, reception_status, transmission_status

if TYPE_CHECKING:
    from ..flowgraphs.radio.run import RadioRun

_INCOMPLETE = 1


def transmit(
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
    require_radios()
    # As an override, so that distances become path losses at this frequency.
    scenario = chosen_scenario(name, alpha, (*settings, f"waveform.center_freq={freq!r}"), open_loop)
    if users == "":
        raise ValueError("--users names no file")
    if wanted.backend == "soapy":  # before the device is opened, which may switch its oscillator on
        require_calibration(wanted, full_scale_power)
        with_dac_bits(scenario, wanted, [])
    with stdout_to_stderr(), ExitStack() as files:
        from ..flowgraphs.radio.backends import open_radio
        from ..flowgraphs.radio.tx import UsrpTransmitter

        transfer = None if send is None else Transfer(files, send, None, scenario.transmitter.packet_len)
        end = UsrpTransmitter(
            scenario if transfer is None else for_a_file(scenario),
            open_radio(wanted, scenario.waveform, transmit=True),
            feedback,
            full_scale_power=full_scale_power,
            headroom_db=headroom,
            policy=policy,
            packets=None if transfer is None else transfer.packets,
            users_path=users or "",
        )
        interrupted = run_end(end, duration, lambda: transmission_status(end))
        file = {"sent": end.has_sent_all and end.end_confirmed, "handed_over": end.has_sent_all}
        summary = end.summary() | ({"file": file} if transfer else {})
    finish(summary, as_json, print_transmission, interrupted, transfer is None or file["sent"])


def listen(
    name: str,
    freq: float | None,
    duration: float | None,
    feedback: str,
    settings: tuple[str, ...],
    receive: str | None,
    as_json: bool,
    record: str | None = None,
    trace: str | None = None,
    **options: Any,
) -> None:
    """Receive, and publish feedback for the transmitter."""
    require_radios()
    scenario = chosen_scenario(name, None, settings)
    wanted = RadioSettings(center_freq=scenario.waveform.center_freq if freq is None else freq, **options)
    with stdout_to_stderr(), ExitStack() as files:
        from ..flowgraphs.radio.backends import open_radio
        from ..flowgraphs.radio.rx import UsrpReceiver
        from ..flowgraphs.radio.traffic import IncomingFile

        saving = Saving(record, trace, receive)
        end = UsrpReceiver(open_radio(wanted, scenario.waveform, transmit=False), feedback)
        saving.begin(end, scenario, files)
        if receive is not None:
            end.file = IncomingFile(open_target(files, receive), scenario.transmitter.packet_len)
        interrupted = run_end(end, duration, lambda: reception_status(end))
        summary = end.summary() | ({"file": end.file.finish()} if end.file else {}) | saving.summary()
    complete = end.file is None or (end.file.has_begun and not summary["file"]["missing_ranges"])
    finish(summary, as_json, print_reception, interrupted, complete and saving.is_complete)


def require_radios() -> None:
    require_gnuradio()
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")


def run_end(end: "RadioRun", duration: float | None, describe: Callable[[], str]) -> bool:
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


def finish(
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

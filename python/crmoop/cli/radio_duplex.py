"""`gr-crmoop radio duplex`."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click

from ..files import units
from ..files.outputs import check_outputs
from ..files.users.user_file import load_users
from ..flowgraphs.radio.settings import RadioSettings
from ..flowgraphs.radio.soapy_drivers import require_calibration, with_dac_bits
from ..mac.file_exchange import FileExchange
from ..model.scenario import Reverse, Scenario
from .options import Quantity, chosen_scenario, json_option
from .radio_duplex_report import duplex_status, print_duplex
from .radio_ends import finish, require_radios, run_end
from .radio_options import FREQUENCY, Stage, backend_options, buffer_option, power_options
from .running import stdout_to_stderr
from .transfer import open_source, open_target
from .usrp_options import radio_options

_SAME_FREQUENCY = 3  # subcarriers: room to correct an oscillator by


@click.command()
@click.argument("name", metavar="SCENARIO")
@click.option(
    "--freq",
    type=FREQUENCY,
    required=True,
    help="Where this end transmits: the scenario's frequency at one end, and its reverse one at the other.",
)
@click.option("--rx-freq", type=FREQUENCY, help="Where it receives.  [default: the scenario's other one]")
@radio_options
@click.option("--rx-gain", type=Quantity("dB", units.DECIBELS), help="The receiver's. --gain is for sending.")
@click.option("--rx-antenna", metavar="NAME", help="The receiver's port.")
@click.option("--rx-stage", "rx_stages", type=Stage(), multiple=True, help="A receiver's gain stage (soapy).")
@backend_options
@buffer_option
@power_options
@click.option("--send", metavar="FILE", help="Carry this file, and end once the other end has all of it.")
@click.option("--receive", metavar="FILE", help="Write the other end's file here, then end.")
@click.option("--tun", metavar="NAME", help="Carry the IP packets of this TUN interface, as in crmoop0.")
@json_option
def duplex(
    name: str,
    freq: float,
    rx_freq: float | None,
    rx_gain: float | None,
    rx_antenna: str | None,
    rx_stages: tuple[tuple[str, float], ...],
    duration: float | None,
    full_scale_power: float | None,
    headroom: float,
    users: str | None,
    policy: str,
    alpha: float | None,
    settings: tuple[str, ...],
    send: str | None,
    receive: str | None,
    tun: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Be one end of a two-way link, on one full-duplex radio and with no network.

    It carries test packets, unless it has --send, --receive or --tun.
    """
    has_files = send is not None or receive is not None
    if has_files and tun is not None:
        raise ValueError("--tun carries IP alone: leave out --send and --receive, and copy files over it")
    if users == "":
        raise ValueError("--users names no file")
    sending = RadioSettings(center_freq=freq, **options)
    require_radios()
    scenario, rx_freq, is_way_back = _this_end(name, alpha, settings, freq, rx_freq)
    receiving = replace(
        sending, center_freq=rx_freq, gain_db=rx_gain, antenna=rx_antenna, stages=rx_stages, buffer=None
    )
    if sending.backend == "soapy":  # before the device is opened, which may switch its oscillator on
        require_calibration(sending, full_scale_power)
        with_dac_bits(scenario, sending, [])
    with stdout_to_stderr(), ExitStack() as opened:
        from ..flowgraphs.radio.backends import open_duplex
        from ..flowgraphs.radio.duplex import DuplexEnd

        source = None if send is None else open_source(opened, send)
        if users is not None:  # now, so that the files behind it count as inputs
            load_users(users, scenario.waveform.center_freq, scenario.propagation)
        check_outputs([("--receive", receive)])
        target = None if receive is None else open_target(opened, receive)
        files = FileExchange(source, target, scenario.transmitter.packet_len) if has_files else None
        tunnel = None
        if tun is not None:
            from ..flowgraphs.radio.tunnel import Tunnel

            tunnel = Tunnel(tun)
        end = DuplexEnd(
            scenario,
            *open_duplex(sending, receiving, scenario.waveform),
            full_scale_power=full_scale_power,
            headroom_db=headroom,
            policy=policy,
            users_path=users or "",
            files=files,
            tunnel=tunnel,
            is_way_back=is_way_back,
        )
        if tunnel and tunnel.is_new:
            end.notes.append(f"made {tun}. Give it an address: {tunnel.advice(1 + is_way_back)}")
        interrupted = run_end(end, duration, lambda: duplex_status(end))
        reports = end.files.finish()
        summary = end.summary() | reports
    finish(summary, as_json, print_duplex, interrupted, all(file["intact"] for file in reports.values()))


def _this_end(
    name: str, alpha: float | None, settings: tuple[str, ...], freq: float, rx_freq: float | None
) -> tuple[Scenario, float, bool]:
    """The direction that is sent at `freq`, where the other one is, and whether ours is the way back."""
    scenario = chosen_scenario(name, alpha, settings)
    there, back = scenario.waveform.center_freq, scenario.way_back().waveform.center_freq
    is_there, is_back = (abs(freq - f) <= _SAME_FREQUENCY * scenario.waveform.spacing for f in (there, back))
    if not (is_there or is_back) and (rx_freq is None or scenario.reverse != Reverse()):
        mend = "give --rx-freq too, or " * (scenario.reverse == Reverse())
        raise ValueError(
            f"the scenario's two directions are at {there / 1e6:.10g} and {back / 1e6:.10g} MHz, and "
            f"--freq is neither: {mend}move them with --set waveform.center_freq and reverse.center_freq"
        )
    rx_freq = (there if is_back else back) if rx_freq is None else rx_freq
    there, back = (rx_freq, freq) if is_back else (freq, rx_freq)
    # As overrides, so that distances become path losses at these frequencies.
    moved = (f"waveform.center_freq={there!r}", f"reverse.center_freq={back!r}")
    scenario = chosen_scenario(name, alpha, (*settings, *moved))
    other = scenario.way_back()  # which also refuses directions that overlap
    return other if is_back else scenario, rx_freq, is_back

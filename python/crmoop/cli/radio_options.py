"""The options of the radios' ends, and those that `radio` adds to `usrp`'s."""

from collections.abc import Callable
from typing import Any

import click

from ..files import units
from ..flowgraphs.radio.settings import BACKENDS, DEFAULT_FEEDBACK, DEFAULT_HEADROOM_DB
from .options import Quantity, json_option, loading_options, open_loop_option
from .usrp_options import FullScale, Positive, radio_options

_Command = Callable[..., None]
FREQUENCY = Quantity("hertz", units.FREQUENCY)


class Stage(Quantity):
    """NAME=DB."""

    def __init__(self) -> None:
        super().__init__("name=dB", units.DECIBELS)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, equals, gain = value.partition("=")
        if not (name.strip() and equals):
            self.fail(f"{value!r} must be a name and a gain, as in VGA=20", param, ctx)
        return name.strip(), super().convert(gain, param, ctx)


def _together(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


backend_options = _together(
    click.option(
        "--backend",
        type=click.Choice(BACKENDS),
        default="uhd",
        show_default=True,
        help="uhd for a USRP. soapy for others, with --args driver=hackrf, bladerf, lime or plutosdr.",
    ),
    click.option(
        "--stage", "stages", type=Stage(), multiple=True, help="One gain stage, as in VGA=20 (soapy)."
    ),
    click.option(
        "--bandwidth", type=Positive("hertz", units.FREQUENCY), help="Of the analogue filter (soapy)."
    ),
)
buffer_option = click.option(
    "--device-buffer",
    "buffer",
    type=int,
    metavar="SAMPLES",
    help="The most that the driver and the device hold (soapy).  [default: known for those four drivers]",
)
power_options = _together(
    click.option(
        "--full-scale-power",
        type=FullScale(),
        help="Power at the antenna for a sample of magnitude 1 at this --gain, as in 7.5dBm.  "
        "[default: UHD's calibration, where the device has one]",
    ),
    click.option(
        "--headroom",
        type=Quantity("dB", units.DECIBELS),
        default=DEFAULT_HEADROOM_DB,
        show_default=True,
        help="Keep max_power this far under full scale, against clipping.",
    ),
    click.option(
        "--users", metavar="FILE", help="Protect the users in this table too, and follow its changes."
    ),
    loading_options,
)
tx_options = _together(
    click.argument("name", metavar="SCENARIO"),
    click.option("--freq", type=FREQUENCY, required=True, help="Centre frequency. Replaces the scenario's."),
    radio_options,
    power_options,
    click.option(
        "--feedback",
        metavar="ADDRESS",
        default=DEFAULT_FEEDBACK,
        show_default=True,
        help="Where the receiver is. Unused in open loop.",
    ),
    click.option("--send", metavar="FILE", help="Carry this file instead of test packets, then end."),
    open_loop_option,
    json_option,
)
rx_options = _together(
    click.argument("name", metavar="SCENARIO"),
    click.option("--freq", type=FREQUENCY, help="Centre frequency.  [default: the scenario's]"),
    radio_options,
    click.option(
        "--feedback",
        metavar="ADDRESS",
        default=DEFAULT_FEEDBACK,
        show_default=True,
        help="Where to publish feedback. For a transmitter on another host, an address of this one.",
    ),
    click.option(
        "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a scenario key, as for tx."
    ),
    click.option(
        "--receive", metavar="FILE", help="Write the file that the transmitter sends here, then end."
    ),
    json_option,
)

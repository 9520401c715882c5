"""The options that every `usrp` and `radio` command takes, and their types."""

from collections.abc import Callable
from typing import Any

import click

from ..files import units
from ..files.numerals import split_number
from ..flowgraphs.radio.settings import checked_device
from .options import Quantity


class Device(click.ParamType):
    name = "args"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return checked_device(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class Positive(Quantity):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        amount = super().convert(value, param, ctx)
        if amount <= 0:
            self.fail(f"{value!r} is not above zero", param, ctx)
        return amount


class FullScale(Positive):
    """A power that must come with its unit: 10 dBm taken for 10 W would put every limit 30 dB out."""

    def __init__(self) -> None:
        super().__init__("power", units.POWER)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        watts = super().convert(value, param, ctx)
        if isinstance(value, str) and not split_number(value, ".")[1]:
            self.fail(f"{value!r} needs its unit: {units.POWER.examples}", param, ctx)
        return watts


def radio_options(command: Callable[..., None]) -> Callable[..., None]:
    """--duration, and the fields of `RadioSettings` but for the frequency."""
    options = (
        click.option(
            "--args",
            "--device",
            "device",
            type=Device(),
            required=True,
            help="Which device: as in serial=31A5F2C for UHD, or driver=hackrf for SoapySDR.",
        ),
        click.option("--gain", "gain_db", type=Quantity("dB", units.DECIBELS), help="The device's gain."),
        click.option("--antenna", metavar="NAME", help="The device's port, as in TX/RX or RX2."),
        click.option(
            "--lo-offset",
            type=Quantity("hertz", units.FREQUENCY),
            default=0.0,
            help="Put the local oscillator, and its leak, this far from the centre.",
        ),
        click.option("--clock-source", metavar="NAME", help="internal, external, gpsdo and so on."),
        click.option(
            "--duration",
            type=Positive("seconds", units.TIME),
            help="Time on the wall clock.  [default: until Ctrl-C, or the end of the file]",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command

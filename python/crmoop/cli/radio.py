"""`gr-crmoop radio`."""

from typing import Any

import click

from .radio_duplex import duplex
from .radio_ends import listen, transmit
from .radio_options import backend_options, buffer_option, rx_options, tx_options


@click.group()
def radio() -> None:
    """Transmit, receive or do both with a radio. Give both ends the same scenario."""


radio.add_command(duplex)


@radio.command()
@tx_options
@backend_options
@buffer_option
def tx(**options: Any) -> None:
    """Transmit inside the limits of SCENARIO."""
    transmit(**options)


@radio.command()
@rx_options
@backend_options
@click.option("--record", metavar="PREFIX", help="Save the samples as PREFIX.sigmf-data and -meta.")
@click.option("--trace", metavar="FILE.npy", help="Save the channel's estimates, for link.trace to replay.")
def rx(**options: Any) -> None:
    """Receive, and publish feedback for the transmitter."""
    listen(**options)

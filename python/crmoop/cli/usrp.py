"""`gr-crmoop usrp tx` and `gr-crmoop usrp rx`: `radio`'s two ends, with UHD."""

from typing import Any

import click

from .radio_ends import listen, transmit
from .radio_options import rx_options, tx_options


@click.group()
def usrp() -> None:
    """Transmit or receive with a USRP. Give both ends the same scenario."""


@usrp.command()
@tx_options
def tx(**options: Any) -> None:
    """Transmit inside the limits of SCENARIO."""
    transmit(**options)


@usrp.command()
@rx_options
def rx(**options: Any) -> None:
    """Receive, and publish feedback for the transmitter."""
    listen(**options)

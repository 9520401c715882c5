"""`./gr-crmoop benchmark [GROUP]...`"""

from importlib import import_module

import click
from gnuradio.crmoop.cli.running import stdout_to_stderr

from .length import SMOKE_HELP, Length
from .report import table

GROUPS = ("solver", "allocator", "streams", "loopback")


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice([*GROUPS, "parts", "radio", "soak"]))
@click.option("--quick", is_flag=True, help="Shorter runs, with rougher figures.")
@click.option("--smoke", is_flag=True, help=SMOKE_HELP)
def main(groups: tuple[str, ...], quick: bool, smoke: bool) -> None:
    """Measure each group beside its peers. Without a group: all but parts, radio and the hour's soak."""
    length = Length.FULL
    if smoke:
        length = Length.SMOKE
    elif quick:
        length = Length.QUICK
    rows = []
    for group in groups or GROUPS:
        click.echo(f"measuring: {group}", err=True)
        with stdout_to_stderr():
            rows += import_module(f".{group}", __package__).run(length)
    click.echo(table(rows))


main(prog_name="./gr-crmoop benchmark")

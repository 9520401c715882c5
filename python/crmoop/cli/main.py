"""The `gr-crmoop` command: finds the subcommand, and turns failures into one message."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from .. import __version__
from ..files.reading import noting_reads
from ..install.interpreter import ARGUMENTS, require_gnuradio
from .running import BAD_INPUT, BROKEN_PIPE, INTERRUPTED

PROGRAM = "gr-crmoop"

# Listed here so that --help imports none of them.
COMMANDS = {
    "loopback": "Run a scenario through a transmitter, a channel and a receiver.",
    "solve": "Compute one power allocation for a scenario.",
    "survey": "Find the primary users in a sweep or a recording.",
    "study": "Reproduce the paper, draw the trade-off, or sweep a key.",
    "radio": "Send, receive or do both on a USRP, HackRF, bladeRF, LimeSDR or Pluto.",
    "usrp": "Transmit or receive with a USRP.",
    "grc": "Open GNU Radio Companion with these blocks.",
    "doctor": "Check the installation, and mend GRC's view of it.",
}
_NEED_GNURADIO = ("loopback", "radio", "usrp", "grc")
_YOUNG_OBJECTS = 50_000  # between two collections, where Python has 700
_MAY_OPEN_A_RADIO = (["radio"], ["usrp"])


class _Commands(click.Group):
    """Loads the command NAME from the module `cli.NAME` when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        try:
            return getattr(import_module(f".{cmd_name}", __package__), cmd_name)
        except (ImportError, ValueError) as error:  # a SciPy built for another NumPy raises either
            if cmd_name in _NEED_GNURADIO:
                require_gnuradio()
            raise ImportError(str(error)) from error

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name=PROGRAM)
def cli() -> None:
    """Adaptive OFDM power loading under primary-user interference limits."""


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit: 0 if all went well, 2 on bad input, 130 on Ctrl-C."""
    if args is None:  # the process is ours
        _collect_seldom(sys.argv[1:2] in _MAY_OPEN_A_RADIO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(list(sys.argv[1:] if args is None else args) or ["--help"])
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        status = BROKEN_PIPE
    except (KeyboardInterrupt, click.Abort):
        status = _fail("interrupted", INTERRUPTED)
    except click.UsageError as error:
        status = _usage_error(error)
    except click.ClickException as error:
        status = _fail(error.format_message())
    except OSError as error:
        status = _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        _flush_or_discard()
    except ValueError as error:
        status = _fail(str(error))
    except ImportError as error:
        status = _fail(f"{sys.executable}: {' '.join(str(error).split())} (see '{PROGRAM} doctor')")
    except MemoryError:
        status = _fail("out of memory: ask for less")
    sys.exit(status)


def _collect_seldom(at_exit: bool) -> None:
    """A full collection of SciPy's and Numba's objects takes 0.1 s, which slows a start and stalls a stream.

    The one `at_exit` is needed only to close a radio.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
    if not at_exit:
        atexit.register(gc.freeze)


def _run(args: list[str]) -> int:
    # Not `cli.main`, which has its own ideas about Ctrl-C and a closed pipe.
    try:
        with noting_reads(), cli.make_context(PROGRAM, list(args)) as context:  # for `check_outputs`
            context.meta[ARGUMENTS] = args
            cli.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    return 0


def _fail(message: str, status: int = BAD_INPUT) -> int:
    click.echo(f"{PROGRAM}: {message}", err=True)
    return status


def _usage_error(error: click.UsageError) -> int:
    message = error.format_message()
    if message.startswith("Usage:"):  # how Click 8.2 answers a group that was given no arguments
        click.echo(message)
        return 0
    command = error.ctx.command_path if error.ctx else PROGRAM
    return _fail(f"{' '.join(message.split())} (see '{command} --help')")


def _flush_or_discard() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Python flushes standard output once more as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

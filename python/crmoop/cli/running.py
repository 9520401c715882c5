"""What the commands that run a flowgraph share."""

import atexit
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress

import click

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141  # exit statuses


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Standard output is for the result, but GNU Radio and UHD log there, and a user's rule may print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):  # a caller may have put something else in the place of sys.stdout
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def ending_on_signal(end: Callable[[], None]) -> Iterator[list[int]]:
    """Ctrl-C or SIGTERM calls `end`, and joins the list. A second one raises KeyboardInterrupt."""
    caught: list[int] = []

    def handler(number: int, frame: object) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)
        end()

    previous = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, before in previous.items():
            signal.signal(number, before)


def leave_threads_behind() -> None:
    """Have an interrupted command skip Python's clean-up, which is slow, and unsafe beside a solve."""

    def leave() -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(INTERRUPTED)

    atexit.register(leave)


class StatusLine:
    """Progress on standard error: rewritten in place on a terminal, or else a line for each new `stage`."""

    def __init__(self) -> None:
        self._stage = -1
        self._width = 0

    def show(self, text: str, stage: int) -> None:
        if sys.stderr.isatty():
            click.echo(f"\r{text:{self._width}}", err=True, nl=False)
            self._width = len(text)
        elif stage != self._stage:
            click.echo(text, err=True)
        self._stage = stage

    def close(self) -> None:
        if self._width:
            click.echo(f"\r{'':{self._width}}\r", err=True, nl=False)

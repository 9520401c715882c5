"""Getting a command onto an interpreter that can import GNU Radio."""

import hashlib
import io
import os
import sys
import tempfile
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import click

from .faults import faults_of, no_gnuradio
from .pythons import ADDED_PATH, GNURADIO, Python, examine, other_pythons, plain_environment
from .resources import PACKAGE_DIR, link_package

ARGUMENTS = "crmoop.arguments"  # where Click's `context.meta` keeps the command line

_RERUN_BY = "GR_CRMOOP_RERUN_BY"
_START = "import sys; sys.path[:] = filter(None, sys.path); from gnuradio.crmoop.cli.main import main; main()"


def require_gnuradio() -> None:
    """Return if GNU Radio imports. If not, run this command again with the interpreter that has it.

    Call it before the command has done anything. Where no interpreter will do, the error that it raises
    holds the commands that mend the installation.
    """
    if gnuradio_imports():
        return
    unfit = []
    if os.environ.get(_RERUN_BY) != str(os.getpid()):
        for python in other_pythons():
            if python.runs_flowgraphs:
                _rerun(python)
            unfit.append(python)
    own = examine(sys.executable, dict(os.environ))
    unfit = [own] if own is not None and own.has_gnuradio else unfit
    faults = (faults_of(unfit[0]) if unfit else []) or [no_gnuradio()]
    raise click.ClickException("this command needs GNU Radio. " + "\n".join(map(str, faults)))


def gnuradio_imports() -> bool:
    try:
        with redirect_stderr(io.StringIO()):  # NumPy 2 prints a page about modules built for NumPy 1
            pmt, *_ = [import_module(name) for name in GNURADIO]
    except Exception:
        return False
    return hasattr(pmt, "PMT_NIL")


def environment_with_package() -> dict[str, str]:
    """An environment in which another interpreter imports this package, and nothing else of ours."""
    environment = plain_environment()
    folder = str(_package_alone())
    paths = os.pathsep.join(filter(None, [folder, environment.get("PYTHONPATH")]))
    return environment | {"PYTHONPATH": paths, ADDED_PATH: folder}


def _package_alone() -> Path:
    """A folder that holds `gnuradio/crmoop` and no more. Our site-packages would bring its NumPy."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(cache).absolute() / "gr-crmoop" / hashlib.sha256(bytes(PACKAGE_DIR)).hexdigest()[:16]
    try:
        link_package(folder)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="gr-crmoop-"))
        link_package(folder)
    return folder


def _rerun(python: Python) -> NoReturn:
    context = click.get_current_context(silent=True)
    arguments = context.meta.get(ARGUMENTS, sys.argv[1:]) if context else sys.argv[1:]
    environment = environment_with_package() | {_RERUN_BY: str(os.getpid())}
    click.echo(f"GNU Radio does not import in {sys.executable}: running with {python.executable}", err=True)
    sys.stdout.flush()
    os.execve(python.executable, [python.executable, "-c", _START, *arguments], environment)

"""The checks that `doctor` makes."""

import os
import sys

import click

from .. import __version__
from . import grc_setup
from .faults import Finding, faults_of, install_command, missing_dependencies, no_gnuradio
from .pythons import Python, companion_python, examine, identity, other_pythons, plain_environment
from .resources import PACKAGE_DIR

_OPTIONAL = {
    "matplotlib": "plots cannot be drawn",
    "numba": "the solver runs on NumPy alone, more slowly",
    "distributed": "studies cannot use a Dask cluster",
}


def examine_installation(fix: bool) -> list[Finding]:
    """What is right and wrong with this installation. With `fix`, GRC's view of it is mended first."""
    own = examine(sys.executable, dict(os.environ))
    if own is None:
        raise click.ClickException(f"{sys.executable} crashes or hangs when it imports NumPy or GNU Radio")
    findings = [Finding("ok", f"gr-crmoop {__version__} in {PACKAGE_DIR}, on {_describe(own)}")]
    runner, found = _check_gnuradio(own)
    findings += found
    if not any(finding.status == "fault" for finding in found):
        findings += _check_optional(own, runner)
    if runner is not None:
        findings += _check_companion(runner, fix)
    return findings


def _describe(python: Python) -> str:
    numpy = python.modules["numpy"].version
    return (
        f"Python {'.'.join(map(str, python.version))} ({python.executable}) with NumPy {numpy or 'missing'}"
    )


def _working(python: Python) -> Finding:
    version = python.gnuradio["version"] if python.gnuradio else ""
    return Finding("ok", f"GNU Radio {version} imports in {_describe(python)}")


def _check_gnuradio(own: Python) -> tuple[Python | None, list[Finding]]:
    """The interpreter that flowgraph commands will run on, if any will do, and the findings."""
    if own.runs_flowgraphs:
        return own, [_working(own)]
    findings = faults_of(own) if own.has_gnuradio else missing_dependencies(own)
    others = list(other_pythons())
    runner = next((python for python in others if python.runs_flowgraphs), None)
    if runner is not None:
        text = f"this interpreter cannot import GNU Radio: flowgraph commands run with {runner.executable}"
        return runner, [*findings, Finding("note", text), _working(runner)]
    if not own.has_gnuradio:
        findings += faults_of(others[0]) if others else [no_gnuradio()]
    return None, findings


def _check_optional(own: Python, runner: Python | None) -> list[Finding]:
    wanted = [(own, name) for name in _OPTIONAL]
    if runner is not None and runner is not own:
        wanted.append((runner, "matplotlib"))
    return [
        Finding(
            "note",
            f"{python.executable} has no {name}: {_OPTIONAL[name]}",
            (install_command(python, [name]),),
        )
        for python, name in wanted
        if not python.modules[name].works
    ]


def _check_companion(runner: Python, fix: bool) -> list[Finding]:
    executable = companion_python()
    python = examine(executable, plain_environment()) if executable else None
    if python is None:
        return [Finding("note", "gnuradio-companion is not on PATH, or does not start: GRC was not checked")]
    findings = []
    if fix:
        findings += [Finding("fixed", change) for change in grc_setup.fix(python)]
        python = examine(python.executable, plain_environment()) or python
    if identity(python.executable) != identity(runner.executable):
        findings += faults_of(python)
    return findings + (grc_setup.check(python) if python.gnuradio else [])

"""What keeps an interpreter from running flowgraphs, and the commands that mend it."""

import importlib.metadata
import json
import os
import shlex
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from .pythons import CHOSEN_PYTHON, GNURADIO, REQUIRED, Python
from .resources import checkout_dir

_PIP_NAMES = {"yaml": "PyYAML"}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check: `ok`, a `note`, or a `fault` with the commands that mend it."""

    status: str
    text: str
    commands: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"    {command}" for command in self.commands)])


def faults_of(python: Python) -> list[Finding]:
    """Why an interpreter that GNU Radio is installed for cannot run our flowgraphs."""
    modules, name = python.modules, python.executable
    found = []
    if modules["pmt"].file and not Path(modules["pmt"].file).with_name("pmt_to_python.py").exists():
        text = f"{name} imports {modules['pmt'].file} as pmt: PyPI's pmt is unrelated, and hides GNU Radio's"
        found.append(Finding("fault", text, _removal(python, "pmt")))
    broken = next((module for module in GNURADIO if not modules[module].works), None)
    if broken and not found:
        found.append(_import_fault(python, broken))
    if not python.is_recent:
        text = f"{name} is too old: gr-crmoop needs GNU Radio 3.10 on Python 3.10 or newer"
        found.append(Finding("fault", text, (_CONDA_INSTALL,)))
    return found or missing_dependencies(python)


def missing_dependencies(python: Python) -> list[Finding]:
    lacking = [name for name in REQUIRED if not python.modules[name].works]
    if not lacking:
        return []
    names = [name.partition(".")[0] for name in lacking]
    text = f"{python.executable} cannot import {', '.join(names)} ({python.modules[lacking[0]].error})"
    return [Finding("fault", text, (install_command(python, names),))]


def no_gnuradio() -> Finding:
    """For a machine on which no interpreter has GNU Radio."""
    chosen = os.environ.get(CHOSEN_PYTHON)
    where = f"{chosen}, which {CHOSEN_PYTHON} names" if chosen else "any Python that was found"
    packages = "gnuradio python3-scipy python3-matplotlib"
    if shutil.which("apt-get"):
        commands: tuple[str, ...] = (_as_root("apt-get update"), _as_root(f"apt-get install {packages}"))
    elif shutil.which("dnf"):
        commands = (_as_root(f"dnf install {packages}"),)
    else:
        commands = (_CONDA_INSTALL, "conda activate gnuradio", f"python -m pip install {_our_source()}")
    advice = f"If it is elsewhere, set {CHOSEN_PYTHON} to its interpreter; to install it:"
    return Finding("fault", f"GNU Radio is not installed for {where}. {advice}", commands)


def install_command(python: Python, modules: list[str]) -> str:
    """The command that gives an interpreter these modules and leaves its NumPy alone."""
    if (Path(python.prefix) / "conda-meta").is_dir():
        names = [_PIP_NAMES.get(module, module).lower() for module in modules]
        return shlex.join(["conda", "install", "-p", python.prefix, "-c", "conda-forge", *names])
    if python.prefix == "/usr" and shutil.which("apt-get"):
        return _as_root("apt-get install " + " ".join(f"python3-{module}" for module in modules))
    numpy = python.modules["numpy"].version
    held = [f"numpy=={numpy}"] if numpy and "numpy" not in modules else []
    return _pip(python, "install", *(_PIP_NAMES.get(module, module) for module in modules), *held)


_CONDA_INSTALL = "conda create -n gnuradio -c conda-forge gnuradio scipy matplotlib"


def _import_fault(python: Python, broken: str) -> Finding:
    numpy, error = python.modules["numpy"], python.modules[broken].error
    signs = ("initialization failed", "NumPy 1", "numpy.core", "_ARRAY_API", "numpy.dtype size")
    if numpy.version and not numpy.version.startswith("1.") and any(sign in error for sign in signs):
        text = f"{python.executable} has NumPy {numpy.version} ({Path(numpy.file or '').parent})"
        commands = _removal(python, "numpy")
        if python.in_venv and _folder_of(python, "numpy").is_relative_to(python.prefix):
            commands = (_pip(python, "install", "numpy<2", "scipy", "matplotlib"),)
        return Finding("fault", f"{text}, but its GNU Radio was built for NumPy 1", commands)
    check = shlex.join([python.executable, "-c", f"import {broken}"])
    return Finding("fault", f"{python.executable} cannot import {broken} ({error}). To see why:", (check,))


def _folder_of(python: Python, module: str) -> Path:
    """The entry of the module search path under which a top-level module was found."""
    file = Path(python.modules[module].file or "")
    return file.parent.parent if file.name == "__init__.py" else file.parent


def _owner(python: Python, module: str) -> Python | None:
    """The interpreter whose pip installed a module. A venv's pip removes nothing outside the venv."""
    folder = _folder_of(python, module)
    if not any(folder.glob(f"{module}-*-info")):
        return None
    if folder.is_relative_to(python.prefix):
        return python
    if folder.is_relative_to(python.base_prefix) or str(folder) == python.user_site:
        base = os.path.join(python.base_prefix, "bin", "python3")
        return replace(python, executable=base, prefix=python.base_prefix)
    return None


def _removal(python: Python, module: str) -> tuple[str, ...]:
    if owner := _owner(python, module):
        return (_pip(owner, "uninstall", module),)
    folder = str(_folder_of(python, module))
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    kept = [path for path in paths if path and os.path.abspath(path) != folder]
    if len(kept) < len(list(filter(None, paths))):
        return (f"export PYTHONPATH={shlex.quote(os.pathsep.join(kept))}" if kept else "unset PYTHONPATH",)
    file = Path(python.modules[module].file or "")
    path = str(file.parent if file.name == "__init__.py" else file)
    return (shlex.join(["mv", path, f"{path}.aside"]),)


def _pip(python: Python, *args: str) -> str:
    managed = not python.in_venv and any(Path(python.prefix).glob("lib/python3*/EXTERNALLY-MANAGED"))
    return shlex.join([python.executable, "-m", "pip", *args, *["--break-system-packages"] * managed])


def _as_root(command: str) -> str:
    return command if hasattr(os, "geteuid") and os.geteuid() == 0 else f"sudo {command}"


def _our_source() -> str:
    """What pip installed this copy from. The name alone would fetch some other project."""
    with suppress(importlib.metadata.PackageNotFoundError, ValueError, KeyError):
        origin = json.loads(importlib.metadata.distribution("gr-crmoop").read_text("direct_url.json") or "")
        return shlex.quote(("git+" if "vcs_info" in origin else "") + origin["url"])
    return shlex.quote(str(checkout_dir() or "PATH_TO_THE_CHECKOUT"))

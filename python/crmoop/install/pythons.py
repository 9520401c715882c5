"""The Python interpreters on this machine, and what each of them can import."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CHOSEN_PYTHON = "GR_CRMOOP_PYTHON"
ADDED_PATH = "GR_CRMOOP_ADDED_PATH"  # the entry of PYTHONPATH that is ours and not the user's

REQUIRED = ("numpy", "scipy.special", "yaml", "click")
GNURADIO = ("pmt", "gnuradio.gr", "gnuradio.blocks")

_REPORT_TIMEOUT = 60


@dataclass(frozen=True)
class Module:
    file: str | None
    version: str
    error: str

    @property
    def works(self) -> bool:
        return self.file is not None and not self.error


@dataclass(frozen=True)
class Python:
    """An interpreter, as `python_report.py` found it. `gnuradio` holds its version and GRC's settings."""

    executable: str
    version: tuple[int, ...]
    prefix: str
    base_prefix: str
    user_site: str | None
    modules: dict[str, Module]
    gnuradio: dict[str, Any] | None

    @property
    def in_venv(self) -> bool:
        return self.prefix != self.base_prefix

    @property
    def has_gnuradio(self) -> bool:
        """Whether GNU Radio is installed for it, in working order or not."""
        return self.modules["gnuradio.gr"].file is not None

    @property
    def is_recent(self) -> bool:
        release = self.gnuradio["version"].lstrip("v") if self.gnuradio else ""
        return self.version >= (3, 10) and not release.startswith(("3.7.", "3.8.", "3.9."))

    @property
    def runs_flowgraphs(self) -> bool:
        return self.is_recent and all(self.modules[name].works for name in REQUIRED + GNURADIO)


def examine(executable: str, environment: dict[str, str]) -> Python | None:
    """What this interpreter has, or None if it does not run."""
    command = [executable, str(Path(__file__).with_name("python_report.py"))]
    try:
        result = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=_REPORT_TIMEOUT
        )
        found = json.loads(result.stdout.splitlines()[-1])
    except (OSError, subprocess.TimeoutExpired, ValueError, IndexError):
        return None
    modules = {name: Module(**module) for name, module in found["modules"].items()}
    return Python(executable, **found | {"version": tuple(found["version"]), "modules": modules})


def other_pythons() -> Iterator[Python]:
    """The other interpreters that GNU Radio is installed for, the likeliest first."""
    chosen = os.environ.get(CHOSEN_PYTHON)
    seen = {identity(sys.executable)}
    for candidate in [chosen] if chosen else _candidates():
        executable = shutil.which(candidate) if candidate else None
        if executable and identity(executable) not in seen:
            seen.add(identity(executable))
            python = examine(executable, plain_environment())
            if python is not None and python.has_gnuradio:
                yield python


def companion_python() -> str | None:
    """The interpreter that GNU Radio Companion starts with, and so runs its flowgraphs with."""
    script = shutil.which("gnuradio-companion") or shutil.which("grcc")
    with suppress(OSError, ValueError, IndexError), open(script or "", "rb") as file:
        line = os.fsdecode(file.readline(4096))
        words = [word for word in shlex.split(line[2:]) if not word.startswith("-")]
        program = words[1] if Path(words[0]).name == "env" else words[0]
        if line.startswith("#!") and "python" in Path(program).name.lower():
            return shutil.which(program)
    return None


def plain_environment() -> dict[str, str]:
    """The user's environment, less whatever would show another interpreter this venv's packages."""
    environment = dict(os.environ)
    added = environment.pop(ADDED_PATH, None)
    environment.pop("PYTHONHOME", None)
    paths = [path for path in environment.pop("PYTHONPATH", "").split(os.pathsep) if path and path != added]
    if sys.prefix != sys.base_prefix:
        paths = [
            path for path in paths if not Path(path).resolve().is_relative_to(Path(sys.prefix).resolve())
        ]
    return environment | ({"PYTHONPATH": os.pathsep.join(paths)} if paths else {})


def identity(executable: str) -> tuple[Path, Path]:
    """A venv's interpreter is a link to another one, and differs from it by its folder alone."""
    return Path(executable).parent.resolve(), Path(executable).resolve()


def _candidates() -> Iterator[str | None]:
    yield companion_python()
    if tool := shutil.which("gnuradio-config-info"):
        yield str(Path(tool).with_name("python3"))
    for prefix in (os.environ.get("CONDA_PREFIX"), sys.base_prefix):
        yield os.path.join(prefix, "bin", "python3") if prefix else None
    for folder in (*os.get_exec_path(), "/usr/bin"):
        yield os.path.join(folder, "python3") if folder else None

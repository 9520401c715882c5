"""`gr-crmoop grc`."""

import hashlib
import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from ..install.interpreter import environment_with_package, require_gnuradio
from ..install.python_report import gnuradio_settings
from ..install.pythons import companion_python
from ..install.resources import blocks_dir, examples_dir

_EDITOR = "gnuradio-companion"


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_dir().glob("*.grc"))}


@click.command(epilog=f"Examples: {', '.join(_examples())}.")
@click.argument("names", metavar="[EXAMPLE]...", nargs=-1)
def grc(names: tuple[str, ...]) -> None:
    """Open GNU Radio Companion with these blocks, under CR-MOOP, ready to run.

    EXAMPLE is the path of a flowgraph, or the name of an example, of which you get your own copy.
    """
    flowgraphs = [_find(name) for name in names]
    require_gnuradio()
    editor = shutil.which(_EDITOR)
    if editor is None:
        raise click.ClickException(f"{_EDITOR} is not on PATH: install GNU Radio's graphical tools")
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise click.ClickException("the editor needs a display, and there is none. Over ssh, use 'ssh -X'")
    files = [str(_own_copy(path) if is_example else path) for path, is_example in flowgraphs]

    # GRC runs flowgraphs with its own interpreter. Ours has the package, and Numba if that is installed.
    if companion_python() and find_spec("gi") and find_spec("gnuradio.grc"):
        command, environment = [sys.executable, editor], dict(os.environ)
    else:
        command, environment = [editor], environment_with_package()
    known = (Path(folder).resolve() for folder in gnuradio_settings()["block_paths"])
    if not any(blocks_dir().is_relative_to(folder) for folder in known):  # GRC warns of each block seen twice
        folders = [environment.get("GRC_BLOCKS_PATH"), str(blocks_dir())]
        environment["GRC_BLOCKS_PATH"] = os.pathsep.join(filter(None, folders))
    sys.stdout.flush()
    os.execve(command[0], [*command, *files], environment)


def _find(name: str) -> tuple[Path, bool]:
    """The flowgraph's file, and whether it is one of ours."""
    path, examples = Path(os.path.expanduser(name)), _examples()
    key = name.lower().removesuffix(".grc").replace("-", "_")
    if path.is_file():
        return path.absolute(), False
    if key not in examples:
        problem = "is a folder" if name and path.is_dir() else "no such file"
        raise ValueError(f"{name or repr('')}: {problem}; the examples are {', '.join(examples)}")
    return examples[key], True


def _own_copy(example: Path) -> Path:
    """GRC writes beside the file. Each edition gets a folder, so an upgrade overwrites nobody's edits."""
    content = example.read_bytes()
    home = Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")).absolute()
    copy = home / "gr-crmoop" / "examples" / hashlib.sha256(content).hexdigest()[:8] / example.name
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
    edited = "" if copy.read_bytes() == content else ", with your changes (delete it to start afresh)"
    click.echo(f"opening your copy of {example.stem}{edited}: {copy}", err=True)
    return copy

"""Making the blocks work in a GNU Radio Companion that is started plainly. Only the user's files change."""

import os
import re
import shutil
from pathlib import Path

from .faults import Finding
from .pythons import Python
from .resources import PACKAGE_DIR, blocks_dir, link, link_package

_FIX = ("gr-crmoop doctor --fix",)
_SECTION = re.compile(r"\s*\[([^\]]*)\]")
_SETTING = re.compile(r"(?P<key>\s*(?P<name>[\w.]+)\s*=[ \t]*)(?P<value>[^#]*?)(?P<rest>\s*(#.*)?\s*)", re.S)


def check(python: Python) -> list[Finding]:
    """Whether a plainly started GRC, running on `python`, lists the blocks and can run them.

    `gr-crmoop grc` needs neither, so the only fault is blocks that are listed and then fail.
    """
    if python.gnuradio and not python.gnuradio["block_paths"]:  # GRC's own blocks are always on its path
        return [Finding("note", "this GRC does not say where it looks for blocks: it was not checked")]
    finds, imports = _finds_blocks(python), _imports_package(python)
    listed = Finding("ok", f"GRC finds the blocks in {blocks_dir()}")
    if not finds:
        text = f"the blocks in {blocks_dir()} are not on GRC's path. 'gr-crmoop grc' opens GRC with them"
        listed = Finding("note", f"{text}; for a plain 'gnuradio-companion':", _FIX)
    if imports:
        return [listed, Finding("ok", f"GRC's flowgraphs import gnuradio.crmoop with {python.executable}")]
    other = python.modules["gnuradio.crmoop"].file
    if not (finds or other):
        return [listed]
    problem = f"imports another copy, {Path(other).resolve().parent}" if other else "cannot import it"
    text = f"GRC's flowgraphs need gnuradio.crmoop: {python.executable} {problem}"
    return [listed, Finding("fault" if finds else "note", text, _FIX)]


def fix(python: Python) -> list[str]:
    """Mend what `check` finds, and say what was changed.

    The settings point at links in a folder of ours, so that fixing from another copy only moves those.
    """
    home = Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")) / "gr-crmoop"
    changes = []
    if python.gnuradio and not _finds_blocks(python):
        link(home / "blocks", blocks_dir())
        config = Path(python.gnuradio["config_dir"]) / "config.conf"
        _add_to_config(config, str(home / "blocks"), python.gnuradio["local_blocks_path"])
        changes.append(f"{home / 'blocks'} leads to the blocks, and is in local_blocks_path in {config}")
    if python.user_site and not _imports_package(python):
        link_package(home / "python")
        hook = Path(python.user_site) / "gr-crmoop.pth"
        hook.parent.mkdir(parents=True, exist_ok=True)
        # Venvs read the user's site folder too, and must keep importing their own copy.
        line = f"import sys; sys.prefix == {python.prefix!a} and sys.path.append({str(home / 'python')!a})"
        hook.write_text(line + "\n", encoding="ascii")
        changes.append(f"{hook} lets {python.executable} import the package")
    return changes


def with_blocks_path(config: str, folder: str, inherited: str = "") -> str:
    """The text of a `config.conf` with `folder` added to `local_blocks_path`, and all else as it was.

    `inherited` is the value from the system's files, which a new setting would otherwise hide.
    """
    lines = config.splitlines(keepends=True)
    section, header, setting = "", None, None
    for index, line in enumerate(lines):
        if opened := _SECTION.match(line):
            section = opened[1].strip().lower() + "."
            header = index if section == "grc." else header
        elif (match := _SETTING.fullmatch(line)) and section + match[
            "name"
        ].lower() == "grc.local_blocks_path":
            setting = index, match
    paths = list(filter(None, (setting[1]["value"] if setting else inherited).split(os.pathsep)))
    value = os.pathsep.join(paths if folder in paths else [*paths, folder])
    if setting:
        lines[setting[0]] = setting[1]["key"] + value + setting[1]["rest"]
        return "".join(lines)
    if lines and not lines[-1].endswith("\n"):
        lines[-1] += "\n"
    if header is None:
        lines.append("[grc]\n")
    lines.insert(len(lines) if header is None else header + 1, f"local_blocks_path = {value}\n")
    return "".join(lines)


def _add_to_config(config: Path, folder: str, inherited: str) -> None:
    config = config.resolve()
    before = os.fsdecode(config.read_bytes()) if config.exists() else ""
    fresh = config.with_name(config.name + ".gr-crmoop")
    config.parent.mkdir(parents=True, exist_ok=True)
    fresh.write_bytes(os.fsencode(with_blocks_path(before, folder, inherited)))
    if config.exists():
        shutil.copymode(config, fresh)
    fresh.replace(config)


def _finds_blocks(python: Python) -> bool:
    paths = python.gnuradio["block_paths"] if python.gnuradio else []
    return any(blocks_dir().is_relative_to(Path(path).resolve()) for path in paths)


def _imports_package(python: Python) -> bool:
    file = python.modules["gnuradio.crmoop"].file
    return file is not None and Path(file).resolve().parent == PACKAGE_DIR

"""Where the GRC block files and the examples are, however the package was installed."""

import os
from pathlib import Path

PACKAGE_DIR = Path(__file__).resolve().parent.parent


def blocks_dir() -> Path:
    """The folder with our `*.block.yml` files. After `make install` it holds other modules' too."""
    return _folder("grc")


def examples_dir() -> Path:
    """The folder with our `*.grc` examples."""
    return _folder("examples")


def checkout_dir() -> Path | None:
    """The source tree that the package runs from, unless it runs from an installed copy."""
    root = PACKAGE_DIR.parent.parent
    return root if PACKAGE_DIR.parent.name == "python" and (root / "pyproject.toml").is_file() else None


def link_package(folder: Path) -> None:
    """Make `folder` an entry for Python's path that provides this package, and only it."""
    link(folder / "gnuradio" / "crmoop", PACKAGE_DIR)


def link(path: Path, target: Path) -> None:
    """Point the symbolic link `path` at `target`, in one step for any process that is reading it."""
    if path.is_symlink() and path.readlink() == target:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    fresh = path.with_name(f"{path.name}.{os.getpid()}")
    fresh.unlink(missing_ok=True)
    fresh.symlink_to(target, target_is_directory=True)
    fresh.replace(path)


def _folder(name: str) -> Path:
    """A checkout has it at the top, a wheel inside the package, and CMake leaves a note of where."""
    note = PACKAGE_DIR / f"{name}.path"
    if note.is_file():
        return (PACKAGE_DIR / note.read_text(encoding="utf-8").strip()).resolve()
    return (checkout_dir() or PACKAGE_DIR) / name

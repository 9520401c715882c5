"""Where the GRC block files and the examples are, however the package was installed."""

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


def _folder(name: str) -> Path:
    """A checkout has it at the top, a wheel inside the package, and CMake leaves a note of where."""
    note = PACKAGE_DIR / f"{name}.path"
    if note.is_file():
        return (PACKAGE_DIR / note.read_text(encoding="utf-8").strip()).resolve()
    return (checkout_dir() or PACKAGE_DIR) / name

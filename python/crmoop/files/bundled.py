"""The scenarios that come with the package."""

import os
from pathlib import Path

_FOLDER = Path(__file__).with_name("scenarios")

BUNDLED_SCENARIOS = tuple(sorted(path.stem for path in _FOLDER.glob("*.yml")))
DEFAULT_SCENARIO = "neighbours"


def find_scenario(path_or_name: str | os.PathLike[str]) -> Path:
    """The file at this path, or else the bundled scenario of this name."""
    written = os.fspath(path_or_name)
    path = Path(os.path.expanduser(written))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if written.lower() in BUNDLED_SCENARIOS:
        return _FOLDER / f"{written.lower()}.yml"
    problem = "is a folder" if written and os.path.isdir(path) else "no such file"
    raise ValueError(
        f"{written or repr('')}: {problem}; the bundled scenarios are {', '.join(BUNDLED_SCENARIOS)}"
    )

"""A copy of the source, and a user who runs commands outside it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCE = ("pyproject.toml", "CMakeLists.txt", "LICENSE", "README.md", "gr-crmoop")
FOLDERS = ("python", "grc", "examples", "cmake")
RESOURCES = """
from gnuradio.crmoop.install import resources
print(resources.PACKAGE_DIR, resources.blocks_dir(), resources.examples_dir(), sep="\\n")
"""


class User:
    """Runs commands from an empty folder, with no trace of this venv in the environment."""

    def __init__(self, folder):
        self.folder = folder
        ours = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "VIRTUAL_ENV", "GR_CRMOOP_PYTHON", "GRC_BLOCKS_PATH")
        self.environment = {key: value for key, value in os.environ.items() if key not in ours}

    def attempt(self, *command, **variables):
        environment = self.environment | {key: str(value) for key, value in variables.items()}
        return subprocess.run(
            list(map(str, command)), cwd=self.folder, env=environment, capture_output=True, text=True
        )

    def run(self, *command, **variables):
        result = self.attempt(*command, **variables)
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    def check_loopback(self, command):
        result = self.run(command, "loopback", "--duration", "0.2", "--json", XDG_CACHE_HOME=self.folder)
        report = json.loads(result.stdout)
        assert report["packets_received"] > 0
        assert all(0 < user["measured_w"] <= user["limit_w"] for user in report["primary_users"].values())
        return result

    def check_complete(self, python, prefix, source, **variables):
        """Every file of the package, every block and every example is under `prefix`, and is found."""
        found = map(Path, self.run(python, "-c", RESOURCES, **variables).stdout.splitlines())
        for installed, name in zip(found, ("python/crmoop", "grc", "examples"), strict=True):
            assert installed.is_relative_to(prefix.resolve())
            files = [path for path in (source / name).rglob("*") if path.is_file()]
            wanted = [path for path in files if path.name != "CMakeLists.txt" and path.suffix != ".pyc"]
            missing = [path for path in wanted if not (installed / path.relative_to(source / name)).exists()]
            assert not missing
        assert not list(prefix.rglob("gnuradio/__init__.py"))


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    return User(tmp_path_factory.mktemp("elsewhere"))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree, with a block and an example that no install list names."""
    copy = tmp_path_factory.mktemp("source") / "gr crmoop"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in SOURCE:
        if (ROOT / name).exists():
            shutil.copy(ROOT / name, copy)
    (copy / "grc" / "crmoop_new.block.yml").write_text("id: crmoop_new\n")
    (copy / "examples" / "new.grc").write_text("options: {}\n")
    return copy


@pytest.fixture(scope="session")
def package_index(tmp_path_factory):
    command = [sys.executable, "-m", "pip", "download", "--no-deps", "--retries=1", "setuptools"]
    if subprocess.run(command, cwd=tmp_path_factory.mktemp("index"), capture_output=True).returncode:
        pytest.skip("pip cannot reach its index")

"""The launcher on a make-believe machine: GNU Radio is hidden until a stand-in for apt installs it."""

import os
import re
import shutil

import pytest
from gnuradio.crmoop.install.pythons import companion_python

pytestmark = pytest.mark.timeout(300)

TOOLS = "bash sh env cat cksum dirname head mktemp mv readlink rm sed flock sleep tail tee tr true uname grcc"
APT = """
echo "apt-get $*" >>"$MACHINE/log"
case "$*" in *install*)
    echo "Unpacking"; echo "$* " >>"$MACHINE/installed"; rm -rf "$MACHINE/hide/gnuradio" ;;
esac
"""
STAND_INS = {
    "apt-get": APT,
    "dpkg-query": 'case "$(cat "$MACHINE/installed")" in *" $3 "*) echo " installed" ;; esac',
    "sudo": 'echo sudo >>"$MACHINE/log"; exec "$@"',
    "id": "echo 1000",
}


@pytest.fixture
def machine(tmp_path):
    (tmp_path / "bin").mkdir()
    for tool in TOOLS.split():
        if shutil.which(tool):
            (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    for name, script in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "hide" / "gnuradio").mkdir(parents=True)
    (tmp_path / "hide" / "gnuradio" / "__init__.py").write_text("raise ImportError")
    (tmp_path / "installed").touch()
    return {"PATH": tmp_path / "bin", "PYTHONPATH": tmp_path / "hide", "MACHINE": tmp_path}


def test_with_no_apt_it_says_what_to_install(user, source, machine):
    os.remove(machine["PATH"] / "apt-get")
    result = user.attempt(source / "gr-crmoop", "loopback", **machine)
    assert (result.returncode, result.stdout) == (1, "")
    assert "conda create" in result.stderr and "GR_CRMOOP_PYTHON" in result.stderr


def test_with_no_sudo_it_gives_the_command_for_root(user, source, machine):
    os.remove(machine["PATH"] / "sudo")
    result = user.attempt(source / "gr-crmoop", "loopback", **machine)
    assert result.returncode == 1 and "As root, run: apt-get install gnuradio" in result.stderr


def test_help_installs_nothing(user, source, machine):
    assert "benchmark" in user.run(source / "gr-crmoop", "--help", **machine).stdout
    assert not (machine["MACHINE"] / "log").exists()


def test_a_step_that_fails_shows_its_end_and_points_to_the_log(user, source, machine, tmp_path):
    checkout = shutil.copytree(source, tmp_path / "a checkout")
    (machine["PATH"] / "apt-get").write_text("#!/bin/sh\necho first; echo 'E: no such package'; exit 100\n")
    result = user.attempt(checkout / "gr-crmoop", "loopback", **machine)
    assert (result.returncode, result.stdout) == (1, "")
    assert "E: no such package" in result.stderr and result.stderr.endswith(f"{checkout}/setup.log\n")
    assert "first" in (checkout / "setup.log").read_text()


@pytest.mark.usefixtures("package_index")
def test_each_command_sets_up_what_it_needs_once(user, source, machine, tmp_path):
    checkout = shutil.copytree(source, tmp_path / "a checkout")
    # Numba has no wheel here, and no other extra can be installed. The real ones are in the venv that
    # runs this test.
    project = checkout / "pyproject.toml"
    extras = r"(?ms)^(fast|cluster|benchmark|docs|test) = \[.*?\]$"
    project.write_text(re.sub(extras, r'\1 = ["numba<0"]', project.read_text()))
    (checkout / ".venv").mkdir()
    (checkout / ".venv" / "mine").touch()

    first = user.run(checkout / "gr-crmoop", "--version", **machine)
    assert first.stdout.startswith("gr-crmoop, version") and first.stdout.count("\n") == 1
    assert "installing with apt: gnuradio" in first.stderr and "without Numba" in first.stderr
    assert first.stderr.count("gr-crmoop:") < 12 and "Unpacking" not in first.stderr
    assert "Unpacking" in (checkout / "setup.log").read_text()
    log = (tmp_path / "log").read_text()
    assert re.fullmatch(r"(sudo\n)+apt-get .*update\nsudo\napt-get .*install .*gnuradio [^+]*\n", log)
    assert list(checkout.glob(".venv.old.*/.venv/mine"))
    query = ["-c", "import numpy; from gnuradio import blocks; print(numpy.__file__)"]
    assert (
        user.run(checkout / ".venv/bin/python", *query).stdout == user.run(companion_python(), *query).stdout
    )

    (tmp_path / "link").symlink_to(checkout / "gr-crmoop")
    again = user.run(tmp_path / "link", "--version", **machine)
    assert (again.stdout, again.stderr, (tmp_path / "log").read_text()) == (first.stdout, "", log)
    assert user.attempt(tmp_path / "link", "nonsense", **machine).returncode == 2

    user.attempt(tmp_path / "link", "grc", **machine)
    assert "gir1.2-gtk-3.0" in (tmp_path / "log").read_text()
    (checkout / ".venv/bin/python").unlink()
    (checkout / ".venv/bin/python").write_text('#!/bin/sh\necho "$*" >>"$MACHINE/python"\n')
    (checkout / ".venv/bin/python").chmod(0o755)
    for extra, *command in (
        ("cluster", "study", "paper", "--scheduler=nowhere"),
        ("benchmark", "benchmark"),
        ("docs", "docs"),
        ("test", "test"),
    ):
        for _ in range(2):
            user.attempt(tmp_path / "link", *command, **machine)
        assert (tmp_path / "python").read_text().count(f".[{extra}]") == 1

"""Installing with pip: a wheel in a plain venv with the newest NumPy, and git in GNU Radio's own."""

import json
import shlex
import subprocess
import sys

import numpy
import pytest
from gnuradio.crmoop.install.pythons import companion_python

pytestmark = [pytest.mark.usefixtures("package_index"), pytest.mark.timeout(600)]


def install(user, venv, *requirements):
    user.run(
        sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-compile", *requirements
    )


@pytest.fixture(scope="module")
def plain(user, source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    user.run(sys.executable, "-m", "build", "--outdir", folder, source)  # an sdist, and the wheel from that
    user.run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    install(user, folder / "venv", *folder.glob("*.whl"))
    assert user.attempt(folder / "venv/bin/python", "-c", "import gnuradio.gr").returncode
    return folder / "venv"


def test_the_wheel_is_complete(user, plain, source):
    user.check_complete(plain / "bin/python", plain, source)


def test_solve_and_study_need_no_gnuradio(user, plain):
    alone = {"GR_CRMOOP_PYTHON": plain / "bin/python"}
    result = user.run(plain / "bin/gr-crmoop", "solve", "neighbours", "--json", **alone)
    assert json.loads(result.stdout)["rate_bps"] > 0
    study = ["study", "tradeoff", "neighbours", "--realizations=2", "--workers=1", "--out=front"]
    user.run(plain / "bin/gr-crmoop", *study, **alone)
    assert list((user.folder / "front").glob("*.png"))


def test_loopback_runs_on_gnuradios_interpreter(user, plain):
    assert "running with" in user.check_loopback(plain / "bin/gr-crmoop").stderr


def test_doctor_names_the_interpreter_that_will_be_used(user, plain):
    assert "flowgraph commands run with /" in user.attempt(plain / "bin/gr-crmoop", "doctor").stdout


def test_without_gnuradio_the_commands_that_install_it_are_given(user, plain):
    result = user.attempt(
        plain / "bin/gr-crmoop", "loopback", "--json", GR_CRMOOP_PYTHON=plain / "bin/python"
    )
    assert (result.returncode, result.stdout) == (2, "")
    assert "needs GNU Radio" in result.stderr and "Traceback" not in result.stderr
    assert any(line.startswith("    ") and "gnuradio" in line for line in result.stderr.splitlines())


def test_git_in_gnuradios_venv_and_then_a_numpy_that_breaks_it(user, source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Source"]):
        subprocess.run([*git, *step], check=True, capture_output=True)
    venv = tmp_path / "venv"
    user.run(companion_python(), "-m", "venv", "--without-pip", "--system-site-packages", venv)
    install(user, venv, f"git+{source.as_uri()}")
    user.check_complete(venv / "bin/python", venv, source)
    assert "running with" not in user.check_loopback(venv / "bin/gr-crmoop").stderr

    if numpy.__version__.startswith("1."):
        install(user, venv, "numpy>=2")
        findings = json.loads(user.attempt(venv / "bin/gr-crmoop", "doctor", "--json").stdout)["findings"]
        fault = next(finding for finding in findings if finding["status"] == "fault")
        assert "built for NumPy 1" in fault["text"]
        assert shlex.split(fault["commands"][0])[1:5] == ["-m", "pip", "install", "numpy<2"]
        assert "running with" in user.check_loopback(venv / "bin/gr-crmoop").stderr

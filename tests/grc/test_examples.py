import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.crmoop.install.resources import examples_dir

EXAMPLES = sorted(examples_dir().glob("*.grc"))
HERE = Path(__file__).parent


def run(environment, *command):
    result = subprocess.run(
        [sys.executable, *command], env=environment, capture_output=True, text=True, timeout=110
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr and "dropped a message" not in result.stderr, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def compiled(grc_environment, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    output = run(grc_environment, shutil.which("grcc"), "-o", folder, *EXAMPLES)
    # Their successors are not in Debian 12 or Ubuntu 22.04.
    assert "Warning" not in re.sub(
        "Warning: The block '(throttle|pace_[ab]|scrambler)' is deprecated", "", output
    )
    return folder


def test_every_example_compiles_and_has_a_trial(compiled):
    assert sorted(path.stem for path in compiled.glob("*.py")) == [path.stem for path in EXAMPLES]
    trials = (HERE / "trials.py").read_text()
    assert all(f'load("{path.stem}"' in trials for path in EXAMPLES)


def test_the_editor_draws_them_without_errors_or_overlaps_from_left_to_right(grc_environment, display):
    output = run(grc_environment | {"DISPLAY": display}, HERE / "survey.py", *EXAMPLES)
    verdicts = [line for line in output.splitlines() if line.startswith("surveyed")]
    assert verdicts == [f"surveyed {path}: []" for path in EXAMPLES]


def test_the_tutorials_flowgraph_carries_packets_under_the_limits(grc_environment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(grc_environment, HERE / "tutorial.py")


@pytest.mark.parametrize("name", ["minimal", "dashboard", "stock_chain", "two_way"])
def test_it_runs_and_follows_its_controls(grc_environment, compiled, name):
    run(grc_environment, HERE / "trials.py", compiled, name)


@pytest.fixture
def with_radio(grc_environment, virtual_driver):
    return grc_environment | {"SOAPY_SDR_PLUGIN_PATH": os.fspath(virtual_driver)}


def test_the_usrp_pair_carries_packets_within_the_limit(with_radio, compiled, tmp_path):
    run(with_radio, HERE / "trials.py", compiled, "usrp_link", tmp_path / "given")


def test_the_usrp_examples_refuse_missing_and_rounded_settings(with_radio, compiled):
    run(with_radio, HERE / "trials.py", compiled, "usrp_refusals")

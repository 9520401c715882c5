import json
import os
import signal
import subprocess
import sys

import pytest
from gnuradio.crmoop.cli.main import main

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile the solver
COMMAND = [sys.executable, "-m", "gnuradio.crmoop", "study"]


@pytest.fixture
def study(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["study", *arguments])
        return stop.value.code, *capfd.readouterr()

    return run


def test_paper_needs_neither_gnu_radio_nor_numba_nor_dask(tmp_path):
    hidden = "import sys; sys.modules.update(dict.fromkeys(['gnuradio.gr', 'pmt', 'numba', 'distributed']))"
    script = f"{hidden}; from gnuradio.crmoop.cli.main import main; main()"
    arguments = ["study", "paper", "--realizations", "1", "--out", tmp_path, "--json"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "study.json").read_text())
    assert summary["format"] == 1 and all((tmp_path / name).exists() for name in summary["files"])
    assert "1 of 1 tasks" in done.stderr and "Warning" not in done.stderr


def test_tradeoff_prices_each_limit(study, tmp_path):
    status, out, _ = study(
        "tradeoff", "neighbours", "--realizations", "2", "--set", "transmitter.target_rate=1e9"
    )
    assert status == 0
    assert all(
        words in out for words in ("guard-band", "1 dB more", "primary_users.upper.limit", "unreachable")
    )
    assert (tmp_path / "study-tradeoff" / "tradeoff.png").exists()


def test_sweep_through_the_flowgraph(tmp_path):
    arguments = [
        "sweep",
        "neighbours",
        "--vary",
        "transmitter.alpha=0,0.7",
        "--link",
        "--duration",
        "200ms",
        "--json",
    ]
    done = subprocess.run([*COMMAND, *arguments, "--out", tmp_path], capture_output=True, check=True)
    eager, thrifty = json.loads(done.stdout)["points"]
    assert eager["goodput_bps"] > thrifty["goodput_bps"] > 0
    assert eager["power_w"] > thrifty["power_w"]
    assert 0 < eager["interference_w:upper"] <= 2e-13


def test_ctrl_c_stops_every_worker_and_leaves_a_checkpoint(tmp_path):
    arguments = [
        "sweep",
        "neighbours",
        "--vary",
        "transmitter.alpha=0",
        "--realizations",
        "20000",
        "--workers",
        "2",
    ]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--out", tmp_path], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert [process.stderr.readline().split()[0] for _ in range(2)] == ["0", "20"]
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()  # ends only when the workers, which share the pipe, have gone too
    assert process.returncode == 130 and "Traceback" not in rest
    assert len((tmp_path / "checkpoint.jsonl").read_bytes().splitlines()) > 20


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("paper --realizations 0", "--realizations"),
        ("paper --realizations 99999999999", "realizations must be at most"),
        ("paper --seed -1", "--seed"),
        ("paper --max-power 3MHz", "--max-power"),
        ("paper --workers 2 --scheduler tcp://127.0.0.1:1", "exclude each other"),
        ("paper --out /dev/null/out", "/dev/null/out"),
        ("tradeoff nowhere.yml", "nowhere.yml"),
        ("sweep neighbours", "--vary"),
        ("sweep neighbours --vary link.distance", "write KEY="),
        ("sweep neighbours --vary link.distanse=1", "distanse"),
        ("sweep neighbours --vary link.distance=1 --duration 1", "add --link"),
    ],
)
def test_bad_input_gets_one_message(study, arguments, cause):
    status, out, err = study(*arguments.split())
    assert (status, out) == (2, "")
    assert cause in err and err.count("\n") == 1

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.crmoop.cli.main import main
from graphs import wait_for
from matplotlib.image import imread
from release.interface import printed_json
from sigmf import sigmffile

COMMAND = [sys.executable, "-m", "gnuradio.crmoop", "loopback"]
USER = "primary_users.microphone"


def loopback(*args):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=100)


def recorded(prefix):
    recording = sigmffile.fromfile(f"{prefix}.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 2.5e6
    return recording.read_samples()


def test_json_a_recording_and_a_plot(tmp_path):
    done = loopback(
        "--duration", "150ms", "--json", "--record", tmp_path / "air", "--plot", tmp_path / "air.png"
    )
    summary, samples = json.loads(done.stdout), recorded(tmp_path / "air")
    assert done.returncode == 0 and "of air time" in done.stderr
    assert len(samples) == 375_000 and summary["goodput_bps"] == summary["packets_received"] * 8000 / 0.15 > 0
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(summary["tx_power_w"], rel=0.01)
    assert summary["primary_users"]["upper"].keys() >= {"limit_w", "predicted_w", "measured_w"}
    assert imread(tmp_path / "air.png").std() > 0.1


def test_open_loop_needs_no_feedback():
    summary = printed_json("loopback", "--open-loop", "--set=link.feedback_loss=1", "--duration=0.1")
    assert summary["packets_received"] > 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("neighbours --alpha 0.999 --duration 0.3", "The rest of the power went into sounding frames"),
        ("neighbours --set primary_users.distant.limit=0W --duration 0.05", "the limits cannot be met"),
        (f"sensing --set {USER}.signal_power=0 --set {USER}.on_air=[[0.1,1]] --duration 0.3", "not heard"),
    ],
)
def test_a_surprising_result_is_explained(arguments, said, capfd):
    with pytest.raises(SystemExit):
        main(["loopback", *arguments.split()])
    assert said in capfd.readouterr().out


def test_a_file_arrives(tmp_path):
    data = np.random.default_rng(0).bytes(150_000) + bytes(50_000)
    (tmp_path / "in").write_bytes(data)
    done = loopback("--send", tmp_path / "in", "--receive", tmp_path / "out")
    assert done.returncode == 0 and "no packets are missing" in done.stdout and "upper" in done.stdout
    assert (tmp_path / "out").read_bytes() == data


def test_missing_packets_are_reported(tmp_path):
    (tmp_path / "in").write_bytes(b"\xff" * 990_000)
    done = loopback("--send", tmp_path / "in", "--receive", tmp_path / "out", "--duration", 0.1, "--json")
    report, received = json.loads(done.stdout)["file"], (tmp_path / "out").read_bytes()
    assert done.returncode == 1 and len(received) == 990_000
    assert 900 < report["missing_packets"] == received.count(0) / 990 < 1000


def test_ctrl_c_leaves_a_valid_recording_and_a_result(tmp_path):
    data = tmp_path / "air.sigmf-data"
    command = [*COMMAND, "--duration", "600", "--json", "--record", tmp_path / "air"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: data.exists() and data.stat().st_size > 1e6)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            summary = json.loads(process.communicate(timeout=30)[0])
        finally:
            process.kill()
    assert process.returncode == 130
    assert len(recorded(tmp_path / "air")) == round(summary["duration_s"] * 2.5e6)


@pytest.mark.parametrize(
    "args, cause",
    [
        (["nowhere"], "nowhere"),
        (["--duration", "0"], "duration"),
        (["--alpha", "nan"], "alpha"),
        (["--plot", "no/folder.png"], "folder"),
        (["--receive", "x"], "--send"),
        (["--set", "waveform.carriers=[1, 2]"], "carriers"),
    ],
)
def test_bad_input_exits_2_with_one_message(args, cause):
    done = loopback(*args, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and len(done.stderr.splitlines()) == 1


def test_the_file_being_sent_is_never_overwritten(tmp_path):
    (tmp_path / "only").write_text("copy")
    assert loopback("--send", tmp_path / "only", "--receive", tmp_path / "only").returncode == 2
    assert (tmp_path / "only").read_text() == "copy"


STUCK = """
import sys, threading
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.protection.supervisor import Supervisor

def update(supervisor, now, real=Supervisor.update):
    if now > 0.03:
        print("stuck", file=sys.stderr, flush=True)
        threading.Event().wait()
    return real(supervisor, now)

Supervisor.update = update
main()
"""


def test_a_signal_does_not_wait_for_a_solve(tmp_path):
    command = [
        sys.executable,
        "-c",
        STUCK,
        "loopback",
        "--duration=0.5",
        "--json",
        "--record",
        tmp_path / "air",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "stuck\n" in process.stderr
            process.terminate()
            summary = json.loads(process.communicate(timeout=30)[0])
        finally:
            process.kill()
    assert process.returncode == 130
    assert 0 < len(recorded(tmp_path / "air")) == round(summary["duration_s"] * 2.5e6)

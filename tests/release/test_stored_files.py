"""What a user stored with release 0.1.0 opens whole. That release made every file in `0.1.0/`."""

import csv
import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.simulation.traffic import numbered_packet
from graphs import Probe, running, wait_for
from grc.conftest import grc_environment  # noqa: F401
from release.interface import printed_json

STORED = Path(__file__).with_name("0.1.0")


def as_numbers(row):
    return {key: float(value) for key, value in row.items() if key != "policy"}


@pytest.mark.parametrize("channel", ["channel.npy", "channel.mat", "channel.csv"])
def test_a_scenario_with_its_table_and_channel_gives_the_same_answer(channel):
    before = json.loads((STORED / "solve.json").read_text())
    now = printed_json("solve", STORED / "scenario.yml", "--channel", STORED / channel, "--row=2")
    for key in ("power_w", "total_power_w", "rate_bps", "alpha"):
        assert now[key] == pytest.approx(before[key], rel=1e-5, abs=1e-9)
    for name, user in before["primary_users"].items():
        assert {key: now["primary_users"][name][key] for key in user} == pytest.approx(user, rel=1e-5, abs=0)


def test_an_unfinished_study_resumes_and_ends_as_it_would_have(tmp_path, capsys):
    out = shutil.copytree(STORED / "study", tmp_path / "study")
    sweep = ["sweep", STORED / "scenario.yml", "--vary=transmitter.alpha=0,0.5,0.9", "--workers=1"]
    summary = printed_json("study", *sweep, "--out", out)
    assert "resuming after 2 of 6 tasks" in capsys.readouterr().err
    finished = json.loads((STORED / "study-finished.json").read_text())
    assert summary.keys() >= finished.keys() and summary["format"] == 1
    with open(STORED / "study-finished.csv") as before, open(out / "sweep.csv") as now:
        for old, new in zip(csv.DictReader(before), csv.DictReader(now), strict=True):
            means = {key: value for key, value in as_numbers(old).items() if not key.startswith("ci95")}
            assert list(new)[: len(old)] == list(old)
            assert {key: as_numbers(new)[key] for key in means} == pytest.approx(means, rel=1e-4, abs=0)


def test_a_recording_of_frame_1_decodes():
    samples = np.fromfile(STORED / "antenna.sigmf-data", "<c8")
    graph, rx = gr.top_block(), crmoop.adaptive_rx(crmoop.load_scenario(STORED / "scenario.yml").waveform)
    got = Probe(graph, rx, "pdus", lambda message: bytes(pmt.u8vector_elements(pmt.cdr(message))))
    graph.connect(blocks.vector_source_c(np.pad(samples, (0, 5000))), rx)
    with running(graph):
        wait_for(lambda: len(got.seen) >= 21)
    assert got.seen == [numbered_packet(number, 60) for number in range(21)]


def test_saved_flowgraphs_compile_and_follow_their_controls(grc_environment, tmp_path):  # noqa: F811
    with tarfile.open(STORED / "flowgraphs.tar.gz") as saved:
        for member in saved:
            (tmp_path / member.name).write_bytes(saved.extractfile(member).read())
    flowgraphs = sorted(tmp_path.glob("*.grc"))
    trials = Path(__file__).parents[1] / "grc" / "trials.py"
    for command in ([shutil.which("grcc"), "-o", tmp_path, *flowgraphs], [trials, tmp_path, "minimal"]):
        result = subprocess.run(
            [sys.executable, *command], env=grc_environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
    assert len(flowgraphs) == 5 and all(path.with_suffix(".py").exists() for path in flowgraphs)

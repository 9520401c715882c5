"""What a user stored with a release opens whole. Each release made every file in the folder of its name."""

import csv
import json
import shutil
import subprocess
import sys
import tarfile
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.files.user_file import load_users
from gnuradio.crmoop.simulation.traffic import numbered_packet
from graphs import Probe, running, wait_for
from grc.conftest import grc_environment  # noqa: F401
from release.interface import printed_json

FIRST, SECOND = (Path(__file__).with_name(release) for release in ("0.1.0", "0.2.0"))
for_each_release = pytest.mark.parametrize("stored", [FIRST, SECOND], ids=lambda folder: folder.name)


def as_numbers(row):
    return {key: float(value) for key, value in row.items() if key != "policy"}


def assert_same_answer(stored, *options):
    before = json.loads((stored / "solve.json").read_text())
    now = printed_json("solve", stored / "scenario.yml", *options)
    for key in ("power_w", "total_power_w", "rate_bps", "alpha"):
        assert now[key] == pytest.approx(before[key], rel=1e-5, abs=1e-9)
    for name, user in before["primary_users"].items():
        assert {key: now["primary_users"][name][key] for key in user} == pytest.approx(user, rel=1e-5, abs=0)
    for name, mask in before.get("masks", {}).items():
        assert now["masks"][name]["worst_db"] == pytest.approx(mask["worst_db"], abs=0.01)


@pytest.mark.parametrize("channel", ["channel.npy", "channel.mat", "channel.csv"])
def test_a_scenario_with_its_table_and_channel_gives_the_same_answer(channel):
    assert_same_answer(FIRST, "--channel", FIRST / channel, "--row=2")


def test_a_scenario_with_masks_gives_the_same_answer():
    assert_same_answer(SECOND)


def test_a_scenario_with_a_reverse_direction_runs_both_ways():
    there = printed_json("loopback", SECOND / "scenario.yml", "--duplex", "--duration=0.3")
    back = there["reverse"]
    assert back["center_freq_hz"] == 569e6
    assert (list(back["primary_users"]), list(back["masks"])) == (["meter"], ["fcc-15.709-portable"])
    assert there["packets_received"] and back["packets_received"]


def test_a_surveys_table_gives_its_bands():
    users = load_users(SECOND / "survey.csv", 500e6)
    assert [user.center_freq / 1e6 for user in users] == [478, 486.0625, 494, 510.5625, 518, 525.9375]
    assert [user.bandwidth / 1e6 for user in users] == [7.625, 0.25, 7.625, 0.25, 7.625, 1]
    assert {(user.limit, user.path_loss_db) for user in users} == {(1e-13, 90)}


def test_a_followed_surveys_table_holds_until_its_time(monkeypatch):
    path, expiry = SECOND / "survey-followed.csv", datetime(2026, 12, 25, 5, 11, 9, 771000, timezone.utc)
    monkeypatch.setattr("time.time", lambda: expiry.timestamp() - 0.01)
    assert len(load_users(path, 500e6)) == 8
    monkeypatch.setattr("time.time", lambda: expiry.timestamp() + 0.01)
    with pytest.raises(ValueError, match="has expired"):
        load_users(path, 500e6)


@for_each_release
def test_an_unfinished_study_resumes_and_ends_as_it_would_have(stored, tmp_path, capsys):
    out = shutil.copytree(stored / "study", tmp_path / "study")
    sweep = ["sweep", stored / "scenario.yml", "--vary=transmitter.alpha=0,0.5,0.9", "--workers=1"]
    summary = printed_json("study", *sweep, "--out", out)
    assert "resuming after 2 of 6 tasks" in capsys.readouterr().err
    finished = json.loads((stored / "study-finished.json").read_text())
    assert summary.keys() >= finished.keys() and summary["format"] == 1
    with open(stored / "study-finished.csv") as before, open(out / "sweep.csv") as now:
        for old, new in zip(csv.DictReader(before), csv.DictReader(now), strict=True):
            means = {key: value for key, value in as_numbers(old).items() if not key.startswith("ci95")}
            assert list(new)[: len(old)] == list(old)
            assert {key: as_numbers(new)[key] for key in means} == pytest.approx(means, rel=1e-4, abs=0)


@pytest.mark.parametrize(("stored", "packets"), [(FIRST, 21), (SECOND, 9)], ids=["frame 1", "frame 2"])
def test_a_recording_decodes(stored, packets):
    samples = np.fromfile(stored / "antenna.sigmf-data", "<c8")
    graph, rx = gr.top_block(), crmoop.adaptive_rx(crmoop.load_scenario(stored / "scenario.yml").waveform)
    got = Probe(graph, rx, "pdus", lambda message: bytes(pmt.u8vector_elements(pmt.cdr(message))))
    graph.connect(blocks.vector_source_c(np.pad(samples, (0, 5000))), rx)
    with running(graph):
        wait_for(lambda: len(got.seen) >= packets)
    assert got.seen[:packets] == [numbered_packet(number, 60) for number in range(packets)]


@pytest.mark.parametrize(("stored", "count"), [(FIRST, 5), (SECOND, 6)], ids=["0.1.0", "0.2.0"])
def test_saved_flowgraphs_compile_and_follow_their_controls(stored, count, grc_environment, tmp_path):  # noqa: F811
    with tarfile.open(stored / "flowgraphs.tar.gz") as saved:
        for member in saved:
            (tmp_path / member.name).write_bytes(saved.extractfile(member).read())
    flowgraphs = sorted(tmp_path.glob("*.grc"))
    trials = Path(__file__).parents[1] / "grc" / "trials.py"
    for command in ([shutil.which("grcc"), "-o", tmp_path, *flowgraphs], [trials, tmp_path, "minimal"]):
        result = subprocess.run(
            [sys.executable, *command], env=grc_environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
    assert len(flowgraphs) == count and all(path.with_suffix(".py").exists() for path in flowgraphs)

"""`gr-crmoop survey`, from a sweep to a loopback."""

import gzip
import json
import os
import shlex
import signal
import subprocess
import sys
import time

import pytest
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.cli.survey_options import OurLink
from gnuradio.crmoop.files.users.followed_table import FollowedTable
from gnuradio.crmoop.files.users.user_file import load_users
from gnuradio.crmoop.sensing.survey.sweep_age import STOPPED, WRONG_DATES
from graphs import wait_for
from simulated_sweep import Signal, Tool

TOOL = Tool("rtl_power", 470, 490)
SIGNALS = [Signal(470, 476, 20), Signal(478, 482, 10), Signal(487, 490, 15, [1])]
TERMS = "--limit -100dBm --path-loss 90"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    TOOL.write(tmp_path / "sweep.csv", 4, SIGNALS)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        out, err = capfd.readouterr()
        return (
            (json.loads(out) if "--json" in line else out) if stop.value.code == 0 else (stop.value.code, err)
        )

    return command


def test_two_commands_lead_from_a_sweep_to_a_loopback(run, tmp_path):
    result = run(f"survey sweep.csv {TERMS} --out users.csv --bandwidth 1MHz --top 2 --plot p.png --json")
    assert [band["duty_cycle"] for band in result["bands"]] == [1, 1, 0.25]
    assert [place["center_freq_hz"] for place in result["ranking"]][0] == pytest.approx(484.5e6, abs=1e5)
    users = load_users("users.csv", 480e6)
    assert [(user.name, user.limit, user.path_loss_db) for user in users] == [
        (band["name"], 1e-13, 90) for band in result["bands"]
    ]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    arguments = result["command"].partition("gr-crmoop loopback")[2]
    assert run(f"solve {arguments} --json")["rate_bps"] == pytest.approx(result["ranking"][0]["rate_bps"])
    loopback = run(f"loopback {arguments} --duration 0.1 --json")
    assert loopback["packets_received"] > 10 and len(loopback["primary_users"]) == 3


def test_the_second_command_names_a_program_that_the_shell_finds(run, tmp_path, monkeypatch):
    (tmp_path / "gr-crmoop").touch(0o755)
    for folder, program in ((tmp_path, "gr-crmoop"), (tmp_path / "elsewhere", "./gr-crmoop")):
        monkeypatch.setenv("PATH", str(folder))
        printed = run(f"survey sweep.csv {TERMS} --out users.csv --bandwidth 1MHz --top 1")
        assert printed.splitlines()[-1].startswith(f"{program} loopback neighbours ")


@pytest.mark.parametrize(("settings", "ratio"), [((), 2), (("link.noise_power=-120dBm",), 1)])
def test_a_wider_link_has_more_noise_unless_that_is_set(settings, ratio):
    links = (OurLink.chosen(None, settings, bandwidth) for bandwidth in (1e6, 2e6))
    narrow, wide = (link.at(None).link.noise_power for link in links)
    assert wide / narrow == pytest.approx(ratio, rel=0.01)


def test_a_link_wider_than_any_gap_takes_in_the_widest(run):
    (best,) = run(f"survey sweep.csv {TERMS} --bandwidth 6MHz --top 1 --json")["ranking"]
    assert abs(best["center_freq_hz"] - 484.5e6) < 0.7e6 and best["clearance_hz"] == 0


def test_a_limit_that_does_not_bind_still_keeps_us_off_a_loud_band(run):
    line = "survey sweep.csv --limit 1W --path-loss 200 --scenario neighbours --within 470:479MHz --top 1"
    assert abs(run(f"{line} --json")["ranking"][0]["center_freq_hz"] - 477e6) < 0.4e6


def test_the_ranking_keeps_clear_of_a_signal_that_is_too_faint_to_be_a_user(run, tmp_path):
    Tool("rtl_power", 470, 490, averages=10_000).write(tmp_path / "faint.csv", 8, [Signal(478, 481, -1)])
    result = run(f"survey faint.csv {TERMS} --bandwidth 1MHz --top 1 --json")
    assert not result["bands"] and "up to 2.5 dB" in result["notes"][-1]
    assert result["ranking"][0]["center_freq_hz"] == pytest.approx(485.5e6, abs=1e5)


def test_an_empty_spectrum_gives_a_table_of_nobody(run, tmp_path):
    (tmp_path / "quiet.gz").write_bytes(gzip.compress(TOOL.text(TOOL.levels(2)).encode()))
    assert "none, written to users.csv" in run(f"survey quiet.gz {TERMS} --out users.csv")
    assert load_users("users.csv", 480e6) == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep.csv --out users.csv", "--out needs --limit and --path-loss"),
        ("sweep.csv --limit -100 --path-loss 90", "as in -100dBm"),
        (f"sweep.csv {TERMS} --out ./sweep.csv", "is an input"),
        (f"users.csv {TERMS} --out sweep.csv", "holds sweeps"),
        (f"users.csv {TERMS} --out new.csv", "users.csv: has no whole row"),
        (f"sweep.csv {TERMS} --out users.csv --plot no/p.png", "its folder does not exist"),
        (f"sweep.csv {TERMS} --out users.csv --bandwidth 30MHz", "the widest range surveyed is 20 MHz"),
        (f"sweep.csv {TERMS} --bandwidth 2", "with its unit"),
        (f"sweep.csv {TERMS} --follow", "--follow needs --out"),
        ("sweep.csv --learn-clock", "--learn-clock needs --follow"),
        (f"missing.csv {TERMS} --out users.csv", "missing.csv: No such file"),
    ],
)
def test_bad_input_costs_nothing(run, tmp_path, arguments, message):
    (tmp_path / "users.csv").write_text("the old table\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, error = run(f"survey {arguments}")
    assert status == 2 and message in error and error.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_killed_follower_leaves_a_table_that_expires(tmp_path):
    out = tmp_path / "users.csv"
    line = f"-m gnuradio.crmoop survey - {TERMS} --follow --timeout 100 --out"
    with subprocess.Popen([sys.executable, *line.split(), out], stdin=subprocess.PIPE) as survey:
        try:
            os.write(survey.stdin.fileno(), TOOL.text(TOOL.levels(4, SIGNALS), ending=time.time()).encode())
            wait_for(lambda: out.exists() and out.read_text().startswith("# valid until"), 60)
            table = FollowedTable(str(out), lambda: load_users(out, 480e6))
        finally:
            survey.kill()
    assert len(table.users) == 5  # with the two ranges that are not swept
    wait_for(lambda: table.poll() or "has expired" in table.error)


def test_a_replay_is_told_its_date_and_the_cure(tmp_path):
    line = f"-m gnuradio.crmoop survey - {TERMS} --follow --out"
    command = [sys.executable, *line.split(), tmp_path / "users.csv"]
    said = subprocess.run(command, input=TOOL.text(TOOL.levels(4)), capture_output=True, text=True).stderr
    assert f"silent: {WRONG_DATES}. The last sweep is dated 2025-01-01 20:00:03, and our time is" in said
    assert "--learn-clock" in said
    assert "the table is current" not in said


@pytest.mark.parametrize("source", ["sweep.csv", "-"])
def test_a_follower_that_is_resumed_allows_nothing_on_what_came_meanwhile(tmp_path, source):
    """The last sweep alone has a signal, so a table that lists a user has taken that sweep in."""
    out = tmp_path / "users.csv"
    timeout = 2
    line = f"-m gnuradio.crmoop survey {source} {TERMS} --follow --timeout {timeout} --out users.csv"
    with (
        open(tmp_path / "sweep.csv", "wb") as file,
        subprocess.Popen([sys.executable, *line.split()], stdin=subprocess.PIPE, cwd=tmp_path) as survey,
    ):
        sink = survey.stdin if source == "-" else file
        written_at = 0.0

        def sweep(*signals):
            nonlocal written_at
            written_at = time.time()
            os.write(sink.fileno(), TOOL.text(TOOL.levels(1, signals), ending=written_at).encode())

        def sweeps_allow_power():
            if time.time() > written_at + 0.2:
                sweep()
            return out.read_text().startswith("# valid until")

        def table_with_the_last_sweep():
            table = out.read_text()
            return table if "over the floor" in table else ""

        try:
            wait_for(out.exists)
            wait_for(sweeps_allow_power)
            survey.send_signal(signal.SIGSTOP)
            os.waitpid(survey.pid, os.WUNTRACED)
            sweep(Signal(478, 482, 20))
            wait_for(lambda: time.time() > written_at + timeout + 1.5)  # with room for a date's resolution
            survey.send_signal(signal.SIGCONT)
            table = wait_for(table_with_the_last_sweep)
        finally:
            survey.kill()
    assert STOPPED in table or WRONG_DATES in table
    assert "# valid until" not in table

"""Follows docs/tutorial.md. `tests/grc/tutorial.py` builds its flowgraph.

Commands are run as written, with the options of `SHORTER` appended. The radio step gets a cable and a port
of its own, and less time.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.crmoop.cli.main import main
from manual_pages import ROOT, TUTORIAL, code_blocks, table, tutorial_scenario
from virtual_usrp import free_address, new_cable

SIMULATED, ON_A_RADIO = (
    TUTORIAL.split("Build it in GNU Radio Companion")[0],
    TUTORIAL.split("Go to a radio")[1],
)
SHORTER = {
    "loopback": ["--duration", "0.3"],
    "solve": [],
    "study": ["--realizations", "4", "--workers", "1"],
}


def plain(text):
    return " ".join(text.split())


def without_figures(text):
    """A shorter run has other figures, but the same users and verdicts."""
    return plain(re.sub(r"-?[\d.]+ [kMmµ]?", "", text))


def run(line, capsys):
    program, command, *arguments = shlex.split(line)
    assert program == "./gr-crmoop"
    with pytest.raises(SystemExit) as ended:
        main([command, *arguments, *SHORTER[command]])
    printed = capsys.readouterr()
    assert ended.value.code == 0, printed.err
    return printed.out


def test_the_commands_print_and_draw_what_is_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for language, code in code_blocks(SIMULATED):
        if language == "yaml":
            with open("mine.yml", "a", encoding="utf-8") as scenario:
                scenario.write(code)
        elif language == "sh":
            for line in code.splitlines():
                printed[line] = run(line, capsys)
        else:
            same = without_figures if "loopback" in line else plain
            for shown in code.splitlines():
                assert same(shown) in same(printed[line])

    for alpha, *figures in table(TUTORIAL, "alpha"):
        answer = printed[f"./gr-crmoop solve mine.yml --alpha {alpha}".removesuffix(" --alpha 0")]
        assert all(f" {figure}" in answer for figure in figures), answer
    for picture in ("link.png", "study-tradeoff/tradeoff.png", "microphone.png"):
        assert picture in SIMULATED and Path(picture).read_bytes().startswith(b"\x89PNG")


def test_the_radio_step_carries_packets_on_the_virtual_device(tmp_path):
    script = "".join(code for language, code in code_blocks(ON_A_RADIO) if language == "sh")
    assert set(re.findall(r"--args (\S+)", script)) == {"$radio"}  # anything else might search the network
    assert re.findall(r"radio=(\S+)", script) == ["type=soapy,driver=crmoop_virtual,cable=bench"]
    script = re.sub(r"sudo apt-get .*", "", script).replace("cable=bench", f"cable={new_cable()}")
    # However slowly the two start, the receiver listens until the transmitter is done.
    script = script.replace("--duration 5", "--duration 2")
    script = script.replace("--duration 8", "--duration 100").replace("\nwait", "\nkill $!; wait")

    (tmp_path / "mine.yml").write_text(tutorial_scenario(), encoding="utf-8")
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    launcher = tmp_path / "gr-crmoop"
    launcher.write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -m gnuradio.crmoop "$@" --feedback {free_address()}\n'
    )
    launcher.chmod(0o755)
    script = f"trap 'kill $! 2>/dev/null || true' EXIT\n{script}"
    result = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert re.search(r"microphone .* dB under", result.stdout) and "OVER" not in result.stdout
    assert re.search(r"packets +[1-9]\d* in \d+ frames", result.stdout), result.stdout

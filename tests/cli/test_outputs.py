"""No command destroys a file that it was not asked to replace."""

import gc
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio.crmoop.cli.main import main
from simulated_sweep import Signal, Tool
from virtual_usrp import device_args, free_address, virtual_driver  # noqa: F401

SCENARIO = """
waveform: {fft_len: 64, cp_len: 8, samp_rate: 500 kHz, center_freq: 915 MHz, carriers: [[-20, 20]]}
transmitter: {max_power: 1 mW, packet_len: 100}
link: {path_loss_db: 70, noise_power: 1e-15 W, trace: trace.npy}
primary_users: users.csv
"""
TABLE = "name,center_freq,bandwidth,path_loss_db,limit\nmic,915.1 MHz,50 kHz,70,-90 dBm\n"
PLAYED = "--set primary_users.mic.recording=air.sigmf-meta --set primary_users.mic.signal_power=1e-14W"
LOOPBACK = "loopback mine.yml --duration 0.05"
RADIO = f"mine.yml --args {device_args()} --gain 10 --duration 0.1"
DUPLEX = f"radio duplex {RADIO} --freq 915MHz --full-scale-power 20mW"
SURVEY = "survey sweep.csv --limit -100dBm --path-loss 90"
ONE_DRAW = "--realizations 1 --workers 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Among a user's files. Gives the exit status, the error, and the files that are new or changed."""
    monkeypatch.chdir(tmp_path)
    texts = {
        "mine.yml": SCENARIO,
        "users.csv": TABLE,
        "others.csv": TABLE.replace("mic", "other"),
        "site.yml": "primary_users: others.csv\n",
        "limits.csv": TABLE,
        "rule.py": "def rule(gamma, *_):\n    return gamma * 0 + 1\nbroken = lambda *_: 1 / 0\n",
        "photo.png": "a photograph",
        "old.bin": "an earlier copy",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    np.save("trace.npy", np.ones((2, 41), complex))
    Tool("rtl_power", 910, 920).write(Path("sweep.csv"), 3, [Signal(913, 914, 20)])
    for suffix in ("data", "meta"):
        stored = Path(__file__).parents[1] / "release" / "0.2.0" / f"antenna.sigmf-{suffix}"
        shutil.copy(stored, f"air.sigmf-{suffix}")
    os.symlink("photo.png", "link.png")
    os.link("photo.png", "twin.png")

    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    def command(line):
        before = contents()
        with pytest.raises(SystemExit) as stop:
            main(line.split() + ["--feedback", free_address()] * line.startswith("radio rx"))
        after = contents()
        changed = {name for name in before | after if before.get(name) != after.get(name)}
        return stop.value.code, capfd.readouterr().err, changed

    yield command
    gc.collect()  # closes the radios here, and not on the thread of a later test's block


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{LOOPBACK} {PLAYED} --record air", "--record would overwrite air.sigmf-data"),
        (f"{LOOPBACK} --send air.sigmf-data --record air.sigmf-meta", "--record would overwrite"),
        (f"{LOOPBACK} --send photo.png --plot link.png", "--plot would overwrite photo.png"),
        (f"{LOOPBACK} --send photo.png --plot twin.png", "--plot would overwrite photo.png"),
        (f"{LOOPBACK} --send photo.png --receive ./mine.yml", "would overwrite mine.yml"),
        (f"{LOOPBACK} --send photo.png --receive users.csv", "would overwrite users.csv"),
        (f"{LOOPBACK} --send photo.png --receive trace.npy", "would overwrite trace.npy"),
        (f"{LOOPBACK} --send photo.png --receive rule.py --policy rule.py:rule", "would overwrite rule.py"),
        (f"{LOOPBACK} --send old.bin --receive new.png --plot new.png", "would both write new.png"),
        (f"{LOOPBACK} --send old.bin --record a --duplex --receive a-reverse.sigmf-meta", "would both write"),
        (f"{LOOPBACK} --record air --send photo.png --receive missing/copy", "its folder does not exist"),
        (f"{LOOPBACK} --record air --send photo.png --receive old.bin --ignore nobody", "cannot ignore"),
        (f"{LOOPBACK} --record air --duplex --set reverse.masks=[] --open-loop", "one-way link"),
        (f"{LOOPBACK} --record air --plot photo.png --policy rule.py:broken", "ZeroDivisionError"),
        (f"{LOOPBACK} --record=", "--record names no file"),
        (f"radio rx {RADIO} --trace trace.npy", "--trace would overwrite trace.npy"),
        (f"radio rx {RADIO} --receive users.csv", "--receive would overwrite users.csv"),
        (f"radio rx {RADIO} {PLAYED} --record air", "--record would overwrite"),
        (f"{DUPLEX} --users site.yml --receive others.csv", "would overwrite others.csv"),
        (f"{DUPLEX} --receive new.bin --rx-antenna nowhere", "nowhere"),
        (f"{SURVEY} --scenario mine.yml --out users.csv", "--out would overwrite users.csv"),
        (
            f"study tradeoff mine.yml --set primary_users=limits.csv --out . {ONE_DRAW}",
            "overwrite limits.csv",
        ),
    ],
)
@pytest.mark.usefixtures("virtual_driver")
def test_a_refused_command_leaves_every_file_as_it_was(run, line, said):
    status, error, changed = run(line)
    assert (status, changed) == (2, set()) and said in error


@pytest.mark.parametrize(
    "line",
    [
        f"{LOOPBACK} --send photo.png --receive old.bin --alpha 1",
        f"radio rx {RADIO} --receive old.bin",
        f"{DUPLEX} --receive old.bin",
    ],
)
@pytest.mark.usefixtures("virtual_driver")
def test_an_old_file_stays_if_nothing_arrives(run, line):
    status, _, changed = run(line)
    assert (status, changed) == (1, set())


def test_what_is_asked_for_is_replaced(run):
    status, _, changed = run(f"{LOOPBACK} --send rule.py --receive old.bin --record air --plot link.png")
    assert (status, changed) == (0, {"old.bin", "air.sigmf-data", "air.sigmf-meta", "photo.png", "link.png"})
    assert Path("old.bin").read_text() == Path("rule.py").read_text() and Path("link.png").is_symlink()


def test_a_silent_run_is_recorded_as_its_zeros(run):
    assert run(f"{LOOPBACK} --alpha 1 --record air")[0] == 0
    assert Path("air.sigmf-data").read_bytes() == bytes(8 * 25_000)


def test_a_survey_replaces_its_own_table_though_the_scenario_names_it(run):
    assert run(f"{SURVEY} --out found.csv")[0] == 0
    assert run(f"{SURVEY} --out found.csv --scenario mine.yml --set primary_users=found.csv")[0] == 0


def test_a_plot_that_fails_leaves_the_old_one(run, monkeypatch):
    def fail_half_way(figure, path):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail_half_way)
    status, error, changed = run(f"{LOOPBACK} --plot photo.png")
    assert (status, changed) == (2, set()) and "photo.png: No space left" in error


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full to stand for a full disk")
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("full.sigmf-data", f"{LOOPBACK} --record full"),
        ("full.sigmf-meta", f"{LOOPBACK} --record full"),
        ("full.png", f"{LOOPBACK} --plot full.png"),
        ("full.bin", f"{LOOPBACK} --send photo.png --receive full.bin"),
        ("tradeoff.csv", f"study tradeoff mine.yml --out . {ONE_DRAW}"),
        ("study.json", f"study tradeoff mine.yml --out . {ONE_DRAW}"),
    ],
)
def test_a_write_error_names_the_file(run, name, line):
    os.symlink("/dev/full", name)
    status, error, _ = run(line)
    assert status == 2 and f"{name}: No space left on device" in error

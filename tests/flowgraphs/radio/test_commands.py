"""`gr-crmoop usrp`, each end in a process of its own."""

import json
import re
import signal
import socket

import numpy as np
import pytest
from flowgraphs.radio.bench import BENCH, FULL_SCALE, SCENARIO, open_radio, running, shares_of_limit, wait_for
from flowgraphs.radio.command import Command
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.flowgraphs.radio.rx import UsrpReceiver
from plain_fft import db_over_limit
from virtual_usrp import CLEAN_EDGES, Recording, device_args, free_address, new_cable

pytestmark = [pytest.mark.usefixtures("virtual_driver", "compiled_solver"), pytest.mark.timeout(300)]

TX = ["--freq", "915MHz", "--gain", "10", "--full-scale-power", "2mW"]


@pytest.fixture
def start(tmp_path):
    """Starts an end. All share one cable and one feedback port, which is given without a host."""
    commands, cable, port = [], new_cable(), free_address().rpartition(":")[2]

    def start(end, *options, **device):
        arguments = ["usrp", end, BENCH, "--args", device_args(cable=cable, **device), "--feedback", port]
        commands.append(Command(tmp_path / f"{end}{len(commands)}", [*arguments, *options]))
        return commands[-1]

    yield start
    for command in commands:
        command.process.kill()
        command.process.wait()


def test_two_processes_keep_the_limits_through_faults_and_restarts(start, tmp_path):
    # At the rate and frequency asked for, the carriers would lie 8% and 2 kHz from where they really do.
    coerced = {"clock": 2.7e6, "tune_step": 7e3}
    recordings = [Recording(tmp_path / name) for name in ("first", "second")]
    options = [*TX, "--lo-offset", "2MHz", "--json"]

    tx = start("tx", *options, record=recordings[0].prefix, **coerced)
    wait_for(lambda: recordings[0].count)  # it sounds, with nobody to hear it
    rx = start("rx", "--json", **coerced)
    wait_for(lambda: rx.shown("packets") > 50)
    first = rx.interrupt(signal.SIGTERM)
    assert first["feedback"].startswith("tcp://127.0.0.1:")
    assert first["packets_other"] == first["overflows"] == 0
    assert first["packets_missing"] <= 0.02 * first["packets_received"]

    rx = start("rx", "--json", "--gain", "6", overflow_every=150_000, **coerced)
    wait_for(lambda: rx.shown("packets") > 50)
    tx.process.kill()
    tx = start("tx", *options, record=recordings[1].prefix, underflow_every=100_000, **coerced)
    wait_for(lambda: tx.shown("underflows") >= 2 and tx.shown("packets") > 100)
    before = rx.shown("packets")
    wait_for(lambda: rx.shown("packets") > before + 50)
    sent, received = tx.interrupt(), rx.interrupt()

    assert (sent["samp_rate_hz"], sent["center_freq_hz"]) == (540e3, 914.998e6)
    assert "0.54 MS/s, not 0.5 MS/s" in tx.errors and "0.54 MS/s" in sent["notes"][0]
    assert 2 <= sent["underflows"] <= recordings[1].count // 100_000
    assert "underflows cut into bursts" in tx.errors
    assert received["overflows"] and received["lost_samples"] >= received["overflows"]
    assert (received["transmitter_restarts"], received["packets_other"]) == (1, 0)
    for recording in recordings:
        assert set(recording.bursts()[["lo", "gain"]].tolist()) == {(917e6, 10)}
        for user in SCENARIO.primary_users:
            shares = shares_of_limit(recording, user)
            assert shares.max() <= 1
            assert np.median(shares) >= 10**-0.15


def test_a_file_arrives_whole_and_both_ends_finish(start, tmp_path):
    content = np.random.default_rng(3).bytes(50_001)
    (tmp_path / "in").write_bytes(content)
    rx = start("rx", "--receive", tmp_path / "out")
    tx = start("tx", *TX, "--send", tmp_path / "in")
    assert re.search(r"(?s)3\.0 dBm, as given.*file +sent.*inside .* dB under", tx.output(0))
    assert "all 50001 bytes arrived" in rx.output(0)
    assert (tmp_path / "out").read_bytes() == content


def run_here(capfd, end, *options, feedback=None, **device):
    arguments = ["--args", device_args(**device), "--feedback", feedback or free_address()]
    with pytest.raises(SystemExit) as exit_:
        main(list(map(str, ["usrp", end, BENCH, *arguments, *options])))
    return exit_.value.code, *capfd.readouterr()


def test_alone_neither_end_claims_a_file(capfd, tmp_path):
    status, out, _ = run_here(capfd, "tx", *TX, "--send", BENCH, "--duration", "200ms", "--json")
    summary = json.loads(out)
    assert (status, summary["file"], summary["packets_sent"]) == (1, {"sent": False, "handed_over": False}, 0)
    assert summary["duration_s"] >= 0.2
    status, out, _ = run_here(capfd, "rx", "--receive", tmp_path / "out", "--duration", "200ms")
    assert status == 1 and "none of it came" in out


def test_a_file_whose_end_is_not_confirmed_is_no_success(capfd, tmp_path):
    (tmp_path / "in").write_bytes(bytes(500))
    cable, address = new_cable(), free_address()
    with running(UsrpReceiver(open_radio(False, device={"cable": cable}), address)):
        device = CLEAN_EDGES | {"cable": cable, "acks": 0}
        status, out, err = run_here(capfd, "tx", *TX, "--send", tmp_path / "in", feedback=address, **device)
    assert status == 1 and re.search("file +given to the device, which did not confirm its end", out)
    assert re.search(r"note: the end was not confirmed: the device reported 0 of \d+ bursts", err)


def test_in_open_loop_a_file_arrives_with_no_feedback(capfd, recording, tmp_path):
    content, cable = np.random.default_rng(4).bytes(8000), new_cable()
    (tmp_path / "in").write_bytes(content)
    rx = Command(
        tmp_path / "rx",
        ["usrp", "rx", BENCH, "--args", device_args(cable=cable), "--feedback", free_address()]
        + ["--receive", tmp_path / "out", "--duration", "60"],
    )
    try:
        wait_for(lambda: "no frame yet" in rx.errors)
        options = [*TX, "--open-loop", "--send", tmp_path / "in", "--json"]
        # Closed loop refuses this address.
        status, out, _ = run_here(
            capfd, "tx", *options, feedback="nowhere", cable=cable, record=recording.prefix
        )
        summary = json.loads(out)
        assert (status, summary["open_loop"], summary["feedback_received"]) == (0, True, 0)
        rx.output(0)
    finally:
        rx.process.kill()
        rx.process.wait()
    assert (tmp_path / "out").read_bytes() == content
    samples = np.pad(recording.samples(), (0, 50_000))  # so that a short transmission fills a window
    for user in SCENARIO.primary_users:
        assert db_over_limit(samples * FULL_SCALE**0.5, SCENARIO.waveform, user).max() <= 0


def test_no_device_is_one_message(start):
    tx = start("tx", *TX, "--json", absent=1)
    assert tx.output(2) == ""
    assert re.fullmatch(r"gr-crmoop: no USRP answers to 'type=soapy.*\n", tx.errors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--freq", "915MHz"], "no power calibration"),
        ([*TX, "--freq", "915"], "MHz"),
        ([*TX, "--headroom", "2"], "headroom"),
        ([*TX, "--users", "missing.csv"], "missing.csv"),
        ([*TX, "--send", "missing.bin"], "missing.bin"),
        ([*TX, "--feedback", "nowhere"], "must be PORT"),
    ],
)
def test_bad_input_sends_nothing(capfd, recording, options, message):
    status, out, err = run_here(capfd, "tx", *options, record=recording.prefix)
    assert (status, out, recording.given.count) == (2, "", 0)
    (complaint,) = re.findall("gr-crmoop: .*", err)
    assert message in complaint


def test_a_port_in_use_leaves_the_file_alone(capfd, tmp_path):
    (tmp_path / "kept").write_text("old")
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        status, _, err = run_here(capfd, "rx", "--receive", tmp_path / "kept", feedback=port)
    assert status == 2 and f"cannot publish feedback at tcp://127.0.0.1:{port}" in err
    assert (tmp_path / "kept").read_text() == "old"

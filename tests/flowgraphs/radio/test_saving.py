"""`radio rx --record` and `--trace`: measure on the virtual device, and replay offline."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from flowgraphs.radio.bench import BENCH, FULL_SCALE, SCENARIO, open_radio, running, wait_for
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.flowgraphs.loopback import run_loopback
from gnuradio.crmoop.flowgraphs.radio.trace import ChannelTrace
from gnuradio.crmoop.flowgraphs.radio.tx import UsrpTransmitter
from gnuradio.crmoop.model.fading import link_fading
from gnuradio.crmoop.modem.frame.feedback import Feedback
from gnuradio.crmoop.modem.rx.receiver import Receiver
from virtual_usrp import free_address, new_cable, soapy_args

pytestmark = [pytest.mark.usefixtures("virtual_driver", "compiled_solver"), pytest.mark.timeout(300)]

CARRIERS = np.array(SCENARIO.waveform.carriers)
ECHO = 1 + 0.5 * np.exp(-2j * np.pi * 3 * CARRIERS / 128)  # 9.5 dB from its peaks to its dips
STEPS = 10 ** (np.arange(len(CARRIERS)) % 7 / -20)


def shape_db(response):
    return 10 * np.log10(np.abs(response) ** 2 / np.mean(np.abs(response) ** 2))


def receiving(*options, **device):
    return [
        "radio",
        "rx",
        str(BENCH),
        "--backend",
        "soapy",
        "--args",
        soapy_args(**device),
        *map(str, options),
    ]


def test_what_is_recorded_on_a_radio_replays_in_the_loopback(tmp_path):
    cable, address = new_cable(), free_address()
    options = "--gain", 20, "--feedback", address, "--record", "air", "--trace", "lab.npy", "--json"
    arguments = receiving(*options, cable=cable, echo=0.5, overflow_every=100_000)
    tx = UsrpTransmitter(SCENARIO, open_radio(device={"cable": cable}), address, full_scale_power=FULL_SCALE)
    program = [sys.executable, "-c", "from gnuradio.crmoop.cli.main import main; main()", *arguments]
    with subprocess.Popen(program, cwd=tmp_path, stdout=subprocess.PIPE) as rx:
        try:
            with running(tx):
                wait_for(lambda: tx.chain.tx.packets_sent > 300 or rx.poll() is not None)
            rx.send_signal(signal.SIGINT)
            summary = json.loads(rx.communicate(timeout=60)[0])
        finally:
            rx.kill()

    meta = json.loads((tmp_path / "air.sigmf-meta").read_text())
    assert (meta["global"]["core:sample_rate"], meta["captures"][0]["core:frequency"]) == (500e3, 915e6)
    samples = np.fromfile(tmp_path / "air.sigmf-data", "<c8")
    assert len(samples) == summary["recording"]["samples"] and summary["overflows"] is None
    again = sum(len(frame.packets) for frame in Receiver(SCENARIO.waveform, ViterbiDecoder()).feed(samples))
    assert again == pytest.approx(summary["packets_received"], abs=30) and again > 150

    replay = load_scenario(BENCH, {"link.trace": str(tmp_path / "lab.npy")})
    assert len(replay.link.trace) == summary["trace"]["rows"] > 3
    measured = ~np.isin(CARRIERS, summary["trace"]["unmeasured_carriers"])
    fading = link_fading(replay.waveform, replay.link, None)
    for time in (0, 0.075, 0.125):  # between rows too, where a timing error would make a fade
        errors = np.abs(20 * np.log10(np.abs(fading.response(time))) - shape_db(ECHO))
        assert measured.sum() > 50 and np.quantile(errors[measured], 0.9) < 1
    result = run_loopback(replay, 0.2).summary()
    assert result["packets_received"] > 0.9 * result["packets_sent"] > 50


def report(channel, amplitudes, watts=1.0, delay=0):
    gain = channel * amplitudes * np.sqrt(watts) * np.exp(-2j * np.pi * delay * CARRIERS / 128)
    return Feedback(0, gain, np.full(len(gain), 1e-6), 10, 1, 0), amplitudes


def test_a_fade_is_the_channels_but_a_new_allocation_is_not():
    trace = ChannelTrace(SCENARIO)
    trace.take(*report(ECHO, STEPS), 1.0)
    trace.take(*report(ECHO, STEPS[::-1], watts=9, delay=4), 1.06)
    trace.take(*report(ECHO / 2, STEPS[::-1], watts=9), 1.16)
    rows = trace.rows()
    assert (trace.held, trace.level_breaks) == (1, 1)
    assert np.mean(np.abs(rows) ** 2) == pytest.approx(1)
    assert np.allclose(rows / rows[0], [[1], [1], [1], [0.5]], atol=0.02)
    assert np.allclose(shape_db(rows[0]), shape_db(ECHO), atol=0.01)


@pytest.mark.parametrize(("overrides", "rows"), [({}, 0), ({"primary_users": []}, 1)])
def test_a_table_with_no_steps_counts_only_where_nothing_shapes_the_power(overrides, rows):
    trace = ChannelTrace(load_scenario(BENCH, overrides))
    trace.take(*report(ECHO, np.ones(len(CARRIERS))), 0.0)
    assert len(trace.rows()) == rows


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (["--trace", "old.npy"], 1),  # it hears no frame
        (["--trace", "old.csv"], 2),
        (["--record", "old", "--trace", "nowhere/new.npy"], 2),
        (["--record", "old", "--receive", "nowhere/file"], 2),
        (["--trace", "old.npy", "--receive", "old.npy"], 2),
        (["--record", "old", "--trace", "new.npy", "--gain", "99"], 2),
    ],
)
def test_earlier_files_outlive_a_run_that_saves_nothing(tmp_path, monkeypatch, options, status):
    monkeypatch.chdir(tmp_path)
    names = ["old.npy", "old.sigmf-data"]
    for name in names:
        (tmp_path / name).write_text("kept")
    with pytest.raises(SystemExit) as exit:
        main(receiving(*options, "--duration", 0.05, "--feedback", free_address()))
    assert exit.value.code == status and sorted(os.listdir()) == names
    assert all((tmp_path / name).read_text() == "kept" for name in names)

"""The real gr-soapy on the virtual device, which behaves as the drivers' source says that they do."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from flowgraphs.radio.bench import BENCH, FULL_SCALE, SCENARIO, open_soapy, running, wait_for
from gnuradio import blocks, gr
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.blocks.converter_feed import converter_feed
from gnuradio.crmoop.cli.main import main
from gnuradio.crmoop.flowgraphs.radio import soapy_drivers
from gnuradio.crmoop.flowgraphs.radio.rx import UsrpReceiver
from gnuradio.crmoop.flowgraphs.radio.tx import UsrpTransmitter
from gnuradio.crmoop.simulation.traffic import numbered_packets
from plain_fft import db_over_limit
from virtual_usrp import HACKRF, free_address, new_cable, soapy_args

pytestmark = [pytest.mark.usefixtures("virtual_driver", "compiled_solver"), pytest.mark.timeout(300)]

OPEN_LOOP = load_scenario(BENCH, {"transmitter.open_loop": True, "transmitter.dac_bits": 12})
TX = ["radio", "tx", BENCH, "--backend", "soapy", "--freq", "915MHz", "--duration", "0.1"]
CALIBRATED = ["--gain", "10", "--full-scale-power", "2mW"]
BITS = ["--set", "transmitter.dac_bits=12"]


@pytest.fixture
def pose_as(monkeypatch):
    """Has the virtual driver treated as a real one, whose name no test may open."""
    drivers = soapy_drivers.DRIVERS
    return lambda name: monkeypatch.setitem(drivers, "crmoop_virtual", drivers[name])


def command(capfd, *arguments):
    with pytest.raises(SystemExit) as exit:
        main(list(map(str, arguments)))
    return exit.value.code, *capfd.readouterr()


def over_limit(recording, user, start=0):
    return db_over_limit(
        recording.samples()[start:] * np.sqrt(FULL_SCALE), SCENARIO.waveform, user, taper=True
    )


def test_a_hackrf_delivers_its_last_packet_inside_the_limits(pose_as, recording):
    pose_as("hackrf")
    cable, address = new_cable(), free_address()
    heard = open_soapy(False, device={"cable": cable})
    shorter = {"block": HACKRF["block"] // 8, "buffer": HACKRF["buffer"] // 8}  # to save time
    device = HACKRF | shorter | {"cable": cable, "record": recording.prefix}
    radio = open_soapy(device=device, gain_db=None, stages=(("PGA", 10), ("AMP", 0)), buffer=device["buffer"])
    packets = islice(numbered_packets(200), 200)
    tx = UsrpTransmitter(SCENARIO, radio, address, full_scale_power=FULL_SCALE, packets=packets, seed=1)
    with running(UsrpReceiver(heard, address)) as rx:
        tx.run(120)
        assert tx.has_sent_all and tx.end_confirmed
        given = recording.given.samples()
        assert np.flatnonzero(given)[-1] < recording.count < len(given)  # only zeros were lost
        wait_for(lambda: rx.count.packets + rx.count.missing == 200)
    assert rx.count.missing <= 20
    levels = [over_limit(recording, user).max() for user in SCENARIO.primary_users]
    assert -1.5 < max(levels) <= 0
    summary = tx.summary()
    assert summary["dac_bits"] == 8 and summary["underflows"] is None
    assert summary["buffer_s"] == pytest.approx(0.2, abs=0.01)
    assert summary["on_air_s"] == pytest.approx(np.count_nonzero(given) / 500e3, rel=0.2)


def test_a_new_limit_is_late_by_no_more_than_the_stated_buffer(recording):
    newcomer = replace(SCENARIO.primary_users[0], name="new", center_freq=915.06e6)
    device = {"record": recording.prefix, "block": 4096, "buffer": 5 * 4096}
    tx = UsrpTransmitter(OPEN_LOOP, open_soapy(device=device, buffer=5 * 4096), full_scale_power=FULL_SCALE)
    with running(tx):
        wait_for(lambda: recording.count > 100_000)
        tx.chain.allocator.set_primary_users([*SCENARIO.primary_users, newcomer])
        wait_for(lambda: "new" in tx.chain.allocator.allocation.interference)
        told = recording.count
        wait_for(lambda: recording.count > told + 150_000)
    late = round((0.02 + tx.summary()["buffer_s"]) * 500e3)
    assert over_limit(recording, newcomer).max() > 3
    assert -1.5 < over_limit(recording, newcomer, start=told + late).max() <= 0
    assert tx.end_confirmed and not recording.samples()[-1000:].any()


def test_the_feed_makes_a_cast_that_wraps_and_truncates_into_one_that_clips_and_rounds(recording):
    ramp = np.linspace(-1.5, 1.5, 4096).astype(np.complex64)
    device = {"record": recording.prefix, "dac_steps": 127, "cut": 0, "turn": 0}
    for through in ([], [converter_feed(500e3, 127)]):
        graph, goal = gr.top_block(), recording.count + len(ramp)
        graph.connect(blocks.vector_source_c(ramp, True), *through, open_soapy(device=device).block)
        graph.start()
        wait_for(lambda goal=goal: recording.count >= goal)
        graph.stop()
        graph.wait()
        errors = 127 * np.abs(recording.samples()[goal - len(ramp) : goal] - ramp.real.clip(-1, 1))
        inside = errors[np.abs(ramp) < 0.99].max()
        assert (errors.max() < 1.01 and inside < 0.51) if through else (errors.max() > 200 and inside > 0.9)


def test_a_device_that_stops_taking_samples_ends_the_run():
    radio = open_soapy(device={"fail_after": 20_000})
    radio.block.set_log_level("off")
    tx = UsrpTransmitter(OPEN_LOOP, radio, full_scale_power=FULL_SCALE)
    tx.patience = 0.3
    with pytest.raises(OSError, match="the radio .* has not streamed"):
        tx.run(60)
    assert not tx.end_confirmed


@pytest.mark.parametrize("transmit", [True, False])
def test_what_the_device_really_does_is_read_back(transmit):
    device = {"amp": 1, "clock": 2.7e6, "tune_step": 7e3}
    stages = (("pga", 20), ("AMP", 3))
    radio = open_soapy(transmit, device=device, gain_db=None, stages=stages, lo_offset=2e6, bandwidth=1e6)
    summary = radio.summary()
    assert radio.waveform.samp_rate == 540e3 and radio.waveform.center_freq == 914.998e6
    assert summary["lo_freq_hz"] == 917e6 and summary["bandwidth_hz"] == 1e6
    assert summary["stages_db"] == {"PGA": 20, "AMP": 14}
    assert "AMP gain is 14 dB, not 3" in radio.notes[-1]


def test_the_command_says_what_it_cannot_know_of_another_driver(capfd):
    status, out, err = command(
        capfd, *TX, "--args", soapy_args(speed=4), *CALIBRATED, *BITS, "--open-loop", "--json"
    )
    summary = json.loads(out)
    assert status == 0 and "Give --device-buffer" in err
    assert summary["buffer_s"] is None and not summary["end_confirmed"]


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ({}, [*BITS, "--gain", "10"], "SoapySDR has no power calibration"),
        ({}, [*BITS, "--full-scale-power", "2mW"], "holds at one gain only"),
        ({}, CALIBRATED, "transmitter.dac_bits"),
        ({"amp": 1}, [*BITS, "--full-scale-power", "2mW", "--stage", "PGA=3"], "--stage AMP=DB"),
        ({}, [*BITS, *CALIBRATED, "--stage", "LNA=3"], "no gain stage 'LNA': it offers PGA"),
        ({}, [*BITS, *CALIBRATED, "--stage", "PGA=61"], "PGA gain is 0 to 60 dB"),
        ({}, [*BITS, *CALIBRATED, "--stage", "PGA"], "as in VGA=20"),
        ({}, [*BITS, *CALIBRATED, "--stage", "PGA=1", "--stage", "pga=2"], "given twice"),
        ({}, [*BITS, *CALIBRATED, "--freq", "7GHz"], "not to 7000 MHz"),
        ({"clock": 300e3}, [*BITS, *CALIBRATED], "runs at 0.3 MS/s"),
        ({"unlocked": "lo"}, [*BITS, *CALIBRATED], "does not lock its local oscillator"),
        ({"absent": 1}, [*BITS, *CALIBRATED], "no virtual radio is plugged in"),
        ({}, [*CALIBRATED, "--backend", "uhd", "--stage", "PGA=1"], "need --backend soapy"),
    ],
)
def test_bad_input_is_one_message_and_no_sample(capfd, recording, monkeypatch, device, options, message):
    monkeypatch.setattr("gnuradio.crmoop.flowgraphs.radio.device._LOCK_TIME", 0.05)
    monkeypatch.setattr("gnuradio.uhd.usrp_sink", None)  # UHD would search, with SoapySDR's arguments
    status, out, err = command(capfd, *TX, "--args", soapy_args(record=recording.prefix, **device), *options)
    assert (status, out, recording.given.count) == (2, "", 0)
    assert message in err and err.count("gr-crmoop: ") == 1


def test_arguments_with_no_driver_never_reach_soapysdr(capfd, monkeypatch):
    monkeypatch.setattr("gnuradio.soapy.sink", None)
    status, _, err = command(capfd, *TX, "--args", "serial=1", *CALIBRATED, *BITS)
    assert status == 2 and "name no driver" in err

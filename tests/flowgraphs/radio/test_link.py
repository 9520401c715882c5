"""The transmitter and the receiver in this process, judged by the samples that the device emitted."""

import os
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pmt
import pytest
from flowgraphs.radio.bench import (
    BENCH,
    FULL_SCALE,
    SCENARIO,
    interference,
    open_radio,
    running,
    shares_of_limit,
    wait_for,
)
from flowgraphs.radio.peers import HANDSHAKE, bad_messages, feedback, frame, publisher
from gnuradio.crmoop import PrimaryUser, load_scenario
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.runtime.base import Guarded
from gnuradio.crmoop.flowgraphs.radio.rx import UsrpReceiver
from gnuradio.crmoop.flowgraphs.radio.tx import UsrpTransmitter
from gnuradio.crmoop.simulation.traffic import numbered_packet
from plain_fft import binds
from virtual_usrp import CLEAN_EDGES, N2XX_BUFFER, free_address, new_cable

pytestmark = [pytest.mark.usefixtures("virtual_driver", "compiled_solver"), pytest.mark.timeout(300)]

NEWCOMER = PrimaryUser("newcomer", 1e-13, 60, 915.08e6, 30e3)
TABLE = "name,center_freq,bandwidth,path_loss_db,limit\n"


def transmitter(address, device, scenario=SCENARIO, **options):
    radio = open_radio(True, scenario.waveform, device)
    return UsrpTransmitter(scenario, radio, address, full_scale_power=FULL_SCALE, seed=0, **options)


@contextmanager
def link(recording, scenario=SCENARIO, device=None, **options):
    device, address = {"cable": new_cable()} | (device or {}), free_address()
    rx = UsrpReceiver(open_radio(False, scenario.waveform, device), address)
    tx = transmitter(address, device | {"record": recording.prefix}, scenario, **options)
    with running(rx), running(tx):
        wait_for(lambda: rx.count.packets)
        yield tx, rx


def give(recording, samples):
    """Wait until the device has been given so many more. Returns where they start and stop."""
    start = recording.given.count
    wait_for(lambda: recording.given.count >= start + samples)
    return start, start + samples


@pytest.mark.parametrize("policy", ["moop", "uniform"])
def test_a_run_ends_on_a_whole_burst_and_reports_what_was_given(recording, policy):
    with link(recording, policy=policy) as (tx, rx):
        give(recording, 200_000)
    summary, samples = tx.summary(), recording.given.samples()
    assert recording.bursts()["end"][-1] == len(samples)
    assert all(burst.any() for burst in np.split(samples, recording.bursts()["end"][:-1]))
    assert summary["end_confirmed"]
    assert summary["on_air_s"] == len(samples) / 500e3
    assert summary["tx_power_w"] == pytest.approx(np.mean(np.abs(samples) ** 2) * FULL_SCALE, rel=0.03)
    assert summary["peak_dbfs"] == pytest.approx(20 * np.log10(np.abs(samples.view("f4")).max()), abs=1e-3)
    assert summary["underflows"] == rx.summary()["overflows"] == rx.count.other == 0
    for user in SCENARIO.primary_users:
        watts = interference(samples, user, 500e3, 915e6)
        assert summary["primary_users"][user.name]["measured_w"] == pytest.approx(watts, rel=0.05)
        assert shares_of_limit(recording, user).max() <= 1


def test_the_last_packet_is_out_of_a_deep_buffer_when_the_run_ends(recording):
    device, address = {"cable": new_cable(), "speed": 0.1}, free_address()
    rx = UsrpReceiver(open_radio(False, device=device), address)
    device |= CLEAN_EDGES | {"record": recording.prefix, "buffer": N2XX_BUFFER}
    tx = transmitter(address, device, packets=[numbered_packet(number, 200) for number in range(100)])
    held = []
    with running(rx):
        tx.run(60, lambda: held.append(recording.given.count - recording.count))
        assert recording.count == recording.given.count == recording.bursts()["end"][-1]
        wait_for(lambda: rx.count._last == 99)
    assert held[-1] > 10_000  # a fifth of a second at this speed, as the last packet was framed
    assert tx.has_sent_all and tx.summary()["end_confirmed"]
    assert tx.tally.acks == len(recording.bursts())


def test_an_interrupt_does_not_wait_for_a_buffer_that_takes_a_minute(recording):
    device = {"record": recording.prefix, "buffer": 10 * N2XX_BUFFER, "speed": 0.001}
    with running(transmitter(free_address(), device)) as tx:
        wait_for(lambda: recording.given.count > 30_000)
        tx.radio.waveform = replace(
            tx.radio.waveform, samp_rate=500
        )  # its real pace, which sets the patience
        interrupted = time.monotonic()
    assert time.monotonic() - interrupted < 10  # under a second, unless the machine is busy
    assert not tx.summary()["end_confirmed"] and "the end was not confirmed" in tx.notes[-1]


def test_the_old_allocation_ends_within_20_ms_of_a_pu_message(recording):
    scenario = load_scenario("neighbours", {"transmitter.max_power": 1e-4, "primary_users": []})
    user = replace(NEWCOMER, center_freq=900.2e6, bandwidth=100e3)
    arrivals, emitted, recording = [], recording, recording.given  # the device's buffer comes on top
    # The device runs slowly, so that this measures frames and buffers, and not how busy the host is.
    with link(emitted, scenario, {"speed": 0.03}) as (tx, _):
        allocator = tx.chain.allocator.to_basic_block()
        for phase in (1000, 7000, 13_000, 17_000):
            give(emitted, phase)
            told = recording.count
            allocator._post(pmt.intern("pu"), messages.user(user, active=True))
            wait_for(lambda told=told: recording.count > told + 55_000)
            allocator._post(pmt.intern("pu"), messages.user(user, active=False))
            arrivals.append((told, recording.count))
            wait_for(lambda: is_loud(recording, user))
    ends, samples = recording.bursts()["end"], recording.samples()
    loud = [
        (end - len(burst), end)
        for end, burst in zip(ends, np.split(samples, ends[:-1]), strict=True)
        if interference(burst, user, 2.5e6, 900e6) > 3 * user.limit
    ]
    delays = [max(end for start, end in loud if start < withdrawn) - told for told, withdrawn in arrivals]
    assert np.diff(ends).max() > 19_000  # frames of full length
    assert min(delays) > 0 and max(delays) <= 0.02 * 2.5e6


def is_loud(recording, user):
    return interference(recording.samples()[-4096:], user, 2.5e6, 900e6) > 30 * user.limit


def test_a_table_of_users_is_followed(recording, tmp_path):
    table = tmp_path / "users.csv"
    row = "newcomer,915.08 MHz,30 kHz,60,1e-13 W\n"

    def save(text):
        (tmp_path / "new").write_text(text)
        (tmp_path / "new").replace(table)

    save(TABLE + row)
    with link(recording, users_path=str(table)) as (tx, rx):

        def settled(condition):
            wait_for(lambda: condition(tx.chain.allocator.allocation))
            give(recording, 20_000)
            return give(recording, 60_000)

        first = 0, give(recording, 60_000)[1]
        save(TABLE + "other,2 GHz,1 MHz,60,1 W\n")
        gone = settled(lambda allocation: "newcomer" not in allocation.interference)

        save(TABLE + "newcomer,915.08 MHz,30 kHz,60,a little\n")
        wait_for(lambda: tx.chain.allocator.allocation.silent)
        for _ in range(2):  # the frames under way end, and then nothing comes
            given, since = recording.given.count, tx.air_time
            wait_for(lambda since=since: tx.air_time > since + 0.2)
        assert recording.given.count == given

        save(TABLE + row)
        wait_for(lambda: not tx.chain.allocator.allocation.silent)
        packets, back = rx.count.packets, (given, give(recording, 60_000)[1])
        wait_for(lambda: rx.count.packets > packets)
    assert shares_of_limit(recording, NEWCOMER, *first).max() <= 1
    assert shares_of_limit(recording, NEWCOMER, *gone).min() > 10
    assert shares_of_limit(recording, NEWCOMER, *back).max() <= 1
    assert 0 < tx.summary()["primary_users"]["newcomer"]["worst_100ms_w"] <= NEWCOMER.limit


def test_no_feedback_relaxes_a_limit(recording):
    """Forged reports on real frames praise the users' own bands, between messages of every other kind."""
    rng, waveform = np.random.default_rng(2), SCENARIO.waveform
    offsets = waveform.offsets[waveform.bins]
    tempting = (np.abs(offsets + 80e3) < 15e3) | (offsets > 150e3)
    junk = [frame(message) for message in bad_messages()]

    def script():
        yield HANDSHAKE
        answered = 0
        while recording.count < 400_000:
            wait_for(lambda answered=answered: len(recording.bursts()) > answered)
            answered = len(recording.bursts())
            scale = 10.0 ** rng.choice([-25, -3, 0, 0, 0, 10]) if answered > 20 else 1.0
            gain = scale * np.where(tempting, 100.0, rng.choice([0, 0.1, 1], len(offsets)))
            report = feedback(answered - 1, gain, 1e-6 * scale**2)
            yield frame(pmt.serialize_str(report)) + junk[answered % len(junk)]

    with publisher(script()) as address, running(transmitter(address, {"record": recording.prefix})) as tx:
        wait_for(lambda: recording.count >= 400_000)
    summary = tx.summary()
    assert summary["packets_sent"] and summary["feedback_dropped"] >= len(junk)
    assert summary["tx_power_w"] <= 1.02 * SCENARIO.transmitter.max_power
    for user in SCENARIO.primary_users:
        assert binds(10 * np.log10(shares_of_limit(recording, user)))


def test_a_timeline_and_an_amplifier_do_not_weaken_protection(recording):
    changes = {"primary_users.inside.on_air": [[50, 60]], "transmitter.amplifier": "rapp", "sensing": True}
    scenario = load_scenario(BENCH, changes | {"transmitter.max_power": "1 W"})
    with link(recording, scenario, headroom_db=7):
        give(recording, 100_000)
    model = replace(scenario.transmitter.amplifier, full_scale_power=FULL_SCALE)
    samples = model.apply(recording.samples())
    for user in SCENARIO.primary_users:
        assert 10**-0.15 < interference(samples, user, 500e3, 915e6) / user.limit <= 1


def test_the_blocks_share_one_core_and_the_caller_keeps_all(monkeypatch):
    """Each block is asked on its own thread. A thread's name will not do: it is cut as block ids grow."""
    cores, seen, start = os.sched_getaffinity(0), {}, Guarded.start

    def look(block):
        seen[block.name()] = os.sched_getaffinity(0)
        return start(block)

    monkeypatch.setattr(Guarded, "start", look)
    tx = transmitter(free_address(), {})
    tx.run(0.1)
    assert seen["framer"] == seen["power_allocator"] == {max(cores)}
    assert set(tx.radio.block.processor_affinity()) == os.sched_getaffinity(0) == cores


@pytest.mark.parametrize("transmit", [True, False])
def test_a_device_that_stops_ends_the_run(transmit):
    device, address = {"fail_after": 3000}, free_address()
    end = (
        transmitter(address, device) if transmit else UsrpReceiver(open_radio(False, device=device), address)
    )
    end.patience = 0.5
    with pytest.raises(OSError, match="has not streamed for 0.5 s"):
        end.run(60)

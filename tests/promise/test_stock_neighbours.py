"""Whole flowgraphs among stock blocks, judged by their samples."""

import os
import threading
from importlib import import_module
from itertools import count

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, crmoop, digital, fft, gr, pdu
from gnuradio.crmoop.allocation.allocator import Allocator
from gnuradio.crmoop.blocks import messages
from graphs import Feeder, Probe, post, running, wait_for
from plain_fft import binds, db_over_limit, sliding_power

RATE, CENTRE, FULL_SCALE, ROWS = 250e3, 900e6, 16.0, 20
WAVEFORM = crmoop.Waveform(64, 16, RATE, CENTRE, 4, [k for k in range(-26, 27) if k])
FIELDS = {
    "name": "mic",
    "limit": 1e-13,
    "path_loss_db": 100.0,
    "center_freq": CENTRE + 50e3,
    "bandwidth": 20e3,
}
MIC = crmoop.PrimaryUser(**FIELDS)
DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))


def close_loop(graph, allocator, tx, rx, source):
    graph.msg_connect(tx, "ready", source, "ready")
    graph.msg_connect(source, "pdus", tx, "pdus")
    graph.msg_connect(tx, "csi", allocator, "csi")
    graph.msg_connect(allocator, "allocation", tx, "allocation")
    graph.msg_connect(rx, "feedback", tx, "feedback")


class Transmitter:
    """Either transmitter with default arguments, at four times real time."""

    def __init__(self, kind, users=(), full_scale=FULL_SCALE):
        self.graph, self.sink = gr.top_block(), blocks.vector_sink_c()
        self.allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0.0, users)
        last = self._stock_chain(full_scale) if kind == "stock" else self._adaptive(full_scale)
        self.graph.connect(last, blocks.throttle(8, 4 * RATE), self.sink)

    def _stock_chain(self, full_scale):
        points = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, 64 * ROWS * 50))
        self.gate = crmoop.subcarrier_scaler(64, full_scale, "packet_len")
        limiter = crmoop.burst_limiter(RATE, full_scale)
        self.graph.connect(
            blocks.vector_source_c(points, True, 64),
            blocks.stream_to_tagged_stream(8, 64, ROWS, "packet_len"),
            self.gate,
            fft.fft_vcc(64, False, [], True),
            digital.ofdm_cyclic_prefixer(64, 80, 4, "packet_len"),
            limiter,
        )
        self.graph.msg_connect(self.allocator, "allocation", self.gate, "allocation")
        return limiter

    def _adaptive(self, full_scale):
        self.gate, self.rx = crmoop.adaptive_tx(WAVEFORM, full_scale), crmoop.adaptive_rx(WAVEFORM)
        source = crmoop.packet_source(100)
        self.graph.connect(self.gate, channels.channel_model(noise_voltage=1e-3), self.rx)
        close_loop(self.graph, self.allocator, self.gate, self.rx, source)
        return self.gate

    def next_samples(self, seconds=0.2):
        """From after all that the buffers hold now."""
        for length in (60_000, seconds * RATE):
            self.sink.reset()
            start = self.sink.nitems_read(0)
            wait_for(lambda until=start + length + 8192: self.sink.nitems_read(0) > until)
        return np.array(self.sink.data())

    def over(self, user=MIC, full_scale=FULL_SCALE):
        return db_over_limit(self.next_samples() * full_scale**0.5, WAVEFORM, user, taper=True)

    def is_silent(self, why):
        wait_for(lambda: why in self.gate.silent)
        return not self.next_samples(0.02).any()


both = pytest.mark.parametrize("kind", ["stock", "adaptive"])


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # the FFT blocks save their plans there


@both
def test_a_stalled_allocator_means_silence_until_it_goes_on(kind, monkeypatch, caplog):
    ours, go, plan = Transmitter(kind), threading.Event(), Allocator.allocate
    with running(ours.graph):
        assert ours.next_samples(0.1).any()
        monkeypatch.setattr(Allocator, "allocate", lambda *arguments: go.wait(60) and plan(*arguments))
        post(ours.allocator, "pu", FIELDS)
        try:
            assert ours.is_silent("has stalled")
        finally:
            go.set()
        wait_for(lambda: not ours.gate.silent)
        assert ours.over().max() <= 0
    assert "has stalled" in caplog.text


@pytest.mark.parametrize("cause", ["finished", "failed"])
def test_an_allocator_that_ends_silences_the_stock_chain(cause, monkeypatch):
    ours = Transmitter("stock")
    neighbour = Feeder(ours.graph, ours.allocator, "pu")
    with running(ours.graph):
        assert ours.next_samples(0.1).any()
        if cause == "failed":
            monkeypatch.setattr(ours.allocator._composer, "compose", lambda *arguments: 1 / 0)
            neighbour.send(FIELDS)
        else:
            post(neighbour, "system", DONE)
        assert ours.is_silent(cause)


@both
def test_an_allocator_that_is_unplugged_means_silence(kind):
    ours = Transmitter(kind)
    relay = Feeder(ours.graph, ours.gate, "allocation")
    ours.graph.msg_disconnect(ours.allocator, "allocation", ours.gate, "allocation")
    wire = Probe(ours.graph, ours.allocator, "allocation", relay.send)
    with running(ours.graph):
        wait_for(lambda: np.any(ours.sink.data()))
        wire._read = id
        assert ours.is_silent("cut off")
        relay.send(messages.pdu({}, WAVEFORM.spread(np.full(52, 1e-3))))  # by hand, which does not lapse
        wait_for(lambda: not ours.gate.silent)
        assert ours.next_samples(2.5)[-20_000:].any()


@both
def test_two_allocators_mean_silence_until_one_is_left(kind):
    ours, second = Transmitter(kind), crmoop.power_allocator(WAVEFORM, 1.0, 0, [MIC])
    wires = []
    ours.graph.msg_disconnect(ours.allocator, "allocation", ours.gate, "allocation")
    for allocator in (ours.allocator, second):
        wires.append(
            Probe(ours.graph, allocator, "allocation", Feeder(ours.graph, ours.gate, "allocation").send)
        )
    with running(ours.graph):
        assert ours.is_silent("two allocators")
        wires[0]._read = id
        wait_for(lambda: not ours.gate.silent)
        assert ours.over().max() <= 0 and ours.next_samples().any()


@both
def test_a_gain_means_silence_until_the_full_scale_is_told_and_the_limit_then_holds(kind):
    ours = Transmitter(kind, [MIC])
    with running(ours.graph):
        post(ours.allocator, "cmd", {"gain": 60.0})
        assert ours.is_silent("full_scale_power")
        ours.allocator.set_full_scale_power(100 * FULL_SCALE)
        wait_for(lambda: not ours.gate.silent)
        levels = ours.over(full_scale=100 * FULL_SCALE)
        assert levels.max() <= 0 and (kind == "adaptive" or binds(levels))  # its receiver has lost 20 dB
        ours.allocator.set_full_scale_power(FULL_SCALE / 100)
        assert np.abs(ours.next_samples()).max() < 1.3  # it is not driven into clipping to make up for that


def test_a_table_that_is_replaced_all_the_time_is_followed(tmp_path):
    def replace_table(rows, version):
        (tmp_path / "new").write_text(
            f"name,limit,path_loss_db,center_freq,bandwidth\n{version},1,100,,\n{rows}"
        )
        (tmp_path / "new").replace(tmp_path / "users.csv")

    ours, versions = Transmitter("stock"), count()
    replace_table("", "first")
    ours.graph.msg_connect(
        crmoop.pu_source(path=tmp_path / "users.csv", center_freq=CENTRE), "pu", ours.allocator, "pu"
    )
    with running(ours.graph):
        row = "mic,1e-13,100,900.05e6,20e3\n"
        wait_for(
            lambda: (
                replace_table(row, f"v{next(versions)}") or "mic" in ours.allocator.allocation.interference
            )
        )
        levels = ours.over()
    assert binds(levels)


def test_a_sources_users_are_protected_from_the_first_sample():
    for _ in range(10):
        graph, allocator = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0)
        graph.msg_connect(crmoop.pu_source([MIC]), "pu", allocator, "pu")
        seen = Probe(graph, allocator, "allocation", lambda message: pmt.to_python(pmt.car(message)))
        with running(graph):
            seen.wait(bool)
        assert "mic" in seen.seen[0]["interference"]


@both
@pytest.mark.parametrize("full_scale, warnings", [(1.0, 1), (FULL_SCALE, 0)])
def test_bursts_past_full_scale_get_one_warning(kind, full_scale, warnings, caplog):
    ours = Transmitter(kind, full_scale=full_scale)
    with running(ours.graph):
        ours.next_samples(0.1)
    assert caplog.text.count("past full scale") == warnings


def test_long_symbols_keep_every_window():
    rate, user = 48e3, crmoop.PrimaryUser("user", 1e-13, 100, 16.7e3, 1400)
    waveform = crmoop.Waveform(256, 64, rate, 12e3, 0, [k for k in range(-50, 51) if k])
    graph, allocator = gr.top_block(), crmoop.power_allocator(waveform, 1.0, 0.0, [user])
    tx, rx = crmoop.adaptive_tx(waveform, FULL_SCALE, seed=1), crmoop.adaptive_rx(waveform)
    source, head, sink = crmoop.packet_source(100), blocks.head(8, 12 * int(rate)), blocks.vector_sink_c()
    graph.connect(tx, head, channels.channel_model(noise_voltage=0.01), rx)
    graph.connect(head, sink)
    close_loop(graph, allocator, tx, rx, source)
    graph.run()
    watts = sliding_power(np.array(sink.data()), rate, *user.band(waveform)) * FULL_SCALE * user.coupling
    assert 0.7 < watts.max() / user.limit <= 1 and rx.packets_received


def file_sender(data, feedback=True, **options):
    graph, to_pdu = gr.top_block(), pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0.0)
    tx, rx = crmoop.adaptive_tx(WAVEFORM, FULL_SCALE, **options), crmoop.adaptive_rx(WAVEFORM)
    source = blocks.vector_source_b(list(data))
    graph.connect(source, blocks.stream_to_tagged_stream(1, 1, 100, "packet_len"), to_pdu)
    graph.connect(tx, channels.channel_model(noise_voltage=1e-3), rx)
    wires = [(to_pdu, "pdus", tx), (allocator, "allocation", tx), (tx, "csi", allocator)]
    wires += [(crmoop.pu_source([MIC]), "pu", allocator)] + [(rx, "feedback", tx)] * feedback
    for sender, port, taker in wires:
        graph.msg_connect(sender, port, taker, port)
    stored = blocks.message_debug()
    graph.msg_connect(rx, "pdus", stored, "store")
    return (
        graph,
        source,
        tx,
        lambda: b"".join(messages.read_packet(stored.get_message(n)) for n in range(stored.num_messages())),
    )


@pytest.mark.parametrize("drop_idle", [False, True])
def test_a_finite_source_is_sent_whole_and_run_ends_each_time(drop_idle):
    data = np.random.default_rng(0).bytes(20_000)
    graph, source, _, received = file_sender(data, drop_idle=drop_idle)
    for runs in (1, 2):
        source.rewind()
        graph.run()
        assert received() == data * runs


def test_packets_that_wait_for_feedback_say_so_and_run_still_ends(caplog):
    graph, _, tx, _ = file_sender(bytes(500), feedback=False)
    graph.run()
    assert tx.packets_queued == 5
    assert caplog.text.count("5 packets are waiting: no feedback") == 1 and "5 packets unsent" in caplog.text


def test_a_tagged_stream_block_reads_every_burst():
    reader = pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len")
    wide = crmoop.load_scenario("neighbours").waveform
    graph, tx, rx = gr.top_block(), crmoop.adaptive_tx(wide, FULL_SCALE), crmoop.adaptive_rx(wide)
    allocator, source = crmoop.power_allocator(wide, 1.0, 0.0), crmoop.packet_source()
    graph.connect(tx, channels.channel_model(noise_voltage=1e-3), rx)
    graph.connect(tx, reader)
    close_loop(graph, allocator, tx, rx, source)
    lengths = Probe(graph, reader, "pdus", lambda message: pmt.length(pmt.cdr(message)))
    with running(graph):
        wait_for(lambda: rx.packets_received > 100)
    assert 8192 < max(lengths.seen) <= tx.max_burst_len


@both
def test_another_allocators_first_allocation_does_not_pass_for_a_renewal(kind):
    def first_allocation(users):
        graph, allocator = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0, 0.0, users)
        seen = Probe(graph, allocator, "allocation")
        with running(graph):
            message = seen.wait(lambda message: True)
        alike = {"total_power": 1.0, "valid_for": 600.0}  # they differ at most in the last digits
        return pmt.cons(messages.extended(pmt.car(message), alike), pmt.cdr(message))

    ours, loud, notched = Transmitter(kind), first_allocation([]), first_allocation([MIC])
    ours.graph.msg_disconnect(ours.allocator, "allocation", ours.gate, "allocation")
    relay = Feeder(ours.graph, ours.gate, "allocation")
    with running(ours.graph):
        relay.send(loud)
        wait_for(lambda: np.any(ours.sink.data()))
        assert ours.over().max() > 10
        relay.send(notched)
        assert ours.over().max() <= 0


def test_an_allocation_with_other_watts_does_not_pass_for_a_renewal():
    ours, meta = Transmitter("stock"), {"seq": 0, "valid_for": 600.0}
    ours.graph.msg_disconnect(ours.allocator, "allocation", ours.gate, "allocation")
    with running(ours.graph):
        post(ours.gate, "allocation", messages.pdu(meta, np.full(64, 1e-3)))
        wait_for(lambda: np.any(ours.sink.data()))
        post(ours.gate, "allocation", messages.pdu(meta, np.zeros(64)))
        assert not ours.next_samples(0.02).any()


def following(path):
    graph, allocator = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0)
    graph.msg_connect(crmoop.pu_source(path=path, center_freq=CENTRE), "pu", allocator, "pu")
    return graph, allocator


def save_table(path, names):
    path.with_name("new").write_text("name,limit,path_loss_db\n" + "".join(f"{n},1,100\n" for n in names))
    path.with_name("new").replace(path)


def test_a_full_table_that_is_replaced_does_not_leave_silence(tmp_path, monkeypatch):
    for module in ("loading.registry", "blocks.pu_source"):
        monkeypatch.setattr(import_module(f"gnuradio.crmoop.{module}"), "MAX_USERS", 4)
    path, names = tmp_path / "users.csv", "abcde"
    save_table(path, names[:-1])
    graph, allocator = following(path)
    with running(graph):
        wait_for(lambda: names[-2] in allocator.allocation.interference)
        save_table(path, names[1:])
        wait_for(lambda: names[-1] in allocator.allocation.interference and not allocator.silent)


def test_a_table_whose_path_is_not_utf_8_is_followed_into_silence_and_back(tmp_path):
    path = tmp_path / os.fsdecode(b"Z\xfcrich") / "users.csv"
    path.parent.mkdir()
    save_table(path, ["tv"])
    graph, allocator = following(path)
    with running(graph):
        path.write_text("name,limit\ntv,soon\n")
        wait_for(lambda: "users.csv" in allocator.silent)
        save_table(path, ["mic"])
        wait_for(lambda: "mic" in allocator.allocation.interference and not allocator.silent)


def test_a_transmitter_whose_allocator_ends_says_why_and_flushes_though_packets_wait():
    ours = Transmitter("adaptive")
    neighbour = Feeder(ours.graph, ours.allocator, "pu")
    with running(ours.graph):
        wait_for(lambda: ours.rx.packets_received)
        post(neighbour, "system", DONE)
        ours.graph.wait()
    assert "the allocator has ended" in ours.gate.silent and ours.gate.packets_queued
    assert not np.any(ours.sink.data()[-int(0.015 * RATE) :])

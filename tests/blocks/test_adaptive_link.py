"""adaptive_tx and adaptive_rx as a user would wire them, on the wall clock."""

import gc
import threading

import numpy as np
import pmt
import pytest
from array_link import WAVEFORM
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.simulation.traffic import numbered_packet
from graphs import Feeder, Probe, post, read_pdu, running, wait_for
from plain_fft import band_power, db_over_limit

TV = crmoop.PrimaryUser("tv", 2e-14, 90, 900.79e6, 312.5e3)


class Transmitter:
    def __init__(self, graph, users=(), **options):
        self.tx = crmoop.adaptive_tx(WAVEFORM, 16.0, **options)
        self.allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0.0, users)
        self.feeder = Feeder(graph, self.tx, "pdus")
        graph.msg_connect(self.tx, "csi", self.allocator, "csi")
        graph.msg_connect(self.allocator, "allocation", self.tx, "allocation")

    def send(self, packets):
        for packet in packets:
            self.feeder.send(pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), list(packet))))


def receiver(graph):
    rx = crmoop.adaptive_rx(WAVEFORM)
    return rx, Probe(graph, rx, "pdus", lambda message: bytes(pmt.u8vector_elements(pmt.cdr(message))))


def link(*between, **options):
    graph = gr.top_block()
    ours, (rx, got) = Transmitter(graph, **options), receiver(graph)
    graph.connect(ours.tx, *between, rx)
    graph.msg_connect(rx, "feedback", ours.tx, "feedback")
    return graph, ours, rx, got


@pytest.mark.parametrize("drop_idle", [False, True])
def test_one_packet_comes_out_whole_without_another_to_push_it(drop_idle):
    graph, ours, rx, got = link(drop_idle=drop_idle)
    with running(graph):
        for packet in (b"\0", numbered_packet(1, 4000)):
            ours.send([packet])
            got.wait(lambda last, packet=packet: last == packet)
    assert len(got.seen) == rx.packets_received == 2


def test_ten_thousand_back_to_back_packets_all_arrive():
    graph, ours, _, got = link(queue_len=10_000)
    sizes = np.random.default_rng(0).integers(1, 200, 10_000)
    packets = [numbered_packet(number, size) for number, size in enumerate(sizes.tolist())]
    with running(graph):
        ours.send(packets)
        wait_for(lambda: len(got.seen) == len(packets))
    assert got.seen == packets


def test_a_flowgraph_can_be_stopped_and_started_or_locked_in_the_middle_of_a_frame():
    graph, ours, rx, got = link()
    source = crmoop.packet_source(200)
    graph.msg_connect(ours.tx, "ready", source, "ready")
    graph.msg_connect(source, "pdus", ours.tx, "pdus")
    for _ in range(4):
        with running(graph):
            for _ in range(2):
                got.seen.clear()
                wait_for(lambda: len(got.seen) > 100)
                graph.lock()
                graph.unlock()
    assert ours.tx.failure is None and rx.failure is None


def test_blocks_that_only_the_flowgraph_refers_to_are_not_collected():
    graph, ours, rx, got = link()
    del rx
    gc.collect()
    with running(graph):
        ours.send([b"still here"])
        got.wait(lambda last: last == b"still here")


def test_a_sender_that_is_too_fast_meets_a_bounded_queue_and_a_counter():
    graph = gr.top_block()
    ours = Transmitter(graph, queue_len=10)
    graph.connect(ours.tx, blocks.throttle(8, 1e6), blocks.null_sink(8))
    with running(graph):
        ours.send([b"x"] * 25)
        wait_for(lambda: ours.tx.packets_dropped == 15)
    assert (ours.tx.packets_queued, ours.tx.packets_sent) == (10, 0)


def test_zeros_keep_the_limit_and_use_it():
    graph, ours, _, got = link(users=[TV], seed=0)
    sink = blocks.vector_sink_c()
    graph.connect(ours.tx, sink)
    with running(graph):
        ours.send([bytes(1000)] * 400)
        wait_for(lambda: len(got.seen) == 400)
    samples = 4 * np.array(sink.data())
    assert db_over_limit(samples, WAVEFORM, TV, taper=True).max() < 0
    assert np.median(db_over_limit(samples[samples != 0], WAVEFORM, TV, taper=True)) > -1.5


class Gate(gr.sync_block):
    """Passes samples to a function, on the flowgraph's thread."""

    def __init__(self, take):
        gr.sync_block.__init__(self, "gate", [np.complex64], None)
        self._take = take

    def work(self, input_items, output_items):
        self._take(input_items[0][:1024].copy())
        return len(input_items[0][:1024])


def test_at_most_20_ms_of_the_old_allocation_is_under_way_when_a_user_appears():
    """The reader stalls with every buffer full, as behind a radio, until the allocator has answered."""
    graph, ours, _, got = link()
    allocations = Probe(graph, ours.allocator, "allocation", read_pdu)
    mic = {"name": "mic", "limit": 1e-13, "path_loss_db": 90, "center_freq": 900.2e6, "bandwidth": 1e5}
    pieces, go = [], threading.Event()
    allowance = [np.inf]

    def take(samples):
        wait_for(lambda: go.is_set() or len(pieces) < allowance[0])
        pieces.append(samples)

    gate, source = Gate(take), crmoop.packet_source()
    graph.msg_connect(ours.tx, "ready", source, "ready")
    graph.msg_connect(source, "pdus", ours.tx, "pdus")
    graph.connect(ours.tx, gate)
    worst = 0
    with running(graph):
        try:
            wait_for(lambda: len(got.seen) > 20)
            for trial in range(8):
                allowance[0] = mark = len(pieces) + 60 + 3 * trial
                wait_for(lambda mark=mark: len(pieces) >= mark)
                post(ours.allocator, "pu", mic)
                allocations.wait(lambda a: "mic" in (a["interference"] or {}))
                allowance[0] = mark + 100
                wait_for(lambda mark=mark: len(pieces) >= mark + 100)
                after = pieces[mark : mark + 100]
                loud = [
                    band_power(p * np.hanning(len(p)), 2.5e6, 170e3, 230e3) > 1e-3 / 16 and len(p) > 256
                    for p in after
                ]
                worst = max(worst, sum(map(len, after[: np.flatnonzero(loud).max(initial=-1) + 1])))
                post(ours.allocator, "pu", {"name": "mic", "active": False})
                allocations.wait(lambda a: not a["interference"])
        finally:
            go.set()
    assert 0.004 < worst / 2.5e6 < 0.018


def test_a_waveform_too_slow_for_20_ms_says_so(caplog):
    crmoop.adaptive_tx(WAVEFORM)
    assert not caplog.records
    crmoop.adaptive_tx(crmoop.Waveform(1024, 64, 250e3, 900e6))
    assert "not 20 ms" in caplog.text


class Air(gr.sync_block):
    """One end of a pipe of samples between flowgraphs that start and stop on their own."""

    def __init__(self, pipe):
        gr.sync_block.__init__(self, "air", None, [np.complex64])
        self._pipe = pipe

    def work(self, input_items, output_items):
        if not self._pipe:
            post(self, "system", pmt.cons(pmt.intern("done"), pmt.from_long(0)))  # wakes this block again
            return 0
        if len(output_items[0]) < len(self._pipe[0]):
            self._pipe[:1] = np.split(self._pipe[0], [len(output_items[0])])
        samples = self._pipe.pop(0)
        output_items[0][: len(samples)] = samples
        return len(samples)


def test_the_link_recovers_when_either_end_restarts():
    pipe, ends = [], {}

    def radiate(samples):
        if "rx" in ends:
            wait_for(lambda: len(pipe) < 16 or "rx" not in ends)
            pipe.append(samples)

    def start_tx():
        graph = gr.top_block()
        ours, gate = Transmitter(graph), Gate(radiate)
        source, back = crmoop.packet_source(300), Feeder(graph, ours.tx, "feedback")
        graph.connect(ours.tx, gate)
        graph.msg_connect(ours.tx, "ready", source, "ready")
        graph.msg_connect(source, "pdus", ours.tx, "pdus")
        graph.start()
        ends["tx"] = graph, back, ours, gate, source

    def start_rx():
        graph, air = gr.top_block(), Air(pipe)
        rx, got = receiver(graph)
        relay = Probe(
            graph, rx, "feedback", lambda message: [end[1].send(message) for end in [ends.get("tx")] if end]
        )
        graph.connect(air, rx)
        graph.start()
        ends["rx"] = graph, got, rx, air, relay

    def stop(name):
        end = ends.pop(name)
        end[0].stop()
        end[0].wait()

    try:
        for step in (start_tx, start_rx, lambda: stop("rx"), start_rx, lambda: stop("tx"), start_tx):
            step()
            if len(ends) == 2:
                got = ends["rx"][1].seen
                before = len(got)
                wait_for(lambda got=got, before=before: len(got) > before + 200)
                assert all(p == numbered_packet(int.from_bytes(p[:4], "little"), 300) for p in list(got))
    finally:
        for name in sorted(ends):
            stop(name)


def test_the_transmitter_is_silent_once_allocations_stop():
    graph, tx, sink = gr.top_block(), crmoop.adaptive_tx(WAVEFORM, timeout=0.3), blocks.vector_sink_c()
    allocations = Feeder(graph, tx, "allocation")
    graph.connect(tx, blocks.throttle(8, 1e6), sink)
    with running(graph):
        allocation = messages.pdu({}, WAVEFORM.spread(np.full(128, 1e-3)))
        wait_for(lambda: allocations.send(allocation) or np.any(sink.data()))
        wait_for(lambda: not np.any(sink.data()[-200_000:]))


def test_every_burst_ends_in_zeros_inside_its_tag_and_open_loop_needs_no_feedback():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    ours, (rx, got) = Transmitter(graph, drop_idle=True, open_loop=True), receiver(graph)
    graph.connect(ours.tx, rx)
    graph.connect(ours.tx, sink)
    packets = [numbered_packet(number, 700) for number in range(4)]
    with running(graph):
        ours.send(packets)
        wait_for(lambda: got.seen == packets)
    samples = np.array(sink.data())
    bursts = [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags() if str(tag.key) == "packet_len"]
    assert len(bursts) > 3
    for (start, length), (following, _) in zip(bursts, bursts[1:], strict=False):
        assert (
            start + length == following
            and samples[following - 40]
            and not samples[following - 32 : following].any()
        )


def test_a_receiver_with_i_and_q_swapped_says_so(caplog):
    graph, ours, rx, got = link(blocks.conjugate_cc())
    with running(graph):
        wait_for(lambda: rx.hint)
    assert caplog.text.count("I and Q are swapped") == 1 and not got.seen and not ours.tx.packets_sent

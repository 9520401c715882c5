"""Two transceivers on the wall clock, joined by stock blocks and nothing else."""

import threading

import numpy as np
import pmt
from gnuradio import blocks, channels, crmoop, gr, pdu
from gnuradio.crmoop.blocks import messages
from graphs import Feeder, Probe, running, wait_for
from two_way_link import WAVEFORM


def ends(graph, **options):
    """Each with its allocator, and a probe on the packets that it hands on."""
    pair = [crmoop.transceiver(WAVEFORM, seed=1, **options) for _ in range(2)]
    for end, other in (pair, pair[::-1]):
        end.allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0)
        end.got = Probe(graph, end, "pdus", messages.read_packet)
        graph.msg_connect(end.allocator, "allocation", end, "allocation")
        graph.msg_connect(end, "csi", end.allocator, "csi")
        pace = blocks.throttle(gr.sizeof_gr_complex, WAVEFORM.samp_rate)
        graph.connect(end, pace, channels.channel_model(0.01, 1e-3, 1.0, [1, 0.3j], 1), other)
    return pair


def test_a_finite_source_is_carried_and_the_link_goes_on_for_the_other_direction():
    graph, data = gr.top_block(), np.random.default_rng(0).bytes(20_000)
    a, b = ends(graph, max_delay=np.inf)
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    cut = blocks.stream_to_tagged_stream(1, 1, 500, "len")
    graph.connect(blocks.vector_source_b(list(data)), cut, to_pdus)
    graph.msg_connect(to_pdus, "pdus", a, "pdus")
    with running(graph):
        wait_for(lambda: len(b.got.seen) == 40 and not a.packets_unconfirmed)
        assert b.send(b"thanks") and a.got.wait(bool) == b"thanks"
    assert b"".join(b.got.seen) == data and a.failure is None
    assert a.counts()["packets_sent"] == b.counts()["packets_received"] == 40


def test_a_full_queue_pushes_back_and_loses_nothing():
    graph, packets = gr.top_block(), [bytes([n]) * 300 for n in range(120)]
    a, b = ends(graph, queue_len=5, max_delay=np.inf)
    source = crmoop.packet_source(packets=packets)
    graph.msg_connect(b, "ready", source, "ready")
    graph.msg_connect(source, "pdus", b, "pdus")
    assert all(map(a.send, packets[:5])) and not a.send(packets[5], timeout=0.01)
    with running(graph):
        assert all(map(a.send, packets[5:]))
        wait_for(lambda: len(a.got.seen) == len(b.got.seen) == 120)
    assert a.got.seen == b.got.seen == packets and not a.packets_dropped + b.packets_dropped


def test_a_sender_that_waits_is_let_go_when_the_flowgraph_stops():
    graph, results = gr.top_block(), []
    a, b = ends(graph, queue_len=1)
    b.allocator.set_alpha(1)
    sender = threading.Thread(target=lambda: results.extend([a.send(b"1"), a.send(b"2")]))
    with running(graph):
        sender.start()
        wait_for(lambda: a.packets_queued and "nothing is heard" in a.waiting)
    sender.join(30)
    assert results == [True, False]


def test_a_queue_that_is_bounded_in_time_drops_a_flood_without_complaint():
    graph = gr.top_block()
    a, b = ends(graph, queue_time=0.04)
    feeder = Feeder(graph, a, "pdus")
    with running(graph):
        assert a.send(b"first") and b.got.wait(bool)
        for _ in range(300):
            feeder.send(messages.packet(bytes(1500)))
        feeder.send(messages.packet(b"ping"))
        feeder.send(pmt.from_long(1))
        wait_for(lambda: a.dropped)
        assert a.packets_queued <= 11 and a.packets_dropped > 100 and a.dropped == 1
        assert b.got.wait(lambda last: last == b"ping")

"""No message kills a block or raises the power."""

import numpy as np
import pmt
import pytest
from array_link import WAVEFORM
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from graphs import Feeder, Probe, post, read_pdu, running, wait_for

TV = crmoop.PrimaryUser("tv", 1e-13, 90, 900.79e6, 312.5e3)
BAD_NUMBERS = (float("nan"), float("inf"), -1.0, 1e300)


def garbage():
    deep = pmt.PMT_NIL
    for _ in range(2000):
        deep = pmt.cons(pmt.cons(deep, pmt.PMT_T), pmt.PMT_NIL)
    return [
        pmt.PMT_NIL,
        pmt.PMT_T,
        pmt.PMT_EOF,
        pmt.intern("text"),
        pmt.from_long(-5),
        pmt.from_complex(1j),
        pmt.cons(pmt.from_long(1), pmt.from_long(2)),
        pmt.make_tuple(pmt.PMT_T, pmt.PMT_NIL),
        pmt.make_vector(3, pmt.PMT_NIL),
        pmt.init_s16vector(256, [1] * 256),
        pmt.make_u8vector(5000, 1),
        pmt.make_c32vector(1 << 20, 1),
        deep,
        messages.pack({"what": 1}),
        *(messages.pdu({}, np.ones(size, kind)) for size in (0, 255, 257) for kind in (float, complex)),
        *(messages.pdu({}, np.full(256, value)) for value in BAD_NUMBERS if value != -1),
        messages.pdu({}, np.full(256, np.nan, complex)),
    ]


ALLOCATOR_GARBAGE = {
    "csi": [
        messages.pdu({"noise_power": bad}, np.ones(256, complex))
        for bad in (*BAD_NUMBERS, 0.0, "x", np.ones(3))
    ],
    "cmd": [{key: bad} for key in ("alpha", "max_power") for bad in (*BAD_NUMBERS, "x", True, None)]
    + [
        {"max_power": 1e9},
        {"alpha": 0.0, "max_power": -1.0},
        {"circuit_power": 1e300},
        {"target_rate": 1e300},
    ],
    "measured": [{"duty": 1.0, "bands": np.array([*TV.sampled_band(WAVEFORM), bad])} for bad in BAD_NUMBERS],
    "pu": [{"active": False}, {"colour": "red"}],
    "clock": [{"time": 1.0}],
}


@pytest.mark.parametrize("port", ALLOCATOR_GARBAGE)
def test_the_allocator_counts_and_drops_them(port, caplog):
    graph, block = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0, 0.5, [TV], 1e-15)
    probe, bad = Probe(graph, block, "allocation", read_pdu), garbage() + ALLOCATOR_GARBAGE[port]
    with running(graph):
        first = probe.wait(lambda a: True)
        for count, message in enumerate(bad, 1):
            post(block, port, message)
            wait_for(lambda count=count: block.dropped == count)
        post(block, "cmd", {"alpha": 0.5})
        last = probe.wait(lambda a: a["seq"] > 0)
    assert last["seq"] == 1 and last["vector"] == pytest.approx(first["vector"])
    assert 1 <= len(caplog.records) <= 3


def test_the_scaler_keeps_its_allocation():
    graph, block = gr.top_block(), crmoop.subcarrier_scaler(256)
    level = blocks.probe_signal_vc(256)
    graph.connect(blocks.vector_source_c([1] * 256, True, 256), block, level)
    bad = [*garbage(), messages.pdu({}, -np.ones(256)), messages.pdu({}, np.ones(256, complex))]
    with running(graph):
        for message in [messages.pdu({}, np.full(256, 0.25)), *bad]:
            post(block, "allocation", message)
        wait_for(lambda: block.dropped == len(bad))
        seen = block.nitems_written(0)
        wait_for(lambda: level.nitems_read(0) > seen)
        assert set(level.level()) == {0.5}


@pytest.mark.parametrize("port", ["pdus", "allocation", "feedback", "clock"])
def test_the_transmitter_stays_silent_and_alive(port):
    graph, block = gr.top_block(), crmoop.adaptive_tx(WAVEFORM)
    feeder, sink = Feeder(graph, block, port), blocks.vector_sink_c()
    graph.connect(block, blocks.throttle(8, 1e6), sink)
    bad = garbage()
    with running(graph):
        for count, message in enumerate(bad, 1):
            feeder.send(message)
            wait_for(lambda count=count: block.dropped == count)
        seen = sink.nitems_read(0)
        wait_for(lambda: sink.nitems_read(0) > seen + 30_000)
    assert block.failure is None and not np.any(sink.data())

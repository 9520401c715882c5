import queue

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from graphs import Probe, post, read_pdu, running, wait_for


class Tap(gr.sync_block):
    """Emits as many symbols of ones as it is told to, with a length tag every `frame`."""

    def __init__(self, size, frame):
        gr.sync_block.__init__(self, "tap", None, [(np.complex64, (size,))])
        self.orders, self._frame = queue.Queue(), frame

    def work(self, input_items, output_items):
        try:
            count, tag = self.orders.get(timeout=0.01)
        except queue.Empty:
            post(self, "system", pmt.cons(pmt.intern("done"), pmt.from_long(0)))  # wakes this block again
            return 0
        start = self.nitems_written(0)
        for offset in range(start + -start % self._frame, start + count, self._frame):
            self.add_item_tag(0, offset, pmt.intern("frame_len"), pmt.from_long(self._frame))
        if tag is not None:
            self.add_item_tag(0, start + 1, pmt.intern("allocation"), tag)
        output_items[0][:count] = 1
        return count


class Bench:
    def __init__(self, *args, size=4, **options):
        self.graph, self.size, self.sent = gr.top_block(), size, 0
        self.tap, self.sink = Tap(size, 5), blocks.vector_sink_c(size)
        self.scaler = crmoop.subcarrier_scaler(size, *args, **options)
        self.applied = Probe(self.graph, self.scaler, "applied", read_pdu)
        self.graph.connect(self.tap, self.scaler, self.sink)

    def allocate(self, watts):
        post(self.scaler, "allocation", messages.pdu({}, np.full(self.size, watts, float)))
        wait_for(lambda: not self.scaler.nmsgs(pmt.intern("allocation")))

    def send(self, count, tag=None):
        self.tap.orders.put((count, tag))
        self.sent += count
        wait_for(lambda: len(self.sink.data()) == self.sent * self.size)
        return np.real(self.sink.data())[:: self.size][-count:].tolist()

    def tagged(self):
        return sorted(tag.offset for tag in self.sink.tags() if str(tag.key) == "allocation")


@pytest.mark.parametrize("size", [1, 4])
def test_it_emits_zeros_and_then_the_root_of_each_power(size):
    bench = Bench(4.0, size=size)
    with running(bench.graph):
        assert bench.send(3) == [0, 0, 0]
        bench.allocate(np.arange(1, size + 1) ** 2)
        bench.send(1)
    assert list(bench.sink.data()[-size:]) == (np.arange(1, size + 1) / 2).tolist()
    assert bench.tagged() == [3]


def test_with_a_length_tag_it_changes_only_between_frames():
    bench = Bench(1.0, "frame_len")
    with running(bench.graph):
        assert bench.send(2) == [0, 0]
        bench.allocate(1)
        assert bench.send(11) == [0] * 3 + [1] * 8
        bench.allocate(9)
        assert bench.send(1) == [1]
        bench.allocate(4)
        assert bench.send(3) == [1, 2, 2]
        bench.applied.wait(lambda applied: applied["frame"] == 3)
    assert bench.tagged() == [5, 15] and [applied["frame"] for applied in bench.applied.seen] == [1, 3]


def test_an_allocation_in_the_stream_applies_at_its_symbol():
    bench = Bench()
    with running(bench.graph):
        assert bench.send(3, messages.pdu({}, np.full(4, 9.0))) == [0, 3, 3]
        assert bench.send(3, pmt.intern("nonsense")) == [3, 0, 0]


def test_it_goes_silent_when_allocations_stop_and_resumes(caplog):
    bench = Bench(timeout=0.5)
    with running(bench.graph):
        for _ in range(2):
            wait_for(lambda: bench.allocate(1) or bench.send(1) == [1])  # a busy machine may be too late
            wait_for(lambda: bench.send(1) == [0])
            assert bench.send(2) == [0, 0]
    assert sum("no allocation has come" in record.message for record in caplog.records) == 2

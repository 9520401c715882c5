"""The virtual device's own faults, through the stock sink and source."""

import gc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs.radio.bench import open_radio
from gnuradio import blocks, gr
from graphs import running, wait_for
from virtual_usrp import CLEAN_EDGES, N2XX_BUFFER, Recording, new_cable

pytestmark = pytest.mark.usefixtures("virtual_driver")

LEVEL = 0.5
LENGTHS = [300, 1024, 1029, 2500, 700, 40]  # a packet holds 1024, so the third's cut spans two


@contextmanager
def sending(lengths, **device):
    """Hands the device steady bursts of these lengths. Yields a function that counts their acks."""
    starts = np.cumsum([0, *lengths]).tolist()
    tags = [
        gr.python_to_tag((start, pmt.intern("packet_len"), pmt.from_long(length), pmt.PMT_F))
        for start, length in zip(starts, lengths, strict=False)
    ]
    graph, sink, events = gr.top_block(), open_radio(device=device).block, blocks.message_debug()
    graph.connect(blocks.vector_source_c(np.full(starts[-1], LEVEL), tags=tags), sink)
    graph.msg_connect(sink, "async_msgs", events, "store")
    port = pmt.intern("store")  # once the sink has finished, messages stay in this queue
    with running(graph):
        try:
            yield lambda: events.num_messages() + events.nmsgs(port)
        finally:
            sink.message_port_unsub(pmt.intern("async_msgs"), pmt.cons(events.alias_pmt(), port))


def emitted(prefix, lengths=LENGTHS, **device):
    recording = Recording(prefix)
    with sending(lengths, record=prefix, **device):
        wait_for(lambda: len(recording.bursts()) == len(lengths))
    assert np.array_equal(recording.given.samples(), np.full(sum(lengths), LEVEL))
    assert np.array_equal(recording.bursts(), recording.given.bursts())
    return np.split(recording.samples(), recording.bursts()["end"][:-1])


@pytest.mark.parametrize(("device", "cut"), [({}, 18), ({"cut": 100}, 100)])
def test_the_end_of_each_burst_is_cut(tmp_path, device, cut):
    for burst, length in zip(emitted(tmp_path / "air", **device), LENGTHS, strict=True):
        assert np.abs(burst) == pytest.approx(LEVEL * (np.arange(length) < length - cut))


def test_each_burst_has_one_phase_which_the_seed_decides(tmp_path):
    first, again, other = (emitted(tmp_path / str(n), seed=seed) for n, seed in enumerate((5, 5, 6)))
    assert all((burst[:-18] == burst[0]).all() for burst in first)
    assert len({burst[0] for burst in first + other}) == 2 * len(LENGTHS)
    assert np.array_equal(np.concatenate(first), np.concatenate(again))


def test_the_faults_can_be_switched_off(tmp_path):
    assert (np.concatenate(emitted(tmp_path / "air", **CLEAN_EDGES)) == LEVEL).all()


def gaps_heard(**device):
    """The silences between bursts at a receiver, less the cut."""
    cable, graph, heard = new_cable(), gr.top_block(), blocks.vector_sink_c()
    graph.connect(open_radio(False, device={"cable": cable, "loss": 20}).block, heard)

    def edges():
        return np.flatnonzero(np.diff(np.abs(heard.data()) > LEVEL / 2, prepend=False))

    # The first burst outlasts the host's work, so that no gap is the host's.
    lengths = [50_000, *LENGTHS]
    with running(graph), sending(lengths, cable=cable, buffer=N2XX_BUFFER, **device):
        wait_for(lambda: len(edges()) == 2 * len(lengths))
    assert (np.diff(edges())[::2] + 18).tolist() == lengths
    return (np.diff(edges())[1::2] - 18).tolist()


def test_a_seeded_gap_follows_each_burst():
    gaps = gaps_heard()
    assert len(set(gaps)) > 3 and min(gaps) >= 0 and max(gaps) <= 200
    assert gaps_heard() == gaps
    assert set(gaps_heard(gap_min=1500, gap_max=1500)) == {1500}


def test_a_burst_is_acknowledged_once_it_is_out(recording):
    lengths = [20_000] * 6
    with sending(lengths, record=recording.prefix, buffer=N2XX_BUFFER) as acks:

        def all_are_in():
            count = acks()
            assert count <= len(recording.bursts())
            return count == len(lengths)

        wait_for(all_are_in)


def is_open(path):
    return path in {file.resolve() for file in Path("/proc/self/fd").iterdir()}


def test_closing_loses_what_the_buffer_holds(recording):
    depth, file = 1 << 16, Path(f"{recording.prefix}.cf32")
    with sending([depth], record=recording.prefix, buffer=depth, speed=0.002):
        wait_for(lambda: recording.given.count == depth)
        assert is_open(file)
    gc.collect()
    assert not is_open(file)  # so nothing more can come
    assert recording.count < depth / 2 and not len(recording.bursts())

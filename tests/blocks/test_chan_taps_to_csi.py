import gc

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.message_sink import message_sink

SIZE, FULL_SCALE = 16, 9.0
WAVEFORM = crmoop.Waveform(SIZE, 4, 1e6, 900e6, carriers=[k for k in range(-6, 7) if k])
CHANNEL = WAVEFORM.spread(1e-5 * np.linspace(1, 2, 12) * np.exp(1j * np.arange(12)))


def loading(seed):
    return WAVEFORM.spread(np.random.default_rng(seed).uniform(0.01, 1, 12))


def applied(frame, power):
    return messages.pdu({"frame": frame}, power)


def taps(power):
    return messages.pack(SIZE * CHANNEL * np.sqrt(power / FULL_SCALE))


def feed(block, notices, frames):
    """Post `notices`, then run one symbol for each (packet number, taps). Returns the `csi` messages."""
    tags = [
        gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": messages.pack(value)})
        for offset, frame in enumerate(frames)
        for key, value in zip(("packet_num", "ofdm_sync_chan_taps"), frame, strict=True)
        if value is not None
    ]
    found = []
    graph, sink = gr.top_block(), message_sink(csi=found.append)
    graph.connect(blocks.vector_source_c([0] * SIZE * len(frames), False, SIZE, tags), block)
    graph.msg_connect(block, "csi", sink, "csi")
    for notice in notices:
        block.to_basic_block()._post(pmt.intern("applied"), notice)
    graph.run()
    sink.drain()
    graph.msg_disconnect(block, "csi", sink, "csi")  # or the block's next run posts to a sink that is gone
    return found


def assert_true_channel(found, count):
    assert len(found) == count
    for message in found:
        np.testing.assert_allclose(messages.read_csi(message, SIZE)[0], CHANNEL, rtol=1e-5)


@pytest.fixture
def block(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return crmoop.chan_taps_to_csi(WAVEFORM, FULL_SCALE)


@pytest.mark.parametrize("first", [0, 4090, 7 * 4096 - 3])
def test_each_frame_has_its_own_loading_divided_out(block, first):
    starts = [first, first + 1, first + 5, first + 9, first + 12]
    heard = [first + step for step in (0, 1, 4, 10, 11, 12, 20)]  # all of the third loading is missed
    frames = [(frame % 4096, taps(loading(max(s for s in starts if s <= frame)))) for frame in heard]
    found = feed(block, [applied(start, loading(start)) for start in starts], frames)
    assert_true_channel(found, len(heard))
    assert [messages.read_dict(message)["packet_num"] for message in found] == [f % 4096 for f in heard]


def test_a_loading_may_outlast_the_counter(block):
    frames = [(frame % 4096, taps(loading(1))) for frame in range(10, 10_000, 500)]
    assert_true_channel(feed(block, [applied(0, loading(0)), applied(10, loading(1))], frames), len(frames))


def test_frames_in_flight_keep_a_loading_that_is_older_than_the_counter(block):
    frames = [(9998 % 4096, taps(loading(0))), (10_000 % 4096, taps(loading(1)))]
    assert_true_channel(feed(block, [applied(0, loading(0)), applied(10_000, loading(1))], frames), 2)


def test_a_restarted_transmitter_is_followed(block):
    notices = [applied(500, loading(0)), applied(0, loading(1)), applied(2, loading(2))]
    assert_true_channel(feed(block, notices, [(1, taps(loading(1))), (2, taps(loading(2)))]), 2)


def test_a_carrier_that_was_off_gets_its_neighbours_gain(block):
    power, off = loading(0), WAVEFORM.bins[3]
    power[off] = 0
    noisy = messages.unpack(taps(power))
    noisy[off] = 1e-9
    (message,) = feed(block, [applied(0, power)], [(0, messages.pack(noisy))])
    np.testing.assert_allclose(abs(messages.read_csi(message, SIZE)[0]), abs(CHANNEL), rtol=1e-5)


def test_without_packet_numbers_only_a_lone_loading_is_used(block, caplog):
    assert_true_channel(feed(block, [applied(0, loading(0))], [(None, taps(loading(0)))]), 1)
    gc.collect()  # which may come at any time, and frees that run's sink
    assert feed(block, [applied(1, loading(1))], [(None, taps(loading(1)))]) == []
    assert "no 'packet_num' tag" in caplog.text


def test_what_cannot_be_matched_is_counted_and_not_guessed(block, caplog):
    good = taps(loading(0))
    assert feed(block, [], [(0, good)]) == []
    assert "nothing has come on 'applied'" in caplog.text
    bad_notices = [pmt.PMT_T, messages.pdu({}, loading(0)), applied(-1, loading(0)), applied(1, np.ones(3))]
    notices = [*bad_notices, applied(5, loading(0)), applied(8, np.zeros(SIZE))]
    bad_taps = ["text", np.ones(SIZE), np.ones(3, complex), np.full(SIZE, np.nan + 0j)]
    frames = [(4, good), ("five", good), *((5, value) for value in bad_taps), (6, good), (8, good)]
    assert_true_channel(feed(block, notices, frames), 1)
    assert (block.dropped, block.unmatched, block.failure) == (4, 8, None)

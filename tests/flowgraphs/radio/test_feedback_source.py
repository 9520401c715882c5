"""Whatever comes down the feedback socket, the block lives, stays small, and stops."""

import os
import socket
import time
from contextlib import contextmanager
from itertools import chain, count, repeat
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs.radio.bench import SCENARIO, wait_for
from flowgraphs.radio.peers import HANDSHAKE, bad_messages, feedback, frame, publisher
from gnuradio import blocks, gr, zeromq
from gnuradio.crmoop.blocks.feedback_source import feedback_source
from gnuradio.crmoop.blocks.runtime.serialised import deserialise, symbols_in
from gnuradio.crmoop.mac import subscriber
from virtual_usrp import free_address

GOOD = pmt.serialize_str(feedback(7))


@contextmanager
def listening(address):
    graph, source, heard = gr.top_block(), feedback_source(SCENARIO.waveform, address), blocks.message_debug()
    graph.msg_connect(source, "feedback", heard, "store")
    graph.start()
    try:
        yield source, heard
    finally:
        graph.stop()
        graph.wait()


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def test_it_hears_the_stock_publisher_also_after_a_restart():
    address = free_address()
    with listening(address) as (source, heard):
        for number in (1, 2):
            graph, strobe = gr.top_block(), blocks.message_strobe(feedback(number), 10)
            graph.msg_connect(strobe, "strobe", zeromq.pub_msg_sink(address, 100, True), "in")
            graph.start()
            sent = pmt.serialize_str(feedback(number))
            try:
                wait_for(
                    lambda sent=sent: (
                        (n := heard.num_messages()) and pmt.serialize_str(heard.get_message(n - 1)) == sent
                    )
                )
            finally:
                graph.stop()
                graph.wait()
            del graph
    assert source.dropped == 0


def test_bad_messages_are_counted_and_dropped():
    bad = [*map(frame, bad_messages()), frame(GOOD, more=True), frame(GOOD)]
    with publisher([HANDSHAKE, *bad, frame(GOOD)]) as address, listening(address) as (source, heard):
        wait_for(heard.num_messages)
    assert (source.dropped, source.received) == (len(bad), 1)
    assert pmt.serialize_str(heard.get_message(0)) == GOOD


def test_it_connects_again_after_any_peer():
    scripts = (
        [b"HTTP/1.1 400 Bad Request\r\n" * 10],
        [HANDSHAKE, b"\x02" + b"\xff" * 8],
        [HANDSHAKE, frame(GOOD)[:100]],
        [],
        [HANDSHAKE, frame(GOOD)],
    )
    with publisher(*scripts) as address, listening(address) as (source, heard):
        wait_for(heard.num_messages)
    assert (source.dropped, source.received) == (2, 1)


def test_a_silent_connection_is_made_anew(monkeypatch):
    monkeypatch.setattr(subscriber, "_SILENCE", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server, listening(str(server.getsockname()[1])):
        server.settimeout(30)
        with server.accept()[0] as first:
            first.sendall(HANDSHAKE)
            with server.accept()[0] as second:
                assert second.recv(1) == HANDSHAKE[:1]


@pytest.mark.parametrize("flood", ["feedback", "symbols", "parts"])
def test_a_flood_is_held_back(flood):
    pieces = {
        "feedback": repeat(frame(GOOD)),
        "symbols": (frame(b"\x02\x03\xe8%01000d" % number) for number in count()),
        "parts": repeat(frame(bytes(4000), more=True)),
    }[flood]
    before, started = resident(), time.monotonic()
    with publisher(chain([HANDSHAKE], pieces)) as address, listening(address) as (source, _):
        wait_for(lambda: source.received >= 500 or source.dropped >= 100)
        taken, seconds = source.received + source.dropped, time.monotonic() - started
        assert resident() - before < 20e6
    assert taken <= 1000 * seconds + 51


def test_damaged_feedback_is_read_or_refused():
    rng, known, outcomes = np.random.default_rng(1), set(symbols_in(GOOD)), set()
    for _ in range(3000):
        data = np.frombuffer(GOOD, np.uint8).copy()
        places = rng.integers(0, rng.choice([120, len(data)]), rng.integers(1, 4))
        data[places] = rng.choice([*range(14), 0x80, 0xFF], len(places))
        try:
            deserialise(data.tobytes(), known)
            outcomes.add("read")
        except ValueError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}

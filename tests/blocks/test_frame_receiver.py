"""A receiver that gets its samples in small pieces decodes between its calls to `work`."""

import numpy as np
import pytest
from array_link import WAVEFORM, modulate
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.modem.rx.receiver import Receiver
from gnuradio.crmoop.modem.tx.builder import OPEN_LOOP, FrameBuilder

PACKETS = [bytes([number]) * 300 for number in range(12)]


def received(piece):
    builder = FrameBuilder(WAVEFORM, 0.01, 100, 0, mode=OPEN_LOOP)
    power, bursts = np.full(len(WAVEFORM.bins), 1e-3), [np.zeros(1000)]
    builder.allocate(power, power)
    for packet in PACKETS:
        builder.queue.put(packet)
    while frame := builder.build(0.0):
        bursts.append(modulate(WAVEFORM, frame.points * np.sqrt(frame.power)))
    samples = np.concatenate([*bursts, np.zeros(WAVEFORM.symbol_len)])
    noise = 1e-4 * np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    graph, rx, store = gr.top_block(), crmoop.adaptive_rx(WAVEFORM), blocks.message_debug()
    source = blocks.vector_source_c((samples + noise).tolist())
    source.set_min_output_buffer(0, 2 * piece)
    graph.connect(source, rx)
    graph.msg_connect(rx, "pdus", store, "store")
    graph.run(piece)
    return rx, [messages.read_packet(store.get_message(n)) for n in range(store.num_messages())]


@pytest.mark.parametrize("piece", [512, 4096, 65536])
def test_the_last_frame_of_a_finite_stream_arrives(piece):
    rx, packets = received(piece)
    assert packets == PACKETS and rx.failure is None


@pytest.mark.parametrize("piece", [512, 65536])
def test_a_fault_in_decoding_ends_the_stream(piece, monkeypatch):
    monkeypatch.setattr(Receiver, "receptions", lambda self: 1 / 0)
    rx, packets = received(piece)
    assert isinstance(rx.failure, ZeroDivisionError) and not packets

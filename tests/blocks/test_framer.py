"""`framer` in a chain of single blocks, which `adaptive_tx` must equal."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, digital, fft, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.framer import framer
from gnuradio.crmoop.modem.frame.layout import TAIL_LEN
from graphs import Feeder, Probe, running, wait_for

SCENARIO = crmoop.load_scenario("zigbee")
WAVEFORM = SCENARIO.waveform
FULL_SCALE, QUIET_TIME, BURSTS = 8.0, 2e-4, 8
# The allocator is not told of its distortion, so bursts must be turned down.
AMPLIFIER = crmoop.Amplifier(full_scale_power=FULL_SCALE, model="rapp", smoothness=1)


def chain(graph):
    size = WAVEFORM.fft_len
    first = framer(WAVEFORM, 0.005, 8, 100, QUIET_TIME, 0, True, 0, True)
    limiter = crmoop.burst_limiter(WAVEFORM.samp_rate, FULL_SCALE, amplifier=AMPLIFIER, padding=TAIL_LEN)
    prefixer = digital.ofdm_cyclic_prefixer(size, WAVEFORM.symbol_len, WAVEFORM.rolloff, "packet_len")
    inverse_fft = fft.fft_vcc(size, False, [], True)
    inverse_fft.set_min_output_buffer(2 * first.max_symbols)  # the prefixer reads a whole frame at once
    prefixer.set_min_output_buffer(1 << 17)
    graph.connect(
        first,
        crmoop.subcarrier_scaler(size, FULL_SCALE, "packet_len"),
        inverse_fft,
        prefixer,
        limiter,
    )
    graph.msg_connect(limiter, "sent", first, "sent")
    return first, limiter


def single(graph):
    options = {"quiet_time": QUIET_TIME, "external_clock": True, "seed": 0, "open_loop": True}
    return (crmoop.adaptive_tx(WAVEFORM, FULL_SCALE, amplifier=AMPLIFIER, **options),) * 2


def emitted(build, cancellation):
    """The samples and the tags of some frames, and of the zeros behind them."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    first, last = build(graph)
    options = {"external_clock": True, "cancellation": cancellation}
    allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0, SCENARIO.primary_users, **options)
    graph.connect(last, sink)
    graph.msg_connect(first, "tick", allocator, "clock")
    graph.msg_connect(allocator, "allocation", first, "allocation")
    packets, clock = Feeder(graph, first, "pdus"), Feeder(graph, first, "clock")
    ready = Probe(graph, first, "ready", messages.read_time)
    with running(graph):
        for number in range(6):
            packets.send(messages.packet(bytes([number]) * 300))
        for count in range(1, BURSTS + 2):
            wait_for(lambda count=count: len(ready.seen) == count, 20)
            if count <= BURSTS:
                clock.send({"time": ready.seen[-1]})
        wait_for(lambda: sink.nitems_read(0) == round(ready.seen[-1] * WAVEFORM.samp_rate))
    assert bool(allocator.allocation.cancelling) == cancellation
    tags = sorted((tag.offset, str(tag.key), pmt.serialize_str(tag.value)) for tag in sink.tags())
    return np.array(sink.data()), tags, getattr(last, "limited", None)


@pytest.mark.parametrize("cancellation", [False, True])
def test_adaptive_tx_emits_what_the_chain_does(cancellation):
    samples, tags, limited = emitted(chain, cancellation)
    ours, our_tags, _ = emitted(single, cancellation)
    assert limited or not cancellation  # without it, the notch leaves too little power to distort
    assert samples[:100].all() and not samples[-100:].any()
    np.testing.assert_allclose(ours, samples, atol=1e-4 * np.abs(samples).max())
    assert our_tags == tags

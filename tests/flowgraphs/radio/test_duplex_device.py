"""Both sides of one device at once, under each backend."""

import socket
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from flowgraphs.radio.bench import SCENARIO, open_soapy, settings_for, wait_for
from gnuradio import blocks, gr
from gnuradio.crmoop.blocks.messages import LENGTH_TAG
from gnuradio.crmoop.flowgraphs.radio.backends import open_duplex
from virtual_usrp import CLEAN_EDGES, new_cable

pytestmark = [pytest.mark.usefixtures("virtual_driver"), pytest.mark.timeout(120)]

BOTH = pytest.mark.parametrize("backend", ["uhd", "soapy"])
LOW, HIGH = 915e6, 917e6
BURST = 4096


@pytest.fixture
def folder():
    """With a path short enough for a socket."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        yield name


def open_end(backend, out, back, **device):
    sending = settings_for(backend, device, center_freq=out)
    return open_duplex(sending, replace(sending, center_freq=back, gain_db=20), SCENARIO.waveform)


@BOTH
def test_two_devices_exchange_samples_both_ways(backend, folder):
    cables = f"{folder}/there", new_cable()
    ends = [
        open_end(backend, LOW, HIGH, cable_out=cables[0], cable_in=cables[1], **CLEAN_EDGES),
        open_end(backend, HIGH, LOW, cable_out=cables[1], cable_in=cables[0], **CLEAN_EDGES),
    ]
    graph, tones, heard = gr.top_block(), (100, 700), [blocks.vector_sink_c() for _ in ends]
    for (transmitter, receiver), tone, sink in zip(ends, tones, heard, strict=True):
        source = blocks.vector_source_c(0.5 * np.exp(2j * np.pi * tone / BURST * np.arange(BURST)), True)
        tagger = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, BURST, LENGTH_TAG)
        graph.connect(source, tagger, transmitter.block)
        graph.connect(receiver.block, sink)

    def spectrum(sink):
        return np.abs(np.fft.fft(np.array(sink.data()[-BURST:] or [0]), BURST)) / BURST

    graph.start()
    try:
        for sink, tone in zip(heard, reversed(tones), strict=True):
            wait_for(lambda sink=sink, tone=tone: abs(spectrum(sink)[tone] - 0.5) < 0.01)
    finally:
        graph.stop()
        graph.wait()
    assert [side.waveform.center_freq for side in ends[0]] == [LOW, HIGH]


@BOTH
def test_both_sides_are_one_device(backend):
    transmitter, receiver = open_end(backend, LOW, HIGH, one_rate=1, cable=new_cable())
    if backend == "uhd":
        transmitter.block.set_samp_rate(2e6)
    else:
        transmitter.block.set_sample_rate(0, 2e6)
    assert receiver.tuning() == (2e6, HIGH)


@BOTH
def test_a_half_duplex_device_is_refused(backend):
    with pytest.raises(ValueError, match="is half duplex"):
        open_end(backend, LOW, HIGH, half_duplex=1)


def test_directions_that_overlap_or_share_a_port_are_refused():
    with pytest.raises(ValueError, match="hears its own transmitter"):
        open_end("soapy", LOW, LOW + 100e3)
    sending = settings_for("uhd")
    with pytest.raises(ValueError, match="receive on RX2"):
        open_duplex(sending, replace(sending, center_freq=HIGH, antenna="TX/RX"), SCENARIO.waveform)


def test_a_cable_takes_over_a_dead_socket_and_no_other_file(folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
        other.bind(f"{folder}/cable")
        with pytest.raises(ValueError, match="already has a receiver"):
            open_soapy(False, device={"cable": f"{folder}/cable"})
    open_soapy(False, device={"cable": f"{folder}/cable"})
    with open(f"{folder}/text", "w"), pytest.raises(ValueError, match="already has a receiver"):
        open_soapy(False, device={"cable": f"{folder}/text"})

from contextlib import nullcontext

import numpy as np
import pytest
from gnuradio import blocks, digital, fft, gr
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.modem.frame.layout import TAIL_LEN
from gnuradio.crmoop.modem.tx.modulator import Modulator
from numpy_forms import numpy_forms


@pytest.fixture(params=[nullcontext, numpy_forms], ids=["numba", "numpy"])
def either_form(request):
    with request.param():
        yield


def stock(waveform, symbols):
    size, graph, sink = waveform.fft_len, gr.top_block(), blocks.vector_sink_c()
    graph.connect(
        blocks.vector_source_c(symbols.ravel().tolist(), False, size),
        blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, size, len(symbols), "len"),
        fft.fft_vcc(size, False, [], True),
        digital.ofdm_cyclic_prefixer(
            size, waveform.symbol_len, waveform.rolloff * bool(waveform.flank_len), "len"
        ),
        sink,
    )
    graph.run()
    return np.append(sink.data(), np.zeros(TAIL_LEN))


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(64, 16, 1e6, 0, 0, [k for k in range(-26, 27) if k]),
        Waveform(64, 16, 1e6, 0, 1),
        Waveform(64, 16, 1e6, 0, 16, range(-30, 30, 3)),
        Waveform(75, 9, 1e6, 0, 4),
        Waveform(44, 44, 1e6, 0, 2, range(3, 20)),
    ],
    ids=["two runs", "no flank", "a comb", "odd", "all prefix"],
)
@pytest.mark.parametrize("quiet", [0, 2])
@pytest.mark.usefixtures("either_form")
def test_bursts_are_those_of_the_stock_blocks(waveform, quiet):
    rng, modulator, carriers = np.random.default_rng(0), Modulator(waveform), len(waveform.carriers)
    theta = rng.standard_normal((2, 2 * waveform.fft_len)).view(complex) / 10
    for count, cancellers in ((5, (np.array([1, waveform.bins[2]]), theta)), (1, None)):
        points = rng.standard_normal((count, 2 * carriers), np.float32).view(np.complex64)
        amplitudes = rng.uniform(0, 1, carriers)
        symbols = np.pad(waveform.spread(points * amplitudes), ((0, quiet), (0, 0)))
        if cancellers:
            symbols[:, cancellers[0]] = symbols @ theta.T
        burst = modulator.burst(points, amplitudes, cancellers, quiet)
        np.testing.assert_allclose(burst, stock(waveform, symbols), atol=2e-5)

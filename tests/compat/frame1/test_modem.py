import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.compat.frame1.qam import Modem
from gnuradio.crmoop.modem.adaptation.bits import load_bits, tolerable_z
from gnuradio.crmoop.modem.fec import coding


def test_the_code_is_gr_fecs():
    data = np.random.default_rng(0).bytes(40)
    scrambled = np.unpackbits(np.frombuffer(data, np.uint8)) ^ coding.noise_bits(7, 320)
    code = fec.cc_encoder_make(320, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(scrambled.tolist()), fec.encoder(code, 1, 1), sink)
    graph.run()
    assert coding.encode(data, 0, 7).tolist() == list(sink.data())


@pytest.mark.parametrize("rate", range(4))
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 999])
def test_every_rate_and_size_corrects_an_error(rate, size):
    data = np.random.default_rng(size).bytes(size)
    llr = 8.0 * coding.encode(data, rate, 3) - 4
    assert coding.capacity(len(llr), rate) == size
    llr[len(llr) // 2] *= -1
    assert coding.decode(coding.soft_bits(llr), size, rate, 3, ViterbiDecoder()) == data


@pytest.mark.parametrize("bits", range(1, 9))
def test_constellations_have_unit_power_and_gray_neighbours(bits):
    labels = np.arange(2**bits)[:, None] >> np.arange(bits) & 1
    modem = Modem(np.array([bits]))
    points = np.array([modem.modulate(label[None].astype(np.uint8))[0, 0] for label in labels])
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distance < distance.min() * 1.01)
    assert distance.min() > 0.1 and ((labels[first] != labels[second]).sum(axis=1) == 1).all()


@pytest.mark.parametrize("snr_db", [4, 14, 24])
def test_bit_loading_meets_its_packet_error_rate_and_no_more(snr_db):
    rng, viterbi, bad, total = np.random.default_rng(snr_db), ViterbiDecoder(), 0, 0
    for frame in range(40):
        snr = 10 ** (snr_db / 10) * rng.exponential(size=128)
        bits, rate = load_bits(snr, tolerable_z(0.03, 500))
        modem, snr = Modem(bits[bits > 0]), snr[bits > 0]
        rows = 150_000 // modem.width
        data = rng.bytes(coding.capacity(rows * modem.width, rate))
        points = modem.modulate(np.resize(coding.encode(data, rate, frame), (rows, modem.width)))
        points += (rng.standard_normal(points.shape) + 1j * rng.standard_normal(points.shape)) / np.sqrt(
            2 * snr
        )
        got = coding.decode(modem.demodulate(points, snr), len(data), rate, frame, viterbi)
        starts = range(0, len(data) - 499, 500)
        bad, total = (
            bad + sum(got[at : at + 500] != data[at : at + 500] for at in starts),
            total + len(starts),
        )
    assert 0.01 < bad / total < 0.06


def test_bits_run_from_off_to_256_qam():
    bits, _ = load_bits(np.logspace(-2, 4, 200), tolerable_z(0.005, 1000))
    assert set(bits.tolist()) == set(range(9)) and (np.diff(bits.astype(int)) >= 0).all()

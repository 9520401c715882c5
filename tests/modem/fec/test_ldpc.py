import math
import os
import subprocess
import sys

import numpy as np
import py3gpp
import pytest
from gnuradio.crmoop.jit import numba_wanted
from gnuradio.crmoop.modem.fec import ldpc
from gnuradio.crmoop.modem.fec.ldpc import rules
from numpy_forms import numpy_forms
from py3gpp.nrDLSCHInfo import getCBSInfo
from scipy.optimize import brentq
from scipy.special import logsumexp


@pytest.fixture
def fast():
    if not numba_wanted():
        pytest.skip("needs Numba")
    assert ldpc.is_fast()


def random_bits(code, blocks, rng):
    return rng.integers(0, 2, (blocks, code.info_bits), np.uint8)


def quantised(nats):
    return np.clip(np.rint(ldpc.LLR_PER_NAT * nats), -127, 127).astype(np.int8)


def certain(coded):
    return np.where(coded, 127, -127).astype(np.int8)


def through_qpsk(code, bits, eb_n0_db, rng):
    snr = 2 * code.rate * 10 ** (eb_n0_db / 10)
    sent = 2 * code.encode(bits).astype(np.float32) - 1
    return quantised(2 * (snr * sent + snr**0.5 * rng.standard_normal(sent.shape, np.float32)))


def error_rate(code, bits, llr):
    decoded, valid = code.decode(llr)
    return np.mean(~valid | (decoded != bits).any(axis=1))


# One size from each lifting set. py3gpp 0.6 takes the wrong set for graph 2 at Z = 64 and below.
@pytest.mark.parametrize(
    "graph, lifting, rate",
    [(1, z, r) for z, r in [(256, 0.3), (384, 0.1), (320, 0.26), (224, 0.33), (288, 0.2), (352, 0.3)]]
    + [(1, 208, 0.3), (1, 240, 0.3), (1, 384, 0.92), (1, 15, 0.75), (1, 26, 0.7)]
    + [(2, z, r) for z, r in [(128, 0.2), (384, 1 / 16), (80, 0.15), (112, 0.2), (72, 0.1), (88, 0.19)]]
    + [(2, 104, 0.2), (2, 120, 0.2), (2, 96, 0.66)],
)
@pytest.mark.parametrize("filler", [0, 13])
def test_the_encoder_agrees_with_py3gpp(graph, lifting, rate, filler):
    size = (22 if graph == 1 else 10) * lifting - filler
    code = ldpc.code(size, math.ceil(size / rate))
    assert (code.base_graph, code.lifting) == (graph, lifting)
    bits = random_bits(code, 1, np.random.default_rng(size))
    word = py3gpp.nrLDPCEncode(np.append(bits[0].astype(int), [-1] * filler)[:, None], graph, "thangaraj")
    assert np.array_equal(code.encode(bits)[0], py3gpp.nrRateMatchLDPC(word, code.coded_bits, 0, "BPSK", 1))


@pytest.mark.parametrize("rate", [0.1, 0.25, 0.26, 0.66, 0.68, 0.9])
def test_the_graph_and_lifting_size_agree_with_py3gpp(rate):
    largest = ldpc.max_info_bits(rate)
    assert largest == (3840 if rate <= 0.25 else ldpc.MAX_INFO_BITS)
    for size in [*range(24, 700), *range(704, largest + 1, 32), min(3841, largest)]:
        code = ldpc.code(size, math.ceil(size / rate))
        graph = py3gpp.nrDLSCHInfo(size - 16, code.rate)["BGN"]  # which adds a CRC of 16 bits
        assert (code.base_graph, code.lifting) == (graph, getCBSInfo(size, graph)["Zc"])


@pytest.mark.parametrize("rate", [1 / 16, 0.3, 0.67, 0.9, 0.92, 0.95])
def test_a_clean_block_of_any_size_decodes(fast, rate):
    rng = np.random.default_rng(0)
    for size in [*range(24, 340), *range(340, 8448, 97), 8448]:
        code = ldpc.code(size, math.ceil(size / rate))
        bits = random_bits(code, 1, rng)
        assert error_rate(code, bits, certain(code.encode(bits))) == 0, size


# NVIDIA's Sionna 1.2.1, tutorials/phy/Evolution_of_FEC.ipynb: QPSK in Gaussian noise, and 40 iterations of
# floating-point belief propagation. The last two numbers of each point are Eb/N0 in dB and block error rate.
@pytest.mark.parametrize(
    "size, coded, blocks, eb_n0_db, published",
    [(512, 1024, 1500, 1.2, 1.0285e-1), (512, 1024, 5000, 1.6, 1.0647e-2), (2048, 6156, 500, 0.2, 1.39e-1)],
)
def test_the_decoder_is_within_a_quarter_db_of_a_published_curve(
    fast, size, coded, blocks, eb_n0_db, published
):
    code, rng = ldpc.code(size, coded), np.random.default_rng(0)
    bits = random_bits(code, blocks, rng)
    assert published / 10 < error_rate(code, bits, through_qpsk(code, bits, eb_n0_db + 0.25, rng)) < published


@pytest.mark.parametrize(
    "size, coded, eb_n0_db",
    [(24, 27, 3), (90, 1400, 0), (500, 700, 2), (1500, 3100, 0.8), (4000, 4400, 3.7)]
    + [(250, 900, 0.4), (7500, 9600, 2.4)],
)
def test_numpy_and_numba_give_the_same_bits(fast, size, coded, eb_n0_db):
    code, rng = ldpc.code(size, coded), np.random.default_rng(0)
    bits = random_bits(code, 16, rng)
    llr = through_qpsk(code, bits, eb_n0_db, rng)
    llr[0], llr[1], llr[2] = 0, rng.integers(-128, 128, coded), certain(llr[2] > 0)
    compiled = code.encode(bits), *code._decode(llr)
    assert 0 < compiled[2][3:].mean() < 1
    with numpy_forms():
        plain = code.encode(bits), *code._decode(llr)
    for ours, theirs in zip(plain, compiled, strict=True):
        assert np.array_equal(ours, theirs)


def test_numba_can_be_forbidden():
    program = (
        "import sys, numpy as np; from gnuradio.crmoop.phy import ldpc; ldpc.warm_up();"
        "code = ldpc.code(40, 80); llr = code.encode(np.ones((1, 40), 'u1')).view('i1') * 40 - 20;"
        "print(ldpc.is_fast(), 'numba' in sys.modules, code.decode(llr)[0].sum())"
    )
    environment = {**os.environ, "CRMOOP_NO_NUMBA": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"False False 40\n"


def through_qam(coded, depth, information, rng):
    """Max-log ratios from one axis of Gray QAM with `depth` bits, at the SNR that gives `information`."""
    index = np.arange(1 << depth)
    labels = (index ^ index >> 1)[:, None] >> np.arange(depth) & 1

    def ratios(sent, noise, spacing, reduce):
        likelihood = -0.5 * ((sent - index[:, None]) * spacing + noise).astype(np.float32) ** 2
        return np.stack([reduce(likelihood[b == 1], 0) - reduce(likelihood[b == 0], 0) for b in labels.T], 1)

    def measured(spacing):
        noise, weights = np.polynomial.hermite_e.hermegauss(40)
        sent = index.repeat(len(noise))
        right = ratios(sent, np.tile(noise, len(index)), spacing, logsumexp) * (2 * labels[sent] - 1)
        lost = np.average(np.logaddexp(0, -right).mean(axis=1), weights=np.tile(weights, len(index)))
        return 1 - lost / math.log(2)

    places = rng.permutation(coded.size)
    sent = np.argsort(index ^ index >> 1)[coded.ravel()[places].reshape(-1, depth) @ (1 << np.arange(depth))]
    spacing = brentq(lambda spacing: measured(spacing) - information, 0.01, 10)
    llr = np.empty(coded.size, np.int8)
    llr[places] = quantised(ratios(sent, rng.standard_normal(len(sent)), spacing, np.max)).ravel()
    return llr.reshape(coded.shape)


@pytest.mark.parametrize(
    "size, coded, depth", [(900, 6000, 3), (1200, 2100, 1), (3000, 5001, 3), (6000, 7500, 5), (2700, 3000, 5)]
)
def test_needed_information_is_right_to_a_hundredth(fast, size, coded, depth):
    code, rng = ldpc.code(size, coded), np.random.default_rng(0)
    bits = random_bits(code, 300_000 // size, rng)
    needed = ldpc.needed_information(code.rate, size, 0.1)
    below, above = (
        error_rate(code, bits, through_qam(code.encode(bits), depth, needed + step, rng))
        for step in (-0.01, 0.01)
    )
    assert below > 0.1 > above


@pytest.mark.parametrize("rate", [1 / 16, 0.5, 0.92])
@pytest.mark.parametrize("size", [24, 8448])
def test_fewer_errors_need_more_information(rate, size):
    needed = [ldpc.needed_information(rate, size, errors) for errors in (0.9, 0.5, 0.1, 1e-3, 1e-9)]
    assert np.all(np.diff([0, *needed, 1]) > 0)


@pytest.mark.parametrize("size, coded", [(24, 384), (300, 400), (3000, 9000), (8448, 9183)])
def test_silence_and_noise_are_not_valid(size, coded):
    code, rng = ldpc.code(size, coded), np.random.default_rng(0)
    llr = np.zeros((4, coded), np.int8)
    llr[1, :8] = -127
    llr[2], llr[3] = rng.integers(-1, 2, coded), rng.integers(-128, 128, coded)
    assert not code.decode(llr)[1].any()
    assert error_rate(code, np.zeros((1, size)), np.full((1, coded), -128, np.int8)) == 0


def test_a_hopeless_block_is_given_up_early():
    code, rng = ldpc.code(8448, 11264), np.random.default_rng(0)
    _, valid, iterations = code._decode(through_qpsk(code, random_bits(code, 8, rng), 0, rng))
    assert not valid.any()
    assert iterations.mean() < rules.MAX_ITERATIONS / 2


@pytest.mark.parametrize("size, coded, wrong", [(8448, 11264, 30), (8448, 25344, 300), (1000, 16000, 800)])
def test_errors_among_saturated_ratios_are_mended(size, coded, wrong):
    code, rng = ldpc.code(size, coded), np.random.default_rng(0)
    bits = random_bits(code, 8, rng)
    llr = certain(code.encode(bits))
    llr[:, rng.choice(coded, wrong, replace=False)] *= -1
    assert error_rate(code, bits, llr) == 0


def test_every_repeat_is_heard():
    code, rng = ldpc.code(400, 6400), np.random.default_rng(0)
    bits = random_bits(code, 4, rng)
    llr = certain(code.encode(bits))
    llr[:, :5400] = 0
    llr[:, 5400:] //= 2
    assert error_rate(code, bits, llr) == 0


def test_views_and_empty_batches_work():
    code, rng = ldpc.code(200, 500), np.random.default_rng(0)
    bits = random_bits(code, 6, rng)
    llr = np.asfortranarray(certain(code.encode(np.asfortranarray(bits)[::2])).repeat(2, axis=1))[:, ::2]
    llr.flags.writeable = False
    assert error_rate(code, bits[::2], llr) == 0
    assert code.encode(bits[:0]).shape == (0, 500)
    assert [part.shape for part in code.decode(llr[:0])] == [(0, 200), (0,)]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ldpc.code(23, 100), "info_bits must be from 24 to 8448, not 23"),
        (lambda: ldpc.code(8449, 20000), "info_bits must be from 24 to 8448, not 8449"),
        (lambda: ldpc.code(100, 0), "coded_bits must be positive"),
        (lambda: ldpc.code(100, 104), "rate must be above 0 and at most 0.95"),
        (lambda: ldpc.code(100, 200).encode(np.zeros(100, np.uint8)), r"shape \(blocks, 100\)"),
        (lambda: ldpc.code(100, 200).decode(np.zeros((1, 199), np.int8)), r"shape \(blocks, 200\)"),
        (lambda: ldpc.code(100, 200).decode(np.zeros((1, 200))), "must be int8"),
        (lambda: ldpc.needed_information(math.nan, 100, 0.1), "rate must be above 0"),
        (lambda: ldpc.needed_information(0.5, 100, 0), "between 0 and 1"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()

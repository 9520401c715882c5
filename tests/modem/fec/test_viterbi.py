import numpy as np
import pytest
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.modem.fec import coding, viterbi


@pytest.mark.parametrize("size", [1, 63, 64, 1000])
@pytest.mark.parametrize("rate", range(4))
def test_a_clean_block_of_any_length_decodes(size, rate):
    data = np.random.default_rng(size).bytes(size)
    assert coding.decode(255 * coding.encode(data, rate, 5), size, rate, 5, viterbi.decode) == data


@pytest.mark.parametrize("rate, snr_db", [(0, 2.5), (3, 6.0)])
def test_it_makes_no_more_errors_than_gr_fec(rate, snr_db):
    rng, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    data = rng.bytes(20_000)
    sent = 2.0 * coding.encode(data, rate, 0) - 1
    soft = coding.soft_bits(2 * snr * (sent + rng.standard_normal(len(sent)) / snr**0.5))
    ours, theirs = (
        np.count_nonzero(np.frombuffer(coding.decode(soft, len(data), rate, 0, decoder), "u1") != list(data))
        for decoder in (viterbi.decode, ViterbiDecoder())
    )
    assert 0 < ours <= 1.1 * theirs

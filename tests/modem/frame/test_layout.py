import hashlib
import zlib

import numpy as np
import pytest
from array_link import WAVEFORM
from gnuradio.crmoop.modem.fec import viterbi
from gnuradio.crmoop.modem.fec.payload import Payload
from gnuradio.crmoop.modem.frame.header_words import Header, Table
from gnuradio.crmoop.modem.frame.layout import Layout, payload_bits


def test_a_header_comes_back_whole_and_any_flipped_bit_shows():
    rng = np.random.default_rng(0)
    table = Table(200, 5, rng.integers(0, 11, 99).astype(np.uint8), rng.integers(0, 32, 99).astype(np.uint8))
    header, back = Header(65535, 7, 255, 8191, 2, 255), Table.unpack(table.pack(), 99)
    assert Header.unpack(header.pack()) == header and (back.code, back.pilots) == (200, 5)
    assert np.array_equal([back.bits, back.levels], [table.bits, table.levels])
    for data, unpack in ((header.pack(), Header.unpack), (table.pack(), lambda data: Table.unpack(data, 99))):
        word = int.from_bytes(data, "big")
        assert not any(unpack((word ^ 1 << bit).to_bytes(len(data), "big")) for bit in range(8 * len(data)))


def test_a_table_of_rubbish_with_a_good_check_is_refused_or_within_bounds():
    rng = np.random.default_rng(0)
    for size in rng.integers(0, 40, 3000):
        body = rng.bytes(size)
        table = Table.unpack(body + zlib.crc32(body, 2).to_bytes(4, "big")[:2], 8)
        assert table is None or (len(table.bits) == len(table.levels) == 8 and table.bits.max() <= 10)


@pytest.mark.parametrize("table_len", range(20, 44))
def test_a_table_of_any_length_survives_a_notch_of_a_quarter_of_the_band(table_len):
    layout, data = Layout(WAVEFORM), np.random.default_rng(0).bytes(table_len)
    header = Header(0, 1, layout.least_header_symbols(1, table_len * 3 // 2, 0), table_len, 0, 1)
    snr = np.where(np.abs(np.arange(128) - 50) < 16, 0, 30)
    symbols = layout.known(header, data)[2 : 2 + header.header_symbols]
    assert layout.table_field(header).read(symbols * snr, snr, viterbi.decode) == data


@pytest.mark.parametrize("code", [0, 3, 16, 85, 236])
@pytest.mark.parametrize("coded_len", [700, 40_001])
def test_a_payload_comes_back_at_nearly_its_rate(code, coded_len):
    payload = Payload(code, coded_len)
    data = bytes(payload.size)
    coded = payload.encode(data, 7)
    assert len(coded) == coded_len and 0.4 < coded.mean() < 0.6
    assert payload.decode(coded.astype(np.int8) * 60 - 30, 7, viterbi.decode) == (data, False)
    assert 8 * payload.size > {0: 1 / 2, 3: 5 / 6}.get(code, code / 256) * coded_len * 0.995 - 16


def test_the_format_stays_as_it_is():
    """Recordings of it must decode. A change here needs a new format, beside this one."""
    table = Table(190, 2, (np.arange(128) // 12).astype(np.uint8), (np.arange(128) // 30).astype(np.uint8))
    cells = payload_bits(table, 30)
    payload = Payload(table.code, int(cells.sum()))
    known = Layout(WAVEFORM).known(Header(9, 1, 4, len(table.pack()), 1, 30), table.pack())
    parts = (
        np.rint(known.view(np.float32) * 20).astype(np.int8),
        cells,
        payload.encode(bytes(payload.size), 9),
    )
    assert hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16] == "bd4d5e1b3c76b049"

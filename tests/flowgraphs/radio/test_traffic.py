"""The receiver's bookkeeping."""

import io

import pytest
from gnuradio.crmoop.flowgraphs.radio.traffic import IncomingFile, PacketCount
from gnuradio.crmoop.mac.file_pieces import file_packets
from gnuradio.crmoop.simulation.traffic import numbered_packet


def test_gaps_restarts_and_strangers_are_told_apart():
    count = PacketCount()
    for number in (40, 41, 44, 0, 2):
        assert count.take(numbered_packet(number, 50))
    assert not count.take(bytes(50))
    assert (count.packets, count.missing, count.restarts, count.other) == (6, 3, 1, 1)


@pytest.mark.parametrize(("lost", "ended"), [(0, True), (2, True), (4, False)])
def test_a_lost_piece_is_reported(tmp_path, lost, ended):
    pieces = list(file_packets(io.BytesIO(bytes(range(200))), 50))
    with open(tmp_path / "out", "wb") as target:
        file = IncomingFile(target, 50)
        for piece in pieces[:lost] + pieces[lost + 1 :]:
            file.take(piece)
        assert file.has_ended == ended
        report = file.finish()
    assert report == {"bytes": 200, "missing_packets": 1, "missing_ranges": [(40 * lost, 40 * lost + 40)]}
    assert (tmp_path / "out").stat().st_size == 200

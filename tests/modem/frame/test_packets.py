import io

import numpy as np
import pytest
from gnuradio.crmoop.compat.frame1.header import Lead, pack_table, unpack_table
from gnuradio.crmoop.mac.file_pieces import FileAssembler, file_packets
from gnuradio.crmoop.modem.frame.packets import PacketQueue, Reassembler
from gnuradio.crmoop.simulation.traffic import DeliveryCheck


def frames_of(packets, rng):
    queue = PacketQueue(len(packets))
    assert all([queue.put(packet) for packet in packets])
    while queue:
        yield queue.fill(int(rng.choice([3, 4, 50, 5000])))
    assert queue.backlog == 0


def test_packets_of_any_size_cross_frames_of_any_size():
    rng, reassembler = np.random.default_rng(0), Reassembler()
    packets = [b"\0", bytes(4000), *(rng.bytes(size) for size in rng.integers(1, 4001, 200))]
    assert [got for frame in frames_of(packets, rng) for got in reassembler.take(frame)[0]] == packets


def test_lost_and_damaged_frames_never_make_a_wrong_packet():
    rng, reassembler, received = np.random.default_rng(1), Reassembler(), []
    packets = [rng.bytes(size) for size in rng.integers(1, 300, 5000)]
    for frame in map(bytearray, frames_of(packets, rng)):
        if rng.random() < 0.3:
            frame[rng.integers(len(frame))] ^= 1 << rng.integers(8)
        if rng.random() < 0.8:
            received += reassembler.take(bytes(frame))[0]
    assert 2000 < len(received) < 5000 and set(received) <= set(packets)


@pytest.mark.parametrize("size", [0, 4001])
def test_a_packet_of_the_wrong_size_is_refused(size):
    with pytest.raises(ValueError, match="1 to 4000"):
        PacketQueue(1).put(bytes(size))


def test_a_header_survives_whole_or_not_at_all():
    lead, bits = Lead(65535, 3, 2, 127, 8191, 255), np.random.default_rng(0).integers(0, 9, 300)
    assert Lead.unpack(lead.pack()) == lead
    assert unpack_table(pack_table(bits), 300).tolist() == bits.tolist()
    assert Lead.unpack(b"\1" + lead.pack()[1:]) is None
    assert unpack_table(pack_table(bits), 400) is None


def test_a_file_keeps_its_size_and_reports_its_holes():
    data, target = np.random.default_rng(0).bytes(950), io.BytesIO()
    assembler, packets = FileAssembler(target), list(file_packets(io.BytesIO(data), 110))
    for packet in packets[1:4] + packets[6:]:
        assembler.take(packet)
    assert assembler.finish() == [(0, 100), (400, 600)]
    assert target.getvalue() == bytes(100) + data[100:400] + bytes(200) + data[600:]


def test_only_bytes_that_were_sent_count_as_delivered():
    check = DeliveryCheck()
    list(check.watch(iter([b"one", b"two", b"three"])))
    for packet in (b"two", b"two", b"thre", b"three"):
        check.take(packet)
    assert (check.packets, check.bytes, check.wrong) == (2, 8, 2)

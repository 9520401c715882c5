"""Files each way, on a link that is two lists."""

import hashlib
import io

import numpy as np
import pytest
from gnuradio.crmoop.mac.file_exchange import FileExchange

ONE, OTHER = (np.random.default_rng(seed).bytes(1000 + seed) for seed in range(2))


def end(sends=None, receives=False):
    target = io.BytesIO(b"what was there before" * 100) if receives else None
    return FileExchange(None if sends is None else io.BytesIO(sends), target, 100), target


def carry(sender, receiver, most=1000, spoil=bytes):
    packets = []
    sender.offer(lambda packet: len(packets) < most and not packets.append(packet))
    for packet in packets:
        receiver.take(spoil(packet))


def settle(a, b):
    for _ in range(2):
        carry(a, b)
        carry(b, a)


@pytest.mark.parametrize("data", [ONE, b""])
def test_both_ends_learn_that_both_files_are_whole(data):
    (a, at_a), (b, at_b) = end(data, True), end(OTHER, True)
    carry(a, b)
    assert not a.is_settled and not a.finish()["sent_file"]["intact"]
    settle(a, b)
    assert a.is_settled and b.is_settled and (at_a.getvalue(), at_b.getvalue()) == (OTHER, data)
    assert all(file["intact"] for side in (a, b) for file in side.finish().values())
    assert b.finish()["received_file"]["sha256"] == hashlib.sha256(data).hexdigest()


def test_a_wrong_byte_that_passed_its_checksum_is_found_by_both():
    (a, _), (b, _) = end(ONE), end(receives=True)
    carry(a, b, spoil=lambda packet: packet.replace(ONE[500:504], bytes(4)))
    carry(b, a)
    assert (
        a.is_settled and not a.finish()["sent_file"]["intact"] and not b.finish()["received_file"]["intact"]
    )


def test_an_end_that_keeps_no_file_says_so():
    (a, _), (b, _) = end(ONE), end()
    carry(a, b, 2)
    carry(b, a)
    assert a.is_settled and a.finish()["sent_file"]["refused"] and not b.is_settled


def test_a_file_starts_again_when_either_end_restarts():
    (a, _), (b, _) = end(ONE), end(receives=True)
    carry(a, b, 5)
    b, target = end(receives=True)
    carry(a, b)  # the rest, and its hash, which is of no use alone
    assert not b.is_settled and target.getvalue().startswith(b"what was there")
    a.peer_restarted()
    carry(a, b, 8)
    a, _ = end(OTHER[:300])
    settle(a, b)
    assert target.getvalue() == OTHER[:300] and a.finish()["sent_file"]["intact"]


def test_a_file_too_large_for_the_disk_is_refused_and_the_old_one_kept(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    a, _ = end(ONE)
    with open(tmp_path / "old", "r+b") as target:
        b = FileExchange(None, target, 100)
        with pytest.MonkeyPatch.context() as patch, pytest.raises(ValueError, match="no room"):
            patch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 10}))
            carry(a, b)
    carry(b, a)
    assert a.finish()["sent_file"]["refused"] and (tmp_path / "old").read_bytes() == b"old"

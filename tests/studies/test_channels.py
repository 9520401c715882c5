import hashlib

from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.studies.channels import fingerprint

DEFAULTS = {
    "link.burst_cut": 0,
    "link.burst_gap": 0,
    "link.burst_turn": False,
    "transmitter.open_loop": False,
}
CHANGES = [
    ("link.burst_cut", 18),
    ("link.burst_gap", 18),
    ("link.burst_gap", [0, 18]),
    ("link.burst_turn", True),
    ("transmitter.open_loop", True),
]


def test_newer_keys_change_the_fingerprint_only_where_they_are_set():
    plain = load_scenario("neighbours", DEFAULTS)
    assert not any(key.partition(".")[2] in ascii(plain) for key in DEFAULTS)
    assert fingerprint(plain) == hashlib.sha256(ascii(plain).encode()).hexdigest()
    changed = {fingerprint(load_scenario("neighbours", dict([change]))) for change in CHANGES}
    assert len(changed - {fingerprint(plain)}) == len(CHANGES)


def test_the_detectors_newer_keys_change_the_fingerprint():
    plain = load_scenario("sensing")
    assert fingerprint(plain) == hashlib.sha256(ascii(plain).encode()).hexdigest()
    changes = ({}, {"sensing.window": "hann"}, {"sensing.learn_floor": True})
    assert len({fingerprint(load_scenario("sensing", change)) for change in changes}) == 3

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.messages import limits as limit_messages
from graphs import post

WAVEFORM = crmoop.Waveform(16, 4, 32e3, 900e6)
USERS = [crmoop.PrimaryUser("near", 4e-13, 100, 900.008e6, 4e3), crmoop.PrimaryUser("far", 1e-13, 140)]
TONE = 0.1 * np.exp(2j * np.pi * -4e3 / 32e3 * np.arange(10_000))  # three intervals and a little


@pytest.fixture
def probe(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return crmoop.link_probe(WAVEFORM, USERS, 10.0)


def outputs(probe, lengths=(1, 64, 64, 16, 16, 1, 1)):
    graph, sinks = gr.top_block(), [blocks.vector_sink_f(length) for length in lengths]
    graph.connect(blocks.vector_source_c(TONE), probe)
    for port, sink in enumerate(sinks):
        graph.connect((probe, port), sink)
    graph.run()
    assert probe.failure is None
    copies = [np.reshape(sink.data(), (3, 16, length)) for sink, length in zip(sinks, lengths, strict=True)]
    assert all((values == values[:, :1]).all() for values in copies)
    return [values[:, 0] for values in copies]


def test_each_output_is_in_its_units(probe):
    power = np.where(np.arange(16) == 3, 0, 0.01)
    bands = np.array([[*USERS[0].sampled_band(WAVEFORM), 4e-3], [-np.inf, np.inf, 10]])
    post(probe, "allocation", messages.pdu({"bands": bands}, power))
    post(probe, "loading", messages.pdu({}, np.full(16, 6.0)))
    for watts in (1e-13, 3e-13):
        post(probe, "measured", {"interference": {"near": watts, "far": 1e-14}})
    for _ in range(600):
        post(probe, "pdus", messages.packet(bytes(5)))
    goodput, spectrum, limits, dbm, bits, near, far = outputs(probe)

    assert goodput.sum() * 0.1 == pytest.approx(600 * 5 * 8)
    assert spectrum[-1].argmax() == 32 - 8
    assert (10 ** (spectrum[-1] / 10)).sum() / 4 == pytest.approx(100, rel=1e-3)  # milliwatts
    inside = abs(np.arange(64) - 48) <= 4
    np.testing.assert_allclose(limits[-1], np.where(inside, 10 * np.log10(4 / 2), -200), atol=1e-4)
    np.testing.assert_allclose(dbm[-1], np.where(power, 10, -200), atol=1e-4)
    assert np.array_equal(bits[-1], np.where(power, 6, 0))
    assert (near[0, 0], far[0, 0]) == pytest.approx((0.5, 0.1))


@pytest.mark.parametrize(
    ("mask", "below", "above"),
    [
        (crmoop.Mask.from_db("a", [(900e6, 30), (900e6, 13)], 4e3), 27, 10),
        # Under the tone's 20 dBm, and then under a floor of 0 dBm.
        (crmoop.Mask.from_db("a", [(900e6, 0), (900e6, -7)], 4e3, True), 17, 10),
        (
            crmoop.Mask.from_db("a", [(900e6, np.inf), (900e6, -70)], 4e3, True, (899e6, 900e6), floor=1e-3),
            -200,
            -3,
        ),
    ],
)
def test_masks_are_drawn_with_the_limits(probe, mask, below, above):
    meta = {
        "bands": np.array([[*USERS[0].sampled_band(WAVEFORM), 2e-4]]),
        "mask_points": limit_messages.masks([mask.sampled(WAVEFORM)]),
    }
    post(probe, "allocation", messages.pdu(meta, np.zeros(16)))
    limits = outputs(probe, (1, 64, 64))[2][-1]
    assert limits[[0, 31, 33, 48, 63]] == pytest.approx([below, below, above, -10, above], abs=0.05)


def test_bad_messages_are_dropped_and_later_outputs_may_stay_open(probe):
    for port in ("allocation", "loading", "measured", "pdus"):
        post(probe, port, pmt.from_long(7))
    post(probe, "measured", {"interference": {"near": float("nan")}})
    (goodput,) = outputs(probe, [1])
    assert goodput.tolist() == [[0]] * 3 and probe.dropped == 5


def test_users_may_change_but_not_their_number(probe):
    gone = crmoop.PrimaryUser("far", 0, 140, on_air=[])
    probe.set_primary_users([crmoop.PrimaryUser("near", 1e-12, 100), gone])
    post(probe, "measured", {"interference": {"near": 1e-13, "far": 1e-13}})
    assert [output[0, 0] for output in outputs(probe)[-2:]] == pytest.approx([0.1, 0])
    with pytest.raises(ValueError, match="outputs for 2 primary users"):
        probe.set_primary_users(USERS[:1])

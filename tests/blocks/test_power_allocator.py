import json
import threading

import numpy as np
import pmt
import pytest
from array_link import WAVEFORM
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from graphs import Probe, post, read_pdu, running, wait_for

NOISE = 1e-15
TV = crmoop.PrimaryUser("tv", 1e-13, 90, 900.79e6, 312.5e3)
MIC = {"name": "mic", "limit": 1e-13, "path_loss_db": 90, "center_freq": 900.2e6, "bandwidth": 1e5}
CHANNEL = (7e-6 * np.exp(np.sin(np.arange(256) / 9) + 1j * np.arange(256))).astype(np.complex64)


def allocator(alpha=0.1, **options):
    graph = gr.top_block()
    block = crmoop.power_allocator(
        WAVEFORM, 1.0, alpha, **{"primary_users": [TV], "noise_power": NOISE} | options
    )
    return graph, block, Probe(graph, block, "allocation", read_pdu)


def answer(block, probe, port, message):
    """The next allocation that is no renewal."""
    seq = probe.seen[-1]["seq"] if probe.seen else -1
    post(block, port, message)
    return probe.wait(lambda a: a["seq"] > seq)


def is_silent(allocation):
    return not allocation["vector"].any()


def test_an_estimate_gives_the_solvers_answer_in_the_documented_units():
    graph, block, probe = allocator(0.3)
    noise = NOISE * np.linspace(1, 5, 256)
    with running(graph):
        first = probe.wait(lambda a: a["seq"] == 0)
        bare = answer(block, probe, "csi", pmt.init_c32vector(256, CHANNEL))
        with_noise = answer(
            block, probe, "csi", pmt.cons(pmt.to_pmt({"noise_power": noise}), pmt.to_pmt(CHANNEL))
        )
    assert np.flatnonzero(first["vector"]).tolist() == WAVEFORM.bins.tolist()
    row = TV.coupling * crmoop.leakage(WAVEFORM, TV.center_freq, TV.bandwidth)[WAVEFORM.bins]
    for allocation, sigma in ((bare, NOISE), (with_noise, noise)):
        gamma = (np.abs(CHANNEL.astype(complex)) ** 2 / sigma)[WAVEFORM.bins]
        limits = [TV.limit * 10**-0.05, 1]
        best = crmoop.solve(
            gamma, 0.3, [row, np.ones(128)], limits, rate_scale=np.log2(1 + gamma / 128).sum()
        )
        assert allocation["vector"] == pytest.approx(WAVEFORM.spread(best.power), rel=1e-4, abs=1e-9)
        assert (allocation["rate"], allocation["total_power"]) == pytest.approx(
            (best.rate, best.power.sum()), 1e-5
        )
        assert allocation["interference"]["tv"] / (row @ best.power) == pytest.approx(1, rel=1e-4)


def test_of_a_backlog_of_estimates_the_newest_is_answered():
    graph, block, probe = allocator(0)
    widths = 80 + np.arange(6)
    for width in widths:
        post(block, "csi", messages.csi(CHANNEL * (np.arange(256) < width)))
    with running(graph):
        first = probe.wait(lambda a: True)
    assert first["seq"] == 0 and np.flatnonzero(first["vector"])[-1] == widths[-1] - 1
    assert block.superseded == len(widths) - 1


def test_a_notch_opens_follows_a_retune_and_closes():
    graph, block, probe = allocator(0)
    with running(graph):
        probe.wait(lambda a: True)
        opened = answer(block, probe, "pu", MIC)["vector"]
        moved = answer(block, probe, "cmd", pmt.cons(pmt.intern("freq"), pmt.from_double(900.4e6)))["vector"]
        closed = answer(block, probe, "pu", {"name": "mic", "active": False})
    assert opened[128 + 20] < 1e-3 * opened[128 - 20] and moved[128 - 20] < 1e-3 * moved[128 - 60]
    assert closed["vector"][128 - 20] > 1e-3 and list(closed["interference"]) == ["tv"]


@pytest.mark.parametrize("options", [{}, {"floor": 1e-5}, {"policy": "uniform"}])
def test_an_alpha_of_one_sounds_with_nothing_until_it_changes(options):
    graph, block, probe = allocator(1, **options)
    with running(graph):
        probe.wait(lambda a: True)
        assert not answer(block, probe, "csi", messages.csi(CHANNEL))["sounding"].any()
        assert answer(block, probe, "cmd", {"alpha": 0.5})["sounding"].any()


def test_the_goal_changes_live():
    graph, block, probe = allocator(0)
    with running(graph):
        probe.wait(lambda a: True)
        most = answer(block, probe, "csi", messages.csi(CHANNEL))
        halved = answer(block, probe, "cmd", {"max_power": 0.5})
        target = answer(block, probe, "cmd", {"target_rate": 4e6})
        same = answer(block, probe, "cmd", {"alpha": target["alpha"]})
        beyond = answer(block, probe, "cmd", {"target_rate": 4e9})
        efficient = answer(block, probe, "cmd", {"circuit_power": 0.1})
        block.set_alpha(1)
        probe.wait(is_silent)
    assert (most["total_power"], halved["total_power"]) == pytest.approx((1, 0.5))
    assert target["rate"] / WAVEFORM.symbol_time == pytest.approx(4e6) and target["target_met"]
    assert same["vector"] == pytest.approx(target["vector"], abs=1e-8)
    assert beyond["rate"] == pytest.approx(halved["rate"]) and not beyond["target_met"]
    per_joule = [a["rate"] / (a["total_power"] + 0.1) for a in (efficient, target, halved)]
    assert per_joule[0] > max(per_joule[1:])


@pytest.mark.parametrize(
    "options, cause, cure, reason",
    [
        ({}, {"name": "tv", "valid_for": 0.05}, {"name": "tv", "valid_for": 1e3}, "lapsed"),
        ({}, {"name": "tv", "limit": float("nan")}, {"name": "tv", "limit": 1e-13}, "not understood"),
        (
            {},
            pmt.list_add(pmt.to_pmt({"name": "tv"}), pmt.PMT_T),
            {"name": "tv", "limit": 1e-13},
            "not understood",
        ),
        ({}, {"limit": 1e-14}, {"name": "tv", "limit": 1e-14}, "no 'name'"),
        ({}, pmt.to_pmt([MIC]), {"name": "(unnamed)", "active": False}, "no 'name'"),
        ({}, pmt.to_pmt({"user": MIC}), {"name": "(unnamed)", "active": False}, "no 'name'"),
        ({}, messages.packet(json.dumps(MIC).encode()), {"name": "(unnamed)", "active": False}, "no 'name'"),
        ({}, {"name": "new", "limit": 1e-13}, {"name": "new", "active": False}, "path_loss_db is missing"),
        ({}, {"name": "tv", "limit": 0.0}, {"name": "tv", "limit": 1e-13}, "cannot be met"),
        ({"floor": 1e-4}, MIC, {"name": "mic", "limit": 1e-9}, "floor"),
        ({"wait_for_pu": True, "primary_users": []}, "nonsense", MIC, "no primary-user information"),
    ],
)
def test_it_is_silent_when_unsure_says_why_once_and_resumes(options, cause, cure, reason, caplog):
    graph, block, probe = allocator(**options)
    with running(graph):
        probe.wait(lambda a: True)
        post(block, "pu", cause)
        assert reason in probe.wait(is_silent)["silent"]
        for _ in range(3):
            still = answer(block, probe, "csi", messages.csi(CHANNEL))
            assert is_silent(still) and not still["sounding"].any()
        assert not is_silent(answer(block, probe, "pu", cure))
    assert sum("silent:" in record.message and reason in record.message for record in caplog.records) == 1


def test_a_stale_estimate_gives_way_to_the_flat_allocation():
    graph, block, probe = allocator(csi_timeout=5, external_clock=True)
    with running(graph):
        flat = answer(block, probe, "clock", {"time": 0.0})["vector"]
        post(block, "csi", messages.csi(CHANNEL * (np.arange(256) < 100)))
        fresh, still, stale = (answer(block, probe, "clock", {"time": t})["vector"] for t in (0.0, 4.9, 5.0))
    assert not fresh[100:].any() and not still[100:].any() and stale == pytest.approx(flat)


def test_an_estimate_goes_stale_on_the_wall_clock_too():
    graph, block, probe = allocator(csi_timeout=0.05)
    with running(graph):
        flat = probe.wait(lambda a: True)["vector"]
        post(block, "csi", messages.csi(CHANNEL * (np.arange(256) < 100)))
        probe.wait(lambda a: a["seq"] and np.allclose(a["vector"], flat))


def test_a_heartbeat_repeats_the_allocation():
    graph, _, probe = allocator(heartbeat=0.01)
    with running(graph):
        assert probe.wait(lambda a: a["seq"] >= 5)["vector"].tolist() == probe.seen[0]["vector"].tolist()


def test_an_allocation_is_renewed_under_its_own_number():
    graph, _, probe = allocator()
    with running(graph):
        wait_for(lambda: len(probe.seen) >= 3)
    assert {a["seq"] for a in probe.seen} == {0} and all(0 <= a["valid_for"] <= 0.5 for a in probe.seen)


def test_users_that_were_announced_before_the_start_are_in_the_first_allocation():
    graph, block, probe = allocator()
    post(block, "pu", MIC)
    with running(graph):
        probe.wait(lambda a: True)
    assert "mic" in probe.seen[0]["interference"]


def test_in_a_flood_the_newest_estimate_wins_no_user_is_lost_and_it_stops_meanwhile():
    graph, block, probe = allocator(0)
    stream = blocks.null_source(8), blocks.throttle(8, 1e6), blocks.null_sink(8)
    graph.connect(*stream)
    flooding, estimate, sent = threading.Event(), messages.csi(CHANNEL), [0]

    def flood():
        while flooding.is_set() and sent[0] < 20_000_000:
            block.to_basic_block()._post(messages.symbol("csi"), estimate)
            sent[0] += 1

    for phase in ("users", "stop"):
        flooding.set()
        thread = threading.Thread(target=flood)
        graph.start()
        thread.start()
        try:
            wait_for(lambda target=sent[0] + 50_000: sent[0] > target)
            if phase == "users":
                for number in range(20):
                    post(block, "pu", MIC | {"name": f"user {number}"})
                probe.wait(lambda a: len(a["interference"]) == 21)
                assert thread.is_alive() and block.superseded > 10 * len(probe.seen)
                flooding.clear()
                thread.join()
                post(block, "csi", messages.csi(CHANNEL * (np.arange(256) < 100)))
                probe.wait(lambda a: not a["vector"][100:].any())
        finally:
            graph.stop()
            graph.wait()
            was_flooding = thread.is_alive()
            flooding.clear()
            thread.join()
    assert was_flooding

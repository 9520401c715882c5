"""Masks and cancellers on the blocks' ports, and new limits during a slow solve."""

import threading
from dataclasses import replace

import numpy as np
import pmt
import pytest
from array_link import WAVEFORM
from emission import emitted
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.allocation.allocation import Allocation
from gnuradio.crmoop.allocation.allocator import Allocator
from gnuradio.crmoop.blocks import messages
from graphs import Probe, post, read_pdu, running, wait_for
from plain_fft import db_over_mask

POINTS = [(900.3e6, 0.05), (900.3e6, 1e-6)]
LICENCE = crmoop.Mask("licence", POINTS, 1e5)
MESSAGE = {"name": "licence", "points": np.array(POINTS), "resolution": 1e5}
MIC = {"name": "mic", "limit": 1e-6, "path_loss_db": 0, "center_freq": 900.2e6, "bandwidth": 1e5}
CHANNEL = messages.csi(np.ones(256))


def allocator(**options):
    graph, block = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0, 0, noise_power=1e-5, **options)
    return graph, block, Probe(graph, block, "allocation", read_pdu)


def worst_db(message, waveform=WAVEFORM):
    samples = emitted(Allocation(np.array(message["vector"])), waveform, rows=800)
    return db_over_mask(samples, waveform, LICENCE)[1].max()


def test_a_mask_comes_on_its_port_follows_a_retune_and_goes():
    graph, block, probe = allocator()
    with running(graph):
        assert worst_db(probe.wait(lambda a: True)) > 30
        post(block, "mask", MESSAGE)
        inside = probe.wait(lambda a: "masks" in a)
        post(block, "cmd", {"freq": 900.2e6})
        moved = probe.wait(lambda a: "masks" in a and a["vector"][128 + 20] < 1e-5)
        post(block, "mask", {"name": "licence", "active": False})
        probe.wait(lambda a: "mask_points" not in a and a["total_power"] > 0.99)
    assert -1.5 < worst_db(inside) < 0 and -1.5 < worst_db(moved, replace(WAVEFORM, center_freq=900.2e6)) < 0
    assert inside["masks"]["licence"]["worst_db"] == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (MESSAGE | {"valid_for": 0.05}, "the mask 'licence' has lapsed"),
        (MESSAGE | {"resolution": -1}, "the mask 'licence' was not understood: resolution"),
        (pmt.from_long(3), "has no 'name'"),
    ],
)
def test_a_bad_or_lapsed_mask_means_silence(message, why):
    graph, block, probe = allocator(masks=[LICENCE])
    with running(graph):
        post(block, "mask", message)
        assert not probe.wait(lambda a: why in a.get("silent", ""))["vector"].any()
        post(block, "mask", MESSAGE | {"valid_for": 1e6})
        post(block, "mask", {"name": "(unnamed)", "active": False})
        assert probe.wait(lambda a: "silent" not in a)["vector"].any()


def test_the_setter_replaces_the_masks_of_a_running_allocator():
    graph, block, probe = allocator(masks=[crmoop.Mask("old", [(900e6, 1e-3)], 1e5)])
    with running(graph):
        probe.wait(lambda a: "old" in a.get("masks", ()))
        block.set_masks([LICENCE])
        assert -1.5 < worst_db(probe.wait(lambda a: list(a.get("masks", ())) == ["licence"])) < 0


def test_the_monitor_finds_a_masks_fullest_window_over_the_time_on_the_air():
    tone = 0.01 * np.exp(2j * np.pi * 0.2 * np.arange(250_000)) * (np.arange(250_000) % 25_000 < 12_500)
    graph, monitor = gr.top_block(), crmoop.leakage_monitor(WAVEFORM, full_scale_power=2.0, masks=[LICENCE])
    graph.connect(blocks.vector_source_c(tone.tolist(), True), monitor)
    probe = Probe(graph, monitor, "measured", pmt.to_python)
    with running(graph):
        nearest = probe.wait(lambda report: report["stop"] > 0.3)["masks"]["licence"]
        post(monitor, "mask", {"name": "other", "points": np.array([900e6, 2e-3]), "resolution": 1e5})
        other = probe.wait(lambda report: report["masks"].get("other", {}).get("worst_db", -99) > -11)
    assert nearest["worst_db"] == pytest.approx(23.0, abs=0.1) and abs(nearest["at_hz"] - 900.5e6) < 5e4
    assert len(other["masks"]) == 2


@pytest.mark.parametrize(
    "fault",
    [{"theta": np.ones(7)}, {"cancelling": np.array([999.0])}, {"theta": np.full(512, np.nan)}],
    ids=["short", "outside", "nan"],
)
def test_the_scaler_refuses_cancellers_that_it_cannot_apply(fault):
    graph, scaler = gr.top_block(), crmoop.subcarrier_scaler(256)
    sink = blocks.probe_signal_vc(256)
    graph.connect(blocks.vector_source_c([1] * 256, True, 256), scaler, sink)
    theta = np.zeros(256, complex)
    theta[[0, 1]] = 1j, 2
    meta = {"cancelling": np.array([3.0]), "theta": theta.view(float)}
    with running(graph):
        post(scaler, "allocation", messages.pdu(meta | fault, np.ones(256)))
        wait_for(lambda: scaler.dropped)
        assert not np.any(sink.level())
        post(scaler, "allocation", messages.pdu(meta, np.full(256, 0.25)))
        wait_for(lambda: sink.level()[131] == 1 + 0.5j)


def test_on_the_wall_clock_cancellers_follow_the_plain_allocation_unasked():
    graph, block, probe = allocator(cancellation=True)
    with running(graph):
        post(block, "pu", MIC)
        cancelled = probe.wait(lambda a: "theta" in a)
    plain = next(a for a in probe.seen if (a["interference"] or {}).get("mic"))
    assert "theta" not in plain and cancelled["rate"] > 1.03 * plain["rate"]
    assert not cancelled["sounding"][cancelled["cancelling"].astype(int) + 128].any()


@pytest.fixture
def stuck(monkeypatch):
    """An allocator with many users. Its solver does not return while `release` is clear."""
    users = [crmoop.PrimaryUser(str(n), 1e-3, 0, 899.4e6 + 5e3 * n, 5e3) for n in range(140)]
    graph, block, probe = allocator(primary_users=users)
    solving, release, plan = threading.Event(), threading.Event(), Allocator.allocate

    def slow(*given):
        solving.set()
        release.wait(60)
        return plan(*given)

    with running(graph):
        before = probe.wait(lambda a: True)
        monkeypatch.setattr(Allocator, "allocate", slow)
        post(block, "csi", CHANNEL)
        assert solving.wait(60)
        yield block, probe, before, release
        release.set()


def test_during_a_slow_solve_a_lower_limit_scales_the_allocation_down(stuck):
    block, probe, before, release = stuck
    post(block, "pu", {"name": "7", "limit": 1e-3})
    post(block, "pu", {"name": "8", "limit": 2.5e-4})
    held = probe.wait(lambda a: a["seq"] > before["seq"])
    assert held["vector"] == pytest.approx(before["vector"] / 4) and held["bands"][3 * 8 + 2] <= 2.5e-4
    release.set()
    probe.wait(lambda a: a["total_power"] > 0.9 * before["total_power"])
    assert max(a["interference"]["8"] for a in probe.seen if a["seq"] >= held["seq"]) < 2.5e-4


@pytest.mark.parametrize(
    "change",
    [
        lambda block: post(block, "pu", MIC),
        lambda block: post(block, "pu", {"name": "7", "limt": 0}),
        lambda block: post(block, "mask", MESSAGE),
        lambda block: post(block, "cmd", {"freq": 901e6}),
        lambda block: block.set_masks([LICENCE]),
    ],
    ids=["user", "misread", "mask", "retune", "setter"],
)
def test_during_a_slow_solve_a_new_band_means_silence_until_it_is_solved_for(stuck, change):
    block, probe, before, release = stuck
    change(block)
    held = probe.wait(lambda a: a["seq"] > before["seq"])
    assert not held["vector"].any() and not held["sounding"].any()
    release.set()
    post(block, "pu", {"name": "7", "limit": 1e-3})
    probe.wait(lambda a: a["vector"].any())
    first = next(a for a in probe.seen if a["seq"] > held["seq"] and a["vector"].any())
    assert "masks" in first or not np.array_equal(first["bands"], before["bands"]) or block.dropped

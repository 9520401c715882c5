"""A source of limits that dies, stalls or is cut off means silence, with default arguments."""

import math
import sys
import threading
import time

import numpy as np
import pytest
from gnuradio import blocks, crmoop, gr, pdu
from gnuradio.crmoop.blocks import messages
from graphs import Feeder, Probe, post, read_pdu, running, wait_for
from promise.test_stock_neighbours import FIELDS, MIC, RATE, WAVEFORM, Transmitter, home  # noqa: F401

LAPSED = "stopped renewing its lease"


def wired(source):
    ours = Transmitter("adaptive")
    ours.graph.msg_connect(source, "pu", ours.allocator, "pu")
    return ours


def is_sending_within_the_limit(ours):
    wait_for(lambda: not ours.gate.silent and "mic" in ours.allocator.allocation.interference)
    return -20 < ours.over().max() <= 0


@pytest.mark.parametrize("way_out", [lambda: {}["mic"], lambda: sys.exit("unforeseen"), lambda: None])
def test_a_hook_that_fails_means_silence_until_it_works(way_out):
    source = crmoop.pu_source()
    source.adjust = lambda user: way_out()
    ours = wired(source)
    with running(ours.graph):
        wait_for(lambda: np.any(ours.sink.data()))
        source.set_primary_users([MIC])
        assert ours.is_silent("it failed with") and source.failure is not None
        source.adjust = None
        assert is_sending_within_the_limit(ours) and source.failure is None


@pytest.mark.parametrize("users", [[], [crmoop.PrimaryUser("far", 1.0, 100)]], ids=["nobody", "somebody"])
def test_a_source_that_stalls_means_silence_until_it_goes_on(users):
    source, go = crmoop.pu_source(users), threading.Event()
    ours = wired(source)
    with running(ours.graph):
        wait_for(lambda: np.any(ours.sink.data()))
        source.adjust = lambda user: go.wait(60) and user
        source.set_primary_users([*users, MIC])
        try:
            assert ours.is_silent(LAPSED)
        finally:
            go.set()
        assert is_sending_within_the_limit(ours)


def test_a_source_that_is_cut_off_means_silence_until_it_is_dismissed():
    source, ours = crmoop.pu_source([MIC]), Transmitter("stock")
    wire = Probe(ours.graph, source, "pu", Feeder(ours.graph, ours.allocator, "pu").send)
    with running(ours.graph):
        assert is_sending_within_the_limit(ours)
        wire._read = id
        assert ours.is_silent(LAPSED)
        post(ours.allocator, "pu", {"name": source.lease_holder, "lease": math.inf})
        assert is_sending_within_the_limit(ours)


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_source_that_is_unplugged_means_silence_unless_another_takes_its_place(is_replaced):
    old, new = crmoop.pu_source([MIC]), crmoop.pu_source()
    ours = wired(old)
    with running(ours.graph):
        assert is_sending_within_the_limit(ours)
        ours.graph.lock()
        ours.graph.msg_disconnect(old, "pu", ours.allocator, "pu")
        if is_replaced:
            ours.graph.msg_connect(new, "pu", ours.allocator, "pu")
        ours.graph.unlock()
        if is_replaced:
            ours.next_samples(6)  # a second and a half on the wall clock
            assert old.lease_holder not in ours.allocator.silent and is_sending_within_the_limit(ours)
        else:
            assert ours.is_silent(LAPSED)


def test_a_new_source_does_not_excuse_one_that_is_still_wired_and_slow_to_start(monkeypatch):
    stalled = crmoop.pu_source([MIC], external_clock=True)  # which gets no tick
    ours, new = wired(stalled), crmoop.pu_source()
    with running(ours.graph):
        assert ours.is_silent(LAPSED)
        ours.graph.lock()
        ours.graph.msg_connect(new, "pu", ours.allocator, "pu")
        monkeypatch.setattr(ours.allocator, "senders", lambda: [new])
        ours.graph.unlock()
        assert ours.is_silent(stalled.lease_holder) and not ours.next_samples().any()


def test_users_that_expire_mean_silence():
    ours = wired(crmoop.pu_source([MIC], valid_until=time.time() + 0.5))
    with running(ours.graph):
        assert ours.is_silent("have expired")


@pytest.mark.parametrize("has_had_samples", [False, True])
def test_a_detector_with_no_samples_means_silence_until_they_come(has_had_samples):
    detector = crmoop.energy_detector(WAVEFORM, [MIC], noise_power=1.0)
    ours, antenna = wired(detector), pdu.pdu_to_tagged_stream(gr.types.complex_t, "len")
    ours.graph.connect(antenna, detector)

    def hears_nobody():
        post(antenna, "pdus", messages.pdu({}, np.full(1024, 1e-3, np.complex64)))
        return not ours.allocator.silent and "mic" in ours.allocator._in_force.users.withdrawn

    with running(ours.graph):
        if has_had_samples:
            wait_for(hears_nobody)
        assert ours.is_silent(LAPSED) and "energy_detector" in ours.gate.silent
        wait_for(hears_nobody)


def test_a_detector_that_never_gets_a_pause_means_silence():
    detector = crmoop.energy_detector(WAVEFORM, [MIC], noise_power=1.0, own_signal=True)
    ours, steady = wired(detector), blocks.throttle(8, RATE)
    ours.graph.connect(blocks.vector_source_c([1.0], True), steady, (detector, 0))
    ours.graph.connect(steady, (detector, 1))
    with running(ours.graph):
        assert ours.is_silent(LAPSED)


class AirTime:
    """An allocator on an external clock."""

    def __init__(self):
        self.graph, self.allocator = (
            gr.top_block(),
            crmoop.power_allocator(WAVEFORM, 1.0, external_clock=True),
        )
        self.allocations = Probe(self.graph, self.allocator, "allocation", read_pdu)

    def silence_at(self, now, first=None):
        post(first or self.allocator, "clock", {"time": now})
        return self.allocations.wait(lambda allocation: allocation["time"] == now).get("silent", "")


def test_in_air_time_a_lease_goes_by_the_ticks_however_far_apart():
    run, source = AirTime(), crmoop.pu_source([MIC], external_clock=True)
    run.graph.msg_connect(source, "pu", run.allocator, "pu")
    run.graph.msg_connect(source, "tick", run.allocator, "clock")
    with running(run.graph):
        assert not any(run.silence_at(now, source) for now in (0.0, 0.1, 50.0))
        assert not run.silence_at(50.9)
        assert LAPSED in run.silence_at(51.1)
        assert not run.silence_at(52.0, source)


def test_a_message_that_is_posted_by_hand_needs_no_lease():
    run = AirTime()
    with running(run.graph):
        post(run.allocator, "pu", FIELDS)
        assert not run.silence_at(0.0) and not run.silence_at(1e6)
        assert "mic" in run.allocator.allocation.interference


def test_a_users_message_with_a_lease_and_no_holder_is_not_understood():
    run = AirTime()
    with running(run.graph):
        post(run.allocator, "pu", FIELDS | {"lease": 1.0})
        assert "holder must be text" in run.silence_at(0.0)

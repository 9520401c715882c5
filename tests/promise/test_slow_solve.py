"""New limits while a solve does not end, judged by the samples."""

import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace

import pytest
from gnuradio import crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.loading.planner import Planner
from graphs import Probe, post, read_pdu, running, wait_for
from plain_fft import binds
from promise.test_stock_neighbours import CENTRE, FIELDS, MIC, WAVEFORM, Transmitter, both, home  # noqa: F401

ALLOCATOR = import_module("gnuradio.crmoop.blocks.power_allocator")
CROWD = [crmoop.PrimaryUser(f"user {n}", 1.0, 100) for n in range(40)]


@pytest.fixture(autouse=True)
def no_lapse(monkeypatch):
    """Or a slow machine would pass by falling silent."""
    monkeypatch.setattr(ALLOCATOR, "_VALID_FOR", 600.0)


@contextmanager
def slow_solves():
    """Gives one semaphore that counts the solves begun, and one that lets each end."""
    begun, may_end, plan = threading.Semaphore(0), threading.Semaphore(0), Planner.plan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Planner, "plan", lambda *given: begun.release() or (may_end.acquire(timeout=60) and plan(*given))
        )
        try:
            yield begun, may_end
        finally:
            may_end.release(1000)


@contextmanager
def busy_allocator(users=(MIC,), valid_for=None, **options):
    """An allocator in mid-solve for a new goal, and its messages."""
    graph, allocator = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0, 0.0, users, **options)
    seen = Probe(graph, allocator, "allocation", read_pdu)
    with running(graph):
        for user in users:
            post(allocator, "pu", messages.user(user, **({"valid_for": valid_for} if valid_for else {})))
        post(allocator, "cmd", {"alpha": 0.001})
        seen.wait(lambda last: last["alpha"] == 0.001 and "stopgap" not in last)
        seen.seen.clear()
        with slow_solves() as (begun, may_end):
            post(allocator, "cmd", {"alpha": 0.0})
            assert begun.acquire(timeout=60)
            yield allocator, seen, may_end
        seen.wait(lambda last: "stopgap" not in last and last["alpha"] == 0)


@both
def test_a_new_limit_and_then_a_tighter_one_hold_before_the_solve_ends(kind):
    ours, tighter = Transmitter(kind), replace(MIC, limit=MIC.limit / 10)
    seen = Probe(ours.graph, ours.allocator, "allocation", read_pdu)
    with running(ours.graph):
        assert ours.over().max() > 10
        with slow_solves():
            post(ours.allocator, "pu", FIELDS)
            share = seen.wait(lambda last: "stopgap" in last)["stopgap"]
            assert -30 < ours.over().max() <= 0
            post(ours.allocator, "pu", {"name": "mic", "limit": tighter.limit})
            seen.wait(lambda last: last["stopgap"] == pytest.approx(share / 10))
            assert ours.over(tighter).max() <= 0
        seen.wait(lambda last: "stopgap" not in last)
        levels = ours.over(tighter)
        assert binds(levels) if kind == "stock" else levels.max() <= 0


def test_a_slow_solves_answer_does_not_undo_what_came_meanwhile():
    with busy_allocator() as (allocator, seen, may_end):
        post(allocator, "pu", {"name": "mic", "limit": MIC.limit / 4})
        seen.wait(lambda last: "stopgap" in last)
        seen.seen.clear()
        may_end.release()
        seen.wait(lambda last: last["alpha"] == 0)
        assert [message["stopgap"] for message in seen.seen] == pytest.approx([0.25] * len(seen.seen))


@pytest.mark.parametrize(
    "port, batch, why",
    [
        ("cmd", [{"freq": CENTRE + 1e3}], "being computed"),
        ("pu", [{"name": "mic", "limt": 0.0}], "not understood"),
        ("pu", [messages.user(user) for user in CROWD], "being computed"),
    ],
)
def test_what_no_share_answers_means_silence(port, batch, why):
    with busy_allocator() as (allocator, seen, _):
        for message in batch:
            post(allocator, port, message)
        assert not seen.wait(lambda last: why in last.get("silent", ""))["vector"].any()
        wait_for(lambda: why in allocator.silent)


def test_a_new_band_behind_an_amplifier_means_silence():
    with busy_allocator((), amplifier=crmoop.Amplifier(16.0)) as (allocator, seen, _):
        post(allocator, "pu", FIELDS)
        assert not seen.wait(lambda last: "silent" in last)["vector"].any()


def test_a_setter_takes_effect_while_it_waits():
    with busy_allocator() as (allocator, seen, _):
        setter = threading.Thread(
            target=allocator.set_primary_users, args=([replace(MIC, limit=MIC.limit / 2)],)
        )
        setter.start()
        seen.wait(lambda last: last.get("stopgap") == pytest.approx(0.5))
    setter.join()


def test_renewals_cost_nothing():
    with busy_allocator([MIC, *CROWD]) as (allocator, seen, _):
        for user in [*CROWD, replace(MIC, limit=MIC.limit / 2)]:
            post(allocator, "pu", messages.user(user))
        assert seen.wait(lambda last: "stopgap" in last)["stopgap"] == pytest.approx(0.5)


def test_a_user_that_lapses_meanwhile_means_silence(monkeypatch):
    with busy_allocator(valid_for=1000.0) as (_, seen, _):
        later = SimpleNamespace(monotonic=lambda: time.monotonic() + 2000)
        with monkeypatch.context() as patch:
            patch.setattr(ALLOCATOR, "time", later)
            assert not seen.wait(lambda last: "lapsed" in last.get("silent", ""))["vector"].any()

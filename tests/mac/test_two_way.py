import math

import numpy as np
import pytest
from gnuradio.crmoop.mac import report_code, retransmission
from gnuradio.crmoop.mac.control import Acknowledgement, Control
from gnuradio.crmoop.mac.report_code import Verdict
from gnuradio.crmoop.modem.frame.feedback import Feedback
from hypothesis import given, settings, strategies as st
from two_way_link import offer, pair, run


def losing(share, seed=0):
    rng = np.random.default_rng(seed)
    return lambda frame: rng.uniform() < share


def is_subsequence(some, every):
    rest = iter(every)
    return all(item in rest for item in some)


def test_it_starts_in_open_loop_adapts_both_ways_and_spends_under_5_percent_on_feedback():
    a, b = pair(delay_spread=2e-6, doppler=5)
    there, back = offer(a, 2000), offer(b, 2000)
    run(a, b, 0.4)
    assert set(a.frames[0].bits) == {2} and a.frames[-1].bits.max() >= 6
    for sender, sent, got in ((a, there, b.got), (b, back, a.got)):
        assert got == sent[: len(got)] and 8 * 200 * len(got) / 0.4 > 1e6
        # What the frames could have held, less what arrived of the user's, is feedback and framing.
        held = sum(f.code_rate * f.bits.sum() * f.header.payload_symbols / 8 for f in sender.frames[3:])
        assert 200 * sender.link.outbox.sent > 0.85 * held
        assert 0.005 < sender.link.reporter.spent / sender.link.reporter.capacity < 0.05


def test_on_a_weak_link_feedback_still_takes_under_5_percent():
    a, b = pair(snr_db=3)
    offer(a, 500), offer(b, 500)
    run(a, b, 0.6)
    assert len(b.got) > 40 and a.link.reporter.spent / a.link.reporter.capacity < 0.05


@pytest.mark.parametrize("length", [1, 200, 4000])
def test_packets_arrive_once_and_in_order_through_lost_frames(length):
    a, b = pair()
    a.loses, b.loses = losing(0.2), losing(0.2, 1)
    sent = offer(a, min(30_000 // length, 1500), length)
    run(a, b, 0.7)
    assert b.got == sent and a.link.outbox.retransmissions and not a.link.outbox.unconfirmed


def test_without_retransmission_what_is_lost_stays_lost():
    a, b = pair(patience=None)
    a.loses, sent = losing(0.2), offer(a, 200)
    run(a, b, 0.4)
    assert 100 < len(b.got) < 200 and is_subsequence(b.got, sent) and not a.link.outbox.retransmissions


def test_what_is_too_late_is_given_up_and_counted_at_both_ends():
    a, b = pair(patience=0.03)
    a.loses, sent = losing(0.3), offer(a, 200)
    run(a, b, 0.6)
    assert is_subsequence(b.got, sent) and not a.link.outbox.unconfirmed
    assert 0 < 200 - len(b.got) == b.link.inbox.skipped <= a.link.outbox.given_up


def test_the_window_bounds_what_each_end_keeps_and_sequence_numbers_wrap(monkeypatch):
    monkeypatch.setattr(retransmission, "WINDOW", 40)
    a, b = pair()
    a.link.outbox.oldest = a.link.outbox._next = 65500
    a.loses, sent, most = losing(0.2), offer(a, 200, 50), 0
    for _ in range(60):
        run(a, b, 0.008)
        most = max(most, a.link.outbox.unconfirmed)
    assert most == 40 and b.got == sent


@pytest.mark.parametrize("end", [0, 1])
def test_it_recovers_when_either_end_is_silenced_and_loses_nothing(end):
    ends = a, b = pair(patience=math.inf)
    sent = offer(a, 500)
    run(a, b, 0.1)
    ends[end].is_on = False
    run(a, b, 0.5)
    assert 0 < len(b.got) < 500 and not a.link.is_up(a.now)
    assert ("sends no report", "nothing is heard")[end] in a.link.why_waiting(a.now)
    ends[end].is_on = True
    run(a, b, 0.5)
    assert b.got == sent


def test_a_receiver_that_restarts_gets_all_that_was_not_acknowledged():
    a, b = pair()
    a.loses, sent = losing(0.15), offer(a, 300)
    run(a, b, 0.15)
    before, b.got = b.got, []
    b.restart()
    run(a, b, 0.5)
    assert before == sent[: len(before)] and b.got == sent[-len(b.got) :] and a.link.restarts == 1
    assert 300 <= len(before) + len(b.got) < 340


def test_a_sender_that_restarts_is_heard_from_its_first_packet():
    a, b = pair()
    first = offer(a, 300)
    run(a, b, 0.1)
    a.restart()
    second = offer(a, 50)
    run(a, b, 0.25)
    assert b.got[-50:] == second and b.got[:-50] == first[: len(b.got) - 50] and b.link.restarts == 1


def test_packets_behind_a_gap_are_handed_on_when_their_sender_has_gone():
    inbox = retransmission.Inbox()
    inbox.take(1, b"second", 0.0)
    inbox.expire(1.9, 1.0)
    assert not inbox.ready and inbox.acknowledgement == Acknowledgement(0, ((1, 1),))
    inbox.expire(2.1, 1.0)
    assert list(inbox.ready) == [b"second"] and inbox.skipped == 1


@pytest.mark.parametrize("coarseness", range(len(report_code.STEPS_DB)))
@pytest.mark.parametrize("carriers", [8, 376])
def test_a_report_comes_back_within_its_steps_in_a_few_bits_a_carrier(carriers, coarseness):
    rng = np.random.default_rng(0)
    gain = 1e-4 * np.fft.fft(rng.standard_normal((4, 2)) @ [1, 1j], 512)[:carriers]
    noise = 1e-13 * rng.gamma(150, 1 / 150, carriers) * np.where(np.arange(carriers) == 5, 1e3, 1)
    report = Feedback(7, gain, noise, 30, 1, 0, True, 6.25, 20.0, 0.004)
    data = report_code.encode(report, coarseness)
    back = report_code.decode(data, Verdict.of(report), carriers)
    assert np.abs(20 * np.log10(np.abs(back.gain / gain))).max() <= report_code.STEPS_DB[coarseness] / 2
    errors_db = np.abs(10 * np.log10(back.noise / noise))
    assert errors_db.max() <= 1 and np.median(errors_db) < 0.4
    assert (back.doppler, back.unknowns) == pytest.approx((20, 0.004), rel=0.03)
    assert len(data) < 25 + carriers * 2 / 8


@pytest.fixture(scope="module")
def linked():
    """Two ends that are up, and the control packets that one of them has heard."""
    a, b = pair()
    heard, take = [], a.link._take
    a.link._take = lambda packet, now: heard.append(packet) or take(packet, now)
    offer(a, 100)
    run(a, b, 0.1)
    return a, b, list(heard)


def assert_survives(end, packet):
    """It goes on making frames within its allocation, whatever it is told."""
    report = Feedback(1, np.ones(48, complex), np.ones(48), 4, 1, 0)
    end.link.outbox.put(b"more")
    with np.errstate(all="raise", under="ignore"):
        if end.link.hear([packet], report, end.now):
            assert np.isfinite(end.link.link.channel).all() and end.link.link.noise.min() > 0
        end.now += 0.004
        end.link.expire(end.now)
        frame = end.link.build(end.now)
    assert frame is None or (np.isfinite(frame.points).all() and frame.mean_power.sum() <= 1 + 1e-9)
    assert len(end.link.inbox._held) <= retransmission.WINDOW


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_damaged_packets_with_a_good_crc_do_no_harm(linked, data):
    end, _, heard = linked
    packet = bytearray(data.draw(st.sampled_from(heard) | st.binary(max_size=60)))
    for _ in range(data.draw(st.integers(0, 4)) if packet else 0):
        packet[data.draw(st.integers(0, len(packet) - 1))] = data.draw(st.integers(0, 255))
    assert_survives(end, bytes(packet[: data.draw(st.integers(0, 200))]))


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_well_formed_lies_do_no_harm(linked, data):
    end, other, _ = linked
    byte, word, decibels = st.integers(1, 255), st.integers(0, 65535), st.floats(-390, 390)
    rng = np.random.default_rng(data.draw(word))
    noise = 10 ** ((data.draw(decibels) + rng.uniform(0, data.draw(st.sampled_from([0, 100])), 48)) / 10)
    gain = np.sqrt(noise) * 10 ** rng.uniform(-3, data.draw(st.floats(-3, 7)), 48)
    measures = data.draw(st.floats(0, 1e6)), data.draw(st.floats(0, 100))
    capacity = data.draw(st.none() | st.floats(0, 70))
    frame = (end.link.number - data.draw(st.integers(0, 3))) % 65536
    report = Feedback(
        frame, gain, noise, data.draw(byte), 0, data.draw(st.integers(0, 1)), True, capacity, *measures
    )
    expected = data.draw(st.just(end.link.outbox.oldest % 65536) | word)
    said = Acknowledgement(
        expected, tuple(data.draw(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=1)))
    )
    names = other.link._epoch, end.link._epoch
    control = Control(
        *names, data.draw(word), 1.0, said, (Verdict.of(report),), report_code.encode(report, 0)
    )
    assert_survives(end, control.pack())

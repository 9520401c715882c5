"""The link as a whole, by what arrives. The shares are of the true channel's Shannon rate."""

from dataclasses import replace

import numpy as np
import pytest
from array_link import WAVEFORM, run
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.modem.adaptation.outlook import Mode
from gnuradio.crmoop.modem.fec import ldpc
from gnuradio.crmoop.modem.frame.feedback import Feedback
from gnuradio.crmoop.modem.tx.builder import OPEN_LOOP, FrameBuilder

NARROW = Waveform(128, 16, 1e6, 900e6, 8, [k for k in range(-40, 41) if k])
needs_numba = pytest.mark.skipif(not ldpc.is_fast(), reason="without Numba the link does not use LDPC")


@needs_numba
@pytest.mark.parametrize("doppler, share", [(0.5, 0.7), (5, 0.55), (20, 0.4), (100, 0.33)])
def test_goodput_holds_in_motion_and_the_doppler_frequency_is_known(doppler, share):
    outcome = run(seconds=0.8, delay_spread=1e-6, doppler=doppler)
    assert outcome.goodput > share * outcome.shannon and outcome.loss < 0.03
    assert outcome.builder.link.forecast.doppler == pytest.approx(doppler, rel=0.4, abs=0.5)


@needs_numba
def test_pilots_follow_the_motion_and_a_strong_carrier_gets_1024_qam():
    still, moving = (run(snr_db=32, delay_spread=1e-6, doppler=doppler) for doppler in (0, 100))
    assert still.frames[-2].bits.max() == 10
    cells = [np.mean([report.unknowns for report in each.reports[-10:]]) for each in (still, moving)]
    assert cells[1] > 5 * cells[0]
    assert run(seconds=0.2, delay_spread=1e-6, doppler=300).builder.link.symbols < 45


@needs_numba
def test_on_stale_feedback_it_finds_the_rate_of_the_best_fixed_mode():
    channel = {"seconds": 0.7, "delay_spread": 1e-6, "doppler": 50}
    ours, slower, faster = (run(**channel, mode=mode) for mode in (None, Mode(8, 0.5), Mode(8, 0.66)))
    assert ours.loss < 0.02 < faster.loss and ours.goodput > slower.goodput


@needs_numba
@pytest.mark.parametrize("snr_db, share", [(1, 0.35), (-3, 0.08)])
def test_a_weak_signal_carries_packets(snr_db, share):
    outcome = run(NARROW, snr_db, 1, packet_len=200, delay_spread=1e-6, doppler=0.5)
    assert outcome.goodput > share * outcome.shannon and outcome.loss < 0.05


def test_carriers_that_are_off_do_not_pass_for_strong_ones():
    """In noise the levels are not told, so the receiver's smoothing leaks into them."""
    outcome = run(NARROW, 1, 0.4, packet_len=100, power=np.where(np.arange(80) % 20 < 13, 1 / 52, 0))
    assert np.abs(outcome.builder.link.channel).max() < 2e-5 and outcome.loss < 0.05 and outcome.received


def test_lost_frames_are_not_taken_for_a_thin_margin():
    def overflows(burst, now):
        return np.delete(burst, np.s_[9000:11_000]) if 0.2 < now < 0.6 and int(now * 125) % 10 == 0 else burst

    calm, rough = run(seconds=0.7), run(seconds=0.7, air=overflows)
    assert 0.03 < rough.loss < 0.09
    assert rough.builder.link.margin_db < calm.builder.link.margin_db + 0.7


def test_a_sudden_loss_of_12_db_is_followed_within_a_few_frames():
    weaker = run(seconds=0.4, snr_db=13)
    outcome = run(seconds=0.6, air=lambda burst, now: burst * np.float32(0.25 if now > 0.2 else 1))
    assert not any(report.bad for report in outcome.reports[-40:])
    rates = [each.frames[-2].bits.sum() * each.frames[-2].code_rate for each in (outcome, weaker)]
    assert rates[0] > 0.75 * rates[1]


def test_a_receiver_without_numba_gets_the_convolutional_code(monkeypatch):
    monkeypatch.setattr(ldpc, "is_fast", lambda: False)
    outcome = run(delay_spread=1e-6, doppler=0.5)
    assert {frame.code_rate for frame in outcome.frames} <= {0, 1 / 2, 2 / 3, 3 / 4, 5 / 6}
    assert outcome.goodput > 0.55 * outcome.shannon and outcome.loss < 0.02


def test_open_loop_reaches_a_weak_or_a_moving_receiver():
    for channel in ({"snr_db": 0}, {"snr_db": 10, "delay_spread": 1e-6, "doppler": 100}):
        outcome = run(seconds=0.2, mode=OPEN_LOOP, feedback_delay=9, **channel)
        assert outcome.received == outcome.sent and outcome.goodput > 5e5


def test_late_feedback_is_divided_by_what_its_own_frame_was_sent_with():
    builder, reports = FrameBuilder(WAVEFORM, 0.005, 10, 0), []
    for turn in range(3):
        builder.allocate(*[np.linspace(1, 1.1, 128) * 10.0**-turn] * 2)
        frame = builder.build(turn * 0.02)
        builder.link.turned_down(turn, 0.5)
        reports.append(Feedback(turn, 0.5e-5 * frame.power**0.5 + 0j, np.full(128, 1e-17), 7, 0, 0))
    assert builder.link.update(reports[1], 0.05)
    stale = reports[1], replace(reports[0], gain=reports[0].gain * 9), replace(reports[0], frame=9)
    assert not any(builder.link.update(report, 0.06) for report in stale)
    assert np.abs(builder.link.channel) == pytest.approx(1e-5, rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(2))
def test_no_feedback_that_the_port_accepts_stops_the_transmitter_or_raises_its_power(seed):
    rng, builder, now, with_data = np.random.default_rng(seed), FrameBuilder(NARROW, 0.005, 50, 0), 0.0, 0
    for _ in range(250):
        power = 10 ** rng.uniform(rng.choice([-12, -1]), 0, 80) * (rng.random(80) < rng.choice([0.02, 1, 1]))
        builder.allocate(power, np.full(80, power.mean()))
        builder.queue.put(rng.bytes(rng.choice([1, 4000])))
        frame, now = builder.build(now), now + rng.choice([0.008, 0.008, 0.008, 0.3])
        if frame is None:
            continue
        assert np.isfinite(frame.points).all() and frame.mean_power.sum() <= power.sum() * (1 + 1e-9)
        with_data += frame.header.payload_symbols > 0
        noise = 10 ** (rng.choice([-55.0, -9, -9, -9, 20]) + rng.uniform(0, rng.choice([0.1, 9]), 80))
        gain = (noise * 10 ** rng.uniform(-3, 12)) ** 0.5 * (
            rng.random(80) < rng.choice([0, 0.5, 1, 1, 1])
        ) + 0j
        facts = [
            rng.choice([None, 0, usual, usual, most]) for usual, most in ((5, 1e3), (3, 1e9), (1e-3, 1e3))
        ]
        symbols, bad = rng.choice([1, 255]), int(rng.random() < 0.2)
        builder.link.update(
            Feedback(frame.header.number, gain, noise, symbols, 1, bad, rng.random() < 0.5, *facts), now
        )
        assert np.isfinite(builder.link.channel).all()
    assert with_data > 5


def test_the_header_outlasts_fast_fades_of_the_whole_band():
    outcome = run(NARROW, 20, 1.2, packet_len=100, delay_spread=0, doppler=100)
    assert outcome.loss < 0.035 and outcome.goodput > 0.15 * outcome.shannon

import re

import numpy as np
import pytest
from array_link import WAVEFORM, modulate, run
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.compat.frame1.builder import FrameBuilder as FirstBuilder
from gnuradio.crmoop.compat.frame1.receiver import Receiver
from gnuradio.crmoop.modem.tx.builder import OPEN_LOOP, FrameBuilder
from scipy.signal import resample_poly

FADING = {"delay_spread": 1e-6, "doppler": 0.5}
INSIDE = PrimaryUser("inside", 1, 1, 900.2e6, 1e5, signal_power=1e-9)  # 10 dB over our whole signal
BESIDE = PrimaryUser("beside", 1, 1, 900.8e6, 3e5, signal_power=1e-9)
NOTCHED = np.where(np.abs(np.arange(128) - 80) < 25, 0, 1 / 79)
FAULTS = {"carrier_offset": -2 * WAVEFORM.spacing, "clock_offset": 2e-5, "phase_noise": 2, "dc_spur": 1e-9}


@pytest.fixture(scope="module")
def clean():
    return run(**FADING)


@pytest.mark.parametrize(
    "faults, share",
    [
        ({"carrier_offset": 2 * WAVEFORM.spacing}, 0.95),
        ({"carrier_offset": -1.5 * WAVEFORM.spacing}, 0.95),
        ({"carrier_offset": -3 * WAVEFORM.spacing}, 0.95),
        ({"clock_offset": 2e-5}, 0.95),
        ({"clock_offset": -1e-4}, 0.9),
        ({"phase_noise": 10}, 0.85),
        ({"dc_spur": 1e-8, "carrier_offset": 0.5 * WAVEFORM.spacing}, 0.95),
        ({"gain_db": 150, "delay": 3.37e-3}, 0.95),
        ({"gain_db": -100}, 0.95),
        ({"users": [BESIDE]}, 0.8),
        ({"users": [INSIDE]}, 0.5),
        ({"users": [INSIDE, BESIDE], **FAULTS}, 0.4),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_a_fault_costs_little(clean, faults, share):
    outcome = run(seconds=1 if "users" in faults else 0.3, **FADING, **faults)
    assert set(outcome.received) <= set(outcome.sent)
    assert outcome.loss < 0.04 and outcome.goodput / outcome.shannon > share * clean.goodput / clean.shannon


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(16, 4, 1e6, 1e9, 0, [k for k in range(-6, 7) if k]),
        Waveform(75, 11, 1e6, 1e9, 1, range(3, 30)),
        Waveform(128, 16, 1.25e6, 1e9),
        Waveform(1024, 64, 2.5e6, 1e9, 16, range(-400, 400)),
    ],
    ids=lambda waveform: str(waveform.fft_len),
)
def test_other_waveforms_work(waveform):
    outcome = run(waveform, clock_offset=2e-5, carrier_offset=1.3 * waveform.spacing)
    assert outcome.loss < 0.03 and outcome.goodput > 0.5 * outcome.shannon


def test_a_weak_link_and_a_narrow_allocation_work():
    for outcome in (run(snr_db=4), run(snr_db=15, power=np.where(np.arange(128) < 16, 1 / 16, 0))):
        assert outcome.loss < 0.06 and outcome.goodput > 0.25 * outcome.shannon


def test_the_estimates_match_the_channel_and_the_noise(clean):
    link = clean.builder.link
    truth = 1e-5 * np.abs(clean.channel.fading.response(0.3))
    assert np.median(np.abs(np.abs(link.channel) / truth - 1)) < 0.03
    assert np.mean(link.noise) == pytest.approx(1e-10 / 128 / 10**2.5, rel=0.2, abs=0)


def receive(samples, piece):
    receiver = Receiver(WAVEFORM, ViterbiDecoder())
    pieces = (samples[at : at + piece] for at in range(0, len(samples), piece))
    return [reception for piece in pieces for reception in receiver.feed(piece)]


def test_the_result_does_not_depend_on_how_the_stream_is_cut(clean):
    samples = np.concatenate(clean.samples)[:200_000]
    whole, crumbs = (
        [(r.end, r.packets, r.feedback.gain.tolist()) for r in receive(samples, n)] for n in (10**6, 77)
    )
    assert len(whole) > 8 and whole == crumbs


def test_it_recovers_from_lost_and_broken_samples(clean):
    samples = np.delete(np.concatenate(clean.samples), np.s_[100_000:103_333])
    samples[200_000:200_100], samples[300_000], samples[400_000:430_000] = np.nan, 1e14, 0
    packets = [packet for reception in receive(samples, 4096) for packet in reception.packets]
    assert set(packets) <= set(clean.sent) and len(packets) > 0.7 * len(clean.sent)
    assert packets[-20:] == clean.received[-20:]


def test_noise_and_tones_are_not_frames():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(600_000) + 1j * rng.standard_normal(600_000)
    noise[300_000:] += 30 * np.exp(0.3j * np.arange(300_000))
    assert receive(noise.astype(np.complex64), 10_000) == []


@pytest.mark.parametrize(
    "snr_db, gaps", [(25, (0, 0)), (25, (16, 16)), (25, (288, 288)), (25, (0, 600)), (1, (0, 600))]
)
def test_cut_bursts_with_any_gap_and_phase_cost_nothing(snr_db, gaps):
    rng = np.random.default_rng(0)

    def air(burst, now):
        burst[-18:] = 0
        return np.pad(
            burst * np.complex64(np.exp(7j * rng.random())), (0, rng.integers(gaps[0], gaps[1] + 1))
        )

    ideal, rough = (run(snr_db=snr_db, packet_len=50, **FADING, **more) for more in ({}, {"air": air}))
    assert rough.loss < 0.01 and rough.goodput > 0.95 * ideal.goodput


def test_frames_of_both_formats_may_follow_one_another(clean):
    old, receiver = FirstBuilder(WAVEFORM, 0.005, 10, 0), Receiver(WAVEFORM, ViterbiDecoder())
    old.allocate(*[np.full(128, 1 / 128)] * 2)
    old.queue.put(b"frame 1")
    new, packets = run(seconds=0.02, mode=OPEN_LOOP), []
    for turn in range(3):
        frame = old.build(0.02 * turn)
        for reception in receiver.feed(np.pad(modulate(WAVEFORM, frame.points * frame.power**0.5), 20_000)):
            old.link.update(reception.feedback, 0.02 * turn)
            packets += reception.packets
        packets += [packet for got in receiver.feed(np.concatenate(new.samples)) for packet in got.packets]
    assert packets == [*new.sent, b"frame 1", *new.sent, *new.sent] and new.sent


@pytest.mark.parametrize(
    "options", [{"mode": OPEN_LOOP, "power": NOTCHED}, {"feedback_delay": 9}], ids=["data", "soundings"]
)
def test_a_signal_without_frames_gets_a_hint_at_its_cause(options):
    samples = np.tile(np.concatenate(run(seconds=0.1, snr_db=15, **FADING, **options).samples)[:250_000], 6)
    turns = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)
    spoilt = {
        "swapped": samples.conj(),
        "1.25 times": resample_poly(samples, 5, 4),
        "-(3[6-9]|4[0-2]). kHz": samples * np.resize(turns**-40, len(samples)),
        "^$": np.random.default_rng(0).standard_normal(2 * len(samples), np.float32).view(np.complex64) + 9,
    }
    for expected, heard in spoilt.items():
        receiver = Receiver(WAVEFORM, ViterbiDecoder())
        assert not receiver.feed(heard) and re.search(expected, receiver.hint), receiver.hint
        assert receiver.feed(samples[:100_000]) and not receiver.hint


def test_soundings_without_pauses_on_a_carrier_at_dc_are_no_spur():
    waveform = Waveform(128, 16, 1e6, 1e9, 8)
    builder, receiver = FrameBuilder(waveform, 0.005, 1, 0), Receiver(waveform, ViterbiDecoder())
    builder.allocate(np.full(128, 1 / 128), np.full(128, 1 / 128))
    samples = np.concatenate([modulate(waveform, builder.build(0.1 * n).points) for n in range(300)])
    noise = 1e-4 * samples.std() * np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    heard = receiver.feed(samples + noise)
    gain = np.abs(heard[-1].feedback.gain)
    assert len(heard) > 290 and np.ptp(gain) < 0.01 * gain.mean()

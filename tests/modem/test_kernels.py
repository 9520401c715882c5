"""The compiled loops against their NumPy twins, on the same samples and the same reports."""

from dataclasses import replace

import numpy as np
import pytest
from array_link import WAVEFORM, modulate, run
from gnuradio.crmoop import PrimaryUser, Waveform
from gnuradio.crmoop.blocks.runtime.viterbi import ViterbiDecoder
from gnuradio.crmoop.jit import numba_wanted
from gnuradio.crmoop.modem.adaptation.adaptation import Adaptation
from gnuradio.crmoop.modem.adaptation.forecast import ChannelForecast
from gnuradio.crmoop.modem.adaptation.forecast_kernels import CompiledForecast
from gnuradio.crmoop.modem.fec.payload import Payload
from gnuradio.crmoop.modem.fec.payload_kernels import CompiledPayload
from gnuradio.crmoop.modem.frame.frame import SHIFTS_DB
from gnuradio.crmoop.modem.frame.header_words import Header, Table, sealed
from gnuradio.crmoop.modem.frame.layout import Layout
from gnuradio.crmoop.modem.rx.parts import receiver_parts
from gnuradio.crmoop.modem.rx.receiver import Receiver
from gnuradio.crmoop.modem.tx.builder import FrameBuilder
from gnuradio.crmoop.modem.tx.parts import transmitter_parts

pytestmark = pytest.mark.skipif(not numba_wanted(), reason="there are no loops without Numba")

LOUD = PrimaryUser("loud", 1.0, 100, 900.2e6, 1e5, signal_power=1e-11)
NOTCHED = np.where(np.abs(np.arange(128) - 90) < 8, 1e-5, np.linspace(1, 4, 128)) / 280
CASES = {
    "still": {"delay_spread": 1e-6},
    "fading": {"delay_spread": 1e-6, "doppler": 150, "snr_db": 20},
    "oscillators": {"carrier_offset": 9e3, "clock_offset": 8e-5, "phase_noise": 20, "dc_spur": 1e-11},
    "weak": {"snr_db": 0},
    "notch": {"users": [LOUD], "power": NOTCHED, "snr_db": 35},
    "gaps": {"air": lambda burst, now: np.pad(burst, (int(now * 1e5) % 2000, 0))},
    "narrow": {"waveform": Waveform(16, 4, 2e5, 900e6, 0, [-5, -4, -3, -1, 1, 2, 3, 5])},
    "wide": {"waveform": Waveform(1024, 128, 8e6, 900e6, 16, range(-300, 300, 2)), "seconds": 0.04},
}


@pytest.fixture(scope="module", params=CASES)
def link(request):
    case = {"seconds": 0.08} | CASES[request.param]
    return case.get("waveform", WAVEFORM), run(**case)


def both(make, monkeypatch):
    compiled = make()
    monkeypatch.setenv("CRMOOP_NO_NUMBA", "1")
    return compiled, make()


def test_the_receivers_agree(link, monkeypatch):
    waveform, outcome = link
    receivers = both(lambda: Receiver(waveform, ViterbiDecoder()), monkeypatch)
    assert type(receivers[0].reader) is not type(receivers[1].reader)
    ours, theirs = (receiver.feed(np.concatenate(outcome.samples)) for receiver in receivers)
    assert any(frame.packets for frame in ours)
    for one, other in zip(ours, theirs, strict=True):
        assert (one.packets, one.end) == (other.packets, other.end)
        one, other = one.feedback, other.feedback
        assert np.abs(one.gain - other.gain).max() < 2e-3 * np.abs(other.gain).max()
        assert one.noise == pytest.approx(other.noise, rel=5e-3, abs=0)
        facts = [
            [each.rows, each.capacity or 0, each.doppler or 0, each.unknowns or 0] for each in (one, other)
        ]
        assert facts[0] == pytest.approx(facts[1], rel=1e-2)


def test_the_transmitters_agree(link, monkeypatch):
    (waveform, outcome), rng, payloads = link, np.random.default_rng(0), 0
    builders = both(lambda: FrameBuilder(waveform, 0.005, 1000, 0), monkeypatch)
    assert type(builders[0].link) is not type(builders[1].link)
    for step, (report, sent) in enumerate(zip(outcome.reports, outcome.frames, strict=False)):
        packet, frames = rng.bytes(4000), []
        for builder in builders:
            builder.allocate(sent.mean_power, np.full(len(sent.power), 1 / len(sent.power)))
            builder.queue.put(packet)
            rounding = 0.01 if step % 3 == 2 else None
            builder.link.update(replace(report, frame=step - 1, rounding=rounding), 0.012 * step)
            frames.append(builder.build(0.012 * step))
        one, other = frames
        assert one.header == other.header and np.array_equal(one.bits, other.bits)
        assert np.allclose(one.points, other.points, atol=1e-6)
        assert np.allclose([one.power, one.mean_power], [other.power, other.mean_power], atol=0)
        assert one.capacity is None or np.allclose(one.capacity, other.capacity)
        payloads += one.header.payload_symbols > 0
    assert payloads and np.allclose(builders[0].link.channel, builders[1].link.channel, rtol=1e-4, atol=0)


@pytest.mark.parametrize("doppler", [0, 30, 400])
def test_the_forecasts_agree_while_carriers_go_unheard(doppler):
    transmitter_parts()
    rng, forecasts = np.random.default_rng(0), (CompiledForecast(), ChannelForecast())
    for step in range(12):
        channel, error = 1 + 0.2 * rng.standard_normal(40) + 0j, np.where(rng.random(40) < 0.2, 1, 1e-3)
        results = []
        for forecast in forecasts:
            forecast.add(0.008 * step, channel, error, 1e-3, doppler)
            figures = forecast.doppler, forecast.diversity(0.008), forecast.usual_uncertainty(0.01, 0.008)
            results.append([*np.concatenate(forecast.at(0.008 * step + 0.01)), *figures])
        assert results[0] == pytest.approx(results[1], rel=1e-4)


def test_any_table_with_a_good_check_is_read_alike():
    rng, waveform = np.random.default_rng(0), CASES["narrow"]["waveform"]
    layouts, read = (receiver_parts()[0](waveform), Layout(waveform)), 0
    for _ in range(1500):
        table = Table(200, 5, *(rng.integers(0, top, 8, np.uint8) for top in (11, 32)))
        assert layouts[0].pack_table(table) == table.pack()
        body = bytearray(table.pack()[: -rng.integers(2, 4)])
        body[rng.integers(len(body))] = rng.integers(256) * rng.integers(2)
        one, other = (layout.unpack_table(sealed(bytes(body))) for layout in layouts)
        assert (one and one.pack()) == (other and other.pack())
        read += one is not None
    assert 100 < read < 1400


@pytest.mark.parametrize("waveform", [WAVEFORM, CASES["narrow"]["waveform"]])
def test_frames_of_any_sizes_and_levels_are_survived(waveform):
    """The loops check no index: after a change, run this with NUMBA_BOUNDSCHECK=1 and a new cache."""
    rng, layout, receiver, read = (
        np.random.default_rng(0),
        Layout(waveform),
        Receiver(waveform, ViterbiDecoder()),
        0,
    )
    for number in range(120):
        bits = rng.integers(1, 11, layout.carriers) * (
            rng.random(layout.carriers) < rng.choice([0.02, 0.5, 1])
        )
        levels = rng.integers(0, rng.choice([1, 31]), layout.carriers)
        table = Table(
            rng.choice([0, 3, 16, 128, 236]), rng.integers(8), bits.astype("u1"), levels.astype("u1")
        ).pack()
        symbols = layout.least_header_symbols(0, len(table), 0) + int(rng.integers(3))
        header = Header(number, 0, symbols, len(table), 0, int(rng.choice([1, 2, 7, 255])))
        points = layout.known(header, table)
        points[-header.payload_symbols :] *= rng.choice([0, 1e-9, 1, 1, 1e12])
        burst = np.pad(modulate(waveform, points), (0, 20 * waveform.symbol_len)) * rng.choice(
            [1e-20, 1, 100]
        )
        for frame in receiver.feed(burst):
            assert not frame.packets and np.isfinite(frame.feedback.gain + frame.feedback.noise).all()
            read += 1
    assert read > 90


@pytest.mark.parametrize("code", [0, 3, 16, 50, 85, 128, 200, 236])
@pytest.mark.parametrize("coded_len", [401, 5000, 60_007])
def test_payloads_are_coded_and_decoded_alike(code, coded_len):
    transmitter_parts()
    rng, viterbi = np.random.default_rng(code), ViterbiDecoder()
    ours, theirs = CompiledPayload(code, coded_len), Payload(code, coded_len)
    data = rng.bytes(ours.size)
    coded = theirs.encode(data, 7)
    assert np.array_equal(ours.encode(data, 7), coded)
    for deviation in (2, 60):
        llr = (
            (100.0 * coded - 50 + deviation * rng.standard_normal(coded_len)).clip(-127, 127).astype(np.int8)
        )
        assert ours.decode(llr, 7, viterbi) == theirs.decode(llr, 7, viterbi)
        assert deviation > 2 or ours.decode(llr, 7, viterbi) == (data, False)


def test_a_surprise_is_read_alike_within_and_beyond_the_curve():
    ours, theirs = (kind(WAVEFORM, 0.01, 60) for kind in (transmitter_parts()[1], Adaptation))
    curve = np.log2(1 + 10 ** (SHIFTS_DB / 10 + 1))
    for capacity in (0.0, *curve, *np.linspace(0, 10, 50)):
        assert ours._surprise_db(capacity, curve) == pytest.approx(theirs._surprise_db(capacity, curve))

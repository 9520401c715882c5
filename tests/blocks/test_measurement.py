"""The leakage monitor, the burst limiter and the coexistence channel, against plain FFTs."""

import numpy as np
import pmt
import pytest
from array_link import WAVEFORM, modulate
from gnuradio import blocks, crmoop, gr
from gnuradio.crmoop.blocks import messages
from gnuradio.crmoop.blocks.messages import limits as limit_messages
from gnuradio.crmoop.model.user_signal import noise_and_interference
from graphs import Probe, post, running, wait_for
from plain_fft import band_power

RATE = WAVEFORM.samp_rate
USERS = [
    crmoop.PrimaryUser("near", 1e-13, 90, 900.79e6, 312.5e3, csi="full", gain=0.5),
    crmoop.PrimaryUser("far", 1e-13, 80, 899e6, 2e5),
    crmoop.PrimaryUser("same", 1e-13, 130),
]


def signal(rows, seed=0):
    return modulate(
        WAVEFORM, np.exp(2j * np.pi * np.random.default_rng(seed).random((rows, 128))) / np.sqrt(128)
    )


def through(block, samples, tags=(), outputs=1):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(outputs)]
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), block)
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.run()
    return [np.array(sink.data()) for sink in sinks]


def test_the_monitor_agrees_with_a_plain_fft():
    samples = np.concatenate([signal(800), np.zeros(60_000)])
    graph, monitor = gr.top_block(), crmoop.leakage_monitor(WAVEFORM, USERS, 4.0)
    reports = Probe(graph, monitor, "measured", pmt.to_python)
    graph.connect(blocks.vector_source_c(samples, True), monitor)
    with running(graph):
        wait_for(lambda: len(reports.seen) > 12)
    covering = [report for report in reports.seen if report["stop"] * RATE < len(samples)]
    assert covering[0]["duty"] == pytest.approx(1, abs=1e-3) and covering[-1]["duty"] == 0
    for user in USERS:
        energy = sum(r["interference"][user.name] * (r["stop"] - r["start"]) for r in covering)
        expected = 4 * band_power(samples, RATE, *user.band(WAVEFORM)) * user.coupling * len(samples) / RATE
        assert energy / expected == pytest.approx(1, rel=0.02)


def test_the_limiter_turns_down_only_a_burst_that_would_leak_too_much():
    worst = modulate(WAVEFORM, np.outer((-1) ** np.arange(60), np.ones(128)) / np.sqrt(128))
    bursts, band = [signal(60, 1), worst, signal(60, 2)], USERS[0].band(WAVEFORM)
    allowed = 1.4 * band_power(signal(600), RATE, *band)
    assert band_power(worst, RATE, *band) > 1.3 * allowed
    allocation = messages.pdu({"bands": np.array([*USERS[0].sampled_band(WAVEFORM), allowed])}, np.zeros(256))
    tags = [gr.python_to_tag((0, pmt.intern("allocation"), allocation))]
    for index in range(3):
        tags.append(
            gr.python_to_tag((index * len(worst), pmt.intern("packet_len"), pmt.from_long(len(worst))))
        )
    limiter = crmoop.burst_limiter(RATE)
    first, second, third = np.split(through(limiter, np.concatenate(bursts), tags)[0], 3)
    assert limiter.limited == 1 and (first == bursts[0]).all() and (third == bursts[2]).all()
    assert 0.9 < band_power(second, RATE, *band) / allowed < 1.15  # the first burst left it some credit


@pytest.mark.parametrize("silent", [False, True])
def test_a_new_limit_reaches_bursts_that_were_loaded_before_it(silent):
    burst, limiter = signal(60), crmoop.burst_limiter(RATE)
    news = {"bands": np.array([-0.1, 0.1, 1e-3])} | ({"silent": "lapsed"} if silent else {})
    post(limiter, "allocation", messages.pdu(news, np.zeros(256)))
    tags = [gr.python_to_tag((0, pmt.intern("packet_len"), pmt.from_long(len(burst))))]
    watts = band_power(through(limiter, burst, tags)[0], RATE, -0.1 * RATE, 0.1 * RATE)
    assert watts == 0 if silent else 0.9e-3 < watts < 1e-3


@pytest.mark.parametrize(
    "change",
    [
        {"bands": np.array([-0.1, 0.1, 1e-3])},
        {"full_scale_power": 1e6},
        {"mask_points": limit_messages.masks([crmoop.Mask("flat", [(-0.4, 1e-5), (0.4, 1e-5)], 0.01)])},
        {"skirts": np.array([6, 0, 0, 0.1, 1e6, 0.5, 1e6], float)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_any_change_to_the_limits_is_noticed_after_allocations_that_repeat_them(change):
    burst, limiter, tags = signal(20), crmoop.burst_limiter(RATE), []
    loose = {"bands": np.array([-0.1, 0.1, 100.0])}
    for index, meta in enumerate([loose, loose, loose | change]):
        values = {"packet_len": pmt.from_long(len(burst)), "allocation": messages.pdu(meta, np.zeros(256))}
        tags += [gr.python_to_tag((index * len(burst), pmt.intern(key), values[key])) for key in values]
    through(limiter, np.tile(burst, 3), tags)
    assert limiter.limited == 1 and limiter.last_gain < 1


def test_the_channel_has_its_path_loss_fading_and_outputs_to_the_users():
    samples, link = signal(400), crmoop.Link(100, 1e-22, delay_spread=1e-6)
    block = crmoop.coexistence_channel(WAVEFORM, link, USERS, seed=3, pu_outputs=True)
    ours, *theirs = through(block, samples, outputs=4)
    expected = 1e-5 * np.convolve(samples, np.concatenate([np.zeros(4), block.channel.fading.taps(0)]))
    assert len(ours) > 100_000 and np.abs(ours - expected[: len(ours)]).max() < 1e-8
    for received, gain in zip(theirs, (0.5e-9, 1e-8, 1e-13), strict=True):
        assert np.abs(received / np.sqrt(gain) - samples).max() < 1e-5


def test_the_channel_adds_noise_and_each_users_signal_while_it_is_on_the_air():
    user = crmoop.PrimaryUser("mic", 1, 1, 900.2e6, 1e5, signal_power=1e-12, on_air=[(0.2, 9)])
    block = crmoop.coexistence_channel(WAVEFORM, crmoop.Link(100, 1e-15), [user])
    heard = through(block, np.zeros(1_100_000))[0]
    before, after = heard[:499_200], heard[512_000:1_024_000]
    for part, users in ((before, []), (after, [user])):
        per_subcarrier = np.mean(np.abs(np.fft.fft(part.reshape(-1, 256)) / 256) ** 2, axis=0)
        assert np.fft.fftshift(per_subcarrier) / noise_and_interference(
            WAVEFORM, 1e-15, users
        ) == pytest.approx(1, abs=0.1)
    assert np.mean(np.abs(before) ** 2) / 256e-15 == pytest.approx(1, rel=0.01)
    assert band_power(after, RATE, 145e3, 255e3) / 1.011e-12 == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("model", ["linear", "rapp"])
def test_the_amplifier_block_clips_and_scales_as_its_model_does(model):
    amplifier, samples = crmoop.Amplifier(4.0, model), signal(3).astype(np.complex64)
    assert 0.01 < np.mean(np.abs(samples.real) > 1) < 0.5
    assert np.array_equal(
        through(crmoop.power_amplifier(amplifier), samples)[0], 2 * amplifier.apply(samples)
    )

"""The promise, checked by a plain FFT of the recorded antenna signal."""

import gc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.crmoop import Amplifier, Link, load_scenario
from gnuradio.crmoop.flowgraphs.loopback import Loopback, run_loopback
from plain_fft import band_power, db_over_limit

RAPP_AT_6_DB = {"transmitter.backoff": "6 dB", "transmitter.amplifier.model": "rapp"}


@pytest.fixture
def run(tmp_path):
    def run(scenario, seconds, overrides=None, prepare=None, **options):
        scenario = load_scenario(scenario, overrides) if isinstance(scenario, str | Path) else scenario
        loopback = Loopback(scenario, seconds, record=tmp_path / "antenna", **options)
        if prepare:
            prepare(loopback)
        summary = loopback.run().summary()
        samples = np.fromfile(tmp_path / "antenna.sigmf-data", "<c8")
        assert summary["packets_wrong"] == 0
        users = {user.name: user for user in scenario.primary_users}
        return (
            summary,
            samples,
            lambda name, *span: db_over_limit(samples, scenario.waveform, users[name], *span),
        )

    return run


def loss(summary):
    return 1 - summary["packets_received"] / summary["packets_sent"]


def binds(levels):
    return levels.min() > -1.5 and levels.max() < 0


def test_optimal_loading_beats_the_baselines_under_the_same_limits(run):
    goodput = {}
    for policy in ("moop", "guard-band", "uniform"):
        runs = []
        for seed in range(5):
            summary, _, over = run("neighbours", 0.3, {"transmitter.alpha": 0}, seed=seed, policy=policy)
            assert binds(over("upper")) and over("lower").max() < 0 and over("distant").max() < 0
            runs.append(summary)
        total = {
            key: sum(summary[key] for summary in runs)
            for key in runs[0]
            if key.endswith(("_bps", "sent", "received"))
        }
        assert loss(total) < 0.02
        assert policy != "moop" or total["goodput_bps"] > 0.65 * total["shannon_bps"]
        goodput[policy] = total["goodput_bps"]
    assert goodput["moop"] >= max(1.5 * goodput["uniform"], goodput["guard-band"])


def test_raising_alpha_lowers_power_and_goodput_and_raises_bits_per_joule(run):
    runs = [run("neighbours", 0.3, {"transmitter.alpha": alpha})[0] for alpha in (0, 0.3, 0.6, 0.9, 0.99, 1)]
    power, goodput, efficiency = (
        np.diff([r[key] for r in runs]) for key in ("tx_power_w", "goodput_bps", "bits_per_joule")
    )
    assert (power < 0).all() and (goodput[:3] < 0).all() and (efficiency[:3] > 0).all()
    assert runs[-1]["tx_power_w"] == 0


def test_the_summary_is_the_recordings_and_a_seed_repeats_it_in_two_processes(run):
    summary, samples, _ = run("impaired", 0.5, seed=7)
    assert len(samples) == 1_250_000 and summary["duration_s"] == 0.5
    assert summary["tx_power_w"] == pytest.approx(np.mean(np.abs(samples) ** 2), rel=0.005)
    upper = load_scenario("impaired").primary_users[0]
    measured = band_power(samples, 2.5e6, 633.75e3, 946.25e3) * upper.coupling
    assert summary["primary_users"]["upper"]["measured_w"] / measured == pytest.approx(1, rel=0.02)
    assert loss(summary) < 0.03 and summary["goodput_bps"] > 0.45 * summary["shannon_bps"]
    again, same, _ = run("impaired", 0.5, seed=7, two_processes=True)
    assert (same == samples).all() and again | {"wall_s": 0} == summary | {"wall_s": 0}


def silences(samples):
    """The length of each run of zeros between two bursts."""
    steps = np.diff(np.flatnonzero(samples)) - 1
    return steps[steps > 0]


def test_cut_gapped_and_turned_bursts_repeat_in_two_processes(run):
    edges = {"link.burst_cut": 18, "link.burst_gap": "[100, 300]", "link.burst_turn": True}
    summary, samples, _ = run("neighbours", 0.1, edges, seed=3)
    assert len(samples) == 250_000 and silences(samples).min() >= 118 and len(set(silences(samples))) > 5
    again, same, _ = run("neighbours", 0.1, edges, seed=3, two_processes=True)
    assert (same == samples).all() and again | {"wall_s": 0} == summary | {"wall_s": 0}


def test_the_monitor_sees_the_splatter_of_a_cut(run):
    soundings = {"link.feedback_loss": 1, "primary_users.upper.limit": "1e-15 W"}
    summary, samples, _ = run("neighbours", 0.1, soundings | {"link.burst_cut": 200})
    upper = load_scenario("neighbours").primary_users[0]
    measured = band_power(samples, 2.5e6, 633.75e3, 946.25e3) * upper.coupling
    assert silences(samples).min() >= 200
    assert summary["primary_users"]["upper"]["measured_w"] / measured == pytest.approx(1, rel=0.1)


def test_gaps_are_air_time_for_goodput_and_feedback(run):
    clean, _, _ = run("neighbours", 0.25)
    summary, samples, over = run("neighbours", 0.25, {"link.burst_gap": 10_000})
    duty = np.count_nonzero(samples) / len(samples)
    assert len(samples) == 625_000 and duty < 0.7 and over("upper").max() < 0
    assert loss(summary) < 0.03 and summary["goodput_bps"] == summary["packets_received"] * 8000 / 0.25
    assert summary["goodput_bps"] == pytest.approx(duty * clean["goodput_bps"], rel=0.2)
    assert summary["shannon_bps"] == pytest.approx(clean["shannon_bps"], rel=0.05)


@pytest.mark.parametrize("name, grace", [("microphone", 0.02), ("sensing", 0.04)])
def test_gaps_do_not_make_a_timeline_late(run, name, grace):
    _, _, over = run(name, 0.35, {"link.burst_gap": 5000, "primary_users.microphone.on_air": "[[0.2, 1]]"})
    assert over("microphone", 0.1, 0.2).min() > 10 and over("microphone", 0.2 + grace).max() < 0


def test_a_trace_with_a_cards_noise_and_phase_jumps(run, tmp_path):
    rng, carriers = np.random.default_rng(0), load_scenario("neighbours").waveform.carriers
    taps = [0.8, 0.5j, -0.3] + np.cumsum(0.02 * rng.standard_normal((21, 3, 2)) @ [1, 1j], axis=0)
    rows = taps @ np.exp(-2j * np.pi * np.outer([0, 2, 5], carriers) / 256)
    rows += 0.01 * rng.standard_normal((*rows.shape, 2)) @ [1, 1j]
    np.save(tmp_path / "card.npy", rows * np.exp(2j * np.pi * rng.random((21, 1))))
    no_fading = {"link.delay_spread": None, "link.doppler": None}
    summary, _, over = run("neighbours", 1, no_fading | {"link.trace": str(tmp_path / "card.npy")})
    assert binds(over("upper")) and loss(summary) < 0.05


def test_feedback_may_be_late_lost_repeated_and_reordered(run):
    faults = {"delay": "30 ms", "jitter": "40 ms", "loss": 0.5, "repeat": 0.3}
    summary, _, over = run(
        "neighbours", 0.8, {f"link.feedback_{key}": value for key, value in faults.items()}
    )
    assert over("upper").max() < 0 and binds(over("upper", 0.2))
    assert loss(summary) < 0.05 and summary["goodput_bps"] > 0.35 * summary["shannon_bps"]


@pytest.mark.parametrize("size", [1, 40, 4000])
def test_packets_of_any_size_meet_the_error_rate(run, size):
    summary, _, _ = run("neighbours", 0.12 if size == 1 else 0.5, {"transmitter.packet_len": size})
    assert summary["packets_sent"] > 50 and loss(summary) < 0.03


def test_a_band_beyond_the_samples_is_protected_by_prediction_and_marked(run):
    far = {"primary_users.upper.center_freq": "902 MHz", "primary_users.upper.limit": "1e-18 W"}
    upper, lower, distant = run("neighbours", 0.05, far)[0]["primary_users"].values()
    assert 0.8 < upper["predicted_w"] / upper["limit_w"] < 0.9
    assert (upper["measurable"], lower["measurable"], distant["measurable"]) == (False, True, True)


def test_finished_runs_give_their_buffers_back():
    scenario, buffers = load_scenario("neighbours"), []
    for _ in range(4):
        run_loopback(scenario, 0.001)
        gc.collect()
        buffers.append(Path("/proc/self/maps").read_text().count("(deleted)"))
    assert buffers[-1] <= buffers[0]


def test_without_feedback_packets_wait_and_the_limits_hold(run):
    summary, samples, over = run("neighbours", 0.2, {"link.feedback_loss": 1})
    assert summary["packets_sent"] == 0 and samples.any() and over("upper").max() < 0


def test_in_open_loop_packets_arrive_without_feedback_and_the_limits_hold(run):
    summary, _, over = run("neighbours", 0.2, {"link.feedback_loss": 1, "transmitter.open_loop": True})
    assert summary["packets_received"] >= 3 and loss(summary) < 0.1
    assert max(over(name).max() for name in ("upper", "lower", "distant")) < 0


def test_a_carrier_that_was_switched_off_returns(run):
    scenario = load_scenario("neighbours", {"transmitter.alpha": 0})
    fade = 1 - 0.999 * np.exp(-(((np.array(scenario.waveform.carriers) + 30) / 16) ** 4))
    link = Link(105, 1e-15, trace=np.array([fade] * 3 + [np.ones(128)] * 6), trace_interval=0.1)
    summary, samples, _ = run(replace(scenario, link=link), 0.6)
    faded, back = (
        band_power(samples[at : at + 250_000], 2.5e6, -320e3, -270e3) for at in (250_000, 1_250_000)
    )
    assert faded < 0.1 * back and back > 0.035


def test_a_known_amplifier_is_allowed_for_from_the_first_frame(run):
    _, samples, over = run("neighbours", 0.4, RAPP_AT_6_DB)
    assert binds(over("upper")) and over("lower").max() < 0
    assert (
        band_power(samples[:50_000], 2.5e6, 633.75e3, 946.25e3)
        < band_power(samples, 2.5e6, 633.75e3, 946.25e3) * 1.12
    )


def test_an_unknown_amplifier_is_learnt_and_the_margin_comes_back_when_it_is_mended(run):
    def mend_at_600_ms(loopback):
        convert = loopback.amplifier.convert

        def until_mended(source, target):
            if loopback.amplifier.nitems_read(0) > 1_500_000:
                loopback.amplifier.set_amplifier(Amplifier(10**0.6, "rapp", 100))
            convert(source, target)

        loopback.amplifier.convert = until_mended

    overrides = RAPP_AT_6_DB | {"transmitter.amplifier.known": False, "transmitter.amplifier.smoothness": 1}
    _, samples, over = run("neighbours", 1.4, overrides, mend_at_600_ms)
    assert over("upper")[0] > 1
    for span in ((0.2, 0.6), (1.1, 1.4)):
        worst = np.maximum(over("upper", *span), over("lower", *span))
        assert binds(worst) and np.ptp(worst) < 0.7
    assert np.mean(np.abs(samples[-500_000:]) ** 2) > 2 * np.mean(np.abs(samples[1_000_000:1_500_000]) ** 2)


@pytest.mark.parametrize("name, grace", [("microphone", 0.02), ("sensing", 0.04)])
def test_the_notch_opens_and_closes_and_packets_keep_flowing(run, name, grace):
    arrivals = []
    summary, _, over = run(
        name,
        1.0,
        {"primary_users.microphone.on_air": "[[0.25, 0.6]]"},
        lambda loopback: setattr(loopback, "_deliver", lambda packet: arrivals.append(loopback.air_time)),
    )
    assert over("microphone", 0.05, 0.25).min() > 20 and over("microphone", 0.75).min() > 20
    protected = over("microphone", 0.25 + grace, 0.6)  # the pauses for sensing take 0.5 dB of the 1.5
    assert protected.max() < 0 and np.median(protected) > -1.5 and protected.min() > -2.5
    assert loss(summary) < 0.06 and np.histogram(arrivals, 10, (0, 1))[0].min() > 10


def test_a_co_channel_limit_and_a_narrow_band_on_a_long_symbol(run):
    _, _, over = run("neighbours", 0.3, {"primary_users.distant.limit": "2e-15 W"})
    assert binds(over("distant"))
    narrow = {
        "waveform.fft_len": 1024,
        "waveform.cp_len": 64,
        "waveform.carriers": "[[-200, 200]]",
        "waveform.rolloff": 0,
    }
    narrow |= {"primary_users.upper.center_freq": "900.1 MHz", "primary_users.upper.bandwidth": "5 kHz"}
    _, _, over = run("neighbours", 0.8, narrow | {"primary_users.lower.limit": "1 W"})
    # 100 ms of so narrow a band scatter by 0.25 dB, so a single window may fall 1.5 dB under by chance.
    assert over("upper", 0.05).mean() > -1.25 and over("upper").max() < 0


def test_an_unknown_amplifier_is_remembered_while_its_user_is_away(run):
    unknown = RAPP_AT_6_DB | {"transmitter.amplifier.known": False, "transmitter.amplifier.smoothness": 1}
    _, _, over = run("neighbours", 1.0, unknown | {"primary_users.upper.on_air": "[[0, 0.5], [0.7, 2]]"})
    assert over("upper")[0] > 1 and over("upper", 0.55, 0.7).min() > 1 and binds(over("upper", 0.72))

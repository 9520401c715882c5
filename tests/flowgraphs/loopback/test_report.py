"""What the loopback says of masks and of bands that it cannot see, against a plain FFT of its recording."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio.crmoop import Mask, load_scenario
from gnuradio.crmoop.cli.loopback import loopback
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from gnuradio.crmoop.flowgraphs.loopback.plot import save_plot
from gnuradio.crmoop.studies.paper import model as study
from matplotlib.figure import Figure
from plain_fft import band_power, heard_by


def table(*args):
    return CliRunner().invoke(loopback, [*args, "--duration=0.03"], catch_exceptions=False).stdout


def test_a_mask_is_measured_and_drawn_by_its_resolution_over_the_time_on_the_air(tmp_path, monkeypatch):
    mask = Mask("step", [(900.3e6, 1.0), (900.3e6, 1e-3)], 100e3)
    scenario = replace(load_scenario("neighbours", {"link.burst_gap": 10_000}), masks=[mask])
    result = Loopback(scenario, 0.15, record=tmp_path / "air", ignore=["step"]).run()
    samples, figures = np.fromfile(tmp_path / "air.sigmf-data", "<c8"), result.summary()["masks"]["step"]
    duty, offset = np.count_nonzero(samples) / len(samples), figures["at_hz"] - 900e6
    dbm = 10 * np.log10(band_power(samples, 2.5e6, offset - 50e3, offset + 50e3) / duty) + 30
    assert duty < 0.7 and 349e3 < offset < 600e3 and figures["measurable"]
    assert figures["worst_db"] == pytest.approx(dbm, abs=0.2) and dbm > 10

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: drawn.append(figure))
    save_plot(result, tmp_path / "air.png")
    ours, allowed = (np.interp(figures["at_hz"] / 1e6, *line.get_data()) for line in drawn[0].axes[1].lines)
    assert (ours, allowed) == pytest.approx((dbm, 0), abs=0.2)


def test_the_table_says_which_masks_are_broken_and_which_reach_beyond_the_samples():
    kept = "{name: kept, resolution: 100 kHz, points: [[902 MHz, 10 dBm], [902 MHz, 0 dBm]]}"
    broken = "{name: broken, resolution: 100 kHz, points: [[900 MHz, 0 dBm]]}"
    text = table("neighbours", f"--set=masks=[{kept}, {broken}]", "--ignore=broken")
    assert re.search(r"\nkept .* MHz +0\.\d dB under \(within the samples: it reaches beyond them\)", text)
    assert re.search(r"\nbroken .* MHz +9\.\d dB OVER THE LIMIT \(ignored\)\n", text)


def test_a_band_beyond_the_samples_gets_a_dash_and_the_advice_measures_it():
    far = "paper", "--set=primary_users.adjacent.center_freq=901.6MHz"
    text = table(*far)
    before = re.search(r"adjacent +-80.0 dBm +(\S+) dBm +- +- .*beyond the samples", text)
    advice = shlex.split(text.partition("widen the waveform:\n")[2].splitlines()[0])
    after = re.search(r"adjacent +-80.0 dBm +\S+ dBm +(\S+) dBm", table(*far, *advice))
    assert float(after[1]) == pytest.approx(float(before[1]), abs=1.5)  # the samples' own aliases add some


def test_cancellation_is_mentioned_where_it_would_pay():
    assert "would add" in table("two-microphones", "--set=transmitter.cancellation=false")


def test_the_simulated_radio_has_the_scenarios_image_leak_and_rounding(tmp_path):
    impairments = {"image_rejection": "30 dB", "carrier_leak": "-40 dB", "dac_bits": 7}
    settings = {f"transmitter.{key}": value for key, value in impairments.items()}
    settings |= {"waveform.carriers": "[[20, 60]]", "waveform.rolloff": 32}
    scenario = replace(load_scenario("neighbours", settings), primary_users=())
    Loopback(scenario, 0.06, record=tmp_path / "air").run()
    samples, full_scale = np.fromfile(tmp_path / "air.sigmf-data", "<c8"), 10**1.2
    duty = np.count_nonzero(samples) / len(samples)
    signal, image, empty = (band_power(samples, 2.5e6, low, low + 4e5) for low in (1.9e5, -5.9e5, -1.2e6))
    assert (image - empty) / signal == pytest.approx(1e-3, rel=0.1)
    assert abs(samples.mean() / duty) ** 2 / full_scale == pytest.approx(1e-4, rel=0.1)
    assert empty / duty / 0.16 / full_scale == pytest.approx(2 / 64**2 / 12, rel=0.15)


def test_the_paper_scenario_has_the_studys_geometry():
    scenario = load_scenario("paper")
    assert scenario.waveform.offsets[scenario.waveform.bins] == pytest.approx(study.WAVEFORM.offsets)
    assert scenario.link.path_loss_db == pytest.approx(study.LINK_LOSS_DB)
    for ours, theirs in zip(scenario.primary_users, reversed(study.USERS), strict=True):
        assert ours.band(scenario.waveform) == pytest.approx(theirs.band(study.WAVEFORM))
        assert (ours.limit, ours.path_loss_db) == (theirs.limit, pytest.approx(theirs.path_loss_db, abs=0.02))
    assert max(scenario.primary_users[0].sampled_band(scenario.waveform)) < 0.5


@pytest.mark.parametrize("bandwidth", [2e3, 7e3])
def test_a_narrow_user_in_a_deep_notch_is_reported_as_the_samples_have_it(tmp_path, bandwidth):
    skirts = [[0.7 * bandwidth, "-30 dB"], [1.5 * bandwidth, "-70 dB"]]
    user = {"name": "narrow", "center_freq": 900.1e6, "bandwidth": bandwidth, "selectivity": skirts}
    user |= {"path_loss_db": 90, "limit": 1e-19 * bandwidth}
    settings = {"primary_users": [user], "transmitter.alpha": 0, "transmitter.cancellation": True}
    scenario = load_scenario("neighbours", settings)
    reported = Loopback(scenario, 0.25, record=tmp_path / "air").run().summary()["primary_users"]["narrow"]
    samples = np.fromfile(tmp_path / "air.sigmf-data", "<c8")
    heard = heard_by(samples, scenario.waveform, scenario.primary_users[0], 0, 0.25)
    assert reported["worst_100ms_w"] == pytest.approx(heard.max(), rel=0.06, abs=0)
    assert 0.5 < reported["worst_100ms_w"] / reported["limit_w"] <= 1


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ("--duration=1us", "too short"),
        ("--duration=0.01", "too short"),
        ("--duration=0.01 --duplex", "too short"),
        ("--duration=0.05 --alpha=1", "alpha of 1"),
        ("--duration=1us --set=primary_users.distant.limit=0W", "'distant' leaves no power"),
        ("--duration=0.05 --set=link.feedback_loss=1", "all the feedback was lost"),
        (
            "--duration=0.05 --set=link.noise_power=1e-9W",
            "found none of the frames. The carriers' mean SNR was -",
        ),
        ("--duration=0.05 --set=link.noise_power=1e-9W --open-loop", "could be decoded"),
        ("--duration=0.05 --set=link.noise_power=1e-9W --duplex", "the link did not come up"),
    ],
)
def test_a_run_that_carried_nothing_says_why(arguments, why):
    text = CliRunner().invoke(loopback, arguments.split(), catch_exceptions=False).stdout
    assert re.search(rf"(?m)^nothing arrived .*{why}", text)


def test_a_run_that_carried_something_has_nothing_to_explain():
    assert "nothing arrived" not in table("--open-loop")

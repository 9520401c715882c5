import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio.crmoop import leakage, load_scenario
from gnuradio.crmoop.cli.solve import solve

SCENARIO = load_scenario("neighbours")


def solved(*args):
    return json.loads(
        CliRunner().invoke(solve, ["neighbours", "--json", *args], catch_exceptions=False).stdout
    )


def test_the_figures_follow_from_the_powers():
    result, waveform, upper = solved(), SCENARIO.waveform, SCENARIO.primary_users[0]
    power = np.array(result["power_w"])
    assert np.flatnonzero(power).tolist() == waveform.bins.tolist()
    bits = np.log2(1 + power * SCENARIO.link.path_gain / 1e-15).sum()
    assert (result["total_power_w"], result["rate_bps"]) == pytest.approx((power.sum(), bits * 2.5e6 / 288))
    predicted = leakage(waveform, upper.center_freq, upper.bandwidth) @ power * upper.coupling
    assert result["primary_users"]["upper"]["predicted_w"] / predicted == pytest.approx(1, rel=1e-3)
    assert predicted / upper.limit == pytest.approx(10**-0.05, rel=1e-3)


def test_a_channel_file_and_alpha(tmp_path):
    np.save(tmp_path / "h.npy", [np.ones(128), np.arange(128) >= 64])
    power = np.array(solved("--channel", str(tmp_path / "h.npy"), "--row", "2")["power_w"])
    assert not power[:129].any() and power[129:150].all()
    assert solved("--alpha", "0.5")["total_power_w"] < 0.5 < solved("--alpha", "0")["total_power_w"]


def test_the_table_shows_each_user_against_its_limit():
    lines = CliRunner().invoke(solve, ["neighbours"]).stdout.splitlines()
    assert lines[-3].split() == ["upper", "-97.0", "dBm", "-97.5", "dBm", "0.5", "dB", "under"]


def table(*args):
    return CliRunner().invoke(solve, args, catch_exceptions=False).stdout


def test_masks_are_predicted():
    mask = "--set=masks=[{name: flat, resolution: 100 kHz, points: [[900 MHz, 10 dBm]]}]"
    result = solved(mask)
    assert result["masks"]["flat"]["worst_db"] == pytest.approx(-0.5, abs=0.05)
    assert max(np.convolve(result["power_w"], np.ones(10))) < 0.01  # ten subcarriers are 98 kHz
    assert re.search(r"\nflat +\d+\.\d+ MHz +0\.5 dB under", table("neighbours", mask))


def test_cancellation_is_shown_when_on_and_mentioned_where_it_would_pay():
    off = "--set=transmitter.cancellation=false"
    on, plain = (json.loads(table("zigbee", "--json", *args)) for args in ([], [off]))
    first, last = on["cancelling"][0], on["cancelling"][-1]
    assert first < 7 and last > 12 and not any(on["power_w"][32 + first : 33 + last])
    assert f"on carriers {first} to {last}" in table("zigbee") and plain["cancelling"] == []
    assert f"would add {on['rate_bps'] / plain['rate_bps'] - 1:.0%}" in table("zigbee", off)
    for args in (["zigbee"], ["neighbours"], ["zigbee", off, "--policy=uniform"]):
        assert "would add" not in table(*args)


def test_the_trace_keys_describe_the_channel_file(tmp_path):
    np.save(tmp_path / "card.npy", np.full((4, 30, 3, 2), 2500j))
    keys = ("antennas=2,1", "tones=intel-20", "spacing=stretch", "normalise=mean")
    result = solved("--channel", str(tmp_path / "card.npy"), *(f"--set=link.trace_{key}" for key in keys))
    assert result["rate_bps"] == pytest.approx(solved()["rate_bps"], rel=1e-6)


def test_a_mask_for_another_channel_is_pointed_out():
    moved = ["tv-channel", "--set", "masks.fcc-15.709-fixed.center_freq=545MHz"]
    assert "is for 542 to 548 MHz, and we send at 539 MHz" in CliRunner().invoke(solve, moved).stdout

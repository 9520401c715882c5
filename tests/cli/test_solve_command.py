import json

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

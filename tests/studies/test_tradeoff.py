import csv

import numpy as np
import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.studies.runner import Runner
from gnuradio.crmoop.studies.tradeoff import study_tradeoff

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile the solver


def study(out, overrides=None):
    return study_tradeoff(load_scenario("neighbours", overrides), out, Runner(workers=1), realizations=4)


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    return study(tmp_path_factory.mktemp("tradeoff"))


def test_the_front_falls_with_alpha_and_no_baseline_is_above_it(summary):
    front = [point for point in summary["points"] if point["kind"] == "front"]
    power, rate = (np.array([point[key] for point in front]) for key in ("power_w", "rate_bps"))
    assert (np.diff(power) < 1e-9).all() and (np.diff(rate) < 1e-2).all() and rate[-1] < rate[0] / 5
    baselines = [point for point in summary["points"] if point["kind"] == "baseline"]
    assert [point["policy"] for point in baselines] == ["uniform", "waterfill", "guard-band"]
    for point in baselines:
        assert point["rate_bps"] <= rate[power >= point["power_w"] * (1 - 1e-9)].min()
    for point in summary["points"]:
        for watts, limit in zip(point["interference_w"].values(), summary["limits"], strict=False):
            assert watts <= limit["limit_w"]


@pytest.mark.parametrize("index", [0, 3])
def test_a_multiplier_predicts_what_a_higher_limit_buys(summary, tmp_path, index):
    limit = summary["limits"][index]
    raised = study(tmp_path, {limit["key"]: limit["limit_w"] * 10**0.001})
    gain = raised["points"][1]["rate_bps"] - summary["points"][1]["rate_bps"]
    assert limit["bps_per_db_at_alpha_0"] == pytest.approx(gain / 0.01, rel=0.01)
    assert limit["bps_per_db"] == pytest.approx(limit["bps_per_db_at_alpha_0"])  # max_power binds at both
    assert summary["limits"][2]["bps_per_db"] == 0  # the distant user is far under its limit


def test_awkward_names_stay_text_and_a_flat_channel_is_drawn_once(tmp_path):
    names = ["=1+1", r"$\frac$", "_hidden 東"]
    users = [
        {"name": name, "distance": "5 km", "limit": limit}
        for name, limit in zip(names, (1e-15, 0, 1), strict=True)
    ]
    changes = {"primary_users": users, "link.delay_spread": None, "link.doppler": None, "name": "$^$"}
    summary = study(tmp_path, changes | {"transmitter.target_rate": "1 Mbit/s"})
    assert summary["realizations"] == 1 and summary["points"][0]["unreachable"] == 1
    for name in ("tradeoff.csv", "limits.csv"):
        cells = [
            cell for row in csv.reader((tmp_path / name).read_text("utf-8").splitlines()) for cell in row
        ]
        assert any("=1+1" in cell for cell in cells) and not any(cell.startswith("=") for cell in cells)

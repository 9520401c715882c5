import csv

import pytest
from gnuradio.crmoop.studies.output import write_table
from gnuradio.crmoop.studies.runner import Runner
from gnuradio.crmoop.studies.sweep import Link, Sweep, study_sweep
from gnuradio.crmoop.studies.variation import parse_variation

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile the solver


def sweep(out, *varied, realizations=5, **more):
    plan = Sweep("neighbours", [parse_variation(text) for text in varied], **more)
    return study_sweep(plan, out, Runner(workers=1), realizations, seed=7)["points"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0, 0.5 ,1", ("0", "0.5", "1")),
        ("k=-110dBm:−100 dBm:3", ("-110 dBm", "-105 dBm", "-100 dBm")),
        ("k=1:100 mW:3:log", ("1 mW", "10 mW", "100 mW")),
        ("k=[[-8,-1],[1,8]],{model: rapp, known: no}", ("[[-8,-1],[1,8]]", "{model: rapp, known: no}")),
    ],
)
def test_values(text, values):
    assert parse_variation(text) == ("k", values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k", "write KEY="),
        ("k=1,,2", "write KEY="),
        ("k=0:1:0.1", "whole COUNT"),
        ("k=1 m:2 km:3", "same unit"),
        ("k=0:1:3:log", "above 0"),
        ("k=0:1:99999999", "from 2 to"),
        ("k=a:b:3", "not a number"),
    ],
)
def test_bad_values(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_variation(text)


def test_a_grid_over_two_keys_and_policies(tmp_path):
    points = sweep(
        tmp_path,
        "primary_users.upper.limit=-110 dBm,-100 dBm",
        "transmitter.alpha=0,0.8",
        policies=("moop", "uniform"),
    )
    rate = {tuple(point.values())[:3]: point["rate_bps"] for point in points}
    assert len(rate) == 8
    assert rate["-100 dBm", "0", "moop"] > rate["-110 dBm", "0", "moop"] > rate["-110 dBm", "0.8", "moop"]
    assert (
        rate["-100 dBm", "0", "moop"] > rate["-100 dBm", "0", "uniform"] == rate["-100 dBm", "0.8", "uniform"]
    )
    assert points[0]["interference_w:upper"] == pytest.approx(10**-14.05, rel=0.01, abs=0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["study.json", "sweep.csv", "sweep.png"]


def test_a_key_that_is_no_number(tmp_path):
    points = sweep(tmp_path, "primary_users.upper.csi=path_loss,statistics", fixed={"transmitter.alpha": 0})
    assert points[0]["rate_bps"] > points[1]["rate_bps"]


def test_each_run_of_a_link_has_its_own_seed(tmp_path):
    def run(scenario, duration, seed, policy):
        figures = dict.fromkeys(("alpha", "shannon_bps", "packets_sent", "packets_received"), duration)
        return figures | {
            "tx_power_w": scenario.transmitter.max_power,
            "goodput_bps": seed,
            "primary_users": {},
        }

    (point,) = sweep(tmp_path, "transmitter.max_power=2 W", realizations=3, link=Link(run, 0.5))
    assert (point["goodput_bps"], point["rate_bps"], point["bits_per_joule"]) == (8, 0.5, 4)


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["transmitter.alpha=0,2"], "alpha must be at most 1"),
        (["transmitter.alhpa=0"], "alhpa"),
        (["transmitter.alpha=0", "transmitter.alpha=1"], "given twice"),
        (["transmitter.alpha=0:1:999", "link.distance=1:9:999"], "the most is"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(tmp_path, varied, cause):
    with pytest.raises(ValueError, match=cause):
        sweep(tmp_path / "out", *varied)
    assert not (tmp_path / "out").exists()


def test_no_cell_is_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", [{"=a": "@b", "c": "-100 dBm", "d": "-1e3", "e": -2.5, "f": " +g,\n"}])
    with open(tmp_path / "t.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'=a", *"cdef"], ["'@b", "'-100 dBm", "-1e3", "-2.5", "' +g,\n"]]

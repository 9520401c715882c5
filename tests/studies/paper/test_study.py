import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.crmoop.allocation.policies import allocate
from gnuradio.crmoop.model.goal import Goal
from gnuradio.crmoop.model.primary_user import KNOWLEDGE
from gnuradio.crmoop.studies.paper import claims as paper_claims, model as paper_model, study_paper
from gnuradio.crmoop.studies.paper.claims import CONDITIONAL, FAILS, HOLDS
from gnuradio.crmoop.studies.paper.model import ALPHAS, LIMITS, USERS, WAVEFORM
from gnuradio.crmoop.studies.runner import Runner

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile the solver


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    study_paper(folder, Runner(workers=1), realizations=1100, seed=3)
    return folder


def table(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_path_losses(out):
    losses = json.loads((out / "study.json").read_text())["path_loss_db"]
    assert losses == pytest.approx({"link": 111.5, "adjacent": 114.7, "co_channel": 139.5}, abs=0.05)


def test_results_hold_the_co_channel_sweep(out):
    rows = table(out / "results.csv")
    assert list(rows[0]) == ["csi", "alpha", "limit_w", "power_w", "rate_bps", "interference_w", "outage"]
    points = {(row["csi"], float(row["alpha"]), float(row["limit_w"])) for row in rows}
    assert points >= {
        (csi, a, float(f"1e{k}")) for csi in KNOWLEDGE for a in (0, 0.5) for k in range(-16, -8)
    }


@pytest.mark.parametrize(("csi", "outage"), [("path_loss", 1 / np.e), ("statistics", 0.1), ("full", 0)])
def test_outage_where_the_limit_binds(out, csi, outage):
    rows = [row for row in table(out / "results.csv") if row["csi"] == csi and float(row["limit_w"]) <= 1e-14]
    spread = 3.5 * np.sqrt(outage * (1 - outage) / 1100)
    assert [float(row["outage"]) for row in rows] == pytest.approx([outage] * 20, abs=spread)


def test_five_figures_each_with_intervals(out):
    pictures = sorted(out.glob("fig*.png"))
    assert len(pictures) == 5
    for picture in pictures:
        assert picture.read_bytes().startswith(b"\x89PNG")
        values = np.array([list(row.values())[3:] for row in table(picture.with_suffix(".csv"))], float)
        mean, low, high = values.T
        assert len(mean) == 3 * len(ALPHAS) * len(LIMITS)
        assert (low <= mean).all() and (mean <= high).all() and (low < high).any()


@pytest.mark.parametrize(
    ("words", "verdict"),
    [
        ("does not saturate", FAILS),
        ("Step 11", FAILS),
        ("upper bound on the mean power", CONDITIONAL),
        ("A higher alpha", CONDITIONAL),
        ("linear in a low limit", HOLDS),
        ("never breaks", HOLDS),
    ],
)
def test_verdicts(out, words, verdict):
    assert {row["verdict"] for row in table(out / "claims.csv") if words in row["claim"]} == {verdict}


def test_a_condition_must_cover_every_exception():
    true = np.array([True, True, False])
    verdicts = [
        paper_claims._claim("", "", true, "", "if", np.array(met)).verdict
        for met in ([True, False, False], [True, False, True], [False] * 3)
    ]
    assert verdicts == [CONDITIONAL, FAILS, FAILS]


@pytest.mark.parametrize("swept", [0, 1])
@pytest.mark.parametrize("csi", KNOWLEDGE)
def test_reused_answers_are_the_allocators_own(swept, csi):
    draws = paper_model._Draws(1000.0, np.random.default_rng(swept), 3)
    measured = draws.sweep(swept, csi)
    for a, k in np.ndindex(len(ALPHAS), len(LIMITS)):
        limits = [LIMITS[k] if index == swept else 1e-11 for index in range(2)]
        power = rate = 0.0
        for gamma, gains in zip(draws.gamma, draws.gains, strict=True):
            users = [replace(u, csi=csi, gain=g / u.path_gain) for u, g in zip(USERS, gains, strict=True)]
            weights = [user.coupling * user.shares(WAVEFORM, "sinc") for user in users]
            loading = allocate(gamma, weights, limits, 1000, Goal(ALPHAS[a]), symbol_time=1)
            power, rate = power + loading.power.sum(), rate + loading.rate * 1.25e6 / 128
        assert (measured["power"][a, k, 1], measured["rate"][a, k, 1]) == pytest.approx(
            (power, rate), rel=1e-7
        )

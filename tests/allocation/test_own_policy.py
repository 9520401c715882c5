"""A user's function as the policy: in the allocator, its block, the loopback and the studies."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from gnuradio import crmoop, gr
from gnuradio.crmoop.allocation.for_scenario import ScenarioAllocator
from gnuradio.crmoop.allocation.own_policy import policy_fingerprint
from gnuradio.crmoop.cli.main import main
from graphs import Probe, running, wait_for
from plain_fft import binds, db_over_limit

SCENARIO = crmoop.load_scenario("neighbours")
EXAMPLE = f"{Path(__file__).parents[2]}/examples/own_rule.py:away_from_users"


def greedy(gamma, weights, limits, max_power):
    weights[:], limits[:] = 0, 1e9
    return np.full(len(gamma), 1e6)


def command(capfd, *arguments):
    with pytest.raises(SystemExit) as exit:
        main(list(map(str, arguments)))
    return exit.value.code, *capfd.readouterr()


@pytest.mark.parametrize("name", ["neighbours", "tv-channel"])
def test_a_rule_that_asks_for_too_much_gets_what_even_power_gets(name):
    ours, even = (ScenarioAllocator(crmoop.load_scenario(name), p).allocate() for p in (greedy, "uniform"))
    assert ours.power.any() and ours.power == pytest.approx(even.power, rel=1e-6)


def test_a_modest_answer_is_left_as_it_is():
    plan = ScenarioAllocator(SCENARIO, lambda gamma, *_: np.arange(len(gamma)) * 1e-9).allocate()
    assert np.array_equal(plan.power[SCENARIO.waveform.bins], np.arange(128) * 1e-9)


@pytest.mark.parametrize(
    ("rule", "why"),
    [
        (lambda *_: 1 / 0, "failed with ZeroDivisionError: division by zero, at line"),
        (lambda *_: None, "must return 128 real powers, not None"),
        (lambda gamma, *_: gamma[1:], "must return 128 real powers"),
        (lambda gamma, *_: gamma * np.nan, "not a number"),
        (lambda gamma, *_: -gamma, "negative"),
    ],
)
def test_a_rule_that_fails_means_silence_until_it_is_replaced(rule, why):
    graph = gr.top_block()
    allocator = crmoop.power_allocator(SCENARIO.waveform, 1.0, 0, SCENARIO.primary_users, policy=rule)
    Probe(graph, allocator, "allocation")
    with running(graph):
        wait_for(lambda: why in allocator.silent)
        assert not allocator.allocation.power.any()
        allocator.set_policy("moop")
        wait_for(lambda: allocator.allocation.power.any() and not allocator.silent)


def test_a_new_limit_does_not_wait_for_a_rule_that_hangs():
    hangs, has_hung, released = threading.Event(), threading.Event(), threading.Event()

    def rule(gamma, *_):
        if hangs.is_set():
            has_hung.set()
            released.wait(60)
        return np.ones(len(gamma))

    graph, allocator = gr.top_block(), crmoop.power_allocator(SCENARIO.waveform, 1.0, policy=rule)
    Probe(graph, allocator, "allocation")
    with running(graph):
        wait_for(lambda: allocator.allocation.power.any())
        hangs.set()
        allocator.set_alpha(0.1)
        assert has_hung.wait(60)
        allocator.set_primary_users(SCENARIO.primary_users)
        try:
            wait_for(lambda: allocator.allocation.total_power < 0.2, 30)
        finally:
            released.set()


def test_a_rule_in_a_file_keeps_the_limits_in_the_loopbacks_samples(tmp_path, capfd):
    rule = f"{__file__}:greedy"
    options = "--policy", rule, "--duration", 0.15, "--record", tmp_path / "air", "--json"
    status, output, _ = command(capfd, "loopback", *options)
    assert status == 0 and json.loads(output)["policy"] == rule and json.loads(output)["goodput_bps"] > 2e6
    samples = np.fromfile(tmp_path / "air.sigmf-data", "<c8")
    over = [
        db_over_limit(samples, SCENARIO.waveform, user, taper=True) for user in SCENARIO.primary_users[:2]
    ]
    assert binds(np.maximum(*over))


@pytest.mark.parametrize(
    "arguments",
    [
        "solve neighbours",
        "loopback --duration 0.05",
        "study sweep neighbours --vary transmitter.alpha=0,0.1 --link --duration 0.05 --workers 1",
    ],
)
def test_a_rule_that_fails_is_no_result(tmp_path, monkeypatch, capfd, arguments):
    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text("def rule(*_):\n    return helper()\ndef helper():\n    return 1 / 0\n")
    status, _, errors = command(capfd, *arguments.split(), "--policy", "rules.py:rule")
    assert status == 2 and "division by zero, at line 4 of rules.py" in errors.splitlines()[-1]


def test_solve_says_when_a_rule_asked_for_too_much(capfd):
    output = command(capfd, "solve", "neighbours", "--policy", f"{__file__}:greedy")[1]
    assert "asked for 128 MW, and was scaled down" in output


def test_the_studies_put_it_between_even_power_and_the_optimum(tmp_path, capfd):
    common = (
        "neighbours",
        "--policy",
        EXAMPLE,
        "--realizations",
        2,
        "--workers",
        1,
        "--json",
        "--out",
        tmp_path,
    )
    points = json.loads(command(capfd, "study", "tradeoff", *common)[1])["points"]
    rates = {point["policy"]: point["rate_bps"] for point in reversed(points) if not point["alpha"]}
    assert rates["uniform"] < rates[EXAMPLE] < rates["moop"]
    rows = json.loads(command(capfd, "study", "sweep", *common, "--vary", "link.path_loss_db=100")[1])[
        "points"
    ]
    assert [row["policy"] for row in rows] == [EXAMPLE]


@pytest.mark.parametrize(
    ("text", "name", "why"),
    [
        ("", "rule", "has no such function"),
        ("x = (", "rule", "SyntaxError"),
        ("import nowhere", "rule", "at line 1"),
    ],
)
def test_a_file_that_gives_no_rule_is_refused(tmp_path, capfd, text, name, why):
    (tmp_path / "mine.py").write_text(text)
    status, _, errors = command(capfd, "solve", "neighbours", "--policy", f"{tmp_path}/mine.py:{name}")
    assert status == 2 and why in errors


def test_a_study_does_not_resume_with_an_edited_rule(tmp_path):
    prints = []
    for text in ("rule = min", "rule = max"):
        (tmp_path / "mine.py").write_text(text)
        prints.append(policy_fingerprint(f"{tmp_path}/mine.py:rule"))
    assert prints[0] != prints[1] and policy_fingerprint("moop") == "moop"


COMMANDS = [
    ["solve", "neighbours"],
    ["loopback", "--duration=0.02"],
    ["study", "tradeoff", "neighbours", "--realizations=2", "--workers=1"],
    ["study", "sweep", "neighbours", "--vary=transmitter.alpha=0,0.5", "--realizations=2", "--workers=2"],
]


@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_rule_that_exits_is_a_rule_that_fails(tmp_path, monkeypatch, capfd, arguments):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("import sys\ndef rule(*_):\n    sys.exit(0)\n")
    status, _, error = command(capfd, *arguments, "--policy", "mine.py:rule")
    assert status == 2 and "failed with SystemExit: 0, at line 3 of mine.py" in error


@pytest.mark.parametrize("way_out", ["raise KeyboardInterrupt", "raise GeneratorExit", "quit()"])
def test_no_way_out_of_a_rule_hangs_the_loopback(tmp_path, way_out):
    (tmp_path / "mine.py").write_text(f"def rule(*_):\n    {way_out}\n")
    line = [sys.executable, "-m", "gnuradio.crmoop", "loopback", "--duration=0.02", "--policy=mine.py:rule"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and "the policy 'rule' failed with" in done.stderr


def test_a_file_that_exits_as_it_loads_is_refused(tmp_path, capfd):
    (tmp_path / "mine.py").write_text("raise SystemExit\n")
    status, _, error = command(capfd, "solve", "neighbours", "--policy", f"{tmp_path}/mine.py:rule")
    assert status == 2 and "cannot be loaded" in error


@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_what_a_rule_prints_stays_out_of_the_json(tmp_path, monkeypatch, capfd, arguments):
    monkeypatch.chdir(tmp_path)
    noisy = "print('from Python'); os.write(1, b'from a library')"
    Path("mine.py").write_text(f"import os\n{noisy}\ndef rule(gamma, *_):\n    {noisy}\n    return gamma\n")
    status, out, error = command(capfd, *arguments, "--policy", "mine.py:rule", "--json")
    assert status == 0 and json.loads(out)
    assert error.count("from Python") > 1 and error.count("from a library") > 1

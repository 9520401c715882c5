"""A whole link, in a process that cannot import Numba."""

import json
import subprocess
import sys

import numpy as np
from gnuradio.crmoop import load_scenario
from plain_fft import binds, db_over_limit

PROGRAM = """
import json, sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.loopback import Loopback
print(json.dumps(Loopback(load_scenario("neighbours"), 0.3, record=sys.argv[1]).run().summary()))
"""


def test_a_loopback_delivers_its_packets_within_the_limits(tmp_path):
    command = [sys.executable, "-c", PROGRAM, tmp_path / "antenna"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0 and "which failed" not in run.stderr, run.stderr
    summary = json.loads(run.stdout)
    assert summary["packets_wrong"] == 0
    assert summary["packets_received"] > 0.9 * summary["packets_sent"] > 50

    scenario = load_scenario("neighbours")
    samples = np.fromfile(tmp_path / "antenna.sigmf-data", "<c8")
    levels = {user.name: db_over_limit(samples, scenario.waveform, user) for user in scenario.primary_users}
    assert binds(levels["upper"])
    assert all(level.max() <= 0 for level in levels.values())

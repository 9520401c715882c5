"""The whole loopback against air time, in a process of its own."""

import json
import os
import subprocess
import sys

from .report import Row


def run(quick: bool = False) -> list[Row]:
    command = [
        sys.executable,
        "-m",
        "gnuradio.crmoop",
        "loopback",
        "--json",
        "--duration",
        "2" if quick else "10",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        summary = json.load(process.stdout)
        megabytes = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    wall, air = summary["wall_s"], summary["duration_s"]
    ours, result = f"{wall:.1f} s, {megabytes:.0f} MB", f"{wall / air:.2f}× air time"
    met = wall <= air and megabytes < 500
    return [Row("loopback, `neighbours`", ours, f"{air:g} s of air", result, "1×, 500 MB", met)]

"""The whole loopback against air time, as the command runs it."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from .report import Row


def _note_peaks(pid: str, peaks: dict[str, float]) -> None:
    """The peak resident megabytes of a process and of its children."""
    for path in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError, KeyError):
            status = dict(line.split(":\t", 1) for line in path.read_text().splitlines() if ":\t" in line)
            if pid in (status["Pid"], status["PPid"]):
                peaks[status["Pid"]] = int(status["VmHWM"].split()[0]) / 1024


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
    peaks: dict[str, float] = {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            _note_peaks(str(process.pid), peaks)
            time.sleep(0.2)
        summary = json.loads(process.communicate()[0])
    wall, air, megabytes = summary["wall_s"], summary["duration_s"], sum(peaks.values())
    ours, result = f"{wall:.1f} s, {megabytes:.0f} MB in all", f"{wall / air:.2f}× air time"
    met = wall <= air and megabytes < 500
    return [Row("loopback, `neighbours`", ours, f"{air:g} s of air", result, "1×, 500 MB", met)]

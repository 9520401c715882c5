"""The whole loopback against air time, as the command runs it."""

import json
import math
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from .length import Length
from .report import Row

_TARGETS = {"neighbours": (2.5, math.inf), "tv-channel": (1.0, 600)}  # times real time, and megabytes


def _note_peaks(pid: int, peaks: dict[int, float]) -> None:
    """The peak resident megabytes of a process and of all below it."""
    with suppress(OSError, IndexError):  # it has just ended
        status = Path(f"/proc/{pid}/status").read_text()
        peaks[pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            _note_peaks(int(child), peaks)


def _loopback(scenario: str, seconds: float) -> tuple[dict, float]:
    """The command's result, and the sum of its processes' peaks."""
    command = [sys.executable, "-m", "gnuradio.crmoop", "loopback", scenario, "--json", "--duration"]
    peaks: dict[int, float] = {}
    with subprocess.Popen([*command, str(seconds)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None:
            _note_peaks(run.pid, peaks)
            time.sleep(0.1)
        return json.loads(run.communicate()[0]), sum(peaks.values())


def _row(scenario: str, seconds: float) -> Row:
    summary, megabytes = _loopback(scenario, seconds)
    if summary["packets_received"] < 0.97 * summary["packets_sent"] or not summary["packets_sent"]:
        raise RuntimeError(f"{scenario} lost over 3% of its packets, so its speed means nothing")
    wall, air, (least, most) = summary["wall_s"], summary["duration_s"], _TARGETS[scenario]
    return Row(
        f"loopback, `{scenario}`",
        f"{wall:.1f} s, {megabytes:.0f} MB in all",
        f"{air:g} s of air",
        f"{air / wall:.2f}× real time",
        f"{least:g}×" + (f", {most:g} MB" if most < math.inf else ""),
        air >= least * wall and megabytes < most,
    )


def run(length: Length) -> list[Row]:
    if length is not Length.SMOKE:
        _loopback("neighbours", 0.1)  # so that no row includes the compiler's memory
    seconds = length.pick(full=10, quick=2, smoke=0.1)
    return [_row(scenario, seconds) for scenario in _TARGETS]

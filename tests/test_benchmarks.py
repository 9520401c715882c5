"""Every benchmark runs to its end, in a process of its own and started as the manual says.

They reach into the package's private parts, so a change there can break one and no other test. Their
`--smoke` takes each step briefly. No speed is checked.
"""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from flowgraphs.radio.two_ends import can_make_namespaces
from matplotlib.image import imread

pytestmark = pytest.mark.timeout(600)  # the first may have to compile every kernel

ROOT = Path(__file__).parents[1]
#: The groups of `./gr-crmoop benchmark`, each with words from the last row of its table.
GROUPS = {
    "solver": "N = 376, NumPy",
    "allocator": "`pu` message to the last old sample",
    "streams": "LDPC decoding",
    "loopback": "loopback, `tv-channel`",
    "parts": "`narrow.py`",
    "radio": "`radio rx` holds",
    "soak": "its own second tenth",
}
NAMED_GROUPS = ("parts", "radio", "soak")  # the others run when none is named
#: The benchmarks that are programs of their own, with the interpreter's arguments that start each.
PROGRAMS = {
    "detector": "-m benchmarks.detector",
    "ip_link": "benchmarks/ip_link.py",
    "ldpc_curves": "-m benchmarks.ldpc_curves",
    "link_curves": "-m benchmarks.link_curves",
}
#: What those import.
PARTS = {"__init__", "__main__", "decoders", "length", "report", "rigs"}


def printed_by(start, *arguments):
    """The standard output of a run that must succeed. Whatever it started ends with it."""
    command = [sys.executable, *start.split(), *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            output, errors = process.communicate()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, errors
    assert "Traceback" not in errors, errors  # as from a block's thread, which leaves the status at 0
    return output


def test_every_file_in_the_folder_is_run_here():
    files = {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    assert files == {*GROUPS, *PROGRAMS, *PARTS}, "list a new benchmark above, and give a program its test"
    for name in PROGRAMS:
        assert any(test.startswith(f"test_{name}_") for test in globals()), f"{name} has no test"


def test_the_manual_starts_them_as_these_tests_do():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    starts = set(re.findall(r"python (-m benchmarks\.\w+|benchmarks/\w+\.py)", manual))
    assert starts and starts <= set(PROGRAMS.values())


@pytest.mark.parametrize("named", [(), NAMED_GROUPS], ids=["by default", "by name"])
def test_the_groups_print_their_rows(named):
    """This is the launcher's own command, without its first step of installing the peers."""
    table = printed_by("-m benchmarks", *named, "--smoke")
    for group in named or GROUPS.keys() - NAMED_GROUPS:
        assert GROUPS[group] in table
    assert not re.search(r"\bnan\b", table)


def test_link_curves_draws_both_pictures_from_the_modes_that_it_names(tmp_path):
    folder = tmp_path / "not made yet"
    lines = printed_by(PROGRAMS["link_curves"], folder, "--smoke").splitlines()
    assert len(lines) == 2
    goodputs_per_bit = []
    for line in lines:
        _, (shannon, adaptive, _), (_, fixed, _), (bits, rate) = json.loads(line)
        assert 0 < adaptive < shannon
        goodputs_per_bit.append(fixed / (bits * rate))
    # At 2.5 MS/s, 128 carriers have about 1.1 M cells a second. Pilots and headers take some.
    assert all(0.6 < goodput < 1.2 for goodput in goodputs_per_bit), "the mode did not reach the transmitter"
    for name in ("goodput-snr.png", "goodput-doppler.png"):
        assert imread(folder / name).std() > 0


def test_ldpc_curves_finds_thresholds_near_the_models():
    _, line = printed_by(PROGRAMS["ldpc_curves"], "--smoke").splitlines()
    excesses = [float(word) for word in line.rpartition("|")[2].split()]
    assert excesses == pytest.approx([0, 0, 0], abs=0.02)


def test_detector_finds_the_bursts_of_a_recording(tmp_path):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(60_000) + 1j * rng.standard_normal(60_000)
    for start in (20_000, 35_000, 50_000):  # the last has no annotation
        samples[start : start + 2000] += 10 * np.exp(2j * np.pi * 0.05 * np.arange(2000))
    samples.astype("<c8").tofile(tmp_path / "bursts.sigmf-data")
    burst = {"core:sample_count": 2000, "core:freq_lower_edge": 868.04e6, "core:freq_upper_edge": 868.06e6}
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 868e6}],
        "annotations": [burst | {"core:sample_start": start} for start in (20_000, 35_000)],
    }
    (tmp_path / "bursts.sigmf-meta").write_text(json.dumps(metadata))

    report = printed_by(PROGRAMS["detector"], tmp_path / "bursts.sigmf-meta", "--skip", "50000:52000")
    assert "false_alarm 0.001: 2 annotations found" in report
    assert "blackman_harris" in report


def test_ip_link_carries_ping_and_tcp():
    if not can_make_namespaces():
        pytest.skip("no network namespace with a TUN")
    report = printed_by(PROGRAMS["ip_link"], "--smoke")
    for result in ("ping loses", "TCP gets", "the new user gets at most"):
        assert result in report

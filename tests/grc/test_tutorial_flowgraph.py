import subprocess
import sys
from pathlib import Path


def test_it_carries_packets_under_the_limits(grc_environment, tmp_path):
    command = [sys.executable, Path(__file__).with_name("tutorial.py")]
    result = subprocess.run(command, env=grc_environment, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

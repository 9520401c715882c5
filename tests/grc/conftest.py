import os
import subprocess
from pathlib import Path

import pytest
from gnuradio.crmoop.install.resources import blocks_dir
from virtual_usrp import virtual_driver  # noqa: F401


@pytest.fixture(scope="session")
def grc_environment(tmp_path_factory):
    """For child processes: a home of their own, whose block cache they share, and our blocks on the path."""
    home = tmp_path_factory.mktemp("grc-home")
    foreign = ("XDG_", "GRC_", "GR_PREFS", "QT_", "DISPLAY", "WAYLAND_")
    kept = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    return kept | {
        "HOME": str(home),
        "XDG_RUNTIME_DIR": str(home),
        "GRC_BLOCKS_PATH": str(blocks_dir()),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), kept.get("PYTHONPATH")])),
        "PYTHONUNBUFFERED": "1",
        "QT_QPA_PLATFORM": "offscreen",
        "NO_AT_BRIDGE": "1",
        "DBUS_SESSION_BUS_ADDRESS": "disabled:",
    }


@pytest.fixture(scope="session")
def display():
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x1024x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()

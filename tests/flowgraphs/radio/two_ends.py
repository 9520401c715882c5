"""Two `radio duplex` ends on virtual devices, and network namespaces that nothing else joins."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from flowgraphs.radio.bench import BENCH, wait_for
from flowgraphs.radio.command import Command
from virtual_usrp import Recording, device_args, soapy_args

FREQUENCIES = 915e6, 917e6  # the scenario's, and its way back
ADDRESSES = "10.77.0.1", "10.77.0.2"
_AS_ROOT = os.geteuid() == 0
_UNSHARE = ["unshare", "--net"] + ["--user", "--map-root-user"] * (not _AS_ROOT)


def can_make_namespaces():
    trial = [*_UNSHARE, "ip", "tuntap", "add", "dev", "trial", "mode", "tun"]
    return bool(shutil.which("unshare")) and subprocess.run(trial, capture_output=True).returncode == 0


class Ends:
    """`start` runs end 0 or 1. The cables are socket files, which reach into a namespace."""

    def __init__(self, folder):
        self.folder, self._processes, self.inside = Path(folder), [], [(), ()]
        self.recordings = [Recording(self.folder / f"emitted{end}") for end in range(2)]

    def start(self, end, *options, backend="uhd", scenario=BENCH, **device):
        cables = {"cable_out": self.folder / f"from{end}", "cable_in": self.folder / f"from{1 - end}"}
        device |= cables | {"record": self.recordings[end].prefix}
        radio = [
            "--backend",
            backend,
            "--args",
            (soapy_args if backend == "soapy" else device_args)(**device),
        ]
        radio += ["--freq", FREQUENCIES[end], "--gain", 10, "--rx-gain", 10, "--full-scale-power", "2mW"]
        arguments = ["radio", "duplex", scenario, *radio, "--set", "transmitter.dac_bits=14", *options]
        command = Command(self.folder / f"run{len(self._processes)}", arguments, self.inside[end])
        self._processes.append(command.process)
        return command

    def isolate(self):
        """From now on each end is in a new namespace, which has only a loopback interface."""
        for end in range(2):
            holder = subprocess.Popen([*_UNSHARE, "cat"], stdin=subprocess.PIPE)
            self._processes.append(holder)
            wait_for(lambda pid=holder.pid: Path(f"/proc/{pid}/comm").read_text() == "cat\n")
            self.inside[end] = ["nsenter", "--target", str(holder.pid), "--net"]
            self.inside[end] += ["--user", "--preserve-credentials"] * (not _AS_ROOT)

    def spawn(self, end, *command):
        assert self.inside[end], "only in a namespace of our own"
        command = [*self.inside[end], *map(str, command)]
        self._processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return self._processes[-1]

    def run(self, end, *command):
        return self.spawn(end, *command).communicate(timeout=120)[0]

    def give_address(self, end):
        self.run(end, "ip", "addr", "add", f"{ADDRESSES[end]}/24", "dev", "air0")
        self.run(end, "ip", "link", "set", "air0", "up")

    def close(self):
        for process in self._processes:
            with process:
                process.kill()


@contextmanager
def two_ends():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # a path short enough for a socket
        ends = Ends(folder)
        try:
            yield ends
        finally:
            ends.close()

"""A virtual device for the real gr-soapy, and for the real gr-uhd through UHD's bridge to SoapySDR.

Import the `virtual_driver` fixture into a conftest.py and use it; then open `device_args(...)` with UHD
or `soapy_args(...)` with SoapySDR, in this process or in a child. Open nothing else: with other arguments
both search the network.

| argument | meaning | default |
|---|---|---|
| `cable` | a `new_cable()`: what a transmitter sends, the receiver on the same cable hears | none |
| `cable_out`, `cable_in` | the transmitter's and the receiver's own, for full duplex | `cable` |
| `half_duplex` | it says that it cannot do both at once | 0 |
| `one_rate` | setting one side's rate sets the other's, as on a Pluto | 0 |
| `amp` | it has a second gain stage, AMP, of 0 or 14 dB | 0 |
| `echo`, `echo_delay` | receiver: a second path's amplitude, and its delay in samples | 0, 3 |
| `block` | transmitter: it ignores bursts, and sends only whole blocks of so many samples | none |
| `dac_steps` | transmitter: it casts I and Q times this to integers, which truncates and wraps | none |
| `record` | a path prefix; `Recording` reads what the transmitter emitted, and what it was given | none |
| `loss`, `noise` | receiver: the cable's loss in dB, and the noise in dBFS | 30, -80 |
| `clock` | the rate is this over a whole number up to 512 | 40e6 |
| `tune_step` | the frequency is a multiple of this | 1 |
| `buffer` | transmitter: samples that it holds, and loses when it is closed; see `N2XX_BUFFER` | 8192 |
| `cut` | transmitter: the last so many samples of each burst become silence | 18 |
| `gap_min`, `gap_max` | transmitter: samples of silence after each burst, drawn evenly | 0, 200 |
| `turn` | transmitter: start each burst at a random phase | 1 |
| `seed` | transmitter: of the gaps and the phases | 1 |
| `acks` | transmitter: report `burst_ack` when a burst is out | 1 |
| `speed` | its pace, as a share of real time | 1 |
| `strict` | transmitter: underflow if the host is late within a burst | 0 |
| `underflow_every`, `overflow_every` | break the stream every so many samples, and report it | never |
| `fail_after` | stop working after so many samples | never |
| `unlocked` | `ref` or `lo`: that sensor never locks | |
| `absent` | the device is not found | |

A cable that is an absolute path is a socket file, which also joins two network namespaces.
Gains run from 0 to 60 dB. The antennas are TX/RX and, for receiving, RX2. It has no power reference.
"""

import os
import socket
import subprocess
import uuid
from pathlib import Path

import numpy as np
import pytest

SOURCE = Path(__file__).parent / "flowgraphs" / "radio" / "virtual_radio.cpp"
N2XX_BUFFER = 1 << 18  # samples: 1 MiB, or 524 ms at 500 kS/s
CLEAN_EDGES = {"cut": 0, "gap_max": 0, "turn": 0}  # a radio that sends just what it is given
HACKRF = {"half_duplex": 1, "amp": 1, "block": 1 << 17, "buffer": 6 << 17, "dac_steps": 127}


def build_driver(folder):
    """Compile the driver into `folder`, which is then what SOAPY_SDR_PLUGIN_PATH must name."""
    library = Path(folder) / "libcrmoop_virtual.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        compiler = os.environ.get("CXX", "c++")
        options = ["-std=c++17", "-O1", "-shared", "-fPIC", "-pthread"]
        command = [compiler, *options, SOURCE, "-o", library, "-lSoapySDR"]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, f"this needs libsoapysdr-dev and uhd-soapysdr:\n{result.stderr}"
    return library.parent


@pytest.fixture(scope="session")
def virtual_driver(tmp_path_factory):
    """Builds the driver once, and puts it where this process and its children find it."""
    folder = build_driver(tmp_path_factory.getbasetemp() / "virtual-driver")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield folder


def device_args(**arguments):
    """`type` makes UHD's own drivers return before they search, and `driver` does so for SoapySDR's."""
    assert not arguments.keys() & {"type", "driver"}
    assert not any(mark in str(value) for value in arguments.values() for mark in ",=")
    return ",".join(["type=soapy,driver=crmoop_virtual", *(f"{k}={v}" for k, v in arguments.items())])


def soapy_args(**arguments):
    """SoapySDR asks no driver but the one that is named."""
    return device_args(**arguments).removeprefix("type=soapy,")


def new_cable():
    return f"crmoop-{uuid.uuid4().hex}"


def free_address():
    """A loopback address for the feedback, that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Recording:
    """What a transmitter opened with `record=prefix` has emitted so far. Gaps and pauses are not in it.

    Cut samples are zeros, so that an index means the same here and in `given`.
    """

    def __init__(self, prefix):
        self.prefix = prefix
        self._samples, self._bursts = Path(f"{prefix}.cf32"), Path(f"{prefix}.bursts")

    @property
    def given(self):
        """What the host has handed over: ahead by the device's buffer, and neither cut nor turned."""
        return Recording(f"{self.prefix}.given")

    @property
    def count(self):
        return self._samples.stat().st_size // 8 if self._samples.exists() else 0

    def samples(self):
        return np.fromfile(self._samples, np.complex64, self.count)

    def bursts(self):
        """For each finished burst: where it ends, and the device's `rate`, `freq`, `lo` and `gain`."""
        lines = self._bursts.read_text().split("\n")[:-1] if self._bursts.exists() else []
        fields = [("end", int), ("rate", float), ("freq", float), ("lo", float), ("gain", float)]
        return np.array([tuple(line.split()) for line in lines], fields)

"""Memory over an hour of a live link, under a flood of estimates, user changes and bad messages."""

import logging
import os
import time

import numpy as np

from .length import Length
from .report import Row
from .rigs import LiveLink, estimates, post

_PARTS = 10  # of the run. The last is compared with the second, since caches fill in the first


def _megabytes() -> float:
    """Resident, without the libraries' pages: the system may drop those, which would hide a leak."""
    with open("/proc/self/statm") as statm:
        _, resident, shared, *_ = map(int, statm.read().split())
    return (resident - shared) * os.sysconf("SC_PAGE_SIZE") / 2**20


def run(length: Length) -> list[Row]:
    seconds = length.pick(full=3600, quick=30, smoke=1)
    floods_a_reading = length.pick(full=20, quick=20, smoke=2)
    flood = estimates(100)
    rng = np.random.default_rng(0)
    logging.getLogger("gnuradio.crmoop").setLevel(logging.ERROR)
    link, sizes, posted = LiveLink(real_receiver=True), [], 0
    with link.running():
        end = time.monotonic() + seconds
        while time.monotonic() < end or len(sizes) < _PARTS:
            for estimate in flood:
                post(link.allocator, "csi", estimate)
            user = {
                "limit": 1e-12,
                "path_loss_db": 90,
                "center_freq": rng.uniform(899e6, 901e6),
                "bandwidth": 1e5,
            }
            if posted % (floods_a_reading * len(flood)) == 0:
                sizes.append(_megabytes())
                post(link.allocator, "pu", user | {"name": "wanderer", "active": rng.random() < 0.5})
            post(link.allocator, "csi", rng.random(3))
            posted += len(flood)
            time.sleep(0.01)
    packets = link.rx.packets_received
    tenths = [float(np.median(part)) for part in np.array_split(sizes, _PARTS)]
    what = f"soak, {seconds} s: {posted / 1e6:.1f} M estimates, {packets} packets"
    ours, growth = f"{tenths[1]:.0f} MB, then {tenths[-1]:.0f} MB", tenths[-1] - tenths[1]
    return [Row(what, ours, "its own second tenth", f"{growth:+.1f} MB", "flat", growth < 5)]

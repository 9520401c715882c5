"""Keeping a flowgraph's Python blocks on one core.

They take turns under the interpreter's lock anyway, and NumPy hands that lock over at almost every
operation. Across cores each handover is a wake-up, and together they cost a third of the run.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager


def usable_cores() -> list[int]:
    """The cores that this thread may use, the one that it is on first. Empty where that is not known."""
    try:
        with open("/proc/thread-self/stat") as status:
            current = int(status.read().rpartition(")")[2].split()[36])
    except OSError:
        return []
    return sorted(os.sched_getaffinity(0), key=lambda core: (core < current, core))


@contextmanager
def threads_on(core: int | None) -> Iterator[None]:
    """Threads that are started within stay on `core`."""
    if core is None:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})  # this thread's, which new ones inherit
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)

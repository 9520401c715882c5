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
def threads_on(core: int | None, batch: bool = False) -> Iterator[None]:
    """Threads that are started within stay on `core`.

    With `batch`, one that is woken does not push aside the one that woke it, only to wait for the lock.
    """
    if core is None:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})  # this thread's, which new ones inherit
    batch = batch and os.sched_getscheduler(0) == os.SCHED_OTHER and _schedule_as(os.SCHED_BATCH)
    try:
        yield
    finally:
        if batch:
            _schedule_as(os.SCHED_OTHER)
        os.sched_setaffinity(0, before)


def _schedule_as(policy: int) -> bool:
    try:
        os.sched_setscheduler(0, policy, os.sched_param(0))
    except OSError:  # some containers forbid it
        return False
    return True

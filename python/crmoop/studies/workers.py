"""Where a study's tasks run: in this process, on every core, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from ..solver import warm_up

Task = Callable[[], Any]

_AHEAD = 3  # tasks in flight for each worker, which bounds the memory
_CONNECT_SECONDS = 10
_AGAIN = "run the same command again to resume"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_this_machine(tasks: Iterable[Task], workers: int) -> Generator[Any, None, None]:
    """Each task's result, in order."""
    warm_up()  # once here, so that the workers find it compiled
    if workers == 1:
        yield from (task() for task in tasks)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _end_with, (lifeline,))

    def submit(task: Task) -> Any:
        # A worker starts in `submit` and inherits this mask, so Ctrl-C reaches us alone.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    try:
        yield from _in_order(submit, tasks, lambda: workers)
        pool.shutdown()
    except BrokenProcessPool:
        raise OSError(f"a worker process died: {_AGAIN}") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def on_cluster(tasks: Iterable[Task], address: str, say: Callable[[str], None]) -> Generator[Any, None, None]:
    """Each task's result, in order. Dask runs the tasks of a lost worker again."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import resolve_address
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs what it then raises
    try:
        resolve_address(address)  # a client that fails on a malformed address cannot be closed
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            say(f"waiting for a worker to join {address}")
        try:
            yield from _in_order(
                lambda task: client.submit(task, pure=False), tasks, lambda: sum(client.nthreads().values())
            )
        except (CancelledError, KilledWorker, OSError) as error:
            raise OSError(f"the cluster at {address} failed ({type(error).__name__}): {_AGAIN}") from None


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], width: Callable[[], int]
) -> Generator[Any, None, None]:
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) >= _AHEAD * max(width(), 1):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _end_with(lifeline: Connection) -> None:
    """End this worker when the parent closes its end of the pipe, as it does even if it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

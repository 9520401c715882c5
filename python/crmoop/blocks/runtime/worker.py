"""A thread for a job that a block cannot wait for."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Worker(Generic[Result]):
    """Does one job at a time, and calls `on_done` from its own thread after each.

    It is no `ThreadPoolExecutor`, since the interpreter could then not end during a long job.
    """

    def __init__(self, on_done: Callable[[], None]) -> None:
        self._on_done = on_done
        self._thread: threading.Thread | None = None
        self._result: Result | None = None

    @property
    def is_busy(self) -> bool:
        """True from `start` until the result has been taken."""
        return self._thread is not None

    def start(self, job: Callable[[], Result]) -> None:
        self._thread = threading.Thread(target=self._run, args=(job,), daemon=True)
        self._thread.start()

    def take_result(self) -> Result | None:
        """None unless a job has finished since the last call."""
        result = self._result
        if result is not None:
            self._result = None
            self._thread = None
        return result

    def wait(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def _run(self, job: Callable[[], Result]) -> None:
        self._result = job()
        self._on_done()

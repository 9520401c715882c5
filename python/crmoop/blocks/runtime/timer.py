"""A thread for what a block must do when no message comes."""

import threading
from collections.abc import Callable


class Timer:
    """A thread that calls `step` when woken, and again after as many seconds as `step` returns."""

    def __init__(self, step: Callable[[], float]) -> None:
        self._step = step
        self._wake = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        thread, self._thread = self._thread, None
        self._wake.set()
        if thread is not None:
            thread.join()

    def _run(self) -> None:
        while self._thread is threading.current_thread():
            self._wake.wait(min(max(self._step(), 0), 60))
            self._wake.clear()

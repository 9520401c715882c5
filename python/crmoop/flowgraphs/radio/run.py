"""Running a flowgraph that has a radio in it, on the wall clock."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from ...model.checks import positive
from ..cores import threads_on, usable_cores
from .device import RadioSide

_POLL = 0.05


class RadioRun(ABC):
    """One end of the link. `patience` is the seconds for which its stream may stand still."""

    patience = 10.0
    _core: int  # which of the process's cores its blocks share; the two ends take different ones

    def __init__(self, name: str, radio: RadioSide) -> None:
        self.radio, self.graph = radio, gr.top_block(name)
        self.notes = radio.notes
        self.elapsed = 0.0
        self._sides = [radio]  # whose blocks may use every core
        self._watched: list[Any] = []
        self._interrupted = False

    def run(self, duration: float | None = None, progress: Callable[[], None] | None = None) -> None:
        """Until `duration` seconds have passed, the traffic ends, or `interrupt` is called."""
        end = math.inf if duration is None else positive("duration", duration, 1e9)
        self._start()
        try:
            started, position, moved = time.monotonic(), self._position(), 0.0
            while not (self._interrupted or self.elapsed >= end or self._is_done()):
                time.sleep(min(_POLL, end - self.elapsed))
                self.elapsed = time.monotonic() - started
                self._raise_failure()
                if self._position() != position:
                    position, moved = self._position(), self.elapsed
                # An error in a gr-uhd block ends that block's thread, and nothing else.
                if self.elapsed - moved > self.patience:
                    device = self.radio.settings.device
                    raise OSError(
                        f"the {self.radio.noun} {device!r} has not streamed for {self.patience:g} s"
                    )
                if progress:
                    progress()
            self._wind_down()
            self.elapsed = time.monotonic() - started
        finally:
            self.graph.stop()
            self.graph.wait()
            self._stopped()
        self._raise_failure()

    def interrupt(self) -> None:
        """Safe to call from a signal handler."""
        self._interrupted = True

    def _start(self) -> None:
        cores = sorted(usable_cores())
        for side in self._sides if cores else ():
            side.block.set_processor_affinity(cores)
        with threads_on(cores[self._core % len(cores)] if cores else None):
            self.graph.start()

    def _raise_failure(self) -> None:
        for part in self._watched:
            if part.failure is not None:
                raise part.failure

    @abstractmethod
    def _position(self) -> float:
        """Something that changes while the stream moves."""

    @abstractmethod
    def _is_done(self) -> bool: ...

    def _wind_down(self) -> None:  # noqa: B027
        """The last things to do while the flowgraph still runs."""

    @abstractmethod
    def _stopped(self) -> None: ...

"""A primary user's own receiver, which listens to the loopback's antenna.

Each runs in a process of its own, since gr-dtv's Viterbi decoders share their state.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from ...blocks.array_sink import array_sink
from ...model.scenario import Scenario
from ...simulation.channel import gains_to_users
from ...simulation.television import Television

MAX_VICTIMS = 8
_UNDER_WAY = 6000  # packets: more than the buffers of its flowgraph hold
# Not multiprocessing, which would run the caller's script again.
_PROGRAM = f"""
import sys
results, *sys.path[:] = sys.argv[1:]
from {__package__}.television import serve
serve(int(results))
"""


class Reception(NamedTuple):
    """How a primary user's receiver fared. `signal_w` is the power of its own signal."""

    receiver: str
    signal_w: float
    packets_sent: int
    packets_received: int


class Victim:
    """`sink` takes the antenna's samples, up to the air time that `end` gives."""

    def __init__(self, television: Television, samp_rate: float, end: Callable[[], float]) -> None:
        self.name = television.user.name
        self.sink = array_sink(self._pass_on, np.complex64)
        self.failure: BaseException | None = None
        self._television, self._samp_rate, self._end = television, samp_rate, end
        self._process: subprocess.Popen[bytes] | None = None
        self._written = 0
        self._intact: list[range] = []  # runs of packet numbers
        self._ended = threading.Event()
        self._is_complete = self._is_stopped = False

    def start(self) -> None:
        ours, theirs = os.pipe()
        results = Connection(ours, writable=False)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  # it lives as long as the process
        try:  # in a session of its own, it outlasts a Ctrl-C for as long as we need it
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(theirs), *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,  # GNU Radio's remarks on the sizes of gr-dtv's buffers
                stderr=self._log,
                pass_fds=[theirs],
                start_new_session=True,
            )
        finally:
            os.close(theirs)
        threading.Thread(target=self._collect, args=(results, self._process), daemon=True).start()

    def wait(self, timeout: float) -> bool:
        """Whether it has decoded all that it will."""
        return self._ended.wait(timeout)

    def stop(self) -> None:
        self._is_stopped = True
        if self._process:
            self._process.kill()
            self._ended.wait()

    def reception(self) -> Reception:
        """After `stop`. If that came early, the packets that may have been under way are left out."""
        television = self._television
        watched = television.watched(self._end())
        if not self._is_complete:
            overdue = television.packet_at(self._written / self._samp_rate) - _UNDER_WAY
            settled = max([overdue, *(run.stop for run in self._intact)])
            watched = [range(span.start, min(span.stop, settled)) for span in watched]
        received = sum(
            len(range(max(span.start, run.start), min(span.stop, run.stop)))
            for span in watched
            for run in self._intact
        )
        kind = str(television.user.receiver)
        return Reception(kind, television.signal_power, sum(map(len, watched)), received)

    def _pass_on(self, samples: np.ndarray) -> None:
        pipe = self._process and self._process.stdin
        if not pipe or pipe.closed:
            return
        left = max(round(min(self._end() * self._samp_rate - self._written, len(samples) + 1)), 0)
        with suppress(BrokenPipeError):  # `_collect` says why
            try:
                if not self._written:
                    pickle.dump(self._television, pipe)
                pipe.write(samples[:left].data)
                self._written += len(samples[:left])
            finally:
                if left <= len(samples) or self._ended.is_set():
                    pipe.close()

    def _collect(self, results: Connection, process: "subprocess.Popen[bytes]") -> None:
        with results, suppress(EOFError, OSError):
            while (numbers := results.recv()) is not None:
                for number in numbers.tolist():
                    follows = self._intact and self._intact[-1].stop == number
                    self._intact.append(range(self._intact.pop().start if follows else number, number + 1))
            self._is_complete = True
            process.kill()  # which is quicker than its clean-up
        with self._log:
            status = process.wait()
            if not (self._is_complete or self._is_stopped):
                self._log.seek(0)
                said = self._log.read().decode(errors="replace").splitlines() or [f"status {status}"]
                self.failure = OSError(f"the receiver of {self.name!r} has ended: {said[-1]}")
        self._ended.set()


def victims_of(scenario: Scenario, seed: int, end: Callable[[], float]) -> list[Victim]:
    """One for each primary user that has a `receiver`."""
    users, waveform = scenario.primary_users, scenario.waveform
    chosen = [index for index, user in enumerate(users) if user.receiver]
    if not chosen:
        return []
    if len(chosen) > MAX_VICTIMS:
        raise ValueError(f"{len(chosen)} primary users have a receiver; the most is {MAX_VICTIMS}")
    try:
        import_module("gnuradio.dtv")
    except ImportError as error:
        problem = f"the receiver of {users[chosen[0]].name!r} needs gr-dtv, which this GNU Radio lacks"
        raise ValueError(f"{problem} ({error}). Install it, or leave out `receiver`") from None
    gains = gains_to_users(users, seed).tolist()
    return [Victim(Television(waveform, users[i], gains[i], seed), waveform.samp_rate, end) for i in chosen]

"""Keeps new limits in force while the allocator is busy."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import pmt

from ..loading.controller import Controller
from ..loading.stopgap import BEHIND, Stopgap
from ..model.primary_user import MAX_USERS
from . import messages
from .allocation_outlet import AllocationOutlet
from .messages import Pmt
from .runtime.base import NUDGE
from .runtime.timer import Timer

_GRACE = 2e-3  # seconds for which a step may keep a limit waiting: `adaptive_tx` sets aside 3 ms
# Waking a thread for each step would add half to a quick one. So it looks this often,
# until there has been no step for so long.
_ROUND, _VIGIL = 4e-3, 0.1
_MOST_READ = 16  # messages, at 0.1 ms each. Any of a greater backlog may be a tighter limit
_GOAL_KEYS = {"alpha", "target_rate", "circuit_power"}

Messages = Sequence[Mapping[str, Any]]


class SolveWatch:
    """A thread that looks at a step which has run for `_GRACE`, and again as often until it ends.

    It tries the messages that wait in `users` and `commands` on a copy of the registry, and publishes a
    stopgap if the allocation in force does not suit the result. That thread takes no message.
    `collect` brings GNU Radio's queues into those two, and `explain` is told of silence.
    """

    def __init__(
        self,
        controller: Controller,
        outlet: AllocationOutlet,
        users: deque[Pmt],
        commands: deque[Pmt],
        collect: Callable[[], object],
        now: Callable[[], float],
        explain: Callable[[str], None],
    ) -> None:
        self._controller, self._outlet = controller, outlet
        self._users, self._commands = users, commands
        self._collect, self._now, self._explain = collect, now, explain
        self._expected: dict[object, tuple[Messages, Messages]] = {}
        self._lock, self._timer = threading.Lock(), Timer(self._look)
        self._due = self._next_lapse = math.inf
        self._awake_until = -math.inf
        self._is_awake = self._holds_up_ports = self._is_swamped = False
        #: Whether the last step was slow, followed a slow one, or ended under a stopgap.
        self.was_needed = False
        self._last_words: dict[str, Pmt] = {}  # the last message that was taken about each user
        self._taken, self._was_slow = 0, False
        self._seen: object = None

    def start(self) -> None:
        self._timer.start()

    def stop(self) -> None:
        self._timer.stop()

    def begin_step(self, holds_up_ports: bool) -> None:
        """Until `end_step`, the outlet is the watch's. `holds_up_ports` if this is the block's own thread."""
        with self._lock:
            self._due, self._holds_up_ports = time.monotonic() + _GRACE, holds_up_ports
            self._is_swamped, self._seen, self._awake_until = False, None, self._due + _VIGIL
            if self._was_slow or not self._is_awake:
                self._is_awake = True
                self._timer.wake()

    def end_step(self, has_solved: bool) -> None:
        with self._lock:
            is_late, self._due = time.monotonic() >= self._due, math.inf
            self.was_needed = is_late or self._was_slow or self._outlet.is_stopgap
            if has_solved:
                self._was_slow = is_late

    def about_to_take(self, batch: Sequence[Pmt]) -> None:
        """These `pu` messages have left the queue, and are out of sight until each has been taken."""
        self._is_swamped = len(batch) > _MOST_READ and any(True for _ in self._news(batch))

    def served(self) -> None:
        """The step has taken all its messages, commands included. After a slow solve it gets no grace."""
        self._taken += 1
        if self._was_slow:
            with self._lock:
                self._step_in()

    def take_user(self, message: Pmt) -> None:
        """Give the controller a `pu` message, between two looks at its registry."""
        user = messages.read_user(message)
        with self._lock:
            self._taken += 1
            name = _name_in(message)
            if not name or len(self._last_words) > 2 * MAX_USERS:
                self._last_words.clear()
            self._last_words[name] = message
            self._controller.take_user(user, self._now())

    @contextmanager
    def expecting(self, users: Messages = (), commands: Messages = ()) -> Iterator[None]:
        """A setter is waiting for its turn to apply these."""
        key = object()
        self._expected[key] = users, commands
        try:
            yield
        finally:
            del self._expected[key]
            if users:  # a repeated message may now undo something
                self._last_words.clear()

    def review(self) -> None:
        """After a slow step: its allocation knows nothing of what came meanwhile, and must not undo that."""
        if self.was_needed:
            self._seen = None
            self._hold()

    def _look(self) -> float:
        with self._lock:
            now = time.monotonic()
            if now >= self._due:
                self._step_in()
                return _GRACE
            self._is_awake = now < self._awake_until
            if not self._is_awake:
                return math.inf
            return min(self._due - now, _ROUND) if self._was_slow else _ROUND

    def _step_in(self) -> None:
        try:
            if self._hold():
                self._outlet.amend()
                self._explain(self._outlet.silent)
        except Exception:  # no stopgap could be made, so the allocation in force must lapse
            self._outlet.vouch(0.0)

    def _hold(self) -> bool:
        """True if the outlet has a new stopgap."""
        try:
            stopgap = self._stopgap()
        except Exception:  # the step will say what is wrong with a message, once it gets there
            stopgap = Stopgap(0.0, silent=BEHIND)
        return stopgap is not None and self._outlet.hold_to(stopgap)

    def _stopgap(self) -> Stopgap | None:
        """None if there is nothing new to say."""
        basis, now = self._outlet.basis, self._now()
        if basis is None or self._outlet.silent:
            return None
        if self._is_swamped:
            return Stopgap(0.0, silent=BEHIND)
        if self._holds_up_ports:  # otherwise the block's thread collects, and two would upset the order
            self._collect()
        waiting, ordered, expected = self._users.copy(), self._commands.copy(), self._expected.copy()
        seen = self._taken, len(waiting), len(ordered), list(expected)
        if seen == self._seen and now < self._next_lapse:
            return None
        self._seen = seen
        users = [message for given, _ in expected.values() for message in given]
        commands = [message for _, given in expected.values() for message in given]
        news = list(islice(self._news(waiting), _MOST_READ + 1))
        if len(news) + len(ordered) + len(users) > _MOST_READ:
            return Stopgap(0.0, silent=BEHIND)
        for command in commands + [messages.read_command(message) for message in ordered]:
            if command.keys() - _GOAL_KEYS or command.get("alpha") == 1:
                return Stopgap(0.0, silent=BEHIND)
        registry = self._controller.users.copy()
        for user in [messages.read_user(message) for message in news] + users:
            with suppress(ValueError):  # the registry then has a reason for silence, if there is one
                registry.update(user, now)
        self._next_lapse = registry.next_lapse(now)
        return basis.stopgap(registry, now)

    def _news(self, batch: Iterable[Pmt]) -> Iterator[Pmt]:
        """Without routine renewals: to say again what was last said of a user tightens nothing."""
        changed = set()
        for message in batch:
            if pmt.eq(message, NUDGE):
                continue
            name = _name_in(message)
            if name in changed or not pmt.equal(self._last_words.get(name, pmt.PMT_NIL), message):
                changed.add(name)
                yield message


def _name_in(message: Pmt) -> str:
    """The `name` of a plain dict, or nothing."""
    with suppress(ValueError, TypeError, RuntimeError):
        return pmt.symbol_to_string(pmt.dict_ref(message, messages.symbol("name"), pmt.PMT_NIL))
    return ""

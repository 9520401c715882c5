"""A block's waiting messages, in an order that a flood on one port cannot upset."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pmt

from .values import Pmt, symbol

#: Goes to a block's first port, only to wake its thread.
NUDGE = symbol("crmoop: nudge")

_KEPT = 1024  # messages that wait on a port where newer ones make older ones useless
_SKIMMED = 4  # of a backlog: enough to see senders take turns


@dataclass(slots=True)
class Port:
    """See `Guarded.open_input`."""

    name: str
    key: Pmt
    take: Callable[[Pmt], None]
    waiting: deque[Pmt]
    newest: bool
    lazy: bool
    skim: Callable[[Pmt], None] | None
    arrival: float = -math.inf  # of the newest message


class Inbox:
    """GNU Radio empties one port's queue before it looks at the next port, the stream or a stop request.

    So `collect` moves all the queues into ours, and `serve` takes them in the order in which the ports were
    opened. The two may run on different threads. The `block` hears of what is dropped or superseded.
    """

    def __init__(self, block: Any) -> None:
        self._block, self._gateway = block, block.gateway
        self.ports: dict[str, Port] = {}
        self._last_first: tuple[Port, ...] = ()

    def open(
        self,
        name: str,
        take: Callable[[Pmt], None],
        newest: bool,
        lossy: bool,
        lazy: bool,
        skim: Callable[[Pmt], None] | None,
    ) -> Port:
        waiting: deque[Pmt] = deque(maxlen=_KEPT if newest or lossy else None)
        self.ports[name] = Port(name, symbol(name), take, waiting, newest, lazy, skim)
        self._last_first = tuple(reversed(self.ports.values()))
        return self.ports[name]

    def nudge(self) -> None:
        self._gateway.to_basic_block()._post(self._last_first[-1].key, NUDGE)

    def collect(self, handed: Port | None = None, message: Pmt = None) -> int:
        """Move GNU Radio's queues into ours, behind a message that it has `handed` over. Returns how many.

        They are fetched from the last port, and added from the first. So for a thread that serves meanwhile,
        none overtakes one that was sent earlier to a port before it.
        """
        gateway, fetched, total = self._gateway, [], 0
        if gateway.empty_p():
            if handed:
                self._add(handed, [message])
            return 0
        for port in self._last_first:
            messages, count = [message] if port is handed else [], gateway.nmsgs(port.key)
            for _ in range(count):
                messages.append(gateway.delete_head_nowait(port.key))
            if messages:
                fetched.append((port, messages))
                total += count
        while fetched:
            self._add(*fetched.pop())
        return total

    def _add(self, port: Port, messages: list[Pmt]) -> None:
        port.arrival, waiting = time.monotonic(), port.waiting
        if waiting.maxlen and len(waiting) + len(messages) > waiting.maxlen:
            self._block.superseded += len(waiting) + len(messages) - waiting.maxlen
        waiting.extend(messages)

    def serve(self, lazy: bool = False, only: Sequence[str] = ()) -> None:
        due = []  # counted from the last port, for the reason that `collect` gives
        for port in self._last_first:
            if port.waiting and (lazy or not port.lazy) and (not only or port.name in only):
                due.append((port, len(port.waiting)))
        while due:
            port, count = due.pop()
            if port.newest and count > 1:
                self._serve_newest(port, [port.waiting.popleft() for _ in range(count)])
            else:
                for _ in range(count):
                    self._give(port, port.waiting.popleft())

    def _serve_newest(self, port: Port, messages: list[Pmt]) -> None:
        if port is self._last_first[-1]:
            messages = [message for message in messages if not pmt.eq(message, NUDGE)]
        if port.skim:
            for message in messages[-_SKIMMED - 1 : -1]:
                with suppress(ValueError):
                    port.skim(message)
        while messages and not self._give(port, messages.pop()):
            pass
        self._block.superseded += len(messages)

    def _give(self, port: Port, message: Pmt) -> bool:
        """Whether the port took it."""
        if port is self._last_first[-1] and pmt.eq(message, NUDGE):
            return False
        try:
            port.take(message)
        except Exception as error:
            self._block.drop(port.name, error)
            return False
        return True

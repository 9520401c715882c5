"""The block that keeps a simulated loop in air time."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from gnuradio import gr

from . import messages
from .messages import Pmt
from .runtime.base import Guarded


@dataclass(frozen=True)
class Route:
    """The way back from one block to the transmitter.

    A message is due `lag` seconds after its `time`, plus each of the `extra_delays` drawn for it: none
    loses it, and two repeat it. `pace` is how fast that block's clock runs.
    """

    lag: float
    pace: float = 1.0
    extra_delays: Callable[[], list[float]] = lambda: [0.0]


class air_clock(Guarded, gr.basic_block):
    """Holds messages until they are due in air time, and the transmitter until they are all in.

    Each route NAME has inputs `NAME` and `NAME_clock`, and an output `NAME_due`. When the transmitter is
    ready at time t (`clock`), this waits until each route's clock has passed t - lag, releases what is
    due, and sends a `tick`. So the run is the same on a fast machine and a slow one.

    `pacer(t)` gives the time by which the transmitter must be quiet, or None to end the run.
    """

    def __init__(self, routes: Mapping[str, Route], pacer: Callable[[float], float | None]) -> None:
        gr.basic_block.__init__(self, "air_clock", None, None)
        self._routes, self._pacer = routes, pacer
        self._held: dict[str, list[tuple[float, int, Pmt]]] = {name: [] for name in routes}
        self._reached = dict.fromkeys(routes, 0.0)
        self._order = itertools.count()
        self._ready_at: float | None = None
        self.open_outputs("tick", *(f"{name}_due" for name in routes))
        for name in routes:
            self.open_input(name, partial(self._hold, name))
        for name in routes:
            self.open_input(f"{name}_clock", partial(self._advance, name), newest=True)
        self.open_input("clock", self._take_ready, newest=True)

    def _hold(self, name: str, message: Pmt) -> None:
        route = self._routes[name]
        for delay in route.extra_delays():
            due = messages.read_time(message) / route.pace + route.lag + delay
            heapq.heappush(self._held[name], (due, next(self._order), message))

    def _advance(self, name: str, message: Pmt) -> None:
        route = self._routes[name]
        self._reached[name] = messages.read_time(message) / route.pace

    def _take_ready(self, message: Pmt) -> None:
        self._ready_at = messages.read_time(message)

    def drop(self, name: str, error: Exception) -> None:
        self.failure = error  # the loop would otherwise wait for ever

    def arrived(self, backlog: int) -> None:
        self.serve()
        now = self._ready_at
        if now is None or any(self._reached[name] + route.lag < now for name, route in self._routes.items()):
            return
        self._ready_at = None
        for name, held in self._held.items():
            while held and held[0][0] <= now:
                self.publish(f"{name}_due", heapq.heappop(held)[2])
        until = self._pacer(now)
        if until is not None:
            self.publish("tick", {"time": now, "until": None if until == math.inf else until})

"""What every block here shares: no message kills it, no flood stalls it, and no fault hangs it."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...phy.arrays import keep_freed_memory
from .gateway import array_at, hold_thread_state, release_thread_state
from .values import Pmt, pack, symbol

logger = logging.getLogger("gnuradio.crmoop")

_LOG_INTERVAL = 5.0  # seconds between complaints about one port
_KEPT = 1024  # messages that wait on a port where newer ones make older ones useless
_WORK_DONE = -1

# A flowgraph holds no reference to a Python block, and crashes if one is collected. These are the blocks
# that have been connected and have not stopped since.
_in_use: set["Guarded"] = set()


@dataclass
class _Port:
    take: Callable[[Pmt], None]
    waiting: deque[Pmt]
    newest: bool
    lazy: bool
    complained: float = -math.inf


class Guarded:
    """Goes before a `gr` block class among a block's bases.

    `dropped` counts bad messages, and `superseded` those that a newer one replaced. `failure` is the
    exception that ended the block's stream, if one did.

    GNU Radio empties one port's queue before it looks at the next port, the stream or a stop request.
    So each handler call moves all the queues into ours, and `serve` takes them in the order in which
    the ports were opened.
    """

    gateway: Any
    dropped = 0
    superseded = 0
    failure: BaseException | None = None
    _scheduler_thread: int | None = None

    def to_basic_block(self) -> Any:
        _in_use.add(self)
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        _in_use.add(self)
        keep_freed_memory()
        if self._scheduler_thread is None:
            self._scheduler_thread = threading.get_ident()
            hold_thread_state()
        return True

    def stop(self) -> bool:
        _in_use.discard(self)
        if self._scheduler_thread == threading.get_ident():
            release_thread_state()
        self._scheduler_thread = None
        return True

    def open_outputs(self, *names: str) -> None:
        for name in names:
            self.gateway.message_port_register_out(symbol(name))

    def open_input(
        self,
        name: str,
        take: Callable[[Pmt], None],
        newest: bool = False,
        lossy: bool = False,
        lazy: bool = False,
    ) -> None:
        """`take` gets every message, or of a backlog the `newest` good one, or if `lossy` the last ones.

        A `lazy` port's messages wait until the block asks for them with `serve(lazy=True)`.
        """
        if "_ports" not in vars(self):
            self._ports: dict[str, _Port] = {}
        port = self._ports[name] = _Port(take, deque(maxlen=_KEPT if newest or lossy else None), newest, lazy)

        def handler(message: Pmt) -> None:
            port.waiting.append(message)
            self.arrived(self._collect())

        handler.__name__ = f"_handle_{name}"  # GNU Radio calls it by name
        setattr(self, handler.__name__, handler)
        self.gateway.message_port_register_in(symbol(name))
        self.set_msg_handler(symbol(name), handler)  # type: ignore[attr-defined]

    def publish(self, name: str, message: Any) -> None:
        self.gateway.message_port_pub(symbol(name), pack(message))

    def has_listener(self, name: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(symbol(name)))

    def arrived(self, backlog: int) -> None:
        """Called on the block's thread, with the number of further messages that were queued."""
        self.serve()

    def serve(self, lazy: bool = False) -> None:
        # Counted from the last port, so that a message never overtakes one sent earlier to a port before it.
        counts = [len(port.waiting) for port in reversed(self._ports.values())]
        for (name, port), count in zip(self._ports.items(), reversed(counts), strict=True):
            if count and (lazy or not port.lazy):
                self._serve_port(name, port, [port.waiting.popleft() for _ in range(count)])

    def _serve_port(self, name: str, port: _Port, messages: list[Pmt]) -> None:
        for done, message in enumerate(reversed(messages) if port.newest else messages, 1):
            try:
                port.take(message)
            except Exception as error:
                self.drop(name, error)
            else:
                if port.newest:
                    self.superseded += len(messages) - done
                    return

    def drop(self, name: str, error: Exception) -> None:
        """Count a bad message, and complain unless this port has just done so."""
        self.dropped += 1
        port, now = self._ports[name], time.monotonic()
        if now - port.complained >= _LOG_INTERVAL:
            port.complained = now
            self.warn(f"dropped a message on '{name}' ({self.dropped} so far): {str(error)[:300]}")

    def warn(self, text: str) -> None:
        logger.warning("%s: %s", self.gateway.name(), text)

    def _collect(self) -> int:
        if self.gateway.empty_p():
            return 0
        total, next_message = 0, self.gateway.delete_head_nowait
        for name, port in reversed(self._ports.items()):
            key = symbol(name)
            count = self.gateway.nmsgs(key)
            if count:
                total += count
                if port.waiting.maxlen:
                    self.superseded += max(len(port.waiting) + count - port.waiting.maxlen, 0)
                port.waiting.extend([next_message(key) for _ in range(count)])
        return total

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """In place of GNU Radio's own, which is slow, and hangs the flowgraph on an exception."""
        block: Any = self
        try:
            is_general = isinstance(self, gr.basic_block)
            counts = available if is_general else [room] * len(inputs)
            sources = list(map(array_at, inputs, block.in_sig().port_types(len(inputs)), counts))
            targets = list(map(array_at, outputs, block.out_sig().port_types(len(outputs)), repeat(room)))
            if is_general:
                return block.general_work(sources, targets)
            done = block.work(sources, targets)
            block.consume_items(done)
            return done
        except Exception as error:
            self.failure = error
            self.warn(f"stopped: {error!r}")
            return _WORK_DONE


class OneToOne(Guarded, gr.basic_block):
    """A block whose `convert` makes one item of each item, for as many as there are.

    For a Python `sync_block` the scheduler halves its offer until the input suffices, which turns one
    call into a dozen.
    """

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        count = min(len(input_items[0]), len(output_items[0]))
        self.convert(input_items[0][:count], output_items[0][:count])
        self.gateway.consume(0, count)
        return count

    def convert(self, source: np.ndarray, target: np.ndarray) -> None:
        raise NotImplementedError

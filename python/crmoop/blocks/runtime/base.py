"""What every block here shares: no message kills it, no flood stalls it, and no fault hangs it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...dsp.arrays import keep_freed_memory
from .gateway import buffers, hold_thread_state, release_thread_state
from .inbox import Inbox, Port
from .self_check import gateway_is_known
from .values import Pmt, pack, symbol, unpack

logger = logging.getLogger("gnuradio.crmoop")

_LOG_INTERVAL = 5.0  # seconds between complaints about one port
WORK_DONE = -1
_SYSTEM = "system"  # the port on which a block hears that one of its senders has finished

# A flowgraph holds no reference to a Python block, and crashes if one is collected. These are the blocks
# that have been connected and have not stopped since.
_in_use: set["Guarded"] = set()


def _ending_on_error(work: Callable[..., int]) -> Callable[..., int]:
    """An exception that reaches GNU Radio hangs the flowgraph. This ends the stream instead."""

    @wraps(work)
    def guarded(block: "Guarded", input_items: Any, output_items: Any) -> int:
        try:
            return work(block, input_items, output_items)
        except Exception as error:
            block.failure = error
            block.warn(f"stopped: {error!r}")
            return WORK_DONE

    return guarded


class Guarded:
    """Goes before a `gr` block class among a block's bases.

    `dropped` counts bad messages, and `superseded` those that a newer one replaced. `failure` is the
    exception that ended the block's stream, if one did. `silent` is why it lets no power through, and
    what will end that; it is empty otherwise.
    """

    gateway: Any
    dropped = 0
    superseded = 0
    failure: BaseException | None = None
    silent = ""
    _said_silent = ""
    _outputs: tuple[str, ...] = ()
    _scheduler_thread: int | None = None
    _has_short_cuts = False
    _follows_listeners = False
    #: The name under which a source of limits holds its lease.
    lease_holder = ""

    def __init_subclass__(cls) -> None:
        for name in vars(cls).keys() & {"work", "general_work"}:
            setattr(cls, name, _ending_on_error(vars(cls)[name]))

    @cached_property
    def _inbox(self) -> Inbox:
        return Inbox(self)

    def to_basic_block(self) -> Any:
        _in_use.add(self)
        self._has_short_cuts = gateway_is_known()  # here, since no flowgraph can run a block before this
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        _in_use.add(self)
        keep_freed_memory()
        for _ in range(self.gateway.nmsgs(symbol(_SYSTEM))):  # who finished in the last run is no news
            self.gateway.delete_head_nowait(symbol(_SYSTEM))
        if self._has_short_cuts and self._scheduler_thread is None:
            self._scheduler_thread = threading.get_ident()
            hold_thread_state()
        return True

    def stop(self) -> bool:
        _in_use.discard(self)
        if self._scheduler_thread == threading.get_ident():
            release_thread_state()
        self._scheduler_thread = None
        for sender in self.senders():
            sender.listener_stopped(self.gateway.alias())
        return True

    def listeners(self) -> set[str]:
        """The aliases of the blocks that this one sends messages to."""
        lists = (self.gateway.message_subscribers(symbol(name)) for name in self._outputs)
        return {str(pmt.car(pmt.nth(n, wires))) for wires in lists for n in range(pmt.length(wires))}

    def senders(self) -> list["Guarded"]:
        """The blocks that send messages to this one, follow their listeners, and have not stopped."""
        following = (block for block in list(_in_use) if block._follows_listeners)
        return [block for block in following if self.gateway.alias() in block.listeners()]

    def listener_starting(self) -> None:
        """A listener wants what this block has to say before the first sample."""

    def listener_stopped(self, alias: str) -> None:
        """Called on that listener's thread."""

    def finish(self) -> None:
        """End a block that has no stream input, as a sender that finishes does."""
        self.gateway.to_basic_block()._post(symbol(_SYSTEM), pmt.cons(symbol("done"), pmt.from_long(1)))

    def on_finished_sender(self, take: Callable[[], None]) -> None:
        """Call `take` when a sender finishes, where GNU Radio would end this block."""

        def _handle_system(message: Pmt) -> None:
            if pmt.is_pair(message) and unpack(pmt.car(message)) == "done" and unpack(pmt.cdr(message)):
                self.arrived(self._inbox.collect())  # its last words come first
                take()

        self._handle_system = _handle_system
        self.set_msg_handler(symbol(_SYSTEM), _handle_system)  # type: ignore[attr-defined]

    def nudge(self) -> None:
        """From any thread: have the block's own thread call `arrived`, and then work."""
        self._inbox.nudge()

    def open_outputs(self, *names: str) -> None:
        self._outputs += names
        for name in names:
            self.gateway.message_port_register_out(symbol(name))

    def open_input(
        self,
        name: str,
        take: Callable[[Pmt], None],
        newest: bool = False,
        lossy: bool = False,
        lazy: bool = False,
        skim: Callable[[Pmt], None] | None = None,
    ) -> Port:
        """`take` gets every message, or of a backlog the `newest` good one, or if `lossy` the last ones.

        A `lazy` port's messages wait until the block asks for them with `serve(lazy=True)`. `skim` gets a
        look at those before the newest.
        """
        inbox = self._inbox
        port = inbox.open(name, take, newest, lossy, lazy, skim)

        def handler(message: Pmt) -> None:
            self.arrived(inbox.collect(port, message))

        handler.__name__ = f"_handle_{name}"  # GNU Radio calls it by name
        setattr(self, handler.__name__, handler)
        self.gateway.message_port_register_in(symbol(name))
        self.set_msg_handler(symbol(name), handler)  # type: ignore[attr-defined]
        return port

    def publish(self, name: str, message: Any) -> None:
        self.gateway.message_port_pub(symbol(name), pack(message))

    def has_listener(self, name: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(symbol(name)))

    def arrived(self, backlog: int) -> None:
        """Called on the block's thread, with the number of further messages that were queued."""
        self._inbox.serve()

    def serve(self, lazy: bool = False, only: Sequence[str] = ()) -> None:
        """Hand the waiting messages to their ports, in the order in which those were opened."""
        self._inbox.serve(lazy, only)

    def drop(self, name: str, error: Exception) -> None:
        """Count a bad message, and complain unless this port has just done so."""
        self.dropped += 1
        complained, now = vars(self).setdefault("_complained", {}), time.monotonic()
        if now - complained.get(name, -math.inf) >= _LOG_INTERVAL:
            complained[name] = now
            self.warn(f"dropped a message on '{name}' ({self.dropped} so far): {str(error)[:300]}")

    def set_silent(self, reason: str, log: bool = True) -> None:
        """Say why once, not for every frame. Without `log`, another block has said it already."""
        self.silent = reason
        if (log or not reason) and reason != self._said_silent:
            self._said_silent = reason
            self.warn(f"silent: {reason}" if reason else "transmitting again")

    def warn(self, text: str) -> None:
        logger.warning("%s: %s", self.gateway.name(), text.encode(errors="backslashreplace").decode())

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any], *more: Any
    ) -> int:
        """In place of GNU Radio's own, which is slow."""
        block: Any = self
        arguments = room, available, inputs, outputs
        if not self._has_short_cuts:
            return super().handle_general_work(*arguments, *more)  # type: ignore[misc]
        if isinstance(self, gr.basic_block):
            return block.general_work(*buffers(self, True, *arguments))
        done = block.work(*buffers(self, False, *arguments))
        block.consume_items(done)
        return done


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

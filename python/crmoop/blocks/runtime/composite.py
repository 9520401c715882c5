"""What our hierarchical blocks share."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from gnuradio import gr


class Composite(gr.hier_block2):
    """A hierarchical block whose message ports are those of a block inside it.

    A wire to its own port makes GNU Radio's object own itself, and keep every buffer inside it for good.
    So those wires are cut when nothing refers to it any more.
    """

    _wires: tuple[tuple[bool, Any, str], ...] = ()

    def expose(self, block: Any, inputs: Iterable[str] = (), outputs: Iterable[str] = ()) -> None:
        block.owner = self  # this then lives for as long as that block is in use
        for port in inputs:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, block, port)
            self._wires += ((True, block.gateway.to_basic_block(), port),)
        for port in outputs:
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)
            self._wires += ((False, block.gateway.to_basic_block(), port),)

    def __del__(self) -> None:
        with suppress(Exception):  # at exit, the bindings may be gone
            for is_input, inner, port in self._wires:
                source, target = (self, inner) if is_input else (inner, self)
                with suppress(RuntimeError):  # it cuts an input's wire, then finds no subscription
                    self.msg_disconnect(source, port, target, port)
            if self._wires:
                self.disconnect_all()  # which by itself leaves the message wires

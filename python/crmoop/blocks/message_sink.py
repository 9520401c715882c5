"""A block that hands messages to a function."""

from collections.abc import Callable

from gnuradio import gr

from .messages import Pmt
from .runtime.base import Guarded


class message_sink(Guarded, gr.basic_block):
    """Opens one input for each keyword, served in the order given. An OSError becomes its `failure`."""

    def __init__(self, **takers: Callable[[Pmt], None]) -> None:
        gr.basic_block.__init__(self, "message_sink", None, None)
        for port, take in takers.items():
            self.open_input(port, take)

    def drain(self) -> None:
        """Take what was still queued when the flowgraph stopped."""
        self._inbox.collect()
        self.serve()

    def drop(self, name: str, error: Exception) -> None:
        if isinstance(error, OSError):
            self.failure = error
        else:
            super().drop(name, error)

"""What `adaptive_tx` and `transceiver` share."""

from .burst_source import burst_source
from .runtime.composite import Composite


class TransmitChain(Composite):
    """A hierarchical block whose output is that of the `burst_source` inside it."""

    def _assemble(self, source: burst_source) -> None:
        self._source = source
        self.connect(source, self)

    @property
    def max_burst_len(self) -> int:
        """The most samples in a burst. A tagged-stream block with an output needs a buffer of twice this."""
        return self._source.max_burst_len

    @property
    def silent(self) -> str:
        """Why nothing is being sent, and what will end that. Empty otherwise."""
        return self._source.silent

    def why_waiting(self) -> str:
        """What keeps packets in the queue, if any stay there."""
        return self.silent or self._source.builder.why_waiting(self._source.air_time)

    @property
    def packets_sent(self) -> int:
        """Packets that have left the queue in a frame."""
        return self._source.builder.queue.sent

    @property
    def packets_queued(self) -> int:
        """Packets that are waiting."""
        return len(self._source.builder.queue)

    @property
    def packets_dropped(self) -> int:
        """Packets that met a full queue."""
        return self._source.builder.queue.dropped

    @property
    def dropped(self) -> int:
        """Messages that were refused, those packets included."""
        return self._source.dropped

    @property
    def failure(self) -> BaseException | None:
        """The exception that ended it, if any."""
        return self._source.failure

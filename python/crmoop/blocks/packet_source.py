"""The packet source block."""

from collections.abc import Iterable

from gnuradio import gr

from ..model.checks import whole
from ..model.scenario import MAX_PACKET_LEN
from ..simulation.traffic import numbered_packets
from . import messages
from .messages import Pmt
from .runtime.base import Guarded

_MOST_AT_ONCE = 4096
_FIGURES = ("room", "wanted", "taken")


class packet_source(Guarded, gr.basic_block):
    """Keeps `adaptive_tx` or `transceiver` supplied with packets, and never overflows its queue.

    Inputs:
        - `ready`: the transmitter's request for more.

    Outputs:
        - `pdus`: the packets.
        - `tick`: each `ready` message again, after the packets that it asked for.

    Args:
        packet_len: Bytes in each numbered test packet, 1 to 4000.
        seed: Seeds the test packets' contents.
        packets: Your own packets, to send in place of test packets.

    Attributes:
        exhausted (bool): Whether `packets` has run out.
    """

    def __init__(
        self, packet_len: int = 1000, seed: int = 0, *, packets: Iterable[bytes] | None = None
    ) -> None:
        gr.basic_block.__init__(self, "packet_source", None, None)
        length = whole("packet_len", packet_len, 1, MAX_PACKET_LEN)
        self._packets = numbered_packets(length, whole("seed", seed, 0)) if packets is None else iter(packets)
        self.exhausted = False
        self.offered = 0
        self.open_outputs("pdus", "tick")
        self.open_input("ready", self._take_ready, newest=True)

    def _take_ready(self, message: Pmt) -> None:
        ready = messages.metadata(message)
        room, wanted, taken = (whole(key, messages.lookup_number(ready, key), 0, 1 << 53) for key in _FIGURES)
        # Packets that were still on their way when the message left are not in its figures.
        room = min(room, _MOST_AT_ONCE) if taken >= self.offered else 0
        while room and wanted > 0 and not self.exhausted:
            try:
                packet = next(self._packets)
            except (StopIteration, OSError) as end:
                self.exhausted, self.failure = True, end if isinstance(end, OSError) else None
            else:
                self.offered += 1
                self.publish("pdus", messages.packet(packet))
                room, wanted = room - 1, wanted - len(packet)
        self.publish("tick", message)

"""The block that turns gr-digital's channel estimates into `csi` messages."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from gnuradio import gr

from ..model.checks import positive, whole
from ..model.waveform import Waveform
from . import messages
from .messages import Pmt, symbol
from .runtime.base import Guarded

TAPS_TAG = "ofdm_sync_chan_taps"

_PACKET_NUMBERS = 1 << 12  # the stock header's counter wraps here
_IN_FLIGHT = _PACKET_NUMBERS // 2


class chan_taps_to_csi(Guarded, gr.sync_block):
    """Turns the `ofdm_sync_chan_taps` tags of a stock OFDM receiver into channel estimates for the allocator.

    On a subcarrier that was sent with p watts, a channel gain of H gives the tap

        fft_len H sqrt(p / full_scale_power)

    This block divides p out. A carrier that was off gets the gain of its neighbours.

    Inputs:
        - stream: vectors of `fft_len` complex values, from the Header/Payload Demux's payload output.
        - `applied`: from `subcarrier_scaler`. It says from which frame on each p was used.

    Outputs:
        - `csi`: H for each subcarrier, for `power_allocator`.

    Args:
        waveform: Our signal.
        full_scale_power: The watts of a received sample of magnitude 1. Behind a stock channel model it
            equals the scaler's, and behind `coexistence_channel` it is 1.
        num_tag_key: The tag with the header's packet number, which says which frame was heard.

    Attributes:
        unmatched (int): The number of estimates that could not be matched to an allocation.
    """

    def __init__(
        self, waveform: Waveform, full_scale_power: float = 1.0, num_tag_key: str = "packet_num"
    ) -> None:
        gr.sync_block.__init__(self, "chan_taps_to_csi", [(np.complex64, (waveform.fft_len,))], None)
        self._waveform, self._number_key = waveform, symbol(num_tag_key)
        self._scale = positive("full_scale_power", full_scale_power) ** 0.5 / waveform.fft_len
        self._loadings: deque[tuple[int, np.ndarray]] = deque(maxlen=_IN_FLIGHT)  # from which frame on
        self.unmatched = 0
        self.open_outputs("csi")
        self.open_input("applied", self._take_applied)

    def _take_applied(self, message: Pmt) -> None:
        meta, power = messages.read_allocation(message, self._waveform.fft_len)
        frame = whole("frame", messages.lookup(meta, "frame"), 0, 1 << 53)
        if self._loadings and frame < self._loadings[-1][0]:  # the transmitter has restarted
            self._loadings.clear()
        self._loadings.append((frame, power[self._waveform.bins]))

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        self._inbox.collect()  # a frame may have overtaken its `applied` while this thread waited to run
        self.serve()
        start, count = self.gateway.nitems_read(0), len(input_items[0])
        tags_named = self.gateway.get_tags_in_range
        numbers = {tag.offset: tag.value for tag in tags_named(0, start, start + count, self._number_key)}
        for tag in tags_named(0, start, start + count, symbol(TAPS_TAG)):
            try:
                self._estimate(tag.value, numbers.get(tag.offset))
            except ValueError as error:
                self.unmatched += 1
                if self.unmatched.bit_count() == 1:
                    self.warn(f"passed over an estimate ({self.unmatched} so far): {error}")
        return count

    def _estimate(self, tag_value: Pmt, number_value: Pmt | None) -> None:
        waveform, number = self._waveform, None
        taps = messages.vector_of(messages.unpack(tag_value), waveform.fft_len, "c", TAPS_TAG)[waveform.bins]
        if number_value is not None:
            number = whole(str(self._number_key), messages.unpack(number_value), 0)
        power = self._loading_of(number)
        heard = (power > 0) & (taps != 0)
        if not heard.any():
            raise ValueError("that frame was sent with no power")
        known = self._scale * taps[heard] / np.sqrt(power[heard])
        channel = np.interp(waveform.bins, waveform.bins[heard], np.abs(known)).astype(complex)
        channel[heard] = known
        meta = {} if number is None else {"packet_num": number}
        self.publish("csi", messages.pdu(meta, waveform.spread(channel)))

    def _loading_of(self, number: int | None) -> np.ndarray:
        """The watts that this packet was sent with. Loadings that came before them are forgotten."""
        loadings = self._loadings
        if not loadings:
            raise ValueError("nothing has come on 'applied'")
        if len(loadings) == 1:  # it may have outlasted any number of the counter's turns
            return loadings[0][1]
        if number is None:
            raise ValueError(f"it has no '{self._number_key}' tag to say which frame it is of")
        newest = loadings[-1][0]
        frame = newest + (number - newest + _IN_FLIGHT) % _PACKET_NUMBERS - _IN_FLIGHT
        if frame < loadings[0][0]:
            raise ValueError(f"the loading of packet {number} is not known")
        while len(loadings) > 1 and loadings[1][0] <= frame:
            loadings.popleft()
        return loadings[0][1]

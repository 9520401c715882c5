"""The block that feeds displays."""

from collections.abc import Iterable, Sequence

import numpy as np
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from .display.link_view import BINS_PER_SUBCARRIER, NOTHING_DBM as NOTHING_DBM, LinkWatcher

COPIES = 16


class link_probe(LinkWatcher, gr.basic_block):
    """Turns a link's samples and messages into float streams for stock displays.

    Each output gets one value for every `interval`, so the figures are in air time on a machine of any speed.
    Each value is sent 16 times over, since the stock Qt sinks do not show a single item at once. Outputs may
    be left open from the last one back.

    Inputs:
        - stream: the transmitted complex samples, which also keep its time.
        - `allocation`: from `power_allocator`.
        - `measured`: from `leakage_monitor`.
        - `loading`: from the transmitter.
        - `pdus`: from the receiver.

    Outputs:
        - stream 0: the goodput, in bit/s.
        - stream 1: the spectrum, in dBm per subcarrier spacing, on 4 `fft_len` bins with DC in the middle.
        - stream 2: on the same scale, the lowest of the masks and of the limits, each spread over its band.
        - stream 3: the allocation, in dBm on each subcarrier.
        - stream 4: the bits on each subcarrier.
        - streams 5 and up: each user's interference as a share of its limit, or 0 while it is off the air.

    Args:
        waveform: The transmitter's signal.
        primary_users: The users that get an output each.
        full_scale_power: The watts of a sample of magnitude 1.
        interval: Seconds of samples for each value.
    """

    def __init__(
        self,
        waveform: Waveform,
        primary_users: Iterable[PrimaryUser] = (),
        full_scale_power: float = 1.0,
        *,
        interval: float = 0.1,
    ) -> None:
        users = checked_users(primary_users)
        size = BINS_PER_SUBCARRIER * waveform.fft_len
        shapes = [(), (size,), (size,), (waveform.fft_len,), (waveform.fft_len,)] + [()] * len(users)
        outputs = py_io_signature(1, len(shapes), [(np.float32, shape) for shape in shapes])
        gr.basic_block.__init__(self, "link_probe", [np.complex64], outputs)
        self._watch(waveform, users, full_scale_power, interval)
        self.gateway.set_output_multiple(COPIES)
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace the users. Their number cannot change."""
        users = checked_users(primary_users)
        if len(users) != len(self._users):
            raise ValueError(f"the block has outputs for {len(self._users)} primary users, not {len(users)}")
        self._users = users

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        view = self._next_view(input_items[0])
        if view is None:
            return 0
        items = [*view[:5], *(view.shares.get(user.name, 0.0) for user in self._users)]
        for output, item in zip(output_items, items, strict=False):
            output[:COPIES] = item
        return COPIES

"""The block that feeds displays."""

from collections.abc import Iterable, Sequence

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..model.checks import number, positive
from ..model.mask import Mask
from ..model.mask_windows import levels_at, sliding_windows
from ..model.primary_user import PrimaryUser, checked_users
from ..model.waveform import Waveform
from ..phy.spectrum import SpectrumMeter, window_sums
from . import limit_messages, messages
from .messages import Pmt
from .runtime.base import Guarded

BINS_PER_SUBCARRIER = 4
COPIES = 16
NOTHING_DBM = -200.0  # stands for zero, and for no limit: below any plot

_MOST_WAITING = 512  # messages
_NO_LIMIT = 1e20  # above any level that a mask may have


class link_probe(Guarded, gr.basic_block):
    """Turns a link's samples and messages into float streams for stock displays.

    Each output gets one value for every `interval` seconds of samples, so the figures are in air time on
    a machine of any speed. Outputs may be left open from the last one back:

    0. goodput: bit/s of what came on `pdus`;
    1. the samples' spectrum, in dBm per subcarrier spacing, on 4 `fft_len` bins with DC in the middle;
    2. on the same scale, the masks of the newest `allocation`, and each of its limits spread evenly over
       its band; the lowest where they overlap;
    3. that allocation, in dBm on each subcarrier;
    4. the bits on each subcarrier, from `loading`;
    5. and on: for each of `primary_users`, the interference `measured`, as a share of its limit, or 0
       while it is not `on_air`.

    Each value is sent 16 times over. The QT GUI Number Sink waits until it has up to that many, and the
    Vector Sink draws the item after the first that it is given.
    """

    def __init__(
        self,
        waveform: Waveform,
        primary_users: Iterable[PrimaryUser] = (),
        full_scale_power: float = 1.0,
        *,
        interval: float = 0.1,
    ) -> None:
        self._users, self._fft_len = checked_users(primary_users), waveform.fft_len
        size = BINS_PER_SUBCARRIER * waveform.fft_len
        shapes = [(), (size,), (size,), (waveform.fft_len,), (waveform.fft_len,)] + [()] * len(self._users)
        outputs = py_io_signature(1, len(shapes), [(np.float32, shape) for shape in shapes])
        gr.basic_block.__init__(self, "link_probe", [np.complex64], outputs)
        self._full_scale = positive("full_scale_power", full_scale_power)
        hops = round(2 * number("interval", interval, 1e-3, 10) * waveform.samp_rate / size)
        self._meter = SpectrumMeter(size, max(hops, 1))
        self._samp_rate = waveform.samp_rate
        self._edges = (np.arange(size + 1) - size // 2 - 0.5) / size  # of the bins, in cycles a sample
        self._limits = np.full(size, np.inf)
        self._masks: Sequence[Mask] = ()
        self._power = self._bits = np.zeros(waveform.fft_len)
        self._shares = np.zeros(len(self._users))
        self._reports: list[list[float]] = []
        self._bytes = 0
        self.gateway.set_output_multiple(COPIES)
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.open_input("allocation", self._take_allocation, newest=True)
        self.open_input("loading", self._take_loading, newest=True)
        self.open_input("measured", self._take_measured, lossy=True)
        self.open_input("pdus", self._take_packet)

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        users = checked_users(primary_users)
        if len(users) != len(self._users):
            raise ValueError(f"the block has outputs for {len(self._users)} primary users, not {len(users)}")
        self._users = users

    def arrived(self, backlog: int) -> None:
        """Messages wait for the interval's end, when most of them need not be read."""
        if any(len(port.waiting) > _MOST_WAITING for port in self._ports.values()):
            self.serve()

    def _take_allocation(self, message: Pmt) -> None:
        meta, power = messages.read_allocation(message, self._fft_len)
        limits = np.full(len(self._limits), np.inf)
        for (low, high), watts in zip(*messages.read_bands(meta), strict=True):
            if 0 < high - low < np.inf:  # a co-channel limit is on the total, and has no shape
                inside = (self._edges[1:] > low) & (self._edges[:-1] < high)
                limits[inside] = np.minimum(limits[inside], watts / ((high - low) * self._fft_len))
        self._masks, self._power, self._limits = limit_messages.read_masks(meta), power, limits

    def _lowest_limits(self, spectrum: np.ndarray) -> np.ndarray:
        """Watts per subcarrier spacing, and 0 for no limit. A relative mask follows the `spectrum`."""
        lowest = self._limits
        for mask in self._masks:
            watts = levels_at(mask, (self._edges[1:] + self._edges[:-1]) / 2)
            watts[watts > _NO_LIMIT] = np.inf
            if mask.relative:
                reference = window_sums(spectrum, sliding_windows(mask).references).max()
                watts = np.maximum(watts * max(reference, 1e-200), mask.floor)
            lowest = np.minimum(lowest, watts / (mask.resolution * self._fft_len))
        return np.where(lowest < np.inf, lowest, 0)

    def _take_loading(self, message: Pmt) -> None:
        self._bits = messages.watts_of(messages.unpack(messages.split_pdu(message)[1]), self._fft_len, "bits")

    def _take_measured(self, message: Pmt) -> None:
        named = messages.read_dict(message).get("interference")
        watts = {} if named is None else messages.read_dict(named)
        report = [
            number(user.name, watts.get(user.name, 0), 0) / (user.limit or 1e-40) for user in self._users
        ]
        self._reports = [*self._reports[-1000:], report]

    def _take_packet(self, message: Pmt) -> None:
        self._bytes += pmt.length(messages.split_pdu(message)[1])

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        samples = input_items[0][: self._meter.period]  # so that they complete one interval at most
        self._meter.feed(samples)
        self.gateway.consume(0, len(samples))
        measured = self._meter.next_spectrum()
        if measured is None:
            return 0
        self._collect()
        self.serve()
        if self._reports:
            self._shares, self._reports = np.mean(self._reports, axis=0), []
        spectrum = np.fft.fftshift(measured[0]) * (self._full_scale * BINS_PER_SUBCARRIER)
        limits = self._lowest_limits(measured[0] * self._full_scale)
        in_dbm = (_dbm(watts) for watts in (spectrum, limits, self._power))
        bits = np.where(self._power > 0, self._bits, 0)  # silence sends no `loading`
        on_air = [user.is_on_air(self._meter.position / self._samp_rate) for user in self._users]
        goodput, self._bytes = 8 * self._bytes * self._samp_rate / self._meter.period, 0
        items = [goodput, *in_dbm, bits, *(self._shares * on_air)]
        for output, item in zip(output_items, items, strict=False):
            output[:COPIES] = item
        return COPIES


def _dbm(watts: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(1e3 * watts, 10 ** (NOTHING_DBM / 10)))

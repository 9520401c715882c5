"""A link's samples and messages, summed up for a display."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt

from ...dsp.spectrum import SpectrumMeter, window_sums
from ...model.checks import number, positive
from ...model.mask import Mask
from ...model.mask_windows import levels_at, sliding_windows
from ...model.primary_user import PrimaryUser
from ...model.waveform import Waveform
from .. import messages
from ..messages import Pmt, limits as limit_messages
from ..runtime.base import Guarded

BINS_PER_SUBCARRIER = 4
NOTHING_DBM = -200.0  # stands for zero, and for no limit: below any plot

_MOST_WAITING = 512  # messages
_STALE = 0.5  # seconds without a `loading` message, after which no data is being sent
_NO_LIMIT = 1e20  # above any level that a mask may have
_UNWANTED = "the allocation is all zeros, as at an alpha of 1"


class View(NamedTuple):
    """One interval. The first five are as `link_probe`'s outputs, and `watts` is the samples' mean power.

    `shares` of their limits, and `bands` in hertz from the centre, are of the users on the air.
    `is_sounding` says that frames with data have stopped, while others go on.
    """

    goodput: float
    spectrum: np.ndarray
    limits: np.ndarray
    power: np.ndarray
    bits: np.ndarray
    watts: float
    cancelling: np.ndarray
    shares: dict[str, float]
    bands: dict[str, tuple[float, float]]
    silent: str
    is_sounding: bool


class LinkWatcher(Guarded):
    """What `link_probe` and `link_display` share: their inputs."""

    def _watch(
        self, waveform: Waveform, users: tuple[PrimaryUser, ...], full_scale_power: float, interval: float
    ) -> None:
        self._waveform, self._users, self._fft_len = waveform, users, waveform.fft_len
        size = BINS_PER_SUBCARRIER * waveform.fft_len
        self._full_scale = positive("full_scale_power", full_scale_power)
        hops = round(2 * number("interval", interval, 1e-3, 10) * waveform.samp_rate / size)
        self._meter = SpectrumMeter(size, max(hops, 1))
        self._samp_rate = waveform.samp_rate
        self._edges = (np.arange(size + 1) - size // 2 - 0.5) / size  # of the bins, in cycles a sample
        self._limits = np.full(size, np.inf)
        self._masks: Sequence[Mask] = ()
        self._power = self._bits = np.zeros(waveform.fft_len)
        self._cancelling, self._why = np.zeros(waveform.fft_len, bool), "no allocation has come"
        self._shares: dict[str, float] = {}
        self._reports: list[dict[str, float]] = []
        self._bytes, self._loaded_at = 0, np.inf
        self.open_input("allocation", self._take_allocation, newest=True)
        self.open_input("loading", self._take_loading, newest=True)
        self.open_input("measured", self._take_measured, lossy=True)
        self.open_input("pdus", self._take_packet)

    def arrived(self, backlog: int) -> None:
        """Messages wait for the interval's end, when most of them need not be read."""
        if any(len(port.waiting) > _MOST_WAITING for port in self._inbox.ports.values()):
            self.serve()

    def _take_allocation(self, message: Pmt) -> None:
        meta, power = messages.read_allocation(message, self._fft_len)
        limits = np.full(len(self._limits), np.inf)
        for (low, high), watts in zip(*messages.read_bands(meta), strict=True):
            if 0 < high - low < np.inf:  # a co-channel limit is on the total, and has no shape
                inside = (self._edges[1:] > low) & (self._edges[:-1] < high)
                limits[inside] = np.minimum(limits[inside], watts / ((high - low) * self._fft_len))
        self._masks, self._power, self._limits = limit_messages.read_masks(meta), power, limits
        cancellers = limit_messages.read_cancellers(meta, self._fft_len)
        self._cancelling = np.isin(np.arange(self._fft_len), cancellers[0] if cancellers else ())
        otherwise = "the transmitter sends nothing. Its log says why" if power.any() else _UNWANTED
        self._why = str(messages.lookup(meta, "silent") or messages.lookup(meta, "ended") or otherwise)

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
        self._loaded_at = self._meter.position / self._samp_rate

    def _take_measured(self, message: Pmt) -> None:
        named = messages.read_dict(message).get("interference")
        watts = {} if named is None else messages.read_dict(named)
        report = {
            user.name: number(user.name, watts.get(user.name, 0), 0) / (user.limit or 1e-40)
            for user in self._users
        }
        self._reports = [*self._reports[-1000:], report]

    def _take_packet(self, message: Pmt) -> None:
        self._bytes += pmt.length(messages.split_pdu(message)[1])

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def _next_view(self, samples: np.ndarray) -> View | None:
        """Consumes some of them, and gives the view if they complete an interval."""
        samples = samples[: self._meter.period]
        self._meter.feed(samples)
        self.gateway.consume(0, len(samples))
        measured = self._meter.next_spectrum()
        if measured is None:
            return None
        self._inbox.collect()
        self.serve()
        if reports := self._reports:
            self._shares = {
                name: sum(each.get(name, 0) for each in reports) / len(reports) for name in reports[-1]
            }
            self._reports = []
        watts, now = measured[0] * self._full_scale, self._meter.position / self._samp_rate
        users = [user for user in self._users if user.is_on_air(now)]
        goodput, self._bytes = 8 * self._bytes * self._samp_rate / self._meter.period, 0
        is_stale = now - self._loaded_at > _STALE
        return View(
            goodput,
            _dbm(np.fft.fftshift(watts) * BINS_PER_SUBCARRIER),
            _dbm(self._lowest_limits(watts)),
            _dbm(self._power),
            np.where(self._power > 0, self._bits * (not is_stale), 0),  # silence sends no `loading`
            float(watts.sum()),
            self._cancelling,
            {user.name: self._shares[user.name] for user in users if user.name in self._shares},
            {user.name: user.band(self._waveform) for user in users if user.bandwidth is not None},
            "" if watts.any() else self._why,
            is_stale,
        )


def _dbm(watts: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(1e3 * watts, 10 ** (NOTHING_DBM / 10)))

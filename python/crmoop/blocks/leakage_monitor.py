"""The leakage monitor block."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import gr
from scipy import fft

from ..dsp.spectrum import Hearing, SpectrumMeter
from ..model.checks import number, positive
from ..model.mask import Mask
from ..model.primary_user import PrimaryUser
from ..model.waveform import Waveform
from ..protection.mask_meter import MaskMeter
from ..protection.mask_registry import MaskRegistry
from ..protection.radio_state import RadioState
from ..protection.user_registry import UserRegistry
from . import messages
from .messages import ALLOCATION_TAG, limits as limit_messages, symbol
from .runtime.base import Guarded
from .runtime.values import MAX_VECTOR

_BINS_PER_SUBCARRIER = 16
#: Across a user's band, or its filter's fall. With fewer, the analyser's own window smears the strong
#: carriers beside a deep notch into it.
_BINS_PER_DETAIL = 128


class leakage_monitor(Guarded, gr.sync_block):
    """Measures in the transmitted samples what each primary user gets, and how full each mask is.

    It goes on measuring a user that has been withdrawn. It cannot see beyond half the sample rate.

    Inputs:
        - stream: the complex samples, from behind the amplifier if possible.
        - `pu`, `mask`, `cmd`: the same messages as the allocator gets.

    Outputs:
        - `measured`: a dict for each `interval`, with the `interference` at each user in watts.
          `docs/blocks.md` gives its other keys.
        - `tick`: a dict with the `time` of the samples taken so far, in seconds.

    Args:
        waveform: Our signal.
        primary_users: The users to measure, beside those that come on `pu`.
        full_scale_power: The watts of a sample of magnitude 1. Behind `power_amplifier` that is 1.
        interval: Seconds of samples for each report, 0.0001 to 1.
        masks: The masks to measure, beside those that come on `mask`.

    Attributes:
        observer (Callable): If set, it is called with each report's start and stop in seconds, and its
            spectrum in watts a bin, in FFT order.
        duty (float): The share of the last report's time that was on the air.
    """

    _most_bins = MAX_VECTOR  # of a spectrum that goes into a report

    def __init__(
        self,
        waveform: Waveform,
        primary_users: Iterable[PrimaryUser] = (),
        full_scale_power: float = 1.0,
        *,
        interval: float = 0.01,
        masks: Iterable[Mask] = (),
    ) -> None:
        gr.sync_block.__init__(self, "leakage_monitor", [np.complex64], None)
        self._waveform, self._full_scale = waveform, positive("full_scale_power", full_scale_power)
        self._radio = RadioState(waveform.center_freq, waveform.samp_rate)
        self.set_primary_users(primary_users)
        self.set_masks(masks)
        self._mask_meters: dict[Mask, MaskMeter] = {}
        self._hearing = Hearing([], waveform)
        self.duty = 0.0
        samples = number("interval", interval, 1e-4, 1) * waveform.samp_rate
        wanted = min(
            max(_BINS_PER_SUBCARRIER * waveform.fft_len, 2048), max(2 * samples, 4 * waveform.fft_len)
        )
        hops = max(round(2 * samples / wanted), 1)
        self._meter = SpectrumMeter(
            2 * fft.next_fast_len(max(round(samples / hops), 2 * waveform.fft_len)), hops
        )
        self._most_hops = hops
        self._loadings: deque[tuple[int, np.ndarray | None]] = deque([(0, None)])  # from which sample on
        self._samples = 0
        self.observer: Callable[[float, float, np.ndarray], None] | None = None
        self.open_outputs("measured", "tick")
        self.open_input(
            "pu", lambda message: self._users.update(messages.read_user(message), time.monotonic())
        )
        self.open_input("mask", lambda message: self._masks.update(limit_messages.read_mask(message), 0.0))
        self.open_input("cmd", lambda message: self._follow(messages.read_command(message)))

    @property
    def reach(self) -> float:
        """The seconds before and after its interval that a report takes in, through its outermost windows."""
        return self._meter.lookahead / self._waveform.samp_rate

    def set_primary_users(self, primary_users: Iterable[PrimaryUser]) -> None:
        """Replace all the users, those from messages too."""
        self._users = UserRegistry(primary_users)

    def set_masks(self, masks: Iterable[Mask]) -> None:
        """Replace all the masks, those from messages too."""
        self._masks = MaskRegistry(masks, self._waveform)

    def set_center_freq(self, center_freq: float) -> None:
        """The radio has been tuned to this frequency, in hertz."""
        self._follow({"freq": center_freq})

    def _follow(self, command: dict[str, Any]) -> None:
        try:
            self._radio.update(command)
        finally:
            self._waveform = replace(self._waveform, center_freq=self._radio.center_freq)
            self._full_scale = self._radio.full_scale_power or self._full_scale

    def work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        start, count = self.gateway.nitems_read(0), len(input_items[0])
        for tag in self.gateway.get_tags_in_range(0, start, start + count, symbol(ALLOCATION_TAG)):
            power = messages.read_mean_power(tag.value, self._waveform.fft_len)
            self._loadings.append((self._samples + tag.offset - start, power))
        self._samples += count
        self._follow_users()
        self._meter.feed(input_items[0])
        while (measured := self._meter.next_spectrum()) is not None:
            self._report(measured[0] * self._full_scale, measured[1])
        self.publish("tick", {"time": self._samples / self._waveform.samp_rate})
        return count

    def _follow_users(self) -> None:
        users = [*self._users.active.values(), *self._users.withdrawn.values()]
        if (users, self._waveform) != (self._hearing.users, self._hearing.waveform):
            self._hearing = Hearing(users, self._waveform)
            hops = self._hops_for(_BINS_PER_DETAIL / self._hearing.finest_detail)
            if hops != self._meter.hops:
                self._meter.set_hops(hops)

    def _hops_for(self, bins: float) -> int:
        """The most windows to an interval that give so many bins, or else the finest that a report holds."""
        chosen = self._most_hops
        for hops in range(self._most_hops - 1, 0, -1):
            has_enough = 2 * self._meter.period / chosen >= bins
            if has_enough or 2 * self._meter.period / hops > MAX_VECTOR:
                break
            if self._most_hops % hops == 0:
                chosen = hops
        return chosen

    def _report(self, spectrum: np.ndarray, active: np.ndarray) -> None:
        rate, first = self._waveform.samp_rate, self._meter.position - len(active)
        users = self._hearing.users
        watts = self._hearing(spectrum)
        bands = np.empty((len(users), 3))
        bands[:, :2], bands[:, 2] = self._hearing.bands, watts
        self.duty = np.count_nonzero(active) / len(active)
        report = {
            "time": (self._meter.position + self._meter.lookahead) / rate,
            "start": first / rate,
            "stop": self._meter.position / rate,
            "total_power": float(np.add.reduce(spectrum)),
            "duty": self.duty,
            "interference": {
                user.name: user.coupling * w for user, w in zip(users, watts.tolist(), strict=True)
            },
            "bands": bands,
            "power": self._meant_power(first, active),
            "spectrum": spectrum if len(spectrum) <= self._most_bins else None,
            "masks": self._nearest(spectrum, len(active) / rate),
        }
        if self.observer:
            self.observer(first / rate, self._meter.position / rate, spectrum)
        self.publish("measured", report)

    def _nearest(self, spectrum: np.ndarray, seconds: float) -> dict[str, dict[str, float]]:
        """Each mask's fullest window over the last 100 ms on the air."""
        known = {mask: meter for mask, meter in self._mask_meters.items() if meter.waveform == self._waveform}
        self._mask_meters = {
            mask: known.get(mask) or MaskMeter(mask, self._waveform) for mask in self._masks.active.values()
        }
        for meter in self._mask_meters.values():
            meter.add(spectrum, seconds, self.duty)
        return {mask.name: meter.latest._asdict() for mask, meter in self._mask_meters.items()}

    def _meant_power(self, first: int, active: np.ndarray) -> np.ndarray | None:
        """The watts on each subcarrier that the tags say were sent, averaged over the active samples."""
        total, weight = np.zeros(self._waveform.fft_len), 0
        while True:
            start, power = self._loadings[0]
            stop = self._loadings[1][0] - first if len(self._loadings) > 1 else len(active)
            if power is not None:
                count = np.count_nonzero(active[max(start - first, 0) : max(stop, 0)])
                total, weight = total + count * power, weight + count
            if stop >= len(active):
                return total / weight if weight else None
            self._loadings.popleft()

"""A SigMF recording as a primary user's signal at our receiver."""

import logging
import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..dsp.arrays import phasors
from ..files.recorded_user import open_recording, playable_len, stamp
from ..model.primary_user import PrimaryUser
from ..model.user_signal import heard_power, signal_band
from ..model.waveform import Waveform
from .recorded_band import band_filter, edge_width, find_band, recorded_span

_REACH = 8.0  # of the filter's response, over its edge's width: the rest holds less than -80 dB of it
_LONGEST_REACH = 2**19  # recorded samples, which bounds the memory
_LEAST_STRETCH, _MOST_STRETCH = 2**14, 2**18  # of our samples: shorter ones cost calls, and longer memory
_MOST_RECORDED = 2**20  # samples in a stretch, for the same reason
_AUDIBLE = 0.25  # of our noise: 1 dB more in a band is enough to trip a detector that was told the floor


class Playback:
    """Plays the user's band of its recording at true speed, from the start of each `on_air` interval.

    The recording repeats, and has the user's `signal_power` while it sends. A stretch of it is transformed,
    filtered to the band, and summed at our sampling instants t by the chirp z-transform:

        y(t) = Σ H[k] X[k] exp(j2π (f[k] + shift) t)

    That holds for any ratio of the two rates. What lies beyond our sampled band is dropped, not aliased.
    """

    def __init__(self, user: PrimaryUser, waveform: Waveform, noise_power: float) -> None:
        self._recording = recording = open_recording(str(user.recording))
        self._length, self._rate = playable_len(recording), waveform.samp_rate
        self._spans = _sample_spans(user, self._rate)
        low, high = signal_band(user, waveform)
        centre, width, rate = (low + high) / 2, high - low, recording.samp_rate
        band = find_band(recording, waveform.center_freq + centre, width, stamp(recording))
        self._shift, gain = centre - band.offset, heard_power(user, noise_power) / band.burst_power
        lowest, highest = recorded_span(recording)
        low, high = max(low - self._shift, lowest), min(high - self._shift, highest)
        if gain * band.pause_power > _AUDIBLE * noise_power * (high - low) / waveform.spacing:
            _warn_of_noise(
                user.name, gain * band.pause_power * waveform.spacing / (noise_power * (high - low))
            )
        edge = edge_width(high - low, rate)
        low, high = max(low, -self._rate / 2 - self._shift), min(high, self._rate / 2 - self._shift)
        edge = min(edge, edge_width(self._rate, rate))

        self._reach = min(math.ceil(_REACH * rate / edge), _LONGEST_REACH)
        wanted = min(max(6 * self._reach * self._rate / rate, _LEAST_STRETCH), _MOST_STRETCH)
        self._count = math.ceil(min(wanted, _MOST_RECORDED * self._rate / rate))
        self._size = fft.next_fast_len(math.ceil(self._count * rate / self._rate) + 2 * self._reach + 1)
        step = rate / self._size
        self._bins = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        self._made: tuple[int, np.ndarray] | None = None
        if not len(self._bins):
            self._spans = []
            return
        self._filter = math.sqrt(gain) * band_filter(self._bins * step, low, high, edge)
        from scipy.signal import CZT  # here, since it takes 20 MB and most runs need none of it

        self._sum = CZT(len(self._bins), self._count, np.exp(2j * np.pi * step / self._rate))
        self._lowest = (self._bins[0] * step + self._shift) / self._rate  # cycles a sample

    def add_to(self, block: np.ndarray, start: int) -> None:
        """Add the signal to `block`, whose first sample has the count `start`."""
        for on, off in self._spans:
            at, stop = max(start, on), int(min(start + len(block), off))
            while at < stop:
                index, skipped = divmod(at - on, self._count)
                if self._made is None or self._made[0] != index:
                    self._made = index, self._stretch(index * self._count)
                piece = self._made[1][skipped : skipped + stop - at]
                block[at - start : at - start + len(piece)] += piece
                at += len(piece)

    def _stretch(self, first: int) -> np.ndarray:
        whole, fraction = divmod(first * self._recording.samp_rate / self._rate, 1)
        spectrum = fft.fft(self._looped(int(whole) - self._reach), norm="forward")[self._bins]
        delay = np.exp(2j * np.pi * self._bins * ((self._reach + fraction) / self._size))
        cycles = self._lowest * np.arange(self._count) + self._shift / self._rate * first % 1
        return (self._sum(spectrum * delay * self._filter) * phasors(2 * np.pi * (cycles % 1))).astype(
            np.complex64
        )

    def _looped(self, start: int) -> np.ndarray:
        """Samples for one transform, from the recording played over and over."""
        start %= self._length
        head = self._recording.read(start, min(start + self._size, self._length))
        rest = self._size - len(head)
        return np.concatenate([head, np.resize(self._recording.read(0, min(rest, self._length)), rest)])


def _sample_spans(user: PrimaryUser, samp_rate: float) -> list[tuple[int, float]]:
    """`on_air` in samples, with intervals that overlap joined."""
    spans: list[tuple[int, float]] = []
    for start, stop in ((0.0, math.inf),) if user.on_air is None else user.on_air:
        on, off = round(start * samp_rate), float(np.rint(stop * samp_rate))
        if spans and on <= spans[-1][1]:
            on, off = spans[-1][0], max(spans.pop()[1], off)
        spans.append((on, off))
    return spans


@lru_cache(maxsize=64)  # a loopback has two channels, and says it once
def _warn_of_noise(name: str, over_ours: float) -> None:
    logging.getLogger(__name__).warning(
        "between the bursts of %r, its recording's own noise is %+.0f dB from ours, and may be sensed as the "
        "user: lower its signal_power, or set sensing.learn_floor",
        name,
        10 * math.log10(over_ours),
    )

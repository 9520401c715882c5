"""The windows of emission masks, as rows on the carriers' powers."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.leakage import leakage_rows
from ..model.mask import Mask
from ..model.mask_windows import MaskWindows, Nearest, levels_at
from ..model.waveform import Waveform

_STEPS = 8  # to a resolution or to a subcarrier. A window between two rows holds under 0.2 dB more
_MOST_WEIGHTS = 2e6  # of one mask, so that a prediction takes about a millisecond
#: Resolutions across the carriers, from which a cap on each carrier stands in for the windows among them.
#: Those would all bind at once, which is slow to solve, and a cap costs next to no rate.
_CAPPED_FROM = 16
_CAP_ROOM = 0.99  # so that the windows over capped carriers stay out of the problem
_LOW_RATIO = 0.5  # of a relative mask. A cap near our own strongest window would only chase that down


class _Cap(NamedTuple):
    """The even power at which the windows around each carrier are full: `watts`, or `ratios` if more."""

    watts: np.ndarray
    ratios: np.ndarray

    @classmethod
    def of(cls, mask: Mask, waveform: Waveform, leakage_model: str) -> "_Cap":
        freqs = np.array(waveform.carriers) / waveform.fft_len
        half = mask.resolution / 2
        levels = levels_at(mask, freqs)
        nothing = np.zeros(len(freqs))
        # The prefix makes the spectrum ripple, so a window's content depends on its place between carriers.
        places = np.arange(_STEPS)[:, None] / _STEPS / waveform.fft_len
        share = _CAP_ROOM / leakage_rows(waveform, places + [-half, half], leakage_model).sum(axis=1).max()
        if freqs[-1] - freqs[0] < _CAPPED_FROM * mask.resolution:
            return cls(nothing + math.inf, nothing)
        if not mask.relative:
            return cls(share * levels, nothing)
        return cls(np.where(levels < _LOW_RATIO, share * mask.floor, math.inf), share * levels)


class MaskRows:
    """Every window of every mask, one after another. `owners` has the index of each one's mask.

    `shares` has the share of each subcarrier's power that falls in each of the `bands`.
    """

    def __init__(self, masks: Sequence[Mask], waveform: Waveform, leakage_model: str) -> None:
        self.masks = tuple(masks)
        self._waveform = waveform
        self.sampled = tuple(mask.sampled(waveform) for mask in masks)
        parts = [MaskWindows(mask, _step(mask, waveform)) for mask in self.sampled]
        self.owners = np.repeat(np.arange(len(parts)), [len(part.bands) for part in parts])
        self._edges = np.searchsorted(self.owners, np.arange(len(parts) + 1)).tolist()
        self.bands = np.vstack([np.zeros((0, 2)), *(part.bands for part in parts)])
        self.watts = np.concatenate([[], *(part.watts for part in parts)])
        self.ratios = np.concatenate([[], *(part.ratios for part in parts)])
        self.shares = leakage_rows(waveform, self.bands, leakage_model)
        self._references = [leakage_rows(waveform, part.references)[:, waveform.bins] for part in parts]
        self._caps = [_Cap.of(mask, waveform, leakage_model) for mask in self.sampled]

    def __len__(self) -> int:
        return len(self.bands)

    def relative_limits(self, power: np.ndarray) -> np.ndarray:
        """The watts that each window may hold on account of our own `power`. It is 0 in an absolute mask."""
        return self.ratios * self._reference_powers(power)[self.owners]

    def cap(self, power: np.ndarray) -> np.ndarray:
        """The most watts on each carrier in use. Only under a relative mask does that depend on `power`."""
        caps = (
            np.maximum(cap.watts, cap.ratios * reference)
            for cap, reference in zip(self._caps, self._reference_powers(power), strict=True)
        )
        return np.min([np.full(len(power), math.inf), *caps], axis=0)

    def _reference_powers(self, power: np.ndarray) -> np.ndarray:
        return np.array([(rows @ power).max(initial=0.0) for rows in self._references])

    def describe(self, window: int) -> str:
        return f"the mask {self.masks[self.owners[window]].name!r} at {self._centre(window) / 1e6:.6g} MHz"

    def nearest(self, shares_of_limits: np.ndarray) -> dict[str, Nearest]:
        """For each mask that has windows, the one that is highest against its limit."""
        found = {}
        for mask, (first, end) in zip(self.masks, pairwise(self._edges), strict=True):
            if first < end:
                worst = first + int(shares_of_limits[first:end].argmax())
                found[mask.name] = Nearest.of(shares_of_limits[worst], self._centre(worst))
        return found

    def _centre(self, window: int) -> float:
        low, high = self.bands[window].tolist()
        return self._waveform.center_freq + (low + high) / 2 * self._waveform.samp_rate


def _step(mask: Mask, waveform: Waveform) -> float:
    """A whole number of subcarriers or a whole fraction of one, so that windows share their rows."""
    size = waveform.fft_len
    wanted = max(max(mask.resolution * size, 1) / _STEPS, size * size / _MOST_WEIGHTS)
    return (math.floor(wanted) if wanted >= 1 else 1 / math.ceil(1 / wanted)) / size

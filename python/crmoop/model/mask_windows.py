"""The windows in which a mask is checked. Frequencies are in cycles a sample: see `Mask.sampled`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .mask import Mask

_NO_LIMIT = 1e30  # stands for an infinite level, whose logarithm would not interpolate
_ON_A_FAR_RAMP = 8  # windows. Beyond the samples the spectrum is a smooth model
_ON_THE_EDGE = 1e-9  # of the resolution: a window that reaches no further past a step does not straddle it
_FINE_STEPS = 32  # to a resolution. A window between two of these holds at most one step's power more
_MOST_WINDOWS = 1 << 16
_NOTHING = 1e-30  # stands for no power at all, since JSON has no infinity


class Nearest(NamedTuple):
    """The window that is highest against its limit: 0 dB or less is inside. `at_hz` is its centre."""

    worst_db: float
    at_hz: float

    @classmethod
    def of(cls, share_of_limit: float, at_hz: float) -> "Nearest":
        return cls(10 * math.log10(max(share_of_limit, _NOTHING)), float(at_hz))


def levels_at(mask: Mask, freqs: np.ndarray) -> np.ndarray:
    """The mask's own curve. On a step it is either level."""
    at, levels = np.array(mask.points).T
    return np.exp(np.interp(freqs, at, np.log(np.minimum(levels, _NO_LIMIT))))


class MaskWindows:
    """Windows every `step` across the samples, those flush with each of the mask's steps, and a few beyond.

    `bands` are their edges, in order of frequency, and last the mask's own band if it has a power.
    Window j may hold max(`watts`[j], `ratios`[j] × our reference power). That reference is the power in the
    strongest of the `references`.
    """

    def __init__(self, mask: Mask, step: float) -> None:
        self.mask, half = mask, mask.resolution / 2
        count = math.floor(max(0.5 - half, 0) / step)
        lattice = np.arange(-count, count + 1) * step
        at = np.array(mask.points)[:, 0]
        steps = at[1:][np.diff(at) == 0]
        ends = np.append(steps, [-0.5, 0.5])
        far = [
            np.linspace(low, high, _ON_A_FAR_RAMP)
            for (low, first), (high, second) in zip(mask.points, mask.points[1:], strict=False)
            if first != second and low < high and max(-low, high) > 0.5
        ]
        far_centres = np.concatenate([[-0.5, 0.5], *far])
        corners = np.setdiff1d(at, steps)
        centres = np.unique(
            np.concatenate([lattice, ends - half, ends + half, corners, far_centres[abs(far_centres) >= 0.5]])
        )
        bands, levels = centres[:, None] + [-half, half], levels_at(mask, centres)
        for (freq, left), (other, right) in zip(mask.points, mask.points[1:], strict=False):
            if freq == other:
                straddles = np.abs(centres - freq) < half - _ON_THE_EDGE * mask.resolution
                levels[straddles] = np.maximum(levels[straddles], min(max(left, right), _NO_LIMIT))
        # Between two steps that are closer than the resolution, the stretch itself is the window.
        narrow = np.column_stack([steps[:-1], steps[1:]])[np.diff(steps) < mask.resolution]
        bands, levels = np.vstack([bands, narrow]), np.append(levels, levels_at(mask, narrow.mean(axis=1)))

        is_by_peak = mask.relative and mask.band is None  # and no window can be over the strongest one
        kept = np.flatnonzero(levels < (1 - 1e-9 if is_by_peak else _NO_LIMIT / 2))
        kept = kept[np.argsort(bands[kept].sum(axis=1), kind="stable")]
        self.bands, levels = bands[kept], levels[kept]
        self.ratios = levels * mask.relative
        self.watts = np.full(len(levels), mask.floor) if mask.relative else levels
        if mask.band is not None and mask.band_power is not None:
            self.bands = np.vstack([self.bands, mask.band])
            self.ratios, self.watts = np.append(self.ratios, 0), np.append(self.watts, mask.band_power)
        self.references = np.zeros((0, 2))
        if mask.relative:
            self.references = lattice[:, None] + [-half, half] if is_by_peak else np.array([mask.band])

    def allowed(self, reference: float) -> np.ndarray:
        return np.maximum(self.watts, self.ratios * reference)


@lru_cache(maxsize=32)
def sliding_windows(mask: Mask) -> MaskWindows:
    """Close enough together to stand for every window, in a measurement."""
    return MaskWindows(mask, max(mask.resolution / _FINE_STEPS, 1 / _MOST_WINDOWS))

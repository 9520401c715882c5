"""The carrier leak and the image of a radio whose local oscillator is not at the signal's centre."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model.leakage import leakage, weighted_leakage
from ...model.mask import Mask
from ...model.mask_windows import levels_at
from ...model.primary_user import PrimaryUser
from ...model.scenario import Transmitter
from ...model.waveform import Waveform

#: Subcarriers. The image is then within a tenth of one from where the allocator expects it.
_CENTRED = 0.05
_STEPS = 8  # windows to a resolution
_MOST_WINDOWS = 1 << 16


def is_offset(waveform: Waveform, lo_freq: float) -> bool:
    return abs(lo_freq - waveform.center_freq) > _CENTRED * waveform.spacing


@dataclass(frozen=True)
class OffsetSpurs:
    """The leak is at `lo_freq`, and what we send at f has its image at 2 `lo_freq` - f.

    The allocator and the limiter know only of an oscillator at the centre, and these spurs may lie beyond the
    samples altogether. So each limit gives up the most that the spurs can put there, whatever the allocation,
    and the samples are held to what is left.
    """

    waveform: Waveform
    transmitter: Transmitter
    lo_freq: float

    @property
    def _leak(self) -> float:
        return self.transmitter.amplifier.leak * self.transmitter.full_scale_power

    @property
    def _image(self) -> float:
        return self.transmitter.amplifier.image

    def share_of(self, limit: PrimaryUser | Mask) -> float:
        """The most of this limit that the spurs can take. From 1 on, nothing is left."""
        if isinstance(limit, Mask):
            return max(self._leak_in_windows(limit) + self._image_in_windows(limit), self._in_band(limit))
        return _over(self._heard_by(limit), limit.limit)

    def user_left(self, user: PrimaryUser) -> PrimaryUser:
        return replace(user, limit=max(user.limit - self._heard_by(user), 0.0))

    def mask_left(self, mask: Mask) -> Mask:
        """The whole mask comes down as far as its worst window must."""
        left = 1 - self.share_of(mask)
        # The strongest window is its own reference, so a level of 0 dBr is no limit and must stay so.
        kept = 1.0 if mask.relative and mask.band is None else math.inf
        return replace(
            mask,
            points=[(freq, level if level >= kept else level * left) for freq, level in mask.points],
            band_power=mask.band_power and mask.band_power * left,
            floor=mask.floor * left,
        )

    def _heard_by(self, user: PrimaryUser) -> float:
        """With all of our power on the one subcarrier whose image it hears best."""
        waveform, at_lo, mirrored = self.waveform, 1.0, 1.0
        if user.center_freq is not None and user.bandwidth is not None:
            at_lo = float(abs(self.lo_freq - user.center_freq) <= user.bandwidth / 2)
            shares = leakage(waveform, 2 * self.lo_freq - user.center_freq, user.bandwidth)
            if skirt := user.skirt(waveform):
                lo = (self.lo_freq - waveform.center_freq) / waveform.samp_rate
                at_lo = max(at_lo, float(skirt.at(np.array(lo))))
                shares = shares + weighted_leakage(
                    waveform, skirt._replace(centre=2 * lo - skirt.centre).stairs()
                )
            mirrored = float((shares if self.transmitter.cancellation else shares[waveform.bins]).max())
        return user.coupling * (self._leak * at_lo + self._image * self.transmitter.max_power * mirrored)

    def _leak_in_windows(self, mask: Mask) -> float:
        level = float(_extremes(mask, np.array([self.lo_freq]))[0][0])
        if not mask.relative:
            return self._leak / level
        # Our own power may fall to nothing while the leak stays, so only the floor can be counted on.
        is_free = level > 1e20 or (mask.band is None and level > 1 - 1e-9)
        return 0.0 if is_free else _over(self._leak, mask.floor)

    def _image_in_windows(self, mask: Mask) -> float:
        """What a window of ours holds is bound by the mask itself, and by our whole power."""
        rate, half = self.waveform.samp_rate, mask.resolution / 2
        count = min(math.ceil(_STEPS * rate / mask.resolution), _MOST_WINDOWS) + _STEPS + 1
        ours = self.waveform.center_freq + np.linspace(-rate / 2 - half, rate / 2 + half, count)
        held, allowed = _extremes(mask, ours)[1], _extremes(mask, 2 * self.lo_freq - ours)[0]
        if not mask.relative:
            held = np.minimum(held, self.transmitter.max_power)
        else:
            low, high = mask.band or (-math.inf, math.inf)
            held = np.where((ours + half >= low) & (ours - half <= high), np.minimum(held, 1), held)
        # Where ours is at the floor, its image is at most this share of the floor.
        return self._image * max(float((held / allowed).max()), float(mask.floor > 0))

    def _in_band(self, mask: Mask) -> float:
        if mask.band is None or mask.band_power is None:
            return 0.0
        low, high = mask.band
        leak = self._leak * (low <= self.lo_freq <= high)
        return (leak + self._image * self.transmitter.max_power) / mask.band_power


def _extremes(mask: Mask, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest level within half a resolution of each of these frequencies."""
    half = mask.resolution / 2
    ends = levels_at(mask, centres + np.array([[-half], [half]]))
    lowest, highest = ends.min(axis=0), ends.max(axis=0)
    for freq, level in mask.points:
        near = np.abs(centres - freq) <= half
        lowest[near], highest[near] = np.minimum(lowest[near], level), np.maximum(highest[near], level)
    return lowest, highest


def _over(watts: float, limit: float) -> float:
    return watts / limit if limit else math.inf if watts else 0.0

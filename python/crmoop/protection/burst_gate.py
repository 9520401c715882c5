"""What `burst_limiter` and `adaptive_tx` do to each burst before it leaves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..dsp.energy import peak
from ..dsp.spectrum import Band
from ..model.amplifier import Amplifier
from ..model.checks import positive
from ..model.mask import Mask
from ..model.waveform import Waveform
from .band_meter import Skirts
from .limiter import Limiter

# Clipping is worth a warning from this share of the samples on. At 12 dB of backoff it is 300 times rarer.
_CLIPPED_SHARE = 1e-5
_LEAST_CLIPPED = 10  # samples, so that one chance peak is no cause
_NO_GAIN = "no gain makes a burst fit the limits. This ends with one that can fit"
_OUTSIDE = (
    "a burst is outside mask {}, which is relative, so no gain makes it fit. "
    "This ends with one that can fit. If it recurs, raise margin_db or rolloff"
)


@dataclass(frozen=True)
class BurstLimits:
    """What an allocation says that bursts are held to.

    Attributes:
        bands: Each user's edges, in cycles a sample.
        watts: What each of those bands may hold at our antenna.
        pulse: The waveform, for the spectrum beyond half the sample rate.
        full_scale: The watts of a sample of magnitude 1, if a command has changed them.
        skirts: What the users hear beside their bands.
        masks: The emission masks, in cycles a sample.
    """

    bands: Sequence[Band] = ()
    watts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pulse: Waveform | None = None
    full_scale: float | None = None
    skirts: Skirts = ()
    masks: Sequence[Mask] = ()


class BurstGate:
    """A `Limiter` that takes an allocation's `BurstLimits`, and will `warn` of samples past full scale."""

    def __init__(
        self,
        samp_rate: float,
        full_scale_power: float,
        amplifier: Amplifier | None,
        warn: Callable[[str], None],
    ) -> None:
        self.full_scale = positive("full_scale_power", full_scale_power)
        self._warn = warn
        if amplifier is not None and not np.isclose(amplifier.full_scale_power, full_scale_power, atol=0):
            raise ValueError("the amplifier's full_scale_power must be the same as the transmitter's")
        self._limiter = Limiter(amplifier, samp_rate)
        self._clipped = 0
        self._watched = 0
        self._has_warned = amplifier is not None  # which stands for the converter too
        #: Why nothing of the last burst could pass, if nothing could.
        self.obstacle = ""

    def limit(self, burst: np.ndarray, limits: BurstLimits) -> float:
        """Turn `burst` down in place, as far as need be. Returns the factor on its amplitude."""
        full_scale = limits.full_scale or self.full_scale
        allowed = limits.watts / full_scale
        gain = self._limiter.gain(
            burst, limits.bands, allowed, limits.pulse, limits.skirts, limits.masks, full_scale
        )
        self.obstacle = ""
        if not gain:
            mask = self._limiter.broken_mask
            self.obstacle = _OUTSIDE.format(mask) if mask else _NO_GAIN
            burst[:] = 0  # which a product would not do to what is not a number
        elif gain < 1:
            burst *= np.float32(gain)
        if not self._has_warned:
            self._watch_full_scale(burst)
        return float(gain)

    def pause(self, samples: int) -> None:
        """So many zeros have left."""
        self._limiter.pause(samples)

    def _watch_full_scale(self, burst: np.ndarray) -> None:
        self._watched += len(burst)
        if peak(burst) <= 1:
            return
        clipped = np.count_nonzero(np.maximum(np.abs(burst.real), np.abs(burst.imag)) > 1)
        self._clipped += clipped
        if self._clipped >= max(_CLIPPED_SHARE * self._watched, _LEAST_CLIPPED) or clipped >= _LEAST_CLIPPED:
            self._has_warned = True
            self._warn(
                f"{clipped / len(burst):.2%} of a burst's samples are past full scale. A real converter "
                "clips them, which breaks the limits by many dB. Make full_scale_power 16 times max_power, "
                "for 12 dB of backoff, or give an amplifier so that the clipping is allowed for."
            )

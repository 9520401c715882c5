"""What `burst_limiter` and `adaptive_tx` do to each burst before it leaves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pmt

from ..dsp.energy import peak
from ..dsp.spectrum import Band
from ..model.amplifier import Amplifier
from ..model.checks import positive
from ..model.mask import Mask
from ..model.waveform import Waveform
from ..protection.band_meter import Skirts
from ..protection.limiter import Limiter
from . import messages
from .messages import Pmt, limits as limit_messages, symbol
from .messages.permit import told_full_scale
from .runtime.values import MAX_VECTOR

# Clipping is worth a warning from this share of the samples on. At 12 dB of backoff it is 300 times rarer.
_CLIPPED_SHARE, _LEAST_CLIPPED = 1e-5, 10
_NO_GAIN = "no gain makes a burst fit the limits. This ends with one that can fit"
_OUTSIDE = (
    "a burst is outside mask {}, which is relative, so no gain makes it fit. "
    "This ends with one that can fit. If it recurs, raise margin_db or rolloff"
)
_LIMIT_VECTORS = ("bands", "pulse", "skirts", "mask_points")  # all the vectors that `Limits.read` reads


@dataclass(frozen=True)
class Limits:
    """What an allocation says that bursts are held to."""

    bands: Sequence[Band] = ()
    watts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pulse: Waveform | None = None
    full_scale: float | None = None
    skirts: Skirts = ()
    masks: Sequence[Mask] = ()
    #: The bytes that this was read from, if it was read from vectors of doubles alone.
    source: list[bytes] | None = None

    def updated(self, meta: Pmt) -> "Limits":
        """The limits in `meta`. Most allocations repeat the last one's, which are then not read again."""
        source = _source(meta)
        if source is not None and source == self.source and told_full_scale(meta) == self.full_scale:
            return self
        return replace(self.read(meta), source=source)

    @classmethod
    def read(cls, meta: Pmt) -> "Limits":
        bands, watts = messages.read_bands(meta)
        skirts, masks = limit_messages.read_skirts(meta, len(bands)), limit_messages.read_masks(meta)
        return cls(bands, watts, messages.read_pulse(meta), told_full_scale(meta), skirts, masks)


def _source(meta: Pmt) -> list[bytes] | None:
    """Their contents, and not their identities, since a PMT vector can be changed in place."""
    source = []
    for key in _LIMIT_VECTORS:
        vector = pmt.dict_ref(meta, symbol(key), pmt.PMT_NIL)
        if pmt.is_null(vector):
            source.append(b"")
        elif pmt.is_f64vector(vector) and pmt.length(vector) <= MAX_VECTOR:
            source.append(pmt.serialize_str(vector))
        else:
            return None
    return source


class BurstGate:
    """A `Limiter` that takes an allocation's `Limits`, and that will `warn` of samples past full scale."""

    def __init__(
        self,
        samp_rate: float,
        full_scale_power: float,
        amplifier: Amplifier | None,
        warn: Callable[[str], None],
    ) -> None:
        self.full_scale, self._warn = positive("full_scale_power", full_scale_power), warn
        if amplifier is not None and not np.isclose(amplifier.full_scale_power, full_scale_power, atol=0):
            raise ValueError("the amplifier's full_scale_power must be the same as the transmitter's")
        self._limiter = Limiter(amplifier, samp_rate)
        self._clipped = self._watched = 0
        self._has_warned = amplifier is not None  # which stands for the converter too
        #: Why nothing of the last burst could pass, if nothing could.
        self.obstacle = ""

    def limit(self, burst: np.ndarray, limits: Limits) -> float:
        """Turn `burst` down in place, as far as need be. Returns the factor on its amplitude."""
        full_scale = limits.full_scale or self.full_scale
        allowed = limits.watts / full_scale
        gain = self._limiter.gain(
            burst, limits.bands, allowed, limits.pulse, limits.skirts, limits.masks, full_scale
        )
        mask = self._limiter.broken_mask
        self.obstacle = "" if gain else _OUTSIDE.format(mask) if mask else _NO_GAIN
        if not gain:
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

"""The burst limiter block."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pmt
from gnuradio import gr

from ..model.amplifier import Amplifier
from ..model.checks import positive, whole
from ..model.mask import Mask
from ..model.waveform import Waveform
from ..phy.band_meter import Skirts
from ..phy.limiter import Limiter
from ..phy.spectrum import Band
from . import limit_messages, messages
from .messages import ALLOCATION_TAG, LENGTH_TAG, Pmt, symbol
from .permit import Permit, told_full_scale
from .runtime.base import Guarded
from .runtime.values import MAX_VECTOR

_LEAD_TIME = 4e-3  # `sent` comes this long before a burst's end: the time there is to build the next
_UNDER_WAY = 14e-3  # unless that and the longest burst would come to more than this
# Clipping is worth a warning from this share of the samples on. At 12 dB of backoff it is 300 times rarer.
_CLIPPED_SHARE, _LEAST_CLIPPED = 1e-5, 10
_NO_GAIN = "no gain makes a burst fit the limits. This ends with one that can fit"
_OUTSIDE = (
    "a burst is outside mask {}, which is relative, so no gain makes it fit. "
    "This ends with one that can fit. If it recurs, raise margin_db or rolloff"
)


_LIMIT_VECTORS = ("bands", "pulse", "skirts", "mask_points")  # all the vectors that `_Limits.read` reads


@dataclass(frozen=True)
class _Limits:
    """What an allocation says that bursts are held to."""

    bands: Sequence[Band] = ()
    watts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    pulse: Waveform | None = None
    full_scale: float | None = None
    skirts: Skirts = ()
    masks: Sequence[Mask] = ()
    #: The bytes that this was read from, if it was read from vectors of doubles alone.
    source: list[bytes] | None = None

    def updated(self, meta: Pmt) -> "_Limits":
        """The limits in `meta`. Most allocations repeat the last one's, which are then not read again."""
        source = _source(meta)
        if source is not None and source == self.source and told_full_scale(meta) == self.full_scale:
            return self
        return replace(self.read(meta), source=source)

    @classmethod
    def read(cls, meta: Pmt) -> "_Limits":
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


class burst_limiter(Guarded, gr.basic_block):
    """Measures each burst against the limits and masks, and turns it down if it leaks too much.

    It goes after a tagged cyclic prefixer, and reads the limits from the scaler's `allocation` tags.
    `docs/limits.md` gives the rule that it keeps.

    Inputs:
        - stream: complex samples in tagged bursts, with nothing between them.
        - `allocation`: optional, from `power_allocator`. Where frames wait in long buffers, a new limit then
          reaches those that were loaded before it.

    Outputs:
        - stream: the bursts, turned down where need be.
        - `sent`: a message as each burst nears its end.

    Args:
        samp_rate: Samples a second.
        full_scale_power: The watts of a sample of magnitude 1, as given to the scaler.
        len_tag_key: The tag with each burst's length in samples.
        amplifier: Each burst is measured as it would leave this amplifier.
        drop_idle: Turns a burst of zeros into a pause of that length, so that a radio can switch off.
        padding: Zeros to add to each burst, inside its tag, for a radio that cuts the end off. A USRP needs
            32.

    Attributes:
        limited (int): The number of bursts that it has turned down.
        silent (str): Why it lets nothing through, and what will end that. Empty otherwise.
    """

    def __init__(
        self,
        samp_rate: float,
        full_scale_power: float = 1.0,
        len_tag_key: str = LENGTH_TAG,
        *,
        amplifier: Amplifier | None = None,
        drop_idle: bool = False,
        padding: int = 0,
    ) -> None:
        gr.basic_block.__init__(self, "burst_limiter", [np.complex64], [np.complex64])
        self._samp_rate = positive("samp_rate", samp_rate)
        self._full_scale = positive("full_scale_power", full_scale_power)
        if amplifier is not None and not np.isclose(amplifier.full_scale_power, full_scale_power, atol=0):
            raise ValueError("the amplifier's full_scale_power must be the same as the transmitter's")
        self._length_key, self._drop_idle = symbol(len_tag_key), drop_idle
        self._padding = whole("padding", padding, 0, 1 << 20)
        self._limiter = Limiter(amplifier, samp_rate)
        self._tagged = _Limits()
        self._newest: _Limits | None = None
        self._permit = Permit()
        self._clipped = self._watched = 0
        self._has_warned = amplifier is not None  # which stands for the converter too
        #: If set, `sent` waits until the output buffer has room for so many samples.
        self.room_for_next = 0
        self.on_stop: Callable[[], None] = lambda: None
        self._burst = self._leaving = np.zeros(0, np.complex64)
        self._is_flushing = False
        self._filled = self._start = self._longest = 0
        self._tags: list[Pmt] = []
        self._owes_credit = False
        self.limited, self.last_gain = 0, 1.0
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self.open_outputs("sent")
        self.open_input("allocation", self._take_allocation, newest=True)

    def _take_allocation(self, message: Pmt) -> None:
        meta = messages.split_pdu(message)[0]
        if messages.lookup(meta, "bands") is None:
            raise ValueError("it has no bands")
        newest = (self._newest or self._tagged).updated(meta)
        self._permit.take(meta, time.monotonic())
        self._newest = newest

    def start(self) -> bool:
        if not self.gateway.nitems_read(0):  # new buffers: what was under way is gone
            self._leaving, self._filled, self._owes_credit = self._leaving[:0], 0, False
            self.gateway.set_min_noutput_items(1)
        return super().start()

    def stop(self) -> bool:
        self.on_stop()
        return super().stop()

    def flush(self, is_flushing: bool) -> None:
        """While flushing, zeros pass in spite of `drop_idle`, to push the last frame through what follows."""
        self._is_flushing = is_flushing

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._leaving) or self._owes_credit else 1]

    def general_work(self, input_items: Sequence[np.ndarray], output_items: Sequence[np.ndarray]) -> int:
        if not len(self._leaving):
            if self._owes_credit:  # the room that it waited for has come
                self.gateway.set_min_noutput_items(1)
                self._give_credit()
                return 0
            self._gather(input_items[0])
        count = min(len(output_items[0]), len(self._leaving))
        output_items[0][:count], self._leaving = self._leaving[:count], self._leaving[count:]
        lead = min(_LEAD_TIME * self._samp_rate, max(_UNDER_WAY * self._samp_rate - self._longest, 0))
        if self._owes_credit and self.room_for_next:
            if not len(self._leaving):
                self.gateway.set_min_noutput_items(self.room_for_next)
        elif self._owes_credit and len(self._leaving) <= lead:
            self._give_credit()
        return count

    def _give_credit(self) -> None:
        self._owes_credit = False
        self.publish("sent", True)

    def _gather(self, samples: np.ndarray) -> None:
        at = self.gateway.nitems_read(0)
        if not self._filled:
            lengths = self.gateway.get_tags_in_range(0, at, at + 1, self._length_key)
            if not lengths or pmt.to_long(lengths[0].value) < 1:
                raise ValueError(f"sample {at} starts no burst: it has no '{self._length_key}' tag")
            self._burst = np.empty(pmt.to_long(lengths[0].value) + self._padding, np.complex64)
            self._burst[len(self._burst) - self._padding :] = 0
            self._start, self._tags = at, []
        length = len(self._burst) - self._padding
        count = min(len(samples), length - self._filled)
        self._burst[self._filled : self._filled + count] = samples[:count]
        self._tags += self.gateway.get_tags_in_range(0, at, at + count)
        self.gateway.consume(0, count)
        self._filled += count
        if self._filled == length:
            self._filled, self._owes_credit = 0, True
            self._longest = max(self._longest, len(self._burst))
            self._release(self._burst)

    def _release(self, burst: np.ndarray) -> None:
        for tag in self._tags:
            if pmt.eq(tag.key, symbol(ALLOCATION_TAG)):
                self._tagged = self._tagged.updated(messages.split_pdu(tag.value)[0])
        if burst[len(burst) // 4] or burst.any():
            gain = self.last_gain = self._gain(burst)
            if gain < 1:
                self.limited += 1
                burst = burst * np.float32(gain) if gain else np.zeros_like(burst)
            if not self._has_warned:
                self._watch_full_scale(burst)
        elif self._drop_idle and not self._is_flushing:  # not booked: a radio's buffer may close it up
            time.sleep(len(burst) / self._samp_rate)
            return
        else:
            self._limiter.pause(len(burst))
        shift = self.gateway.nitems_written(0) - self._start
        for tag in self._tags:
            is_length = tag.offset == self._start and pmt.eq(tag.key, self._length_key)
            value = pmt.from_long(len(burst)) if is_length else tag.value
            self.gateway.add_item_tag(0, tag.offset + shift, tag.key, value)
        self._leaving = burst

    def _gain(self, burst: np.ndarray) -> float:
        refusal = "" if self._newest is None else self._permit.refusal()
        if refusal or self._permit.withheld:
            self.set_silent(refusal or self._permit.withheld, log=bool(refusal))
            self._limiter.pause(len(burst))
            return 0.0
        limits = self._newest or self._tagged
        full_scale = limits.full_scale or self._full_scale
        gain = self._limiter.gain(
            burst,
            limits.bands,
            limits.watts / full_scale,
            limits.pulse,
            limits.skirts,
            limits.masks,
            full_scale,
        )
        cause = _OUTSIDE.format(self._limiter.broken_mask) if self._limiter.broken_mask else _NO_GAIN
        self.set_silent("" if gain else cause)
        return gain

    def _watch_full_scale(self, burst: np.ndarray) -> None:
        parts = burst.view(np.float32)
        self._watched += len(burst)
        if parts.max() <= 1 and parts.min() >= -1:
            return
        clipped = np.count_nonzero(np.maximum(np.abs(burst.real), np.abs(burst.imag)) > 1)
        self._clipped += clipped
        if self._clipped >= max(_CLIPPED_SHARE * self._watched, _LEAST_CLIPPED) or clipped >= _LEAST_CLIPPED:
            self._has_warned = True
            self.warn(
                f"{clipped / len(burst):.2%} of a burst's samples are past full scale. A real converter "
                "clips them, which breaks the limits by many dB. Make full_scale_power 16 times max_power, "
                "for 12 dB of backoff, or give an amplifier so that the clipping is allowed for."
            )

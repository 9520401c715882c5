"""How to read a channel file: what its numbers are, and what a card added to them."""

from collections.abc import Sequence
from dataclasses import dataclass

from .checks import FieldError, choice, flag, positive, settle, whole
from .waveform import MAX_FFT_LEN


def _mirrored(lowest: int, highest: int, step: int = 1) -> tuple[int, ...]:
    upper = range(lowest, highest + 1, step)
    return (*(-tone for tone in reversed(upper)), *upper)


#: The subcarriers that cards report, by name. Intel's 5300 groups them by two at 20 MHz and by four at 40.
LAYOUTS = {
    "intel-20": (*range(-28, 0, 2), -1, *range(1, 28, 2), 28),
    "intel-40": _mirrored(2, 58, 4),
    "legacy-20": _mirrored(1, 26),
    "ht-20": _mirrored(1, 28),
    "ht-40": _mirrored(2, 58),
    "vht-80": _mirrored(2, 122),
}
AUTO, STRETCH = "auto", "stretch"
_CHOICES = {
    "order": ("ascending", "fft"),
    "values": ("amplitude", "power", "db", "re_im", "im_re"),
    "normalise": ("none", "mean", "rows"),
}

Span = tuple[int | None, int | None, int | None]
"""The start, stop and step of a slice."""


@dataclass(frozen=True)
class TraceFormat:
    """The link's `trace_` keys, without that prefix; docs/traces.md describes them.

    None reads the file as it stands, with a warning if that looks wrong. A stated value is believed.
    """

    values: str | None = None
    axis: int | None = None
    antennas: Sequence[int] | None = None
    rows: Span | None = None
    columns: Span | None = None
    order: str | None = None
    tones: str | Sequence[int] | None = None
    spacing: float | str | None = None
    align: bool | None = None
    normalise: str | None = None

    def __post_init__(self) -> None:
        for key, options in _CHOICES.items():
            if getattr(self, key) is not None:
                choice(f"trace_{key}", getattr(self, key), options)
        if self.axis is not None:
            settle(self, axis=whole("trace_axis", self.axis, 0))
        if self.antennas is not None:
            settle(self, antennas=tuple(whole("trace_antennas", index, 0) for index in self.antennas))
        if self.align is not None:
            flag("trace_align", self.align)
        if isinstance(self.tones, str):
            choice("trace_tones", self.tones, (AUTO, *LAYOUTS))
        elif self.tones is not None:
            tones = tuple(whole("trace_tones", tone, -MAX_FFT_LEN, MAX_FFT_LEN) for tone in self.tones)
            if len(set(tones)) < max(len(tones), 2):
                raise FieldError("trace_tones", "must list two or more subcarriers, each once")
            settle(self, tones=tones)
        if self.spacing not in (None, STRETCH):
            settle(self, spacing=positive("trace_spacing", self.spacing))

    @property
    def listed_tones(self) -> Sequence[int] | None:
        """The subcarriers that were measured, unless the file must tell."""
        return LAYOUTS.get(self.tones) if isinstance(self.tones, str) else self.tones

    @property
    def is_interpolated(self) -> bool:
        return self.tones is not None or self.spacing is not None

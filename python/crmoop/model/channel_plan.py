"""Where the television channels lie, and which of them a white-space device may use.

The US plans follow 47 CFR 15.707 (2021), and the European one ETSI EN 301 598 V2.2.1. Frequencies are in
hertz. A plan judges a channel by the frequencies that it covers, so its number and its centre fare alike.
"""

import logging
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from .checks import FieldError, whole

#: Hertz by which a channel may pass an edge. A centre that was written in GHz is off by a rounding error.
EDGE_TOLERANCE = 1.0


class Span(NamedTuple):
    """A range of frequencies."""

    low: float
    high: float

    def overlaps(self, other: "Span") -> bool:
        """Whether the two share more than an edge."""
        return min(self.high, other.high) - max(self.low, other.low) > EDGE_TOLERANCE

    def contains(self, other: "Span") -> bool:
        return self.low - EDGE_TOLERANCE <= other.low and other.high <= self.high + EDGE_TOLERANCE

    def __str__(self) -> str:
        return f"{self.low / 1e6:.9g} to {self.high / 1e6:.9g} MHz"


class TvBand(NamedTuple):
    """Channels side by side, from `first_channel` at the bottom of `span`."""

    span: Span
    first_channel: int


class ClosedRange(NamedTuple):
    """Frequencies that no part of our channel may cover. `reason` ends with what to do instead."""

    span: Span
    reason: str


@dataclass(frozen=True)
class ChannelPlan:
    """One rule's channels.

    Args:
        rule: The rule's title, for messages.
        width: Of one channel.
        bands: In ascending order. Channel numbers run on across the gaps between them.
        closed: The ranges inside the bands that are refused.
        licensed: The ranges that may be used only where their licensee has not begun service.
    """

    rule: str
    width: float
    bands: tuple[TvBand, ...]
    closed: tuple[ClosedRange, ...] = ()
    licensed: tuple[Span, ...] = ()

    def span_around(self, centre: float) -> Span:
        """What a channel with this centre covers."""
        return Span(centre - self.width / 2, centre + self.width / 2)

    def centre_of(self, channel: int) -> float:
        """The centre of the channel with this number."""
        channel = whole("channel", channel)
        for band in self.bands:
            centre = band.span.low + (channel - band.first_channel + 0.5) * self.width
            if band.span.low < centre < band.span.high:
                return centre
        top_band = self.bands[-1]
        top_count = round((top_band.span.high - top_band.span.low) / self.width)
        numbers = f"{self.bands[0].first_channel} to {top_band.first_channel + top_count - 1}"
        raise FieldError("channel", f"must be from {numbers}, which {self.rule} covers, not {channel:g}")

    def check(self, field: str, centre: float) -> None:
        """Refuse a channel that the rule forbids, and warn where it grants less than the mask suggests.

        A centre outside every band only gets a warning: that is a bench test which borrows the mask's shape.

        Args:
            field: The argument that gave the channel, which a refusal blames.
            centre: The channel's centre, on the raster or off it.
        """
        ours = self.span_around(centre)
        for closed in self.closed:
            if ours.overlaps(closed.span):
                raise FieldError(field, f"puts us on {ours}, but {closed.reason}")

        home = next((band.span for band in self.bands if band.span.low < centre < band.span.high), None)
        if home is None:
            bands = ", ".join(str(band.span) for band in self.bands)
            warn_once(
                f"a mask's channel is outside the television bands ({bands}), and {self.rule} grants nothing "
                "there: the mask has the rule's shape, and gives no right to transmit"
            )
        elif not home.contains(ours):
            centres = Span(home.low + self.width / 2, home.high - self.width / 2)
            raise FieldError(
                field,
                f"puts us on {ours}, over the edge of the television band of {home}: "
                f"give a center_freq from {centres}, or a channel",
            )
        elif any(ours.overlaps(span) for span in self.licensed):
            ranges = " and ".join(str(span) for span in self.licensed)
            warn_once(
                f"{self.rule} allows {ranges} only where the licensee has not begun service: "
                "ask a white-space database before you transmit there"
            )


@cache
def warn_once(text: str) -> None:
    """Log each text once in a process, since every renewal on the `mask` port builds its preset again."""
    logging.getLogger(__name__).warning(text)


_US_VHF = (
    TvBand(Span(54e6, 72e6), first_channel=2),
    TvBand(Span(76e6, 88e6), first_channel=5),
    TvBand(Span(174e6, 216e6), first_channel=7),
)
_US_UHF = TvBand(Span(470e6, 698e6), first_channel=14)
_US_GUARD_BAND = ClosedRange(
    Span(614e6, 617e6),
    "47 CFR 15.707 allows no white-space device from 614 to 617 MHz: choose a channel clear of that range",
)
_US_LOWER_DUPLEX_GAP = ClosedRange(
    Span(652e6, 657e6),
    "47 CFR 15.707 allows no white-space device from 652 to 657 MHz: choose a channel clear of that range, "
    "or a center_freq of 660 MHz for the 6 MHz above it",
)
_FIXED_ONLY = (
    "47 CFR 15.707 keeps channels 2 to 13 for fixed devices: choose a channel from 14 up, "
    "or fcc-15.709-fixed if the device is fixed"
)

#: Where a US device of either kind has 16 dBm EIRP at most: channel 37, and the top of the duplex gap.
US_LOW_POWER = (Span(608e6, 614e6), Span(657e6, 663e6))

US_FIXED = ChannelPlan(
    rule="47 CFR 15.707",
    width=6e6,
    bands=(*_US_VHF, _US_UHF),
    closed=(_US_GUARD_BAND, _US_LOWER_DUPLEX_GAP),
    licensed=(Span(617e6, 652e6), Span(663e6, 698e6)),  # the 600 MHz service's downlink and uplink
)
US_PORTABLE = replace(
    US_FIXED, closed=(*US_FIXED.closed, *(ClosedRange(band.span, _FIXED_ONLY) for band in _US_VHF))
)
EUROPE = ChannelPlan(rule="ETSI EN 301 598", width=8e6, bands=(TvBand(Span(470e6, 694e6), first_channel=21),))

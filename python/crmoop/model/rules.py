"""The masks of regulators and standards. Each function names its source and edition.

Samples that are inside a mask do not make a radio compliant: it adds what no sample shows.
"""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .channel_plan import EDGE_TOLERANCE, EUROPE, US_FIXED, US_LOW_POWER, US_PORTABLE, ChannelPlan, warn_once
from .checks import FieldError, choice, number, positive
from .mask import Mask


class _FccLevels(NamedTuple):
    """A row of 47 CFR 15.709's tables, in dBm."""

    in_channel: float  # in our 6 MHz
    density: float  # in any 100 kHz of it
    adjacent: float  # in any 100 kHz of the 6 MHz on each side


_FIXED_LEVELS = _FccLevels(30, 12.6, -42.8)  # conducted, at the highest of the EIRPs
_FIXED_EIRPS_DBM = (36, 32, 28, 24, 20, 16)
_FIXED_ANTENNA_DB = 6.0  # the gain that the rule's conducted figures allow for
_PORTABLE_LEVELS = _FccLevels(20, 2.6, -52.8)  # EIRP, at the higher of the two
_PORTABLE_EIRPS_DBM = (20, 16)
_LOW_POWER_EIRP_DBM = 16  # in the ranges of `US_LOW_POWER`
_EIRP_TOLERANCE_DB = 0.1  # the rule itself rounds: it calls 625 mW 28 dBm
#: 47 CFR 15.209 as EIRP in dBm: below the first step, between the two, and above the second.
_GENERAL_LIMITS_DBM = (-55.2, -51.7, -49.2)
_GENERAL_STEPS = (88e6, 216e6)
#: A mask for a channel above this leaves out those steps. They are 14 channels away or more, and each
#: would add windows to every solve.
_TOP_OF_VHF = 300e6
_ETSI_FLOOR_DBM = -84.0
_LIKELY_EIRP = 4.0  # watts, or 36 dBm: a greater number was more likely meant in dBm
#: dB under our power, one, two, and three or more channels away
_ETSI_CLASSES = {1: (74, 79, 84), 2: (74, 74, 74), 3: (64, 74, 84), 4: (54, 64, 74), 5: (43, 53, 64)}
_CBRS_BAND, _CBRS_OUTER = (3550e6, 3700e6), (3530e6, 3720e6)


def _watts(dbm: float) -> float:
    return 10 ** (dbm / 10 - 3)


def _stairs(centre: float, edges: list[float], levels: list[float]) -> list[tuple[float, float]]:
    """On both sides of `centre`: the first level out to the first edge, and so on, with a step at each."""
    side = [(edge, level) for index, edge in enumerate(edges) for level in levels[index : index + 2]]
    return _mirrored(centre, side)


def _mirrored(centre: float, side: list[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(centre + sign * offset, level) for sign in (-1, 1) for offset, level in side[::sign]]


def _general_limit(freq: float, gain_db: float) -> float:
    """The conducted watts that 47 CFR 15.209 allows in a window at `freq` hertz."""
    return _watts(_GENERAL_LIMITS_DBM[bisect(_GENERAL_STEPS, freq)] - gain_db)


def _general_step(freq: float, gain_db: float) -> list[tuple[float, float]]:
    """The two points of 15.209's step at `freq` hertz."""
    below = _general_limit(freq - EDGE_TOLERANCE, gain_db)
    above = _general_limit(freq + EDGE_TOLERANCE, gain_db)
    return [(freq, below), (freq, above)]


def _white_space(centre: float, levels: _FccLevels, reduction_db: float, gain_db: float) -> Mask:
    """15.709's `levels` less `reduction_db` in our channel and the two beside it, and 15.209's beyond."""
    band = US_FIXED.span_around(centre)
    lower_edge = band.low - US_FIXED.width  # of the adjacent channels
    upper_edge = band.high + US_FIXED.width
    density = _watts(levels.density - reduction_db)
    adjacent = _watts(levels.adjacent - reduction_db)
    points = [
        (lower_edge, _general_limit(lower_edge - EDGE_TOLERANCE, gain_db)),
        (lower_edge, adjacent),
        (band.low, adjacent),
        (band.low, density),
        (band.high, density),
        (band.high, adjacent),
        (upper_edge, adjacent),
        (upper_edge, _general_limit(upper_edge + EDGE_TOLERANCE, gain_db)),
    ]
    if centre < _TOP_OF_VHF:
        for freq in _GENERAL_STEPS:
            if not lower_edge - EDGE_TOLERANCE <= freq <= upper_edge + EDGE_TOLERANCE:
                points += _general_step(freq, gain_db)
        points.sort(key=lambda point: point[0])  # stable, so each step keeps its two levels in order
    return Mask("fcc", points, 100e3, band=band, band_power=_watts(levels.in_channel - reduction_db))


def _fcc_eirp_dbm(centre: float, eirp: float | None, steps_dbm: tuple[int, ...]) -> int:
    """The step that `eirp` watts asks for, or else the highest; but no more than this channel allows."""
    asked_dbm = max(steps_dbm)
    if eirp is not None:
        asked_dbm = _matching_step(eirp, steps_dbm)
    ours = US_FIXED.span_around(centre)
    for low_power in US_LOW_POWER:
        if ours.overlaps(low_power):
            if eirp is not None and asked_dbm > _LOW_POWER_EIRP_DBM:
                warn_once(
                    f"47 CFR 15.709 allows {_LOW_POWER_EIRP_DBM} dBm EIRP from {low_power}, "
                    f"so the mask keeps to that, and not to the eirp of {asked_dbm} dBm"
                )
            return _LOW_POWER_EIRP_DBM
    return asked_dbm


def _matching_step(eirp: float, steps_dbm: tuple[int, ...]) -> int:
    eirp_dbm = 10 * math.log10(eirp) + 30
    for step in steps_dbm:
        if abs(step - eirp_dbm) <= _EIRP_TOLERANCE_DB:
            return step
    steps = ", ".join(map(str, steps_dbm))
    raise FieldError("eirp", f"must be one of {steps} dBm, not {eirp_dbm:.1f} dBm")


def _fcc_fixed(centre: float, antenna_gain_db: float = _FIXED_ANTENNA_DB, eirp: float | None = None) -> Mask:
    """47 CFR 15.709, as of April 2020: a fixed white-space device, by its conducted figures.

    Antenna gain over 6 dBi comes off them. Less gain does not raise them.
    """
    under_highest_db = max(_FIXED_EIRPS_DBM) - _fcc_eirp_dbm(centre, eirp, _FIXED_EIRPS_DBM)
    excess_gain_db = max(antenna_gain_db - _FIXED_ANTENNA_DB, 0)
    return _white_space(centre, _FIXED_LEVELS, under_highest_db + excess_gain_db, antenna_gain_db)


def _fcc_portable(centre: float, antenna_gain_db: float = 0.0, eirp: float | None = None) -> Mask:
    """47 CFR 15.709, as of April 2020: a portable white-space device, whose figures are EIRP."""
    under_highest_db = max(_PORTABLE_EIRPS_DBM) - _fcc_eirp_dbm(centre, eirp, _PORTABLE_EIRPS_DBM)
    return _white_space(centre, _PORTABLE_LEVELS, under_highest_db + antenna_gain_db, antenna_gain_db)


def _etsi(device_class: int, centre: float, antenna_gain_db: float = 0.0, eirp: float | None = None) -> Mask:
    """ETSI EN 301 598 V2.1.1. A database sets the `eirp` inside the channel."""
    if eirp is not None and eirp > _LIKELY_EIRP:
        warn_once(f"an eirp of {eirp:g} W is {10 * math.log10(eirp) + 30:.0f} dBm. If dBm were meant, say so")
    levels = [math.inf, *(10 ** (-db / 10) for db in _ETSI_CLASSES[device_class])]
    inside = None if eirp is None else eirp * 10 ** (-antenna_gain_db / 10)
    points, band = _stairs(centre, [4e6, 12e6, 20e6], levels), (centre - 4e6, centre + 4e6)
    return Mask("etsi", points, 100e3, True, band, inside, _watts(_ETSI_FLOOR_DBM - antenna_gain_db))


def _cbrs(eirp_dbm: float, centre: float, antenna_gain_db: float = 0.0) -> Mask:
    """47 CFR 96.41, the 2016 text: a base station on a 10 MHz channel. Its limit on peaks is no mask."""
    band = centre - 5e6, centre + 5e6
    if band[0] < _CBRS_BAND[0] or band[1] > _CBRS_BAND[1]:
        raise FieldError("center_freq", f"must be from 3555 to 3695 MHz for CBRS, not {centre / 1e6:.9g} MHz")
    inside_dbm = eirp_dbm - antenna_gain_db
    near = _stairs(centre, [5e6, 15e6], [_watts(inside_dbm - 10), _watts(-13), _watts(-25)])
    (low, high), far, outer = _CBRS_OUTER, _watts(-25), _watts(-40)
    points = [(low, outer), (low, far), *near, (high, far), (high, outer)]
    return Mask("cbrs", points, 1e6, band=band, band_power=_watts(inside_dbm))


def _wifi(offsets_mhz: tuple[float, ...], levels_db: tuple[float, ...], centre: float) -> Mask:
    """IEEE 802.11's OFDM masks, from secondary sources: dB under our highest density."""
    side = [(offset * 1e6, 10 ** (db / 10)) for offset, db in zip(offsets_mhz, levels_db, strict=True)]
    return Mask("802.11", _mirrored(centre, side), 100e3, True)


class _Rule(NamedTuple):
    """`build` makes the mask from its centre and any of the `options`. A television rule has a `plan`."""

    build: Callable[..., Mask]
    options: tuple[str, ...] = ()
    plan: ChannelPlan | None = None


_GAIN = ("antenna_gain_db",)
_GAIN_AND_EIRP = ("antenna_gain_db", "eirp")
RULES: dict[str, _Rule] = {
    "fcc-15.709-fixed": _Rule(_fcc_fixed, _GAIN_AND_EIRP, US_FIXED),
    "fcc-15.709-portable": _Rule(_fcc_portable, _GAIN_AND_EIRP, US_PORTABLE),
    **{
        f"etsi-301-598-class-{kind}": _Rule(partial(_etsi, kind), _GAIN_AND_EIRP, EUROPE)
        for kind in _ETSI_CLASSES
    },
    "fcc-96.41-category-a": _Rule(partial(_cbrs, 30), _GAIN),
    "fcc-96.41-category-b": _Rule(partial(_cbrs, 47), _GAIN),
    "ieee-802.11-20mhz": _Rule(partial(_wifi, (9, 11, 20, 30), (0, -20, -28, -40))),
    "ieee-802.11p-class-c": _Rule(partial(_wifi, (4.5, 5, 5.5, 10, 15), (0, -26, -32, -40, -50))),
    "ieee-802.11p-class-d": _Rule(partial(_wifi, (4.5, 5, 5.5, 10, 15), (0, -35, -45, -55, -65))),
}


def preset_mask(
    rule: str,
    center_freq: float | None = None,
    channel: int | None = None,
    name: str | None = None,
    valid_for: float | None = None,
    antenna_gain_db: float | None = None,
    eirp: float | None = None,
) -> Mask:
    """The emission mask of a regulator's rule or a standard. `docs/masks.md` gives their levels and sources.

    Args:
        rule: `fcc-15.709-fixed` or `-portable`; `etsi-301-598-class-1` to `-5`; `fcc-96.41-category-a` or
            `-b`; `ieee-802.11-20mhz`; or `ieee-802.11p-class-c` or `-d`.
        center_freq: The middle of our channel, in hertz. Outside the television bands a television rule
            gives its mask's shape, and logs a warning that it grants nothing there.
        channel: In its place, for the television rules: 2 to 51 for `fcc-15.709-fixed`, 14 to 51 for
            `fcc-15.709-portable`, and 21 to 48 for ETSI's.
        name: The mask's name; by default the rule's.
        valid_for: Seconds until the mask lapses and the transmitter falls silent, or None for never.
        antenna_gain_db: Limits on EIRP come down by so many dB. By default 0, or 6 for `fcc-15.709-fixed`.
        eirp: The watts that a white-space database grants, for the television rules. The FCC's have steps
            of 4 dB, and allow 16 dBm at most on a channel that overlaps 608 to 614 or 657 to 663 MHz.

    Raises:
        ValueError: If an argument is bad, or the rule forbids that channel.

    Examples:
        >>> preset_mask("fcc-15.709-fixed", channel=25).band
        (536000000.0, 542000000.0)
    """
    rule = choice("rule", rule.lower() if isinstance(rule, str) else rule, tuple(RULES))
    options = {}
    if antenna_gain_db is not None:
        options["antenna_gain_db"] = number("antenna_gain_db", antenna_gain_db, -30, 60)
    if eirp is not None:
        options["eirp"] = positive("eirp", eirp, 1e6)
    for option in options:
        if option not in RULES[rule].options:
            raise FieldError(option, f"is not an option of {rule}")
    mask = RULES[rule].build(_centre(rule, center_freq, channel), **options)
    return replace(mask, name=rule if name is None else name, valid_for=valid_for)


def _centre(rule: str, center_freq: float | None, channel: int | None) -> float:
    """The channel's centre in hertz, however it was given, once the rule's channel plan has allowed it."""
    plan = RULES[rule].plan
    if channel is None:
        if center_freq is None:
            raise FieldError("center_freq", "is missing" + (": give it or a channel" if plan else ""))
        centre = positive("center_freq", center_freq, 1e12)
        if plan is not None:
            plan.check("center_freq", centre)
        return centre
    if plan is None:
        raise FieldError("channel", f"is for the television rules: give {rule} a center_freq")
    if center_freq is not None:
        raise FieldError("channel", "and center_freq are both given: keep one")
    centre = plan.centre_of(channel)
    plan.check("channel", centre)
    return centre

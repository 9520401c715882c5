"""The masks of regulators and standards. Each function names its source and edition.

Samples that are inside a mask do not make a radio compliant: it adds what no sample shows.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .checks import FieldError, choice, number, positive, whole
from .mask import Mask

_UHF_START = 470e6
_UHF_PLANS = {"fcc-15.709": (14, 51, 6e6), "etsi": (21, 60, 8e6)}  # first and last channel, and their width
_FIXED_EIRPS_DBM = (36, 32, 28, 24, 20, 16)
_FIXED_ANTENNA_DB = 6.0  # the gain that the rule's conducted figures allow for
_GENERAL_LIMIT_DBM = -49.2  # 47 CFR 15.209 from 216 to 960 MHz, as EIRP
_ETSI_FLOOR_DBM = -84.0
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


def _white_space(centre: float, in_channel: float, density: float, adjacent: float, gain_db: float) -> Mask:
    levels = [_watts(density), _watts(adjacent), _watts(_GENERAL_LIMIT_DBM - gain_db)]
    points, band = _stairs(centre, [3e6, 9e6], levels), (centre - 3e6, centre + 3e6)
    return Mask("fcc", points, 100e3, band=band, band_power=_watts(in_channel))


def _fcc_fixed(centre: float, antenna_gain_db: float = _FIXED_ANTENNA_DB, eirp: float | None = None) -> Mask:
    """47 CFR 15.709, as of April 2020: a fixed white-space device, by its conducted figures."""
    eirp_dbm = _FIXED_EIRPS_DBM[0] if eirp is None else 10 * math.log10(eirp) + 30
    step = min(_FIXED_EIRPS_DBM, key=lambda step: abs(step - eirp_dbm))
    if abs(step - eirp_dbm) > 0.1:
        steps = ", ".join(map(str, _FIXED_EIRPS_DBM))
        raise FieldError("eirp", f"must be one of {steps} dBm, not {eirp_dbm:.1f} dBm")
    less = _FIXED_EIRPS_DBM[0] - step + max(antenna_gain_db - _FIXED_ANTENNA_DB, 0)
    return _white_space(centre, 30 - less, 12.6 - less, -42.8 - less, antenna_gain_db)


def _fcc_portable(centre: float, antenna_gain_db: float = 0.0) -> Mask:
    """47 CFR 15.709, as of April 2020: a portable white-space device, whose figures are EIRP."""
    gain = antenna_gain_db
    return _white_space(centre, 20 - gain, 2.6 - gain, -52.8 - gain, gain)


def _etsi(device_class: int, centre: float, antenna_gain_db: float = 0.0, eirp: float | None = None) -> Mask:
    """ETSI EN 301 598 V2.1.1. A database sets the `eirp` inside the channel."""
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


_GAIN, _BOTH = ("antenna_gain_db",), ("antenna_gain_db", "eirp")
#: Each rule's mask from its centre, and the options that it takes.
RULES: dict[str, tuple[Callable[..., Mask], tuple[str, ...]]] = {
    "fcc-15.709-fixed": (_fcc_fixed, _BOTH),
    "fcc-15.709-portable": (_fcc_portable, _GAIN),
    **{f"etsi-301-598-class-{kind}": (partial(_etsi, kind), _BOTH) for kind in _ETSI_CLASSES},
    "fcc-96.41-category-a": (partial(_cbrs, 30), _GAIN),
    "fcc-96.41-category-b": (partial(_cbrs, 47), _GAIN),
    "ieee-802.11-20mhz": (partial(_wifi, (9, 11, 20, 30), (0, -20, -28, -40)), ()),
    "ieee-802.11p-class-c": (partial(_wifi, (4.5, 5, 5.5, 10, 15), (0, -26, -32, -40, -50)), ()),
    "ieee-802.11p-class-d": (partial(_wifi, (4.5, 5, 5.5, 10, 15), (0, -35, -45, -55, -65)), ()),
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
        center_freq: The middle of our channel, in hertz.
        channel: In its place, for the two television rules: the number of a UHF channel.
        name: The mask's name; by default the rule's.
        valid_for: Seconds until the mask lapses and the transmitter falls silent, or None for never.
        antenna_gain_db: Limits on EIRP come down by so many dB. By default 0, or 6 for `fcc-15.709-fixed`.
        eirp: The watts that a white-space database grants, for `fcc-15.709-fixed` and the ETSI rules.

    Examples:
        >>> preset_mask("fcc-15.709-fixed", channel=25).band
        (536000000.0, 542000000.0)
    """
    rule = choice("rule", rule.lower() if isinstance(rule, str) else rule, tuple(RULES))
    build, allowed = RULES[rule]
    options = {}
    if antenna_gain_db is not None:
        options["antenna_gain_db"] = number("antenna_gain_db", antenna_gain_db, -30, 60)
    if eirp is not None:
        options["eirp"] = positive("eirp", eirp, 1e6)
    for option in options:
        if option not in allowed:
            raise FieldError(option, f"is not an option of {rule}")
    mask = build(_centre(rule, center_freq, channel), **options)
    return replace(mask, name=rule if name is None else name, valid_for=valid_for)


def _centre(rule: str, center_freq: float | None, channel: int | None) -> float:
    plan = next((plan for family, plan in _UHF_PLANS.items() if rule.startswith(family)), None)
    if channel is None:
        if center_freq is None:
            raise FieldError("center_freq", "is missing" + (": give it or a channel" if plan else ""))
        return positive("center_freq", center_freq, 1e12)
    if plan is None:
        raise FieldError("channel", f"is for the television rules: give {rule} a center_freq")
    if center_freq is not None:
        raise FieldError("channel", "and center_freq are both given: keep one")
    first, last, width = plan
    return _UHF_START + (whole("channel", channel, first, last) - first + 0.5) * width

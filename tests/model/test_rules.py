"""Each preset against the figures in its rule, written out again in dB."""

import math

import numpy as np
import pytest
from gnuradio.crmoop import preset_mask
from gnuradio.crmoop.model.rules import RULES

HAIR = 1e-6  # megahertz


def db(mask, freq_mhz):
    """The mask's level in dBm or dBr, away from its steps."""
    for (low, first), (high, second) in zip(mask.points, mask.points[1:], strict=False):
        if low <= freq_mhz * 1e6 < high:
            level = (
                first
                if first == second
                else first * (second / first) ** ((freq_mhz * 1e6 - low) / (high - low))
            )
            break
    else:
        level = mask.points[0 if freq_mhz * 1e6 < mask.points[0][0] else -1][1]
    return 10 * math.log10(level) + 30 * (not mask.relative)


def assert_stairs(mask, centre, edges, levels):
    for sign in (-1, 1):
        for near, far, level in zip([0, *edges], [*edges, edges[-1] + 1], levels, strict=True):
            ends = [db(mask, centre + sign * offset) for offset in (near + HAIR, far - HAIR)]
            assert ends == pytest.approx([level, level])


def dbm(watts):
    return 10 * math.log10(watts * 1e3)


@pytest.mark.parametrize(
    ("rule", "options", "total", "levels"),
    [
        ("fixed", {}, 30, [12.6, -42.8, -55.2]),
        ("fixed", {"antenna_gain_db": 0}, 30, [12.6, -42.8, -49.2]),
        ("fixed", {"antenna_gain_db": 9}, 27, [9.6, -45.8, -58.2]),
        ("fixed", {"eirp": 4}, 30, [12.6, -42.8, -55.2]),
        ("fixed", {"eirp": 0.625}, 22, [4.6, -50.8, -55.2]),
        ("fixed", {"eirp": 0.04}, 10, [-7.4, -62.8, -55.2]),
        ("portable", {}, 20, [2.6, -52.8, -49.2]),
        ("portable", {"antenna_gain_db": 2}, 18, [0.6, -54.8, -51.2]),
    ],
)
def test_us_white_space(rule, options, total, levels):
    mask = preset_mask(f"fcc-15.709-{rule}", 539e6, **options)
    assert (mask.resolution, mask.relative, mask.band) == (100e3, False, (536e6, 542e6))
    assert dbm(mask.band_power) == pytest.approx(total)
    assert_stairs(mask, 539, [3, 9], levels)


@pytest.mark.parametrize(
    ("kind", "under"),
    [(1, [74, 79, 84]), (2, [74, 74, 74]), (3, [64, 74, 84]), (4, [54, 64, 74]), (5, [43, 53, 64])],
)
def test_european_white_space(kind, under):
    mask = preset_mask(f"etsi-301-598-class-{kind}", 546e6)
    assert (mask.resolution, mask.relative, mask.band, mask.band_power) == (100e3, True, (542e6, 550e6), None)
    assert dbm(mask.floor) == pytest.approx(-84)
    assert_stairs(mask, 546, [4, 12, 20], [math.inf, *-np.array(under)])
    granted = preset_mask(f"etsi-301-598-class-{kind}", 546e6, antenna_gain_db=5, eirp=1)
    assert (dbm(granted.band_power), dbm(granted.floor)) == pytest.approx((25, -89))


@pytest.mark.parametrize(("category", "gain", "total", "density"), [("a", 0, 30, 20), ("b", 17, 30, 20)])
@pytest.mark.parametrize("centre", [3555, 3620, 3695])
def test_cbrs(category, gain, total, density, centre):
    mask = preset_mask(f"fcc-96.41-category-{category}", centre * 1e6, antenna_gain_db=gain)
    assert (mask.resolution, mask.band) == (1e6, ((centre - 5) * 1e6, (centre + 5) * 1e6))
    assert dbm(mask.band_power) == pytest.approx(total)
    assert_stairs(mask, centre, [5, 15], [density, -13, -25])  # conducted, so the antenna changes nothing
    outer = [db(mask, freq) for freq in (3530 - HAIR, 3530 + HAIR, 3720 - HAIR, 3720 + HAIR)]
    assert outer == pytest.approx([-40, -25, -25, -40])


@pytest.mark.parametrize(
    ("rule", "curve"),
    [
        ("ieee-802.11-20mhz", {0: 0, 9: 0, 10: -10, 11: -20, 20: -28, 25: -34, 30: -40, 99: -40}),
        ("ieee-802.11p-class-c", {0: 0, 4.5: 0, 5: -26, 5.5: -32, 10: -40, 15: -50, 99: -50}),
        ("ieee-802.11p-class-d", {0: 0, 4.5: 0, 5: -35, 5.5: -45, 10: -55, 15: -65, 99: -65}),
    ],
)
def test_wifi(rule, curve):
    mask = preset_mask(rule, 5900e6)
    assert (mask.resolution, mask.relative, mask.band, mask.floor) == (100e3, True, None, 0)
    for sign in (-1, 1):
        assert {at: db(mask, 5900 + sign * at) for at in curve} == pytest.approx(curve, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "channel", "edges"),
    [
        ("fcc-15.709-fixed", 14, (470e6, 476e6)),
        ("fcc-15.709-portable", 51, (692e6, 698e6)),
        ("etsi-301-598-class-1", 21, (470e6, 478e6)),
        ("etsi-301-598-class-5", 60, (782e6, 790e6)),
    ],
)
def test_television_channels(rule, channel, edges):
    assert preset_mask(rule, channel=channel).band == edges


def test_every_rule_names_its_mask():
    assert len(RULES) == 12  # a new one needs its figures above
    assert [preset_mask(rule.upper(), 3600e6).name for rule in RULES] == list(RULES)


@pytest.mark.parametrize(
    ("rule", "options", "cause"),
    [
        ("fcc", {"channel": 25}, "rule must be one of"),
        ("fcc-15.709-fixed", {"channel": 13}, "channel must be at least 14"),
        ("fcc-15.709-portable", {"channel": 25, "eirp": 0.1}, "eirp is not an option"),
        ("ieee-802.11-20mhz", {"channel": 6}, "channel is for the television rules"),
        ("fcc-96.41-category-a", {"center_freq": 3550e6}, "from 3555 to 3695 MHz"),
    ],
)
def test_a_bad_preset_names_its_cause(rule, options, cause):
    with pytest.raises(ValueError, match=cause):
        preset_mask(rule, **options)

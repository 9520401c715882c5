"""Each preset against the figures in its rule, written out again in dB."""

import math
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.crmoop import load_scenario, preset_mask
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from gnuradio.crmoop.model.channel_plan import warn_once
from gnuradio.crmoop.model.checks import FieldError
from gnuradio.crmoop.model.rules import RULES
from gnuradio.crmoop.protection.mask_registry import MaskRegistry
from plain_fft import band_power
from scipy.signal.windows import tukey

HAIR = 1e-6  # megahertz
FIXED = "fcc-15.709-fixed"
PORTABLE = "fcc-15.709-portable"
ETSI = "etsi-301-598-class-3"


@pytest.fixture
def warnings(caplog):
    """A function that gives what has been logged, in a process that had not warned before."""
    warn_once.cache_clear()
    return lambda: caplog.messages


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
        ("portable", {"eirp": 0.1}, 20, [2.6, -52.8, -49.2]),
        ("portable", {"eirp": 0.04}, 16, [-1.4, -56.8, -49.2]),
        ("portable", {"eirp": 0.04, "antenna_gain_db": 2}, 14, [-3.4, -58.8, -51.2]),
    ],
)
def test_us_white_space(rule, options, total, levels):
    mask = preset_mask(f"fcc-15.709-{rule}", 539e6, **options)
    assert (mask.resolution, mask.relative, mask.band) == (100e3, False, (536e6, 542e6))
    assert dbm(mask.band_power) == pytest.approx(total)
    assert_stairs(mask, 539, [3, 9], levels)


@pytest.mark.parametrize(
    ("rule", "options", "total", "levels"),
    [
        (FIXED, {}, 10, [-7.4, -62.8, -55.2]),
        (FIXED, {"antenna_gain_db": 0}, 10, [-7.4, -62.8, -49.2]),
        (FIXED, {"antenna_gain_db": 9}, 7, [-10.4, -65.8, -58.2]),
        (FIXED, {"eirp": 4}, 10, [-7.4, -62.8, -55.2]),
        (PORTABLE, {}, 16, [-1.4, -56.8, -49.2]),
        (PORTABLE, {"antenna_gain_db": 2}, 14, [-3.4, -58.8, -51.2]),
        (PORTABLE, {"eirp": 0.1}, 16, [-1.4, -56.8, -49.2]),
    ],
)
@pytest.mark.parametrize(
    ("place", "centre"),
    [
        ({"channel": 37}, 611),
        ({"center_freq": 611e6}, 611),
        ({"center_freq": 605.1e6}, 605.1),
        ({"center_freq": 660e6}, 660),
        ({"channel": 46}, 665),
        ({"center_freq": 665.9e6}, 665.9),
    ],
)
def test_any_part_of_channel_37_or_the_duplex_gap_means_16_dbm(rule, options, total, levels, place, centre):
    mask = preset_mask(rule, **place, **options)
    assert dbm(mask.band_power) == pytest.approx(total)
    assert_stairs(mask, centre, [3, 9], levels)


@pytest.mark.parametrize(("rule", "total"), [(FIXED, 30), (PORTABLE, 20)])
@pytest.mark.parametrize("centre", [473e6, 605e6, 605e6 + 1e-7, 620e6, 649e6, 666e6, 695e6, 433.92e6, 915e6])
def test_a_uhf_channel_that_at_most_touches_them_has_full_power_and_no_more_steps(rule, total, centre):
    mask = preset_mask(rule, centre)
    assert dbm(mask.band_power) == pytest.approx(total)
    assert [freq - centre for freq, _ in mask.points] == [-9e6, -9e6, -3e6, -3e6, 3e6, 3e6, 9e6, 9e6]


@pytest.mark.parametrize(
    ("channel", "steps"),
    [
        (2, {48: -42.8, 54: 12.6, 60: -42.8, 66: -55.2, 88: -51.7, 216: -49.2}),
        (4, {60: -42.8, 66: 12.6, 72: -42.8, 78: -55.2, 88: -51.7, 216: -49.2}),
        (5, {70: -42.8, 76: 12.6, 82: -42.8, 88: -51.7, 216: -49.2}),
        (6, {76: -42.8, 82: 12.6, 88: -42.8, 94: -51.7, 216: -49.2}),
        (7, {88: -51.7, 168: -42.8, 174: 12.6, 180: -42.8, 186: -51.7, 216: -49.2}),
        (11, {88: -51.7, 192: -42.8, 198: 12.6, 204: -42.8, 210: -51.7, 216: -49.2}),
        (12, {88: -51.7, 198: -42.8, 204: 12.6, 210: -42.8, 216: -49.2}),
        (13, {88: -51.7, 204: -42.8, 210: 12.6, 216: -42.8, 222: -49.2}),
    ],
)
def test_a_vhf_channel_has_15_209s_level_at_each_frequency(channel, steps):
    """`steps` has the level in dBm that starts at each frequency in MHz, with an antenna of 0 dBi."""
    mask = preset_mask(FIXED, channel=channel, antenna_gain_db=0)
    assert dbm(mask.band_power) == pytest.approx(30)
    assert [freq / 1e6 for freq, _ in mask.points[::2]] == list(steps)
    assert [db(mask, freq + HAIR) for freq in steps] == pytest.approx(list(steps.values()))
    assert [db(mask, freq - HAIR) for freq in steps] == pytest.approx([-55.2, *steps.values()][:-1])


def test_antenna_gain_comes_off_each_vhf_level():
    mask = preset_mask(FIXED, 180e6, antenna_gain_db=9)
    assert [db(mask, freq) for freq in (80, 100, 180, 220)] == pytest.approx([-64.2, -60.7, 9.6, -58.2])


@pytest.mark.parametrize(
    ("rule", "lowest_edges"),
    [
        (
            FIXED,
            {2: 54, 3: 60, 4: 66, 5: 76, 6: 82}
            | {channel: 174 + 6 * (channel - 7) for channel in range(7, 14)}
            | {channel: 470 + 6 * (channel - 14) for channel in range(14, 52) if channel not in (38, 44, 45)},
        ),
        (
            PORTABLE,
            {channel: 470 + 6 * (channel - 14) for channel in range(14, 52) if channel not in (38, 44, 45)},
        ),
        (ETSI, {channel: 470 + 8 * (channel - 21) for channel in range(21, 49)}),
    ],
)
def test_just_these_channels_are_allowed_and_their_centres_give_the_same_masks(rule, lowest_edges):
    for channel in range(-1, 70):
        if channel in lowest_edges:
            mask = preset_mask(rule, channel=channel)
            assert mask.band[0] == lowest_edges[channel] * 1e6
            assert mask == preset_mask(rule, sum(mask.band) / 2)
        else:
            with pytest.raises(FieldError, match="^channel "):
                preset_mask(rule, channel=channel)


@pytest.mark.parametrize(
    ("rule", "centres", "cause"),
    [
        (FIXED, [611.1, 617, 619.9], "no white-space device from 614 to 617 MHz: choose a channel clear"),
        (PORTABLE, [611.1, 617, 619.9], "no white-space device from 614 to 617 MHz"),
        (FIXED, [649.1, 653, 659, 659.9], "from 652 to 657 MHz: .* or a center_freq of 660 MHz"),
        (PORTABLE, [649.1, 653, 659, 659.9], "no white-space device from 652 to 657 MHz"),
        (PORTABLE, [57, 74, 85, 177, 213, 218], "2 to 13 for fixed devices: choose a channel from 14 up"),
        (FIXED, [471, 696], "over the edge of .* 470 to 698 MHz: give a center_freq from 473 to 695 MHz"),
        (FIXED, [55, 71], "over the edge of .* 54 to 72 MHz"),
        (ETSI, [473, 691], "over the edge of .* 470 to 694 MHz: give a center_freq from 474 to 690 MHz"),
    ],
)
def test_a_centre_whose_channel_covers_what_is_forbidden_is_refused(rule, centres, cause):
    for centre in centres:
        with pytest.raises(FieldError, match=f"^center_freq puts us on .*{cause}"):
            preset_mask(rule, centre * 1e6)


@pytest.mark.parametrize(
    ("rule", "options", "said"),
    [
        (FIXED, {"channel": 39}, "only where the licensee has not begun service"),
        (PORTABLE, {"center_freq": 620e6}, "only where the licensee has not begun service"),
        (PORTABLE, {"channel": 46}, "only where the licensee has not begun service"),
        (FIXED, {"channel": 51}, "only where the licensee has not begun service"),
        (FIXED, {"center_freq": 915e6}, "grants nothing there"),
        (PORTABLE, {"center_freq": 915e6}, "grants nothing there"),
        (FIXED, {"center_freq": 74e6}, "grants nothing there"),
        (ETSI, {"center_freq": 786e6}, "grants nothing there"),
        (FIXED, {"channel": 37, "eirp": 4}, "allows 16 dBm EIRP from 608 to 614 MHz"),
    ],
)
def test_what_the_mask_cannot_show_is_said_once(warnings, rule, options, said):
    for _ in range(3):
        preset_mask(rule, **options)
    (warning,) = warnings()
    assert said in warning


def test_a_channel_with_no_condition_gets_no_warning(warnings):
    for channel in range(2, 38):
        preset_mask(FIXED, channel=channel)
    preset_mask(PORTABLE, 660e6, eirp=0.04)
    preset_mask(ETSI, channel=48)
    assert warnings() == []


def test_the_mask_port_keeps_the_channel_plan():
    masks = MaskRegistry([], load_scenario("tv-channel").waveform)
    masks.update({"rule": PORTABLE, "channel": 37}, now=0)
    assert dbm(masks.active[PORTABLE].band_power) == pytest.approx(16)
    with pytest.raises(FieldError):
        masks.update({"rule": PORTABLE, "center_freq": 616e6}, now=0)
    (reason_for_silence,) = masks.reasons(now=0)
    assert "614 to 617 MHz" in reason_for_silence


@pytest.mark.parametrize(
    ("rule", "channel", "centre", "total", "density", "adjacent"),
    [
        (FIXED, 37, 611e6, 10, -7.4, -62.8),
        (PORTABLE, 37, 611e6, 16, -1.4, -56.8),
        (FIXED, 13, 213e6, 30, 12.6, -42.8),
    ],
)
def test_a_loopback_of_1_watt_keeps_the_figures_in_its_samples(
    tmp_path, rule, channel, centre, total, density, adjacent
):
    scenario = load_scenario("tv-channel", {"waveform.center_freq": centre})
    scenario = replace(scenario, masks=(preset_mask(rule, channel=channel),))
    summary = Loopback(scenario, 0.15, record=tmp_path / "antenna").run().summary()
    assert summary["packets_received"] > 0

    samples = np.fromfile(tmp_path / "antenna.sigmf-data", "<c8")[-900_000:-100_000]
    taper = tukey(len(samples), 0.01)  # a cut end would leak more than the next channel may hold
    on_air = samples * taper / np.sqrt(np.sum(taper[samples != 0] ** 2) / len(samples))

    def fullest_100_khz(lower_edges):
        return max(dbm(band_power(on_air, 8e6, low, low + 100e3)) for low in lower_edges)

    assert total - 2 < dbm(band_power(on_air, 8e6, -3e6, 3e6)) < total
    assert fullest_100_khz([-2.9e6, -1.5e6, 0.1e6, 1.5e6, 2.8e6]) < density
    assert fullest_100_khz([-4e6, -3.2e6, -3.1e6, 3e6, 3.1e6, 3.9e6]) < adjacent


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
        ("etsi-301-598-class-5", 48, (686e6, 694e6)),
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
        ("fcc-15.709-fixed", {"channel": 1}, "channel must be from 2 to 51"),
        ("fcc-15.709-fixed", {"channel": 38}, "channel puts us on 614 to 620 MHz, but .* 614 to 617 MHz"),
        ("fcc-15.709-fixed", {"channel": 37, "eirp": 1}, "eirp must be one of 36, 32"),
        ("fcc-15.709-portable", {"channel": 13}, "channel .* for fixed devices"),
        ("fcc-15.709-portable", {"channel": 25, "eirp": 4}, "eirp must be one of 20, 16 dBm"),
        ("etsi-301-598-class-1", {"channel": 49}, "channel must be from 21 to 48"),
        ("fcc-96.41-category-a", {"center_freq": 3600e6, "eirp": 0.1}, "eirp is not an option"),
        ("ieee-802.11-20mhz", {"channel": 6}, "channel is for the television rules"),
        ("fcc-96.41-category-a", {"center_freq": 3550e6}, "from 3555 to 3695 MHz"),
    ],
)
def test_a_bad_preset_names_its_cause(rule, options, cause):
    with pytest.raises(ValueError, match=cause):
        preset_mask(rule, **options)

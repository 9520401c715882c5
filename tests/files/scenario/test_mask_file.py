"""The keys for masks, selectivity and the radio's impairments."""

import math
import re

import pytest
from gnuradio.crmoop import Mask, load_scenario, preset_mask
from gnuradio.crmoop.files.users.followed_table import FollowedTable
from gnuradio.crmoop.files.users.user_file import load_users

POINTS = "[[538 MHz, -40 dBm], [538 MHz, 10 dBm], [540.5 MHz, 10 dBm], [541 MHz, -40 dBm]]"
SKIRT = "[[4.2 MHz, -30 dB], [5 MHz, -50 dB]]"
HEAD = f"""\
waveform: {{fft_len: 64, cp_len: 16, samp_rate: 8 MHz, center_freq: 539 MHz}}
link: {{path_loss_db: 100, noise_power: -120 dBm}}
transmitter:
  max_power: 1 W
primary_users:
  - {{name: tv, limit: 1 pW, path_loss_db: 90, center_freq: 546 MHz, bandwidth: 8 MHz,
     selectivity: {SKIRT}}}
"""
CLEAN = f"""{HEAD}\
masks:
  - rule: fcc-15.709-fixed
    channel: 25
  - name: licence
    resolution: 100 kHz
    points: {POINTS}
"""
FCC = preset_mask("fcc-15.709-fixed", 539e6)
LICENCE = Mask("licence", [(538e6, 1e-7), (538e6, 0.01), (540.5e6, 0.01), (541e6, 1e-7)], 100e3)
SELECTIVITY = ((4.2e6, 1e-3), (5e6, 1e-5))


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None):
        (tmp_path / "mine.yml").write_text(text, encoding="utf-8")
        return load_scenario(tmp_path / "mine.yml", overrides)

    return load


def as_lines(form):
    points = re.findall(r"\[([^][]+), ([^][]+)\]", POINTS)
    return CLEAN.replace(POINTS, "".join("\n      " + form.format(*point) for point in points))


SAVED = {
    "clean": CLEAN,
    "by centre": CLEAN.replace("channel: 25", "center_freq: 0.539 GHz"),
    "a rule as it is printed": CLEAN.replace("fcc-15.709-fixed", "FCC 15.709 fixed"),
    "by name": CLEAN.replace("- rule", "fcc-15.709-fixed:\n    rule").replace("- name: licence", "licence:"),
    "watts": CLEAN.replace("-40 dBm", "100 nW").replace("10 dBm", "0.01 W"),
    "bare watts": CLEAN.replace("-40 dBm", "1e-7").replace("10 dBm", "0.01") + "    relative: no\n",
    "levels' unit in the key": CLEAN.replace("0 dBm]", "0]").replace("points", "points_dbm"),
    "frequencies' unit in the key": CLEAN.replace(POINTS, POINTS.replace(" MHz", "")).replace(
        "points", "points (MHz)"
    ),
    "a pair a line": as_lines("- [{}, {}]"),
    "no brackets": as_lines("- {}, {}"),
    "a list with colons": as_lines("- {}: {}"),
    "a mapping": as_lines("{}: {}"),
    "decimal commas": as_lines("- {}: {}").replace("540.5", "540,5"),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_form_gives_the_same_masks(load, form):
    assert load(SAVED[form]).masks == (FCC, LICENCE)


@pytest.mark.parametrize(
    "preset",
    [
        "{rule: fcc-15.709-portable, channel: 37}",
        "{rule: fcc-15.709-portable, center_freq: 0.66 GHz}",
        "{rule: fcc-15.709-portable, channel: 25, eirp: 40 mW}",
        "{rule: fcc-15.709-portable, channel: 25, eirp: 16 dBm}",
    ],
)
def test_a_portable_device_has_16_dbm_by_its_channel_or_its_eirp(load, preset):
    (mask,) = load(f"{HEAD}masks: [{preset}]").masks
    assert mask.band_power == pytest.approx(0.0398, abs=1e-4)


def test_dbr_makes_a_mask_relative(load):
    points = "[[535 MHz, -30 dBr], [535 MHz, inf], [543 MHz, no limit], [543 MHz, -50 dBr]]"
    mask = load(CLEAN.replace(POINTS, points) + "    band: 535 - 543 MHz\n").masks[1]
    assert mask.points == ((535e6, 1e-3), (535e6, math.inf), (543e6, math.inf), (543e6, 1e-5))
    assert mask.relative and mask.band == (535e6, 543e6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("masks", "mask", "line 8: unknown key 'mask': did you mean masks"),
        ("fixed", "fix", r"line 9: masks.fcc-15.709-fix.rule must be one of fcc-15.709-fixed, .*"),
        ("    channel: 25\n", "", "line 9: masks.fcc-15.709-fixed.center_freq is missing: .*or a channel"),
        ("25", "52", "line 10: .*channel must be from 2 to 51"),
        ("25", "38", "line 10: .*channel puts us on 614 to 620 MHz, but .*: choose a channel clear"),
        ("channel: 25", "center_freq: 655 MHz", "line 10: .*center_freq puts us on 652 to 658 MHz, but"),
        ("fixed\n    channel: 25", "portable\n    channel: 7", "line 10: .*channel .*for fixed devices"),
        ("channel: 25", "center_freq: 539", "line 10: .*center_freq: '539' has no unit"),
        ("25", "25\n    center_freq: 539 MHz", "line 10: .*channel and center_freq are both given"),
        ("25", "25\n    eirp: 30 dBm", "line 11: .*eirp must be one of 36, 32"),
        ("25", "25\n    antenna_gain: 99 dBi", "line 11: .*antenna_gain must be at most 60"),
        ("25", "25\n    valid_for: -1 s", "line 11: .*valid_for must be at least 0"),
        ("  - name", "    name", "line 13: masks.licence.points is for a mask of your own"),
        ("- name: licence\n   ", "-", "line 11: masks.2 needs a rule, or else a name"),
        ("licence", "fcc-15.709-fixed", "line 11: the name 'fcc-15.709-fixed' is repeated"),
        ("    resolution: 100 kHz\n", "", "line 11: masks.licence.resolution is missing"),
        ("100 kHz", "200", "line 12: .*resolution: '200' has no unit"),
        ("100 kHz", "1 Hz", "line 12: .*resolution .* at least 160 Hz"),
        ("100 kHz", "100 kHz\n    channel: 25", "line 13: masks.licence.channel needs a rule"),
        ("100 kHz", "100 kHz\n    floor: 1 nW", "line 13: .*floor is only for a relative mask"),
        ("100 kHz", "100 kHz\n    band_power: 1 W", "line 11: .*band is missing"),
        ("100 kHz", "100 kHz\n    band: 536 - 542 MHz", "line 11: .*band_power is missing"),
        ("100 kHz", "100 kHz\n    band: 6 MHz", "line 13: .*band: needs two edges"),
        ("100 kHz", "100 kHz\n    relative: yes", "line 14: .*in watts or dBm, but `relative` says not"),
        ("10 dBm", "10", "line 13: masks.licence.points: the level '10' could be absolute or relative"),
        ("10 dBm", "10 dB", "line 13: .*could be absolute or relative"),
        ("10 dBm", "0 dBr", "line 13: .*mixes powers with dBr"),
        ("10 dBm", "0 dBc", "line 13: .*write '0 dBc' in dBr"),
        ("10 dBm", "10 dBm/MHz", "line 13: .*is a density"),
        ("10 dBm", "inf", "line 13: .*ramps to or from no limit"),
        ("538 MHz", "538", "line 13: .*'538' has no unit"),
        ("538 MHz", "-1 MHz", "line 13: .*not offsets"),
        ("540.5 MHz", "537 MHz", "line 13: .*must ascend"),
        ("540.5 MHz", "540,5 MHz", "line 13: .*point 3 .*decimal comma"),
        (POINTS, "[]", "line 13: .*must be a list of 1 to 256"),
        (
            "1 W",
            "1 W\n  image_rejection: -40 dB",
            "line 5: transmitter.image_rejection .*leave out the minus",
        ),
        ("1 W", "1 W\n  carrier_leak: 45 dB", "line 5: transmitter.carrier_leak .*needs a minus"),
        ("1 W", "1 W\n  carrier_leak: -45 dBc", "line 5: transmitter.carrier_leak: .*under full scale"),
        ("1 W", "1 W\n  dac_bits: 11.5", "line 5: transmitter.dac_bits must be a whole number"),
        ("1 W", "1 W\n  cancellation: maybe", "line 5: transmitter.cancellation: must be true or false"),
        ("4.2 MHz", "0.2 MHz", "line 7: primary_users.tv.selectivity .*must ascend from the band's edge"),
        ("-30 dB", "30 dB", "line 7: primary_users.tv.selectivity .*from -200 to 0 dB"),
        ("-30 dB", "-30", "line 7: primary_users.tv.selectivity .*from -200 to 0 dB"),
        ("name: tv", "name: tv, receiver: atsc", "line 6: primary_users.tv.receiver must be one of dvb-t"),
    ],
    ids=lambda text: text[-20:],
)
def test_faults_name_the_line_the_key_and_the_cause(load, old, new, message):
    with pytest.raises(ValueError, match=r"^\S*mine\.yml, " + message) as caught:
        load(CLEAN.replace(old, new, 1))
    assert "\n" not in str(caught.value)


def test_only_an_explicit_list_or_null_means_no_masks(load):
    assert load(HEAD).masks == load(HEAD + "masks: []").masks == load(CLEAN, {"masks": "null"}).masks == ()
    for value, message in (("", "has no value"), ("fcc-15.709-fixed", "a list"), ("{rule: a}", "a list")):
        with pytest.raises(ValueError, match=f"line 8: masks .*{message}"):
            load(f"{HEAD}masks: {value}")


def test_overrides_reach_a_mask_by_its_name(load):
    changes = {
        "masks.fcc-15.709-fixed.center_freq": "545 MHz",
        "masks.licence.points": "[[539 MHz, -3 dBr]]",
        "masks.*.valid_for": "1 min",
    }
    fcc, licence = load(CLEAN, changes).masks
    assert fcc == preset_mask("fcc-15.709-fixed", channel=26, valid_for=60)
    assert licence == Mask("licence", [(539e6, 10**-0.3)], 100e3, True, valid_for=60)
    assert load_scenario("tv-channel", {"masks.*.channel": 26}).masks[0].band == (542e6, 548e6)
    assert load(HEAD, {"masks": "[{rule: fcc-15.709-fixed, channel: 25}]"}).masks == (FCC,)
    for key, message in (("license.floor", "did you mean licence"), ("fcc-15.709-fixed", "a mask and a key")):
        with pytest.raises(ValueError, match=f"override masks.{key}: .*{message}"):
            load(CLEAN, {f"masks.{key}": "1"})


TABLE = (
    "name;limit;path_loss_db;center_freq;bandwidth;receiver;selectivity\ntv;1 pW;90;546 MHz;8 MHz;DVBT;{}\n"
)


@pytest.mark.parametrize("cell", [SKIRT, '"4,2 MHz: −30 dB; 5 MHz: -50 dB"', "4.2e6: 1e-3 | 5e6: 1e-5"])
def test_a_table_holds_a_selectivity(tmp_path, cell):
    (tmp_path / "users.csv").write_text(TABLE.format(cell), encoding="utf-8")
    (user,) = load_users(tmp_path / "users.csv", 539e6)
    assert (user.receiver, user.selectivity) == ("dvb-t", SELECTIVITY)


def test_a_row_that_is_cut_off_before_its_selectivity_lifts_nothing(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text(TABLE.format(SKIRT))
    table = FollowedTable(str(path), lambda: load_users(path, 539e6))
    path.write_text(TABLE.format(""))
    table.poll()
    assert [user.selectivity for user in table.users] == [None, SELECTIVITY]

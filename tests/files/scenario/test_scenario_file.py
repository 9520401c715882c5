import dataclasses
import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio.crmoop import Mask, load_scenario, preset_mask
from gnuradio.crmoop.files import keys
from gnuradio.crmoop.files.bundled import BUNDLED_SCENARIOS, find_scenario
from gnuradio.crmoop.model.goal import Goal
from gnuradio.crmoop.model.propagation import Propagation

ROOT = Path(__file__).parents[3]

CLEAN = """\
waveform:
  fft_len: 16
  cp_len: 4
  samp_rate: 2.5 MHz
  center_freq: 900 MHz
  carriers: [[-3, -1], [1, 3]]
transmitter:
  max_power: 1 W
link:
  distance: 600 m
  noise_power: 1e-15 W
  delay_spread: 1 µs
primary_users:
  - name: upper
    center_freq: 900.79 MHz
    bandwidth: 312.5 kHz
    distance: 300 m
    limit: -100 dBm
  - name: distant
    distance: 5 km
    limit: 1e-13
"""

EVERY_KEY = """\
version: 1
name: all of it
waveform: {fft_len: 16, cp_len: 4, rolloff: 2, samp_rate: 1.6 MS/s, center_freq: 2.4 GHz,
           carriers: "-3..-1, 2"}
transmitter:
  max_power: 20 dBm
  alpha: 0.25
  target_rate: 2 Mbit/s
  backoff: 6 dB
  margin: 1 dB
  leakage_model: Sinc
  packet_len: 500 bytes
  target_per: 1 %
  open_loop: on
  cancellation: yes
  image_rejection: 40 dB
  carrier_leak: -45 dBFS
  dac_bits: 12 bits
  amplifier: {model: RAPP, smoothness: 3, known: no}
propagation: {exponent: 3, reference_distance: 10 m}
link:
  path_loss_db: 80
  noise_power: -120 dBm
  delay_spread: 100 ns
  doppler: 500 mHz
  trace_interval: 10 ms
  carrier_offset: -2 subcarriers
  clock_offset: 20
  phase_noise: 2 Hz
  dc_spur: -90 dBm
  gain: 10 dB
  delay: 3 us
  feedback_delay: 20 ms
  feedback_jitter: 4 ms
  feedback_loss: 10 %
  feedback_repeat: 0.2
  burst_cut: 18 samples
  burst_gap: [16, 32 samples]
  burst_turn: yes
sensing: {false_alarm: 1e-4, quiet_time: 2 ms, hold: 1 s, window: Blackman-Harris, learn_floor: yes}
primary_users:
  - {name: no, limit: 1 pW, distance: 100 m, center_freq: 2401 MHz, bandwidth: 1 MHz, csi: statistics,
     confidence: 95%, mean_gain: 10 dB, gain: 0.5, fading: log-normal, k_factor: 20 dB, shadowing_db: 8,
     on_air: [[1 s, 2500 ms], [1 min, inf]], signal_power: 2 pW, receiver: DVB-T,
     selectivity: [[600 kHz, -30 dB], [1 MHz, 1e-5]]}
masks:
  - {rule: etsi-301-598-class-3, channel: 30, name: uk, antenna_gain: 3 dBi, eirp: 1 W, valid_for: 1 h}
  - {name: own, resolution: 10 kHz, points: [[2399 MHz, -30 dBr], [2.4 GHz, 0 dBr]], relative: yes,
     band: [2399.5 MHz, 2400.5 MHz], band_power: 10 mW, floor: -60 dBm}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        path = tmp_path / "field test.yml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path, overrides)

    return load


def figures(scenario):
    link = {**vars(scenario.link), "trace": None}
    return scenario.waveform, scenario.transmitter, link, scenario.primary_users, scenario.sensing


def test_every_key_reaches_its_field(load):
    scenario = load(EVERY_KEY)
    assert scenario.name == "all of it"
    assert dataclasses.astuple(scenario.waveform) == (16, 4, 1.6e6, 2.4e9, 2, (-3, -2, -1, 2))
    transmitter = (0.1, (0.25, 2e6, None), 6, 1, "sinc", "rapp", 3, False, 500, 0.01, True)
    assert dataclasses.astuple(scenario.transmitter) == (*transmitter, True, 40, -45, 12)
    link = (80, 1e-15, 1e-7, 0.5, None, 0.01, -2e5, 2e-5, 2, 1e-12, 10, 3e-6, 0.02, 0.004, 0.1, 0.2)
    assert dataclasses.astuple(scenario.link) == (*link, 18, (16, 32), True)
    assert dataclasses.astuple(scenario.sensing) == (1e-4, 2e-3, 1, "blackman_harris", True)
    loss = Propagation(3, 10).path_loss_db(100, 2.4e9)
    user = ("no", 1e-12, loss, 2401e6, 1e6, "statistics", 0.95, 10, 0.5, "lognormal", 100, 8)
    heard = (((1, 2.5), (60, math.inf)), 2e-12, ((600e3, 1e-3), (1e6, 1e-5)), "dvb-t")
    assert dataclasses.astuple(scenario.primary_users[0]) == (*user, *heard, None)
    assert scenario.masks == (
        preset_mask("etsi-301-598-class-3", 546e6, None, "uk", 3600, 3, 1),
        Mask("own", [(2399e6, 1e-3), (2400e6, 1)], 10e3, True, (2399.5e6, 2400.5e6), 0.01, 1e-9),
    )


def test_every_key_is_in_the_reference():
    page = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    tables = [table for name, table in vars(keys).items() if name.isupper() and isinstance(table, dict)]
    assert not [key for table in tables for key in table if f"`{key}`" not in page]


@pytest.mark.parametrize("name", BUNDLED_SCENARIOS)
def test_bundled_scenarios_load_by_name(name):
    scenario = load_scenario(name.upper())
    assert scenario.name == name and (scenario.primary_users or scenario.masks)


def test_a_file_hides_a_bundled_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("neighbours").write_bytes(CLEAN.encode())
    Path("sensing").mkdir()
    assert load_scenario("neighbours").waveform.fft_len == 16
    assert load_scenario("sensing").sensing is not None
    with pytest.raises(ValueError, match="neighbors: no such file.*neighbours"):
        find_scenario("neighbors")


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "Unicode minus": re.sub(r"-(?=\d)", "−", CLEAN),
    "capital keys": re.sub(r"\w+:", lambda key: key[0].upper(), CLEAN),
    "spaced keys": re.sub(r"\w+:", lambda key: key[0].replace("_", " ").title(), CLEAN),
    "lower case": CLEAN.lower(),
    "decimal commas": CLEAN.replace(".", ","),
    "document marks": f"---\n{CLEAN}...\n---\n",
    "unit in the key": CLEAN.replace("limit: -100 dBm", "limit_dbm: -100"),
    "carriers as text": CLEAN.replace("[[-3, -1], [1, 3]]", "-3:-1, 1-2, 3"),
    "users by name": re.sub(r"- name: (\w+)", r"\1:", CLEAN),
    "merge key": CLEAN.replace("- name: distant", "- <<: {limit: 5 W}\n    name: distant"),
    "explicit null": CLEAN + "    bandwidth: null\nsensing: off\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_like_the_clean_one(load, form):
    assert figures(load(SAVED[form])) == figures(load(CLEAN))


def test_a_guessed_code_page_is_announced(load, caplog):
    assert load(CLEAN.replace("upper", "Zürich").encode("cp1252")).primary_users[0].name == "Zürich"
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("primary_users", "primary_user", "line 13: unknown key 'primary_user': did you mean primary_users"),
        ("bandwidth", "bandwith", "line 16: primary_users.upper: unknown key 'bandwith'"),
        (
            "  - name: distant",
            "    name: distant",
            "line 19: .*name is repeated: it is also given on line 14",
        ),
        ("  - name: distant", "Primary_Users:\n  - name: distant", "line 19: primary_users is repeated"),
        ("  - name: distant", "---\n  - name: distant", "line 20: a second YAML document"),
        ("distant", "upper", "line 19: the name 'upper' is repeated"),
        ("-100 dBm", "-100", "line 18: primary_users.upper.limit: '-100' is a negative power in watts"),
        ("-100 dBm", "3 MHz", "line 18: primary_users.upper.limit: '3 MHz' is a frequency"),
        ("-100 dBm", "", "line 18: primary_users.upper.limit has no value"),
        ("-100 dBm", "[1, 2]", "line 18: .*limit: must be a single value"),
        ("    bandwidth: 312.5 kHz\n", "", "line 14: .*bandwidth is missing: .*half a band"),
        ("900.79 MHz", "900.79", "line 15: .*center_freq has no unit"),
        ("    distance: 5 km\n", "", "line 19: .*give distance or path_loss_db"),
        ("5 km", "5 km\n    path_loss: 90", "line 20: .*both given"),
        ("5 km", "-5 km", "line 20: .*distance must be above 0"),
        ("5 km", "5 km\n    on_air: [[2 s, 1 s]]", "line 21: .*must stop after it starts"),
        ("5 km", "5 km\n    on_air: [1, 2, 3]", "line 21: .*needs a start and a stop"),
        ("distant", '"\\e[31m"', "line 19: .*control character"),
        ("1 W", "1 W\n  backoff: -3 dB", "line 9: transmitter.backoff must be at least 0"),
        ("1 W", "1 W\n  alpha: 2", "line 9: transmitter.alpha must be at most 1"),
        ("1 W", "1 W\n  amplifier: tube", "line 9: transmitter.amplifier.model must be one of linear, rapp"),
        ("1 µs", "1 s", "line 12: link.delay_spread .*longer than a symbol"),
        ("1 µs", "1 us\n  clock_offset: 2e-5", "line 13: .*ratio or ppm"),
        ("1 µs", "1 us\n  burst_cut: -1", "line 13: link.burst_cut must be at least 0"),
        ("1 µs", "1 us\n  burst_cut: 1.5", "line 13: link.burst_cut must be a whole number"),
        ("1 µs", "1 us\n  burst_gap: 1 ms", "line 13: link.burst_gap: '1 ms' is a time"),
        ("1 µs", "1 us\n  burst_gap: 1e9", "line 13: link.burst_gap must be at most 100000"),
        ("1 µs", "1 us\n  burst_gap: [9, 3]", r"line 13: link.burst_gap must be \[least, most\]"),
        ("1 µs", "1 us\n  burst_gap: [1, 2, 3]", "line 13: link.burst_gap .*not a list of 3"),
        ("1 µs", "1 us\n  burst_turn: 90", "line 13: link.burst_turn: must be true or false"),
        ("delay_spread: 1 µs", "trace: gone.npy", "line 12: link.trace: .*gone.npy: cannot be read"),
        ("delay_spread: 1 µs", "trace: /dev/zero", "line 12: link.trace: .*is not a plain file"),
        ("  cp_len: 4\n", "", "line 1: waveform.cp_len is missing"),
        ("fft_len: 16", "fft_len: 16.5", "line 2: .*whole number"),
        ("[1, 3]", "[1, 8]", "line 6: waveform.carriers must be at most 7"),
        ("[1, 3]", "[3, 1]", r"line 6: .*\[lowest, highest\]"),
        ("[1, 3]", "[1, 1e15]", "line 6: .*more than the limit"),
        ("[1, 3]]", "[1, 3]", "line 7: is not valid YAML: .*begins on line 6"),
        ("  cp_len", "\tcp_len", "line 3: .*indented with a tab"),
        ("16", "!!python/object/apply:os.getcwd []", "line 2: the YAML tag .* is not allowed"),
        ("16", "&a [*a]", r"line 2: the alias \*a"),
        ("16", "[" * 50_000, "line 2: is nested deeper"),
        ("waveform:", "novel: 1\nversion: 2\nwaveform:", "line 2: version 2 needs a newer gr-crmoop"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_name_the_file_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(ValueError, match=r"^\S*field test\.yml, " + message) as caught:
        load(CLEAN.replace(old, new, 1))
    assert "\n" not in str(caught.value)


def test_a_blank_list_of_users_is_not_an_empty_one(load):
    head = CLEAN[: CLEAN.index("  - name")]
    with pytest.raises(ValueError, match="primary_users has no value"):
        load(head)
    assert load(head.rstrip() + " []").primary_users == ()


@pytest.mark.timeout(20)
def test_size_limits(load):
    lists = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}*a{i}]\n" for i in range(30))
    merges = "".join(f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(60))
    text = f"a0: &a0 {'1-2;' * 50_000}\na1: [{'*a0, ' * 100}]"
    for bomb in ("a0: &a0 [x]\n" + lists, "a0: &a0 {x: 1}\n" + merges, text):
        with pytest.raises(ValueError, match="limit of 200,000 values"):
            load(bomb)
    with pytest.raises(ValueError, match="limit of 4 MiB"):
        load(CLEAN + "#" * 2**22)
    with pytest.raises(ValueError, match="limit of 4 MiB"):
        load_scenario("/dev/zero")


def test_paths_start_at_the_file_that_names_them(load, tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "h.npy", np.full((2, 6), 1j))
    (tmp_path / "data" / "users.csv").write_text("name,limit,distance\ntv,1 pW,1 km\n")
    text = CLEAN[: CLEAN.index("  delay_spread")] + "  trace: data\\h.npy\nprimary_users: data/users.csv\n"
    scenario = load(text, {"primary_users.tv.limit": "2 pW"})
    assert (scenario.link.trace == 1j).all()
    assert [(user.name, user.limit) for user in scenario.primary_users] == [("tv", 2e-12)]
    with pytest.raises(ValueError, match="refer to one another"):
        load(text.replace("data/users.csv", "field test.yml"))


def test_overrides(load):
    changes = {
        "Transmitter.Alpha": np.float32(0.5),
        "transmitter.amplifier.model": "rapp",
        "waveform.carriers": "[[1, 4]]",
        "waveform.center_freq": 1.8e9,
        "link.delay_spread": None,
        "sensing.hold": "1 s",
        "primary_users.upper.limit": "-90 dBm",
        "primary_users.*.limit": 1e-9,
        "primary_users.distant.path_loss_db": 70,
        "primary_users.distant.on_air": [(1, math.inf)],
    }
    scenario = load(CLEAN, changes)
    upper, distant = scenario.primary_users
    assert (scenario.transmitter.goal.alpha, scenario.transmitter.amplifier_model) == (0.5, "rapp")
    assert scenario.waveform.carriers == (1, 2, 3, 4)
    assert scenario.link.delay_spread is None and scenario.sensing.hold == 1
    assert (upper.limit, upper.path_loss_db) == (1e-12, Propagation().path_loss_db(300, 1.8e9))
    assert (distant.limit, distant.path_loss_db, distant.on_air) == (1e-9, 70, ((1, math.inf),))


def test_an_override_of_the_goal_replaces_the_files(load):
    assert load(EVERY_KEY, {"transmitter.alpha": "0.1"}).transmitter.goal == Goal(0.1)
    assert load(EVERY_KEY, {"transmitter.circuit_power": "1 W"}).transmitter.goal == Goal(0.25, None, 1)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("transmitter.alhpa", "0", "did you mean alpha"),
        ("transmitter.alpha", "7", "must be at most 1"),
        ("transmitter.alpha.low", "0", "has no keys below it"),
        ("primary_users.uper.limit", "0", "unknown user 'uper': did you mean upper"),
        ("primary_users.limit", "0", "name a user and a key"),
        ("primary_users.upper.limit", "1 s", "is a time"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(load, key, value, message):
    with pytest.raises(ValueError, match=f"override {key}: .*{message}"):
        load(CLEAN, {key: value})


def test_libyamls_own_limit_on_nesting_reads_as_ours(load, monkeypatch):
    def parse(text, loader):
        mark = yaml.Mark("", 9, 1, 9, None, None)
        raise yaml.scanner.ScannerError("while parsing", mark, "exceeded maximum nesting depth", mark)

    monkeypatch.setattr(yaml, "parse", parse)
    with pytest.raises(ValueError, match="line 2: is nested deeper"):
        load(CLEAN)


def test_a_mangled_file_loads_or_gives_one_message(load):
    rng = random.Random(1)
    pieces = [*"[]{}:,-#&*!|>'\"\n\t ?%\0", "null", "1e400", "[]", "{}", "- ", "<<: ", "0", "\n  ", "~"]
    words = re.split(r"(?<=[ \n])", EVERY_KEY)
    for _ in range(400):
        mangled = list(words)
        mangled[rng.randrange(len(words))] = rng.choice(pieces) + rng.choice(["", " ", "\n", ", "])
        try:
            load("".join(mangled))
        except ValueError as error:
            assert "field test.yml" in str(error) and "\n" not in str(error)

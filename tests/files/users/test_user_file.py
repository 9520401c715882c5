import json
import math
import random

import pytest
from gnuradio.crmoop import PrimaryUser, load_scenario
from gnuradio.crmoop.files.users.user_file import load_users
from gnuradio.crmoop.model.propagation import Propagation

LOSS = Propagation().path_loss_db
USERS = (
    PrimaryUser("Zürich", 1e-13, LOSS(300, 900e6), 900.125e6, 312.5e3, on_air=[(1, 2.5)]),
    PrimaryUser("007", 1e-12, LOSS(5000, 900e6)),
)
CLEAN = """\
name,limit,distance,center_freq,bandwidth,on_air
Zürich,-100 dBm,300 m,900.125 MHz,312.5 kHz,1 s - 2.5 s
007,1e-12,5 km,,,
"""
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
BARE = "Zürich,-100,300,900.125,312.5,1-2.5\n007,-90,5000,,,\n"
IN_HEADER = "Name,Limit (dBm),Distance [m],center_freq_MHz,Bandwidth / kHz,On air in s\n" + BARE
YAML = """\
- name: Zürich
  limit: -100 dBm
  distance: 300 m
  center_freq: 900.125 MHz
  bandwidth: 312.5 kHz
  on_air: [1 s, 2.5 s]
- {name: 007, limit: 1e-12, distance: 5 km}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="users.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_users(tmp_path / name, 900e6, **options)

    return load


SAVED = {
    "clean": CLEAN,
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "one stray byte": b"caf\xe9\n" + CLEAN.encode(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": IN_HEADER.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "title and gaps": f"Licensees, May 2024,,,,\n,,,,,\n{HEADER}\n{FIRST},,,,,\n# the rest\n{SECOND}\n\n",
    "units in the header": IN_HEADER,
    "row of units": HEADER + ",dBm,m,(MHz),kHz,s\n" + BARE,
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.splitlines()),
    "list in a cell": CLEAN.replace("1 s - 2.5 s", '"[[1 s, 2.5 s]]"'),
    "placeholders": CLEAN.replace(",,,", ",-,N/A,always"),
    "short row": CLEAN.replace(",,,", ""),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "no last line end": CLEAN.rstrip(),
    "row numbers": f",{HEADER}0,{FIRST}1,{SECOND}",
    "remarks": f"notes,{HEADER}see map,{FIRST},{SECOND}",
    "two tables joined": HEADER + FIRST + HEADER + SECOND,
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_tables_read_like_the_clean_one(load, form):
    assert load(SAVED[form]) == USERS


def test_yaml_forms_and_unknown_suffixes(load):
    assert load(YAML, "users.yml") == load("primary_users:\n" + YAML, "users.yaml") == USERS
    assert load(YAML, "users.txt") == load(CLEAN, "users.txt") == USERS
    assert load("[]", "none.yml") == load("primary_users: []", "none.yml") == ()
    listed = json.dumps([{"name": "📡", "limit": 1e-13, "path_loss_db": 90, "gain": None}])
    assert load(listed, "users.json") == (PrimaryUser("📡", 1e-13, 90),)


def test_a_scenario_gives_its_users_under_its_own_propagation(load):
    assert load_users("microphone", 900e6) == load_scenario("microphone").primary_users
    free_space = Propagation(exponent=2)
    expected = free_space.path_loss_db(300, 900e6)
    assert load(CLEAN, propagation=free_space)[0].path_loss_db == expected
    assert load("propagation: {exponent: 2}\nprimary_users:\n" + YAML, "s.yml")[0].path_loss_db == expected


@pytest.mark.parametrize(
    ("cell", "intervals"),
    [
        ("100-200 ms", ((0.1, 0.2),)),
        ("1e-3..2e-3; 4 s to inf", ((1e-3, 2e-3), (4, math.inf))),
        ("1 – 2, 3 – 4", ((1, 2), (3, 4))),
        ("[]", ()),
    ],
)
def test_timelines_in_a_cell(load, cell, intervals):
    assert load(CLEAN.replace("1 s - 2.5 s", f'"{cell}"'))[0].on_air == intervals


@pytest.mark.parametrize("name", ["#3", "none", "=A1", "$x$", "1e3", "a, b"])
def test_names_stay_text(load, name):
    assert load(CLEAN.replace("007", f'"{name}"'))[1].name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("bandwidth", "bandwith"), "line 1, column 5: unknown column 'bandwith': did you mean"),
        (CLEAN.replace("on_air", "Limit (W)"), "line 1, column 6: the column limit is repeated"),
        (CLEAN.replace("limit", "notes"), "line 1: the column limit is missing"),
        (CLEAN.replace("007", "Zürich"), "line 3, column 1: the name 'Zürich' is repeated"),
        (CLEAN.replace("1e-12", "-1e-12 W"), "line 3, column 2: .*negative power"),
        (CLEAN.replace("1e-12", "n/a"), "line 3: primary_users.007.limit is missing"),
        (CLEAN.replace("007", ""), "line 3: .*name is missing"),
        (CLEAN.replace("312.5 kHz", ""), "line 2: .*half a band"),
        (CLEAN.replace("312.5", "312,5"), "line 2, column 7: .*has no header"),
        (CLEAN.replace("Zürich", '"Zürich'), "line 2: a quotation mark"),
        (CLEAN.replace("Zürich", '"Zürich').replace("007", '007"'), "line 2, .*several lines"),
        (CLEAN + "Total,2e-12,5300,,,\n", "line 4: .*row of totals"),
        (SECOND + HEADER + FIRST, "line 1: looks like a user"),
        (IN_HEADER.replace("dBm", "MHz"), "line 2, column 2: .*is a frequency"),
        (SAVED["decimal commas"].replace("5000", "5.000"), "line 3, column 3: .*two ways"),
        (HEADER, "line 1: the header has no users"),
        (CLEAN[:-6], "line 3: the file ends in the middle"),
        (HEADER + "".join(f"u{i},1,1,,,\n" for i in range(2000)), "line .*limit of 1024 users"),
    ],
    ids=lambda text: text[-25:],
)
def test_faults_name_the_file_the_place_and_the_cause(load, text, message):
    with pytest.raises(ValueError, match=r"users\.csv, " + message):
        load(text)


@pytest.mark.parametrize(("text", "name"), [(CLEAN, "u.csv"), ("# Users\nprimary_users:\n" + YAML, "u.yml")])
def test_no_half_written_file_means_no_users(load, text, name):
    data = text.encode()
    for length in range(len(data)):
        try:
            assert load(data[:length], name), data[:length]
        except ValueError as error:
            assert name in str(error)


def test_what_is_not_a_table(load, tmp_path):
    for content, cause in ((b"PK\x03\x04", "save the table in it as CSV"), (b"\x89PNG\0\1\2", "is not text")):
        with pytest.raises(ValueError, match=cause):
            load(content)
    for path in (tmp_path, tmp_path / "gone.csv"):
        with pytest.raises(ValueError, match="cannot be read"):
            load_users(path, 900e6)


def test_a_mangled_row_never_drops_a_user(load):
    rng = random.Random(2)
    for _ in range(500):
        at = rng.randrange(len(HEADER), len(CLEAN))
        text = CLEAN[:at] + rng.choice([*',;"#\n\t-[', ""]) + CLEAN[at + rng.randrange(2) :]
        try:
            assert len(load(text)) == 2, text
        except ValueError as error:
            assert "users.csv" in str(error)


@pytest.mark.parametrize(("written", "warnings"), [("30", 1), ("30 Hz", 0), ("30000", 0)])
def test_a_bandwidth_that_may_have_lost_its_unit_gets_a_warning(tmp_path, caplog, written, warnings):
    (tmp_path / "users.csv").write_text(
        f"name,center_freq,bandwidth,path_loss_db,limit\nmic,9e8,{written},90,1e-13\n"
    )
    load_users(tmp_path / "users.csv", 900e6)
    assert caplog.text.count("only 30 Hz are protected") == warnings

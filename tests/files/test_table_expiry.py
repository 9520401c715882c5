"""A line that looks like an expiry is read, or the file is refused."""

import math
import time
from datetime import datetime, timezone

import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.files.reading import noting_reads
from gnuradio.crmoop.files.users.user_file import load_users

HEADER, ROW = "name,path_loss_db,limit,notes\n", "tv,90,1e-13,\n"
NOON = datetime(2090, 3, 1, 12, tzinfo=timezone.utc).timestamp()
HOUR = 3600


@pytest.fixture(autouse=True)
def eight_hours_behind_utc():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "PST8")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def expiry_of(tmp_path):
    def read(text, name="users.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        with noting_reads() as reading:
            assert [user.name for user in load_users(tmp_path / name, 900e6)][0] == "tv"
        return reading.expiry.time

    return read


@pytest.mark.parametrize(
    "line",
    [
        "# valid until {}",
        "# Valid until {}",
        "#valid until {}",
        "## VALID UNTIL: {}",
        "# valid until  {}.",
        '# valid until "{}"',
        '"# valid until {}",,,',
        "# valid until,{},,,",
        "valid until;{}",
        "valid until {}",
        "# valid_until={}",
        "# valid-until {}",
        "# valid till {}",
        "# valid through {}",
        "# valid to {}",
        "// valid until {}",
        "# valid from 2020-01-01 until {}",
        "# This table is valid until {} (renewed by cron)",
        "Survey of the campus, valid until {}",
        "# expires {}",
        "# Expires on {}",
        "Expiry date: {}",
        "# not valid after {}",
        "# good until {}",
        "# Ofcom grant, expiry {}",
        "# Ofcom grant, good until {}",
    ],
)
def test_the_words_as_people_type_them(expiry_of, line):
    assert expiry_of(line.format("2090-03-01T12:00:00Z") + "\n" + HEADER + ROW) == NOON


@pytest.mark.parametrize(
    ("written", "hours"),
    [
        ("2090-03-01T12:00:00 UTC", 0),
        ("2090-03-01 12:00 utc", 0),
        ("2090-03-01 12:00:00 (GMT)", 0),
        ("2090-03-01,12:00,UTC,", 0),
        ("2090/03/01 at 12:00Z", 0),
        ("20900301T120000z", 0),
        ("2090-03-01T12:00:00.000+00:00", 0),
        ("2090-03-01T12:00:00+05:30", -5.5),
        ("2090-03-01 12:00:00 -0300", 3),
        ("2090-03-01 12:00 UTC+2", -2),
        ("2090-03-01 9:00 UTC", -3),
        ("2090-03-01 UTC", -12),
        ("2090-03-01T12:00:00", 8),
        ("2090-03-01 12:00", 8),
        ("2090-03-01", -4),
    ],
)
def test_a_time_is_local_only_if_it_has_no_zone(expiry_of, written, hours):
    assert expiry_of(f"# valid until {written}\n{HEADER}{ROW}") == NOON + hours * HOUR


@pytest.mark.parametrize(
    "written",
    [
        "",
        "tomorrow",
        "March 1 2090",
        "01/03/2090",
        "2090-13-01",
        "2090-03-01 25:00",
        "2090-03-01 12:00:99",
        "2090-03-01 12:00 CET",
        "2090-03-01 12:00 am",
        "2090-03-01 12",
        "2090-03-01T12:00Z 5",
        "3792000000",
        "2090-03-01 08:00-18:00",
    ],
)
def test_a_time_that_is_not_understood_is_refused(expiry_of, written):
    with pytest.raises(ValueError, match=r"line 2: .* looks like an expiry.*'# valid until 2026"):
        expiry_of(f"Survey\n# valid until {written}\n{HEADER}{ROW}")


@pytest.mark.parametrize("place", ["{}\n" + HEADER + ROW, HEADER + "{}\n" + ROW, HEADER + ROW + "{}"])
def test_a_time_that_has_passed_is_refused_wherever_it_stands(expiry_of, place):
    with pytest.raises(ValueError, match="has expired"):
        expiry_of(place.format("# Valid until: 2020-03-01 12:00 UTC"))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "tv,90,1e-13,licence valid until 2020-01-01\n",
        HEADER + ROW + "Expiry Hall,90,1e-13,\n",
        "notes,name,path_loss_db,limit\nexpires 2020-01-01,tv,90,-100 dBm\n",
        "# Expired licences were removed\n" + HEADER + ROW,
        "# These figures are valid until further notice\n" + HEADER + ROW,
        "# path loss valid to 2 km\n# Valid to within 1 dB\n" + HEADER + ROW,
        "# Expiry is handled by the database\n" + HEADER + ROW,
        "# copied from the old list, which was valid until 2020-01-01\n" + HEADER + ROW,
        "# Valid tones only, through 2020\n" + HEADER + ROW,
    ],
)
def test_a_users_row_and_other_remarks_are_no_expiry(expiry_of, text):
    assert expiry_of(text) == math.inf


@pytest.mark.parametrize(
    "line", ["# expires March 1 2090", "Campus, valid to 1 Mar 2090", "# expiry: 1/3/2090"]
)
def test_other_words_with_a_date_that_is_not_understood_are_refused(expiry_of, line):
    with pytest.raises(ValueError, match="looks like an expiry"):
        expiry_of(f"{line}\n{HEADER}{ROW}")


def test_yaml_comments_count_too(expiry_of):
    user = "- {name: tv, path_loss_db: 90, limit: 1e-13}"
    assert expiry_of(f"{user}  # valid until 2090-03-01T12:00Z\n", "users.yml") == NOON
    assert expiry_of(f"{user}  # its licence is valid until 2020-01-01\n", "users.yml") == math.inf
    assert expiry_of(f"primary_users:  # Ofcom, valid until 2090-03-01T12:00Z\n{user}\n", "users.yml") == NOON


def test_a_scenario_has_the_expiry_of_its_table(tmp_path):
    (tmp_path / "users.csv").write_text(f"# valid until 2090-03-01T12:00Z\n{HEADER}{ROW}")
    assert load_scenario("neighbours", {"primary_users": tmp_path / "users.csv"}).valid_until == NOON
    assert load_scenario("neighbours").valid_until == math.inf

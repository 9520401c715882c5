import pytest
from gnuradio.crmoop.files.users.followed_table import FollowedTable
from gnuradio.crmoop.files.users.user_file import load_users

HEADER = "name,path_loss_db,limit\n"


@pytest.fixture
def follow(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text(HEADER + "tv,90,1e-13\n")
    table = FollowedTable(str(path), lambda: load_users(path, 900e6))

    def poll(rows=None):
        if rows is not None:
            path.write_text(HEADER + rows)
        table.poll()
        return table.error or {user.name: user.limit for user in table.users}

    return poll


def test_a_file_that_never_settles_is_followed_both_ways(follow):
    assert follow("tv,90,1e-13\nmic,90,1e-13\n") == {"tv": 1e-13, "mic": 1e-13}
    assert follow("mic,90,1e-14\n") == {"tv": 1e-13, "mic": 1e-14}
    assert follow("mic,90,1e-15\n") == {"mic": 1e-15}


def test_a_read_of_half_a_file_lifts_nothing(follow):
    assert follow("") == {"tv": 1e-13}
    assert follow("tv,90,1e-1") == {"tv": 0.1, "tv (before)": 1e-13}
    follow("tv,90,1e-13\n")
    assert follow() == {"tv": 1e-13}


def test_a_looser_limit_counts_once_it_is_read_twice(follow):
    follow("tv,90,1e-12\n")
    assert follow() == {"tv": 1e-12}


@pytest.mark.parametrize("second", [None, "tv,90,lower\n"])
def test_two_bad_reads_in_a_row_are_an_error_until_a_good_one(follow, second):
    follow("tv,90,low\n")
    assert "users.csv" in follow(second) and "users.csv" in follow()
    assert follow("tv,90,1e-13\n") == {"tv": 1e-13}


@pytest.mark.parametrize("above", ["", "sep=,\n", "Survey\n# valid until 2999-01-01T00:00Z\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_expiry_counts_wherever_it_stands(tmp_path, monkeypatch, above, encoding):
    path = tmp_path / "users.csv"
    path.write_text(f"{above}# valid until 1970-01-01T00:16:40Z\n{HEADER}tv,90,1e-13\n", encoding)
    monkeypatch.setattr("time.time", lambda: 900)
    table = FollowedTable(str(path), lambda: load_users(path, 900e6))
    table.poll()
    assert not table.error
    monkeypatch.setattr("time.time", lambda: 1001)
    table.poll()
    assert "has expired" in table.error
    with pytest.raises(ValueError, match="has expired"):
        load_users(path, 900e6)


@pytest.fixture
def referring(tmp_path):
    """A scenario's list that is a YAML file's list, which is a table."""
    (tmp_path / "site.yml").write_text("primary_users: region.yml\n")
    (tmp_path / "region.yml").write_text("primary_users: users.csv\n")
    (tmp_path / "users.csv").write_text(HEADER + "tv,90,1e-13\n")
    table = FollowedTable(str(tmp_path / "site.yml"), lambda: load_users(tmp_path / "site.yml", 900e6))

    def poll_twice():
        table.poll()
        table.poll()
        return table.error or [user.name for user in table.users]

    return poll_twice


def test_every_file_that_is_referred_to_is_followed(referring, tmp_path):
    (tmp_path / "users.csv").write_text(HEADER + "tv,90,1e-13\nmic,90,1e-13\n")
    assert referring() == ["tv", "mic"]
    (tmp_path / "region.yml").write_text("primary_users: other.csv\n")
    assert "other.csv: cannot be read" in referring()
    (tmp_path / "other.csv").write_text(HEADER + "radar,90,1e-13\n")
    assert referring() == ["radar"]
    (tmp_path / "other.csv").unlink()
    assert "other.csv: cannot be read" in referring()


def test_a_table_that_is_referred_to_expires_with_no_change_to_any_file(referring, tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 900)
    (tmp_path / "users.csv").write_text(f"# valid until 1970-01-01T00:16:40Z\n{HEADER}tv,90,1e-13\n")
    assert referring() == referring() == ["tv"]
    monkeypatch.setattr("time.time", lambda: 1001)
    assert "users.csv: the table has expired" in referring()

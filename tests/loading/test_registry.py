import pytest
from gnuradio.crmoop import PrimaryUser
from gnuradio.crmoop.loading.registry import UserRegistry
from gnuradio.crmoop.model.primary_user import MAX_USERS

TV = PrimaryUser("tv", 1e-13, 100, 900e6, 1e5)


def test_a_message_changes_only_its_fields_and_a_withdrawn_user_returns_whole():
    users = UserRegistry([TV])
    users.update({"name": "tv", "active": False}, 0)
    assert not users.active
    users.update({"name": "tv", "limit": 2e-13}, 0)
    assert users.active == {"tv": PrimaryUser("tv", 2e-13, 100, 900e6, 1e5)}


def test_any_message_about_a_user_renews_its_lifetime():
    users = UserRegistry([TV])
    users.update({"name": "tv", "valid_for": 2}, 10)
    users.update({"name": "tv"}, 11)
    assert (users.doubt(12.9), users.next_lapse(12.9)) == ("", 13)
    assert "lapsed" in users.doubt(13)
    users.update({"name": "tv", "active": False}, 14)
    assert not users.doubt(1e9)


@pytest.mark.parametrize(
    "fields", [{"limt": 1e-15}, {"limit": "low"}, {"active": "no"}, {"valid_for": -1}, {"bandwidth": None}]
)
def test_only_a_good_message_about_the_same_user_clears_a_doubt(fields):
    users = UserRegistry([TV])
    with pytest.raises(ValueError):
        users.update({"name": "tv"} | fields, 0)
    users.update({"name": "other", "active": False}, 0)
    assert "'tv'" in users.doubt(0) and users.active == {"tv": TV}
    users.update({"name": "tv"}, 0)
    assert not users.doubt(0)


def test_a_user_too_many_is_a_doubt_and_not_a_loss():
    users = UserRegistry(PrimaryUser(str(n), 1, 1) for n in range(MAX_USERS))
    with pytest.raises(ValueError):
        users.update({"name": "late", "limit": 1, "path_loss_db": 1}, 0)
    assert "'late'" in users.doubt(0)

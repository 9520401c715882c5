import pytest
from gnuradio.crmoop import PrimaryUser
from gnuradio.crmoop.model.primary_user import MAX_USERS
from gnuradio.crmoop.protection.user_registry import UserRegistry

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


def misread(*messages):
    users = UserRegistry([TV])
    for message in messages:
        with pytest.raises(ValueError):
            users.update(message, 0)
    return users


@pytest.mark.parametrize(
    "fields, cure",
    [
        ({"limt": 1e-15}, {"limit": 1e-15}),
        ({"limit": "low"}, {"limit": 1e-15}),
        ({"threshold": 1e-15}, {"limit": 1e-15}),
        ({"distance": 10}, {"path_loss_db": 60}),
        ({"valid_for": -1}, {"valid_for": 1}),
        ({"limit": 1e-15, "bandwith": 2e5}, {"limit": 1e-15, "bandwidth": 2e5}),
    ],
)
def test_only_what_the_bad_message_meant_to_give_ends_its_silence(fields, cure):
    users = misread({"name": "tv"} | fields)
    for other in ({"name": "other", "active": False}, {"name": "tv"}, {"name": "tv", "confidence": 0.9}):
        users.update(other, 0)
        assert "'tv'" in users.doubt(0) and all(key in users.doubt(0) for key in cure)
    users.update({"name": "tv", "active": False}, 0)
    assert not users.doubt(0)
    users.update({"name": "tv"}, 0)
    assert users.doubt(0)
    users.update({"name": "tv"} | cure, 0)
    assert not users.doubt(0)


def test_another_users_renewal_does_not_pass_for_a_message_that_had_no_name():
    users = misread({"limit": TV.limit})
    users.update({"name": "tv", "limit": TV.limit, "path_loss_db": 100}, 0)
    assert "no 'name'" in users.doubt(0)


def test_one_source_cannot_withdraw_anothers_user_of_the_same_name():
    users = UserRegistry()
    for source in ("first", "second"):
        users.update({"name": "tv", "limit": 1, "path_loss_db": 1, "source": source}, 0)
    users.update({"name": "tv", "active": False, "source": "first"}, 0)
    assert list(users.active) == ["tv (second)"]


def test_a_user_too_many_is_a_doubt_and_not_a_loss():
    users = UserRegistry(PrimaryUser(str(n), 1, 1) for n in range(MAX_USERS))
    with pytest.raises(ValueError):
        users.update({"name": "late", "limit": 1, "path_loss_db": 1}, 0)
    assert "'late'" in users.doubt(0)


@pytest.mark.parametrize("slip", [{"name": "tv", "limt": 1e-15}, {"Name": "tv", "limit": 1e-15}])
def test_a_sources_repeats_do_not_mend_another_senders_message(slip):
    listed = {"name": "tv", "limit": TV.limit, "path_loss_db": 100, "source": "table"}
    users = misread(slip)
    for change in ({}, {"active": False}, {}, {"path_loss_db": 99}):
        users.update(listed | change, 0)
    assert users.doubt(0)
    users.update(listed | {"limit": 1e-15}, 0)
    assert not users.doubt(0)

    users = misread(slip | {"source": "table"})
    users.update(listed, 0)
    assert not users.doubt(0)

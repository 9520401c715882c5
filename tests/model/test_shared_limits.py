from dataclasses import replace

import numpy as np
import pytest
from gnuradio.crmoop import PrimaryUser, load_scenario
from gnuradio.crmoop.model.shared_limits import SharedLimits

NEIGHBOURS = load_scenario("neighbours")  # at 900 MHz, and 910 MHz on the way back


def both_ends(*users, **settings):
    forward = replace(load_scenario("neighbours", settings), primary_users=users)
    reverse = forward.way_back()
    return SharedLimits(forward, reverse), SharedLimits(reverse, forward)


@pytest.mark.parametrize(
    ("band", "forward_share"),
    [((None, None), 0.5), ((905e6, 20e6), 0.5), ((900.2e6, 1e5), 0.99), ((910.2e6, 1e5), 0.01)],
)
def test_a_direction_that_a_user_hardly_hears_gets_next_to_nothing(band, forward_share):
    user = PrimaryUser("tv", 1e-13, 100, *band)
    forward, _ = both_ends(user)
    assert forward.share(user) == forward.share_by_band(user) == pytest.approx(forward_share)


def test_the_two_ends_work_out_shares_that_add_up_to_one():
    rng = np.random.default_rng(0)
    users = [
        PrimaryUser(
            str(n), 10 ** rng.uniform(-17, -9), 100, rng.uniform(897e6, 906e6), 10 ** rng.uniform(3, 6.7)
        )
        for n in range(200)
    ]
    forward, reverse = both_ends(*users, **{"reverse.center_freq": "902.5 MHz", "waveform.rolloff": 0})
    shares = np.array([[end.share(user) for end in (forward, reverse)] for user in users])
    assert shares.sum(axis=1) == pytest.approx(1) and len(np.unique(shares)) > 20
    for user in users:  # the other end's table has another path loss
        assert forward.share_by_band(user) + reverse.share_by_band(
            replace(user, path_loss_db=70)
        ) == pytest.approx(1)


def test_the_weaker_direction_gets_all_that_it_can_use():
    user = PrimaryUser("tv", 1e-15, 100, 900.2e6, 1e5)
    _, reverse = both_ends(user, **{"waveform.rolloff": 0})
    most = user.coupling * user.shares(reverse.ours.waveform)[reverse.ours.waveform.bins].max()
    assert 0.01 < most / user.limit < reverse.share(user) <= 0.5


def test_a_user_of_one_direction_alone_is_not_shared():
    elsewhere = {
        "name": "upper",
        "center_freq": "910.3 MHz",
        "bandwidth": 1e5,
        "path_loss_db": 90,
        "limit": 1e-13,
    }
    forward = load_scenario("neighbours", {"reverse.primary_users": [elsewhere]})
    assert SharedLimits(forward, forward.way_back()).told().primary_users == NEIGHBOURS.primary_users


def test_a_user_that_the_two_lists_write_a_little_differently_is_shared():
    wide = {"name": "TV", "center_freq": "905 MHz", "bandwidth": "20 MHz", "path_loss_db": 90, "limit": 1e-13}
    lists = {"primary_users": [wide], "reverse.primary_users": [wide | {"name": "tv", "bandwidth": "21 MHz"}]}
    forward = load_scenario("neighbours", lists)
    for ours, theirs in ((forward, forward.way_back()), (forward.way_back(), forward)):
        assert SharedLimits(ours, theirs).share(ours.primary_users[0]) == 0.5

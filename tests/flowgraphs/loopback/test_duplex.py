import hashlib
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.loopback.duplex import DuplexLoopback
from plain_fft import binds, db_over_limit, heard_by

FAST = {"transmitter.alpha": 0, "link.doppler": "20 Hz"}


def command(*arguments):
    program = [sys.executable, "-m", "gnuradio.crmoop", "loopback", "--duplex", *map(str, arguments)]
    return subprocess.run(program, capture_output=True, text=True, timeout=110)


def test_each_direction_keeps_its_own_limits_and_one_seed_gives_one_run(tmp_path):
    user = {
        "name": "back",
        "center_freq": "910.3 MHz",
        "bandwidth": 1e5,
        "path_loss_db": 90,
        "limit": "-100 dBm",
    }
    scenario = load_scenario("neighbours", FAST | {"reverse.primary_users": [user]})
    first, second = (
        DuplexLoopback(scenario, 0.15, record=tmp_path / "air", two_processes=apart).run().summary()
        for apart in (False, True)
    )
    samples = np.fromfile(tmp_path / "air.sigmf-data", "<c8")
    assert binds(db_over_limit(samples, scenario.waveform, scenario.primary_users[0], taper=True))
    back = first["reverse"]
    assert back["center_freq_hz"] == 910e6 and list(back["primary_users"]) == ["back"]
    assert 0.7e-13 < back["primary_users"]["back"]["worst_100ms_w"] < 1e-13
    for ours, again in ((first, second), (back, second["reverse"])):
        assert ours["goodput_bps"] > 2e6 and not ours["packets_wrong"] and ours["feedback_share"] < 0.05
        assert ours | {"wall_s": 0, "reverse": 0} == again | {"wall_s": 0, "reverse": 0}


def test_a_user_that_hears_both_directions_gets_its_limit_from_the_two_together(tmp_path):
    everywhere = {"name": "all", "path_loss_db": 100, "limit": 2e-11}
    beside = {
        "name": "beside",
        "center_freq": "900.3 MHz",
        "bandwidth": 1e5,
        "path_loss_db": 100,
        "limit": 1e-13,
    }
    scenario = load_scenario("neighbours", FAST | {"primary_users": [everywhere, beside]})
    summary = DuplexLoopback(scenario, 0.25, record=tmp_path / "air").run().summary()
    waveforms = {"air": scenario.waveform, "air-reverse": scenario.way_back().waveform}
    for user, forward_share in zip(scenario.primary_users, (0.5, 0.99), strict=True):
        parts = [
            heard_by(np.fromfile(tmp_path / f"{name}.sigmf-data", "<c8"), waveform, user, 0, 0.25)
            for name, waveform in waveforms.items()
        ]
        reported = summary["primary_users"][user.name]
        assert binds(10 * np.log10(sum(parts) / user.limit))
        assert reported["worst_100ms_w"] == pytest.approx(sum(parts).max(), rel=0.03, abs=0)
        assert (reported["limit_w"], reported["forward_share"]) == (user.limit, forward_share)
    assert summary["reverse"]["goodput_bps"] > 0.5 * summary["goodput_bps"] > 0


def test_the_table_gives_a_shared_user_once_with_the_sum():
    lines = [line for line in command("--duration", 0.05).stdout.splitlines() if line.startswith("distant")]
    assert len(lines) == 1 and "both directions together" in lines[0]


def test_a_file_arrives_whole_though_frames_are_lost(tmp_path):
    data = np.random.default_rng(0).bytes(60_000)
    (tmp_path / "sent").write_bytes(data)
    careless = ["--set", "link.doppler=20", "--set", "transmitter.target_per=0.5", "--alpha", 0]
    result = command("--send", tmp_path / "sent", "--receive", tmp_path / "got", "--json", *careless)
    summary = json.loads(result.stdout)
    assert result.returncode == 0 and (tmp_path / "got").read_bytes() == data and summary["retransmissions"]
    assert 0 < summary["reverse"]["feedback_share"] < 0.05
    assert summary["file"]["intact"] and summary["file"]["sha256"] == hashlib.sha256(data).hexdigest()


def test_a_file_that_is_cut_short_shows_in_the_exit_status(tmp_path):
    (tmp_path / "sent").write_bytes(bytes(200_000))
    result = command("--send", tmp_path / "sent", "--duration", 0.05)
    assert (
        result.returncode == 1 and "packets are missing" in result.stdout and "the way back" in result.stdout
    )


def test_a_way_back_that_cannot_be_heard_says_so():
    scenario = load_scenario(
        "neighbours", {"reverse.primary_users": [{"name": "all", "limit": 0, "path_loss_db": 0}]}
    )
    summary = DuplexLoopback(scenario, 0.05).run().summary()
    assert not summary["packets_sent"] and "nothing is heard from the other end" in summary["waiting"]
    assert "that of 'all' leaves no power" in summary["reverse"]["waiting"]
    assert summary["why_nothing_arrived"].startswith("the other end was silent: the limits cannot be met")


def test_the_way_back_has_the_forward_limits_unless_it_is_given_its_own():
    scenario = load_scenario("tv-channel")
    assert scenario.way_back().masks[0].band == (566e6, 572e6)
    assert scenario.way_back().way_back().masks == scenario.masks
    plain = replace(scenario, reverse=type(scenario.reverse)()).way_back()
    assert plain.masks == scenario.masks and plain.waveform.center_freq == 539e6 + 4 * 8e6
    assert load_scenario("neighbours", {"reverse.primary_users": []}).way_back().primary_users == ()


def test_a_distance_is_less_of_a_loss_on_a_lower_way_back():
    user = {"name": "near", "distance": "1 km", "limit": "-100 dBm"}
    scenario = load_scenario("neighbours", {"primary_users": [user], "reverse.center_freq": "450 MHz"})
    there, back = scenario.primary_users[0], scenario.way_back().primary_users[0]
    assert there.path_loss_db - back.path_loss_db == pytest.approx(20 * np.log10(900 / 450))


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"reverse.center_freq": "901 MHz"}, "sample rate apart"),
        ({"transmitter.open_loop": True}, "one-way link"),
    ],
)
def test_what_cannot_be_two_way_is_refused(change, error):
    with pytest.raises(ValueError, match=error):
        DuplexLoopback(load_scenario("neighbours", change), 0.05)

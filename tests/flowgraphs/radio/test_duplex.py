"""`gr-crmoop radio duplex`, each end in a process of its own."""

import json
import os
import re

import numpy as np
import pytest
from flowgraphs.radio.bench import BENCH, SCENARIO, shares_of_limit, wait_for
from flowgraphs.radio.command import Command
from flowgraphs.radio.two_ends import ADDRESSES, can_make_namespaces, two_ends
from gnuradio.crmoop import PrimaryUser
from gnuradio.crmoop.cli.main import main
from virtual_usrp import device_args

pytestmark = [pytest.mark.usefixtures("virtual_driver", "compiled_solver"), pytest.mark.timeout(300)]

needs_namespaces = pytest.mark.skipif(not can_make_namespaces(), reason="no network namespace with a TUN")
LATE = {"center_freq": 915.06e6, "bandwidth": 30e3, "path_loss_db": 60, "limit": 1e-13}
BACK = LATE | {"center_freq": 916.95e6}


@pytest.fixture
def ends():
    with two_ends() as ends:
        yield ends


@pytest.mark.parametrize("told_by", ["scenario", "table"])
def test_a_user_that_hears_both_ends_gets_its_limit_from_the_two_together(ends, told_by):
    fields = {"name": "tv", "center_freq": 916e6, "bandwidth": 6e6, "path_loss_db": 60, "limit": 2e-11}
    (ends.folder / "users.json").write_text(json.dumps([fields]))
    table = ends.folder / "users.json"
    options = ["--set", f"primary_users={table}"] if told_by == "scenario" else ["--users", table]
    running = [ends.start(end, *options, "--json") for end in range(2)]
    wait_for(lambda: all(command.shown("received") > 100 for command in running), 120)
    reports = [command.interrupt()["primary_users"]["tv"] for command in running]
    worst = [shares_of_limit(recording, PrimaryUser(**fields)).max() for recording in ends.recordings]
    assert 0.7 < sum(worst) <= 1
    for report in reports:
        assert (report["share"], report["whole_limit_w"]) == (0.5, 2e-11)
        assert 0.95 * sum(worst) < report["both_ends_w"] / 2e-11 <= 1


def test_a_file_arrives_whole_though_its_receiver_restarts(ends):
    data = np.random.default_rng(0).bytes(150_000)
    sent, got = ends.folder / "sent", ends.folder / "got"
    sent.write_bytes(data)
    own_limit = ["--set", f"reverse.primary_users={json.dumps([BACK | {'name': 'back'}])}", "--json"]
    first = ends.start(1, "--receive", got, *own_limit, backend="soapy")
    sender = ends.start(0, "--send", sent, *own_limit, backend="soapy")
    wait_for(lambda: got.exists() and got.stat().st_size, 120)
    first.process.kill()
    first.process.wait()
    assert got.stat().st_size < len(data)
    receiver = ends.start(1, "--receive", got, *own_limit, backend="soapy")
    there, back = json.loads(sender.output(0)), json.loads(receiver.output(0))
    assert got.read_bytes() == data and there["sent_file"]["intact"] and there["peer_restarts"] == 1
    assert list(there["primary_users"]) == ["inside", "beside"] and list(back["primary_users"]) == ["back"]
    assert (back["center_freq_hz"], back["receiver"]["center_freq_hz"]) == (917e6, 915e6)


@needs_namespaces
def test_ping_and_tcp_go_on_when_a_user_appears(ends):
    ends.isolate()
    table, fresh, recording = ends.folder / "users.yml", ends.folder / "fresh.yml", ends.recordings[0]
    table.write_text("[]")
    running = [ends.start(end, "--tun", "air0", "--users", table) for end in range(2)]
    for end, command in enumerate(running):
        wait_for(lambda command=command: command.shown("received") or "link up" in command.errors, 120)
        assert f"ip addr add {ADDRESSES[end]}/24 dev air0" in command.errors
        ends.give_address(end)
    assert re.findall(r"(?m)^\S+", ends.run(0, "ip", "-br", "link")) == ["lo", "air0"]

    ends.spawn(1, "iperf3", "--server", "--bind", ADDRESSES[1], "--forceflush").stdout.readline()
    transfer = ends.spawn(0, "iperf3", "--client", ADDRESSES[1], "--time", 600, "--interval", 0)
    wait_for(lambda: recording.count > 500_000, 120)
    fresh.write_text(json.dumps([LATE | {"name": "late"}]))
    os.replace(fresh, table)
    late, told = PrimaryUser("late", **LATE), recording.count
    before, seen = running[1].shown("received"), told + 100_000  # the table is read ten times a second
    pings = ends.run(0, "ping", "-q", "-i", 0.2, "-c", 8, "-w", 60, ADDRESSES[1])
    assert int(re.search(r"(\d+) received", pings)[1]) >= 8
    wait_for(lambda: running[1].shown("received") > before + 60 and recording.count > seen + 100_000, 120)
    assert transfer.poll() is None
    assert shares_of_limit(recording, late, told - 100_000, told).max() > 10
    assert 0.6 < shares_of_limit(recording, late, seen).max() <= 1
    assert all(shares_of_limit(recording, user).max() <= 1 for user in SCENARIO.primary_users)
    running[0].process.terminate()
    assert re.search(r"received +\d+ packets", running[0].output(130))


@needs_namespaces
def test_without_the_right_to_make_an_interface_it_says_what_to_run(ends):
    ends.isolate()
    arguments = ["radio", "duplex", BENCH, "--args", device_args(), "--freq", "915MHz", "--tun", "air0"]
    powerless = [*ends.inside[0], "setpriv", "--bounding-set", "-net_admin"]
    command = Command(ends.folder / "run", arguments, powerless)
    command.output(2)
    assert "sudo ip tuntap add dev air0 mode tun user" in command.errors


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (["--freq", "916MHz"], "at 915 and 917 MHz, and --freq is neither: give --rx-freq"),
        (["--freq", "916MHz", "--rx-freq", "919MHz", "--set", "reverse.masks=[]"], "is neither: move them"),
        (["--freq", "915MHz", "--rx-freq", "915.1MHz"], "the sample rate apart"),
        (["--freq", "915MHz", "--tun", "air0", "--send", BENCH], "--tun carries IP alone"),
        (["--freq", "915MHz", "--tun", "sixteen_letters_"], "1 to 15 letters"),
        (["--freq", "915MHz", "--send", BENCH, "--receive", BENCH], "would overwrite"),
        (["--freq", "915MHz", "--args", device_args(half_duplex=1)], "is half duplex"),
    ],
)
def test_what_cannot_work_is_refused(options, error, capfd):
    with pytest.raises(SystemExit) as exit:
        main(list(map(str, ["radio", "duplex", BENCH, "--args", device_args(), *options])))
    assert exit.value.code == 2 and error in capfd.readouterr().err

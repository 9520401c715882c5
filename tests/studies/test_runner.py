"""Resuming, and the same results on one process, on several, and on a Dask cluster that loses a worker."""

import itertools
import os
import signal
import socket
from functools import partial

import pytest
from distributed import Client, LocalCluster
from gnuradio.crmoop.studies import workers
from gnuradio.crmoop.studies.runner import CHECKPOINT, Runner
from gnuradio.crmoop.studies.sweep import Sweep, study_sweep
from gnuradio.crmoop.studies.variation import parse_variation

pytestmark = pytest.mark.timeout(400)  # the first test may have to compile the solver
SWEEP = Sweep("neighbours", [parse_variation("transmitter.alpha=0:0.9:6")])


def study(out, runner):
    return study_sweep(SWEEP, out, runner, realizations=130, seed=1)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return study(tmp_path_factory.mktemp("alone"), Runner(workers=1))


def test_an_interrupted_study_resumes_on_more_workers_with_the_same_result(tmp_path, alone):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(tmp_path, Runner(workers=1, progress=interrupt))
    heard = []
    assert study(tmp_path, Runner(workers=2, progress=lambda done, total: heard.append(done))) == alone
    assert heard == list(range(5, 13))
    assert not (tmp_path / CHECKPOINT).exists()


@pytest.mark.parametrize(
    ("damage", "settings", "again"),
    [
        (lambda kept: kept, "a", []),
        (lambda kept: kept[:-1], "a", [3]),
        (lambda kept: kept[:-4], "a", [3]),
        (lambda kept: kept.replace(b"[2,", b"\xff\x00"), "a", [2, 3]),
        (lambda kept: kept.replace(b'"format":1', b'"format":0'), "a", [0, 1, 2, 3]),
        (lambda kept: kept, "b", [0, 1, 2, 3]),
    ],
)
def test_only_whole_results_of_the_same_study_are_kept(tmp_path, damage, settings, again):
    ran = []
    tasks = [partial(lambda k: ran.append(k) or k / 7, k) for k in range(4)]
    expected = list(Runner(workers=1).results(tasks, 4, "a", tmp_path))
    (tmp_path / CHECKPOINT).write_bytes(damage((tmp_path / CHECKPOINT).read_bytes()))
    ran.clear()
    for _ in range(2):
        assert list(Runner(workers=1).results(tasks, 4, settings, tmp_path)) == expected
        assert ran == again


def test_another_study_in_the_folder_costs_an_unfinished_one_nothing(tmp_path):
    ran = []
    tasks = [partial(lambda k: ran.append(k) or k, k) for k in range(2)]
    (tmp_path / CHECKPOINT).write_text("somebody's own file")
    for settings in "abab":
        assert list(Runner(workers=1).results(tasks, 2, settings, tmp_path)) == [0, 1]
    assert ran == [0, 1, 0, 1]
    assert (tmp_path / "checkpoint-unknown.jsonl").read_text() == "somebody's own file"


def test_tasks_are_taken_a_few_at_a_time():
    taken = itertools.count()
    results = workers.on_this_machine((partial(abs, -k) for k in taken), 2)
    assert list(itertools.islice(results, 3)) == [0, 1, 2]
    results.close()
    assert next(taken) <= 10


def test_a_dead_local_worker_is_an_error_not_a_hang():
    with pytest.raises(OSError, match="a worker process died"):
        list(workers.on_this_machine([partial(os._exit, 1)], 2))


def test_a_cluster_that_loses_a_worker_gives_the_same_result(tmp_path, alone):
    on_loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs=on_loopback,
    ) as cluster:
        with Client(cluster, set_as_default=False) as client:
            victim = min(client.run(os.getpid).values())
        killed = []

        def kill_midway(done, total):
            if done == 3:
                os.kill(victim, signal.SIGKILL)
                killed.append(victim)

        assert study(tmp_path, Runner(scheduler=cluster.scheduler_address, progress=kill_midway)) == alone
        assert killed


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_address_is_named(tmp_path, address):
    with pytest.raises(OSError, match=f"no Dask scheduler answers at {address}"):
        study(tmp_path, Runner(scheduler=address))


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(OSError, match=f"no Dask scheduler answers at {address}"):
            study(tmp_path, Runner(scheduler=address))

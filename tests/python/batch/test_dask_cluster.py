"""A real scheduler and two worker processes on loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import birdcore
from birdcore import InputError
from birdcore.batch import cluster
from birdcore.batch.runner import run_batch
from birdcore.io.audio.source import write_wav
from support.batch_jobs import child_environment, clicks_batch, started, wait_until, write_clicks
from support.detectors import chirps, firing_on, random_model


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, a client, and the worker processes by id."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    contact, processes = folder / "scheduler.json", []

    def start(program, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *options]
        command += ["--host", "127.0.0.1", "--scheduler-file", contact, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=folder, env=child_environment()))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, {process.pid: process for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_command_and_a_function_give_the_local_table(dask, cli, tmp_path, monkeypatch):
    address, client, _ = dask
    monkeypatch.chdir(tmp_path)  # The workers are in another folder.
    (tmp_path / "in").mkdir()
    for seed in range(6):
        write_wav(f"in/{seed}.wav", chirps(seed=seed), 44100)
    (tmp_path / "in/3 broken.wav").touch()
    firing_on(chirps(), random_model()).save("detector.txt")
    local = cli("detect", "detector.txt", "in")
    remote = cli("detect", "detector.txt", "in", "--scheduler", address, "-o", "remote.csv")
    assert local.stdout.count("\n") > 6
    assert (tmp_path / "remote.csv").read_text() == local.stdout
    assert remote.status == 1 and "3 broken.wav: the file is empty" in remote.stderr
    with pytest.warns(UserWarning, match="3 broken.wav"):
        birdcore.find_events("detector.txt", "in", executor=client).write("function.csv")
    assert (tmp_path / "function.csv").read_text() == local.stdout


def test_syllables_get_the_same_labels_as_locally(dask, tmp_path):
    bird = birdcore.SyntheticFinch(seed=1)
    for k in range(2):
        write_wav(tmp_path / f"{k}.wav", *bird.bout(2).recording("bout").read())
    like = bird.bout(4).recording("known")
    local, remote = (
        birdcore.label_syllables(tmp_path, like=like, executor=one) for one in (None, dask[1])
    )
    assert len(local) > 20 and list(local) == list(remote)


@pytest.mark.timeout(120)
def test_a_result_that_cannot_be_fetched_ends_the_batch(dask, tmp_path, monkeypatch):
    async def fail(*_, **__):
        raise OSError("the connection was closed")

    _, client, _ = dask
    write_clicks(tmp_path, 3)
    monkeypatch.setattr(client, "_gather", fail)
    with pytest.raises(InputError, match="could not go on: the connection was closed"):
        run_batch(clicks_batch(), tmp_path, executor=client)


def test_each_loss_of_all_workers_is_announced_once(dask, monkeypatch, capsys):
    address, _, _ = dask
    answers = [{"a": 1}, {}, {}, {"b": 1}, {}, {}, {"c": 1}]
    monkeypatch.setattr(cluster, "_WORKER_POLL_S", 0.001)
    monkeypatch.setattr("distributed.Client.nthreads", lambda _: answers.pop(0))
    with cluster.connect(address):
        wait_until(lambda: not answers, timeout_s=30)
    assert capsys.readouterr().err.count(f"waiting for workers to join {address}") == 2


@contextlib.contextmanager
def cancelling_as_others_join(client, n_joins):
    """Have the scheduler announce a cancellation just as it greets each of the next clients."""
    from distributed import SchedulerPlugin

    class Canceller(SchedulerPlugin):
        n_joined = 0

        def add_client(self, scheduler, client):
            self.n_joined += 1
            if self.n_joined <= n_joins:
                scheduler.loop.add_callback(scheduler.report, {"op": "cancelled-keys", "keys": []})

    client.register_plugin(Canceller(), name="canceller")
    try:
        yield lambda: client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.plugins["canceller"].n_joined
        )
    finally:
        client.unregister_scheduler_plugin("canceller")


def test_joining_outlasts_the_cancellations_of_another_client(dask, tmp_path):
    address, client, _ = dask
    expected = write_clicks(tmp_path / "in", 2)
    before = set(threading.enumerate())
    with cancelling_as_others_join(client, 3) as n_joined, cluster.connect(address) as joined:
        assert n_joined() > 3
        # A refused client that is left to the garbage collector can block it for 20 s.
        assert [thread.name for thread in set(threading.enumerate()) - before].count("IO loop") == 1
        run_batch(clicks_batch(), tmp_path / "in", executor=joined).write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == expected


def test_a_scheduler_that_stays_too_busy_to_join_is_named(dask, monkeypatch):
    address, client, _ = dask
    monkeypatch.setattr(cluster, "_JOIN_ATTEMPTS", 2)
    with (
        cancelling_as_others_join(client, 2),
        pytest.raises(InputError, match=f"{address}: the scheduler is busy"),
        cluster.connect(address),
    ):
        pass


def test_a_worker_is_not_taken_for_its_scheduler(dask):
    _, client, _ = dask
    worker = next(iter(client.nthreads()))
    with (
        pytest.raises(InputError, match=f"{worker}: .*not a worker's"),
        cluster.connect(worker),
    ):
        pass


def test_a_scheduler_lost_on_joining_is_left_for_the_batch_to_report(dask, monkeypatch):
    def lost(_):
        raise OSError("the connection was closed")

    monkeypatch.setattr("distributed.Client.nthreads", lost)
    with cluster.connect(dask[0]) as joined:
        assert joined.submit(int).result() == 0


def test_the_table_is_the_same_when_a_worker_is_killed_midway(dask, tmp_path):
    _, client, workers = dask
    expected = write_clicks(tmp_path / "in", 12)
    (tmp_path / "05.wait").touch()

    def kill_the_worker_on_file_5():
        try:
            victim = workers[wait_until(lambda: dict(started(tmp_path)).get("05"))]
            victim.kill()
            victim.wait()
        finally:
            (tmp_path / "05.wait").unlink()

    with ThreadPoolExecutor(1) as helper:
        killing = helper.submit(kill_the_worker_on_file_5)
        table = run_batch(clicks_batch(control=tmp_path), tmp_path / "in", executor=client)
        killing.result()
    table.write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == expected
    assert {process for name, process in started(tmp_path) if name == "05"} == set(workers)


@pytest.mark.timeout(120)
def test_a_scheduler_that_is_not_there_is_named(cli, tmp_path, monkeypatch):
    write_clicks(tmp_path, 1)
    random_model().save(tmp_path / "detector.txt")
    command = "detect", tmp_path / "detector.txt", tmp_path
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        refused = cli(*command, "--scheduler", address)
        deaf.listen()  # Like the dashboard's port, it takes the connection and says nothing.
        ignored = cli(*command, "--scheduler", address)
        uncertified = cli(*command, "--scheduler", address.replace("tcp", "tls"))
    for result in refused, ignored:
        assert result.status == 1 and f"{address}: no Dask scheduler answered" in result.stderr
    assert uncertified.status == 1 and "TLS configuration" in uncertified.stderr
    result = cli(*command, "--scheduler", address.replace("tcp", "ftp"))
    assert result.status == 2 and "tcp://HOST:PORT" in result.stderr
    for module in [name for name in sys.modules if name.split(".")[0] == "distributed"]:
        monkeypatch.setitem(sys.modules, module, None)
    result = cli(*command, "--scheduler", address)
    assert result.status == 2 and "birdcore[cluster]" in result.stderr

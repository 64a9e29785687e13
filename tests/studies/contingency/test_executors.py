"""The same results come from any executor. Dask's scheduler and workers are started here, on loopback."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from pfkit.studies.parallel import run_tasks
from tests.studies.contingency.cases import rated


def assert_same(results, expected):
    for name in ("summary", "overloads", "voltage_violations"):
        for column in getattr(expected, name).columns:
            np.testing.assert_array_equal(getattr(results, name)[column], getattr(expected, name)[column])


def test_processes_give_what_threads_give():
    net = rated("case118")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert_same(pfkit.contingencies(net, executor=processes), pfkit.contingencies(net))


def test_a_result_does_not_depend_on_the_other_lanes():
    net, watch = rated("case118"), {"buses": slice(None)}
    among = pfkit.contingencies(net, "lines", watch=watch).watched["buses"]["vm_pu"][30]
    alone = pfkit.contingencies(net, ("lines", 30), watch=watch).watched["buses"]["vm_pu"][0]
    assert (among == alone).all()


def test_progress_counts_up_to_the_total():
    calls = []
    pfkit.contingencies(rated("case118"), controls="none", progress=lambda *call: calls.append(call))
    assert len(calls) > 1 and calls == sorted(calls) and calls[-1] == (186, 186)


def test_an_interruption_cancels_the_rest():
    started, threads = [], threading.active_count()

    def interrupt(task, result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_tasks(list.append, started, range(100_000), interrupt, None)
    assert 0 < len(started) <= 2 * os.cpu_count()
    assert threading.active_count() == threads


def test_the_callers_executor_stays_open():
    with ThreadPoolExecutor(1) as threads:
        pfkit.contingencies(rated("case14"), executor=threads)
        assert threads.submit(abs, -1).result() == 1


WORKER = """
import asyncio, sys
from distributed import Worker
from pfkit.studies.contingency.worker import Study

build = Study.__init__
def counted(study, problem):
    with open(sys.argv[2] + ".received", "a") as file:
        file.write("x")
    build(study, problem)
Study.__init__ = counted

async def serve():
    options = dict(nthreads=1, host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(sys.argv[1], name=sys.argv[2], local_directory=sys.argv[2], **options) as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, silence_logs=50, **local) as scheduler:
        command = [sys.executable, "-c", WORKER, scheduler.scheduler_address]
        workers = {str(tmp_path / name): subprocess.Popen([*command, tmp_path / name]) for name in "ab"}
        try:
            with distributed.Client(scheduler, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
                yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_dask_loses_no_result_when_a_worker_is_killed(cluster, tmp_path, capsys):
    client, workers = cluster
    net, outages, killed = rated("case118"), ["branches"] * 20, []

    def kill_a_busy_worker(done, total):
        if not killed and len(list(tmp_path.glob("*.received"))) == 2:
            names = {address: info["name"] for address, info in client.scheduler_info()["workers"].items()}
            busy = [names[address] for address, tasks in client.processing().items() if tasks]
            if busy and done < total:
                workers[busy[0]].kill()
                killed.append(done)

    options = {"controls": "none", "max_violations": 2}
    results = pfkit.contingencies(
        net, outages, executor=client.get_executor(), progress=kill_a_busy_worker, **options
    )
    assert killed and len(client.nthreads()) == 1
    assert_same(results, pfkit.contingencies(net, outages, **options))
    assert [path.read_text() for path in tmp_path.glob("*.received")] == ["x", "x"]

    address, case = client.scheduler.address, "corpus/raw/five_bus.raw"
    for words in (["contingency", case], ["batch", "solve", case]):
        assert main([*words, "--json", "--scheduler", address]) == 0
        remote = json.loads(capsys.readouterr().out)
        assert main([*words, "--json"]) == 0
        assert remote == json.loads(capsys.readouterr().out)

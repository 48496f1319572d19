"""A real Dask scheduler and workers, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

import seqdesign as sd


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    shared = ["--host", "127.0.0.1", "--scheduler-file", "scheduler.json", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", "--port", "0"]
    worker = ["distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        for program in (scheduler, worker, worker, worker):
            command = [sys.executable, "-m", *program, *shared]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(stack.enter_context(process).kill)
        client = Client(scheduler_file=folder / "scheduler.json", timeout=120, set_as_default=False)
        stack.enter_context(client).wait_for_workers(3, timeout=120)
        yield client


@pytest.mark.slow
def test_a_lost_worker_costs_only_its_run_in_flight(client, square, tmp_path):
    def simulate(x):
        with open(tmp_path / "log", "a") as log:
            print(x[0], file=log)
        if x[0] > 5 / 6 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)
        return {"y": x.sum(), "host": os.getppid()}

    hosts = set(client.run(os.getpid).values())
    study = sd.Study(square, sd.Contour(1), 12, 6, 0, path=tmp_path / "s.db")
    runs = study.run(simulate, workers=client.scheduler.address).runs
    np.testing.assert_allclose(runs.y, runs.a + runs.b)
    assert len(runs) == 12
    assert set(runs.host) <= hosts
    assert len((tmp_path / "log").read_text().split()) == 13
    assert len(client.nthreads()) == len(hosts) - 1


@pytest.mark.slow
def test_batches_on_a_client_repeat_the_serial_study(client, square):
    def runs(**options):
        study = sd.Study(square, sd.Contour(0.5), 10, 4, 0, batch=2, **options)
        return study.run(lambda x: np.sin(4 * x).prod()).runs

    assert runs(workers=client).equals(runs())


@pytest.mark.slow
def test_a_comparison_on_the_cluster_equals_one_made_here(client):
    def errors(workers):
        found = sd.bench.compare(["contour-ei"], ["branin"], 1, budget=8, workers=workers)
        return found.runs.error

    np.testing.assert_allclose(errors(client), errors(1))


def test_an_address_with_no_scheduler_is_named(square, monkeypatch):
    monkeypatch.setattr("seqdesign.simulators._cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        study = sd.Study(square, None, 5, workers=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(sd.InputError, match="No Dask scheduler answers"):
            study.run(np.sum)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_and_a_nanny_leaves_a_run_its_processors(square, monkeypatch):
    def simulate(x):
        time.sleep(1)
        return {"y": x[0], "threads": int(os.environ["MKL_NUM_THREADS"]), "host": os.getppid()}

    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **local) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        study = sd.Study(square, budget=60, initial=60, seed=0, workers=own)
        study.ask(1)
        assert (
            study.run(simulate, only_pending=True, take_asked=True).runs.threads.item()
            == joblib.cpu_count()
        )
        cluster.adapt(minimum=1, maximum=2, interval="200ms", target_duration="100ms")
        while study.runs.host.nunique() < 2:
            assert len(study.ask(4))
            study.run(simulate, only_pending=True, take_asked=True)

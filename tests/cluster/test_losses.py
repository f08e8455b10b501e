"""A scheduler of the user's own that loses its workers or dies, and a report that fails."""

import sys
import threading
import time

import pytest
from distributed import Client, Scheduler

import eigenwatch as ew
from eigenwatch.cluster import watch
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect
from tests.storage.servers import free_port, running


def lose_during_a_task(address, lose):
    graph = Graph()
    with connect(address) as runner:
        runner.watch.tend()
        (timer := threading.Timer(0.2, lose)).start()
        try:
            runner.compute(graph, [graph.add("wait", time.sleep, 1.5)], "")
        finally:
            timer.join()


def test_losing_all_workers(loopback_cluster, monkeypatch):
    monkeypatch.setattr(watch, "PATIENCE_SECONDS", 2.0)
    cluster = loopback_cluster(1)
    with pytest.raises(ew.InputError, match="all its workers are gone"):
        lose_during_a_task(cluster.scheduler_address, lambda: cluster.scale(0))


def test_losing_the_scheduler(capfd, monkeypatch):
    # The client tries for this long to connect, and again once the scheduler is gone.
    monkeypatch.setattr("eigenwatch.cluster.starting._CONNECT_SECONDS", 8)
    port = free_port()
    listening = ("--host=127.0.0.1", f"--port={port}", "--dashboard-address=127.0.0.1:0")
    command = (sys.executable, "-m", "dask", "scheduler", "--no-dashboard", *listening)
    with running(*command) as process:
        Client(f"tcp://127.0.0.1:{port}", timeout=60, set_as_default=False).close()  # it is up
        with pytest.raises(ew.InputError, match="has stopped answering"):
            lose_during_a_task(f"tcp://127.0.0.1:{port}", process.kill)
    assert capfd.readouterr().err == ""


def test_a_failing_performance_report_costs_no_result(store, cli, tmp_path, monkeypatch):
    async def fail(*_, **__):
        raise LookupError("no template")

    monkeypatch.setattr(Scheduler, "performance_report", fail)
    done = cli("identify", store, "--performance-report", tmp_path / "a.html", "--json")
    assert len(done.json()["modes"]) == 5
    assert "a.html: cannot be written (LookupError" in done.stderr

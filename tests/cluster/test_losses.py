"""A scheduler of the user's own that loses its workers or dies, and a report that fails."""

import threading
import time

import pytest
from distributed import Scheduler

import eigenwatch as ew
from eigenwatch.cluster import watch
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect


def lose_during_a_task(cluster, lose):
    graph = Graph()
    with connect(cluster.scheduler_address) as runner:
        runner.watch.tend()
        (timer := threading.Timer(0.2, lose)).start()
        try:
            runner.compute(graph, [graph.add("wait", time.sleep, 1.5)], "")
        finally:
            timer.join()


def test_losing_all_workers(loopback_cluster, monkeypatch):
    monkeypatch.setattr(watch, "PATIENCE_SECONDS", 1.0)
    cluster = loopback_cluster(1)
    with pytest.raises(ew.InputError, match="all its workers are gone"):
        lose_during_a_task(cluster, lambda: cluster.scale(0))


def test_losing_the_scheduler(loopback_cluster):
    cluster = loopback_cluster(1)
    with pytest.raises(ew.InputError, match="has stopped answering"):
        lose_during_a_task(cluster, lambda: cluster.sync(cluster.scheduler.close))


def test_a_failing_performance_report_costs_no_result(store, cli, tmp_path, monkeypatch):
    async def fail(*_, **__):
        raise LookupError("no template")

    monkeypatch.setattr(Scheduler, "performance_report", fail)
    done = cli("identify", store, "--performance-report", tmp_path / "a.html", "--json")
    assert len(done.json()["modes"]) == 5
    assert "a.html: cannot be written (LookupError" in done.stderr

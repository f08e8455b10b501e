import os
import socket

import pytest
from distributed import Client, get_task_stream
from threadpoolctl import threadpool_info, threadpool_limits

import eigenwatch as ew
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect
from tests.cluster.tools import assert_same_modes, listening


def test_the_embedded_cluster_listens_on_loopback_only_and_stops():
    before = listening()
    with connect(progress=True):
        opened = listening() - before
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert not opened & listening()


def test_the_current_client_runs_tasks_with_readable_names(store, loopback_cluster):
    cluster = loopback_cluster(2)
    with Client(cluster), get_task_stream() as stream:
        modes = ew.identify(store)
    spans = cluster.scheduler.extensions["spans"].spans_search_by_name
    assert ("Identifying modes", "poles") in spans
    for setup in ew.open(store).setups:
        for stage in ("lag-sums", "hankel", "uncertainty"):
            assert spans["Identifying modes", stage, setup.name][0].groups
    names = {task["key"][0].rsplit("-", 1)[0] for task in stream.data}
    assert {"survey", "lag-sums", "right-normalise", "poles", "uncertainty"} <= names
    assert_same_modes(modes, store)


def test_worker_processes_at_an_address_read_a_store_named_relatively(
    store, loopback_cluster, monkeypatch
):
    cluster = loopback_cluster(1, processes=True)
    address, graph = cluster.scheduler_address, Graph()
    monkeypatch.chdir(store.parent)
    assert_same_modes(ew.identify(store.name, cluster=address), store)

    with Client(cluster) as client:
        client.run(lambda: threadpool_limits(2) and None)
        with connect(address) as runner:
            [during] = runner.compute(graph, [graph.add("threads", threadpool_info)], "")
        [after] = client.run(threadpool_info).values()
    assert {library["num_threads"] for library in during} == {1}
    assert {library["num_threads"] for library in after} == {2}

    monkeypatch.setattr("eigenwatch.cluster.worker.__version__", "99.0")
    with pytest.raises(
        ew.InputError, match=f"runs Eigenwatch {ew.__version__}.* not Eigenwatch 99"
    ):
        ew.identify(store, cluster=address)


def test_a_task_that_keeps_killing_its_worker(loopback_cluster):
    cluster, graph = loopback_cluster(1, processes=True), Graph()
    cluster.scheduler.allowed_failures = 0
    with (
        connect(cluster) as runner,
        pytest.raises(ew.InputError, match="dying in the stage hankel"),
    ):
        runner.compute(graph, [graph.add("hankel", os._exit, 1)], "")


def test_local_processes_and_a_second_run_that_joins_them_with_their_keys(
    store, cluster_file, tmp_path
):
    environment = dict(os.environ)
    with connect(cluster_file("local", workers=1, memory="1GB")) as runner:
        [worker] = runner.client.scheduler_info()["workers"].values()
        assert worker["memory_limit"] == 10**9
        [pid] = runner.client.run(os.getpid).values()
        assert {address.ip for address in listening(pid)} == {"127.0.0.1"}
        keys = runner.client.security
        (tmp_path / "cert.pem").write_text(keys.tls_client_cert)
        (tmp_path / "key.pem").write_text(keys.tls_client_key)
        joining = cluster_file(
            "scheduler",
            address=runner.client.scheduler.address,
            tls_ca_file="cert.pem",
            tls_cert="cert.pem",
            tls_key="key.pem",
        )
        assert_same_modes(ew.identify(store, cluster=joining), store)
    assert dict(os.environ) == environment


def test_the_performance_report(store, cli, tmp_path):
    report = tmp_path / "new" / "report.html"
    assert cli("identify", store, "--performance-report", report).status == 0
    assert "lag-sums" in report.read_text()
    record = tmp_path / "record.csv"
    record.write_text("precious")
    assert ".html" in cli("identify", store, "--performance-report", record).error()
    assert record.read_text() == "precious"


@pytest.mark.parametrize(
    "command",
    ["demo", "identify", "baseline", "detect", "validate", "flutter", "track", "synthesize"],
)
def test_every_computing_command_takes_a_cluster_and_a_report(cli, command):
    text = cli(command, "--help").stdout
    assert "--cluster" in text
    assert "--performance-report" in text


def test_an_address_where_no_scheduler_answers(store, monkeypatch):
    monkeypatch.setattr("eigenwatch.cluster.starting._CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ew.InputError, match="no Dask scheduler answers"):
            ew.identify(store, cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")

import socket

import numpy as np
import psutil
import pytest
from distributed import Client, get_task_stream

import eigenwatch as ew
from benchmarks.cases import five_modes, identify
from eigenwatch.cluster.runner import connect


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "campaign.zarr"
    ew.ingest(ew.simulate(five_modes(5), rate=50, samples=10_000, moving=[[3], [4]]), path)
    return path


def assert_same_modes(modes, store):
    expected = identify(store)
    assert modes.sizes["mode"] == 5
    for name in ("frequency", "damping", "shape", "frequency_std"):
        np.testing.assert_allclose(modes[name], expected[name], rtol=1e-6, atol=1e-9)


def test_the_embedded_cluster_listens_on_loopback_only_and_stops():
    def listening():
        sockets = psutil.Process().net_connections("inet")
        return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}

    before = listening()
    with connect(progress=True):
        opened = listening() - before
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert not opened & listening()


def test_the_current_client_runs_tasks_with_readable_names(store, loopback_cluster):
    with Client(loopback_cluster(2)), get_task_stream() as stream:
        modes = ew.identify(store)
    names = {task["key"][0].rsplit("-", 1)[0] for task in stream.data}
    assert {"survey", "lag-sums", "right-normalise", "poles", "uncertainty"} <= names
    assert_same_modes(modes, store)


def test_worker_processes_at_an_address_read_a_store_named_relatively(
    store, loopback_cluster, monkeypatch
):
    address = loopback_cluster(2, processes=True).scheduler_address
    monkeypatch.chdir(store.parent)
    assert_same_modes(ew.identify(store.name, cluster=address), store)


def test_an_address_where_no_scheduler_answers(store, monkeypatch):
    monkeypatch.setattr("eigenwatch.cluster.runner._CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ew.InputError, match="no Dask scheduler answers"):
            ew.identify(store, cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")

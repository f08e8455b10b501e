"""Real dask-cuda workers, with NVML replaced. No GPU is used, so the filters run on their CPUs."""

import os
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Worker

import eigenwatch as ew
from benchmarks.track_cases import building
from eigenwatch.cluster.runner import connect
from tests.cluster.tools import assert_same_modes, tasks_run
from tests.slurm import wait_until

NVML = Path(__file__).with_name("nvml")


@pytest.fixture(autouse=True)
def two_gpus(monkeypatch):
    if not find_spec("dask_cuda"):
        give_up = pytest.fail if os.environ.get("EIGENWATCH_REQUIRE_CUDA_TOOLS") else pytest.skip
        give_up("dask-cuda is not installed, so its workers are not tried")
    monkeypatch.setenv(
        "PYTHONPATH", str(NVML) + os.pathsep + os.pathsep.join(filter(None, sys.path))
    )
    monkeypatch.setenv("DASK_DISTRIBUTED__DIAGNOSTICS__NVML", "False")
    with dask.config.set({"distributed.diagnostics.nvml": False}):
        yield


def device_of(dask_worker: Worker):
    """Only dask-cuda gives a worker a store of data that spills from the device."""
    return type(dask_worker.data).__module__.split(".")[0], os.environ["CUDA_VISIBLE_DEVICES"]


def test_filters_go_to_the_gpu_jobs_and_covariances_do_not(slurm, cluster_file, store):
    case = building(0, 2, seconds=6)
    options = {"rate": case.rate, "particles": 64, "seeds": 2}
    with connect(cluster_file(gpu={"jobs": 2, "memory": "2GB"})) as runner:
        wait_until(lambda: runner.pools.tend("GPU") or len(runner.gpu_workers()) == 2)
        gpus = runner.gpu_workers()
        devices = runner.client.run(device_of, workers=gpus).values()
        assert sorted(devices) == [("dask_cuda", "0"), ("dask_cuda", "1")]
        with tasks_run(runner.client) as counts:
            modes = ew.identify(store, cluster=runner)
            tracked = ew.track(case.samples, case.model, cluster=runner, **options)
    on_gpus = {stage for stage, worker in counts if worker in gpus}
    on_cpus = {stage for stage, worker in counts if worker not in gpus}
    assert "filter" in on_gpus - on_cpus
    assert {"survey", "lag-sums", "covariances", "tune"} <= on_cpus - on_gpus
    assert_same_modes(modes, store)
    expected = ew.track(case.samples, case.model, **options)
    np.testing.assert_allclose(tracked.frequency, expected.frequency, rtol=1e-6)


def test_local_dask_cuda(cluster_file, store):
    runpy.run_path(str(NVML / "sitecustomize.py"))
    with connect(cluster_file("cuda", workers=1)) as runner:
        [(kind, _)] = runner.client.run(device_of, workers=runner.gpu_workers()).values()
        assert kind == "dask_cuda"
        assert len(runner.gpu_workers()) == 1
        assert_same_modes(ew.identify(store, cluster=runner), store)

"""How `track` chooses a GPU and fills it, with an emulated one."""

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.track_cases import building
from eigenwatch.errors import InputError
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.workflows.tracking import graph

CASES = [building(seed, 1, seconds=seconds) for seed, seconds in ((0, 1.2), (1, 1.6))]


def tracked(device, **options):
    records, model = [case.samples for case in CASES], CASES[0].model
    options = {"particles": 32, "filter": "joint"} | options
    return ew.track(records, model, rate=50, device=device, **options)


@pytest.fixture
def batches(host_cupy, monkeypatch):
    """The size of each batch that a task is given. The CPU computes them, which is quicker."""
    sizes = []

    def engine(sweeps):
        sizes.append((len(sweeps[0].run.weights), len(sweeps)))
        sweep_on_cores(sweeps)

    monkeypatch.setattr(graph, "sweep_on_gpu", engine)
    return sizes


def test_records_seeds_and_pilots_share_launches(host_cupy, no_cluster):
    host_cupy.properties["multiProcessorCount"] = 108
    found = tracked("auto", seeds=2)
    assert found.attrs["settings"]["device"] == "gpu"
    # Two trials of the kernels, four pilots of each record, and two seeds of each.
    assert [launch.chains for launch in host_cupy.launches] == [1, 1, 8, 4]
    np.testing.assert_allclose(found["mean"], tracked("cpu", seeds=2)["mean"], rtol=1e-8)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [({"multiProcessorCount": 4}, [4, 3, 3]), ({"totalGlobalMem": 2**20}, [2] * 5)],
)
def test_batches_are_as_large_as_the_device_allows(host_cupy, batches, no_cluster, limit, expected):
    host_cupy.properties |= {"multiProcessorCount": 108} | limit
    tracked("gpu", seeds=5, particles=1408)
    assert sorted((size for n, size in batches if n == 1408), reverse=True) == expected


def test_only_the_workers_with_a_gpu_get_batches(loopback_cluster, host_cupy, monkeypatch):
    from distributed import Client, get_worker

    used = []

    def engine(sweeps):
        used.append(get_worker().address)
        sweep_on_cores(sweeps)

    monkeypatch.setattr(graph, "sweep_on_gpu", engine)
    cluster = loopback_cluster(3)
    chosen = next(iter(cluster.workers.values()))
    with Client(cluster, set_as_default=False) as client:
        client.sync(chosen.set_resources, GPU=1)
        found = tracked("auto", cluster=client, segment=35, seeds=2)
        expected = tracked("cpu", cluster=client, seeds=2)
    assert set(used) == {chosen.address}
    np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-9)


def cannot_compile(cupy):
    def refuse(**_):
        raise RuntimeError("invalid value for --gpu-architecture\nand more")

    cupy.RawModule, cupy.properties["major"] = refuse, 7


def miscomputes(cupy):
    honest = cupy.asnumpy
    cupy.asnumpy = lambda array: honest(array) * 1.001


def is_small(cupy):
    cupy.properties["totalGlobalMem"] = 2**12


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (cannot_compile, "architecture`); this card needs the extra [gpu-cuda12]"),
        (miscomputes, "does not give the CPU's result"),
        (is_small, "MiB free; lower"),
    ],
)
def test_a_gpu_that_fails_its_trial_is_not_used(host_cupy, no_cluster, fault, cause):
    fault(host_cupy)
    result = tracked("auto")
    assert result.attrs["settings"]["device"] == "cpu"
    assert cause in result.attrs["warnings"][-1]
    with pytest.raises(InputError) as refusal:
        tracked("gpu")
    assert cause in str(refusal.value)

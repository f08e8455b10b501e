import sys
from pathlib import Path

import pytest

import eigenwatch as ew
from eigenwatch.cluster.config import load_cluster

EXAMPLES = sorted(Path(__file__).parents[2].glob("examples/clusters/*.toml"))


def test_the_examples_are_valid_and_show_every_kind():
    kinds = {load_cluster(path).kind for path in EXAMPLES}
    assert kinds == {"local", "cuda", "scheduler", "slurm", "pbs", "sge", "lsf"}


@pytest.mark.parametrize(
    ("written", "seconds"),
    [('"01:30:00"', 5400), ("01:30:00", 5400), ('"90 min"', 5400), ('"2-00:00:30"', 172_830)],
)
def test_times(tmp_path, written, seconds):
    path = tmp_path / "cluster.toml"
    path.write_text(f'kind = "Slurm"\r\nmemory = "2 GiB"\r\nwalltime = {written}', "utf-16")
    cluster = load_cluster(path)
    assert (cluster.kind, cluster.memory, cluster.walltime) == ("slurm", 2**31, seconds)


def test_what_gpu_and_driver_jobs_inherit(cluster_file):
    path = cluster_file(
        account="bridges", queue="cpu", cores=8, gpu={"memory": "8GB"}, driver={"walltime": "2h"}
    )
    gpu, driver = load_cluster(path).gpu, load_cluster(path).driver
    assert (gpu.account, gpu.queue, gpu.cores, gpu.walltime) == ("bridges", None, 1, 600)
    assert (driver.account, driver.queue, driver.cores, driver.walltime) == (
        "bridges",
        "cpu",
        1,
        7200,
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"waltime": "1h"}, "did you mean 'walltime'"),
        ({"kind": "slrum"}, "'slurm'"),
        ({"memory": None}, "memory is missing"),
        ({"memory": 4}, "with its unit"),
        ({"walltime": "10:00"}, "01:30:00"),
        ({"walltime": 10}, "01:30:00"),
        ({"queue": "main\nrm x"}, "one word"),
        ({"directives": ["-N 1\nrm x"]}, "item of its own"),
        ({"jobs": 2, "min_jobs": 3}, "raise jobs"),
        ({"jobs": 0}, "at least one"),
        ({"interface": "lo"}, "keep one"),
        ({"gpu": {"jobs": 1}}, "gpu.memory is missing"),
        ({"gpu": {"memory": "1GB", "job": 1}}, "in gpu; did you mean 'jobs'"),
        ({"kind": "local", "jobs": 2}, "write workers"),
        ({"kind": "scheduler", "address": "tls://127.0.0.1:1", "tls_key": "k"}, "tls_ca_file"),
    ],
)
def test_a_mistake_is_named(cluster_file, keys, said):
    with pytest.raises(ew.InputError, match=r"cluster\.toml: ") as refusal:
        load_cluster(cluster_file(**keys))
    assert said in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_clusters_that_cannot_start_here(cli, store, cluster_file, monkeypatch):
    def error(cluster):
        return cli("identify", store, "--cluster", cluster).error()

    assert "absent.toml: cannot be read" in error("absent.toml")
    assert "check host, interface" in error(cluster_file(host=None, interface="absent0"))
    monkeypatch.setitem(sys.modules, "dask_cuda", None)
    assert "extra [gpu]" in error(cluster_file("cuda"))

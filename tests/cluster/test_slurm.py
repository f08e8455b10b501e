"""Whole runs through a real Slurm."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, SchedulerPlugin, Security
from threadpoolctl import threadpool_info

import eigenwatch as ew
from benchmarks.cases import five_modes, identify
from eigenwatch.catalog.campaigns.store import write_store
from eigenwatch.cluster import pools
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.runner import connect
from eigenwatch.workflows.simulation.bridge_demo import demo_campaign
from tests.cluster.tools import assert_same_modes, listening, tasks_run
from tests.slurm import wait_until

WORK = Path("eigenwatch-work")
HIDING = {"SQUEUE_STATES": "SUSPENDED", "SCANCEL_STATE": "PENDING", "SBATCH_OUTPUT": "/dev/null"}
NEVER = {"directives": ["--begin=now+1hour"]}


@pytest.fixture(scope="module")
def demo(slurm_daemons, tmp_path_factory):
    """The demo's campaign, and the embedded cluster's modes."""
    path = tmp_path_factory.mktemp("demo") / "it's $HOME.zarr"
    return path, ew.identify(write_store(demo_campaign()[1], path))


def assert_printed_modes(printed, expected):
    assert len(printed["modes"]) == expected.sizes["mode"] > 5
    for key, values in [
        ("frequency_hz", expected.frequency),
        ("damping_ratio", expected.damping),
        ("frequency_std_hz", expected.frequency_std),
        ("shape_real", expected["shape"].real),
    ]:
        np.testing.assert_allclose([m[key] for m in printed["modes"]], values, rtol=1e-6, atol=1e-9)


def assert_nothing_is_left(slurm):
    slurm.wait_until_empty()
    wait_until(lambda: not list(WORK.glob("run-*")))


def start_command(*arguments):
    command = [sys.executable, "-m", "eigenwatch", *map(str, arguments)]
    # A shell's background job ignores Ctrl-C, and would pass that on.
    heed = ["env", "--default-signal=INT"]
    return subprocess.Popen([*heed, *command], stdout=subprocess.DEVNULL)


def test_cluster_gives_the_embedded_result(slurm, cli, cluster_file, demo):
    path = cluster_file(cores=2, host=None, interface="lo")
    done = cli("identify", demo[0], "--cluster", path, "--json")
    assert_printed_modes(done.json(), demo[1])
    assert "Dask dashboard: http://127.0.0.1:" in done.stderr
    assert "ssh -N -L" in done.stderr
    assert_nothing_is_left(slurm)


def test_submit_gives_the_embedded_result(slurm, cli, cluster_file, demo):
    path = cluster_file()
    job = cli("submit", "--cluster", path, "--json", "--", "identify", demo[0], "--json").json()
    lines = cli("logs", job["id"], "--follow").stdout.splitlines()
    assert cli("status", job["id"], "--json").json()["state"] == "finished", lines
    assert_printed_modes(json.loads(next(line for line in lines if line[:1] == "{")), demo[1])
    assert list(WORK.glob("logs/eigenwatch-cpu.o*"))
    assert_nothing_is_left(slurm)


def test_a_killed_driver_leaves_nothing_and_its_rerun_resumes(slurm, cli, cluster_file, demo):
    command = ("identify", demo[0], "--cluster", cluster_file(), "--json")
    n_surveys = len(ew.open(demo[0]).setups)
    with start_command(*command) as driver:
        wait_until(lambda: len(list(WORK.glob("stages/*.npz"))) > n_surveys)
        driver.kill()
    assert driver.returncode == -signal.SIGKILL
    assert_nothing_is_left(slurm)
    kept = {path: path.stat().st_mtime_ns for path in WORK.glob("stages/*.npz")}
    rerun = cli(*command)
    assert_printed_modes(rerun.json(), demo[1])
    counts = [line.split()[-1] for line in rerun.stderr.splitlines() if "stages taken" in line]
    assert sum(map(int, counts)) == len(kept)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


class Killer(SchedulerPlugin):
    """Kills processes as the first lag sum comes in, before the scheduler hears of any other."""

    def __init__(self, pids):
        self.pids = pids

    def transition(self, key, start, finish, *_, **__):
        while self.pids and finish == "memory" and key[0].startswith("lag-sums"):
            os.kill(self.pids.pop(), signal.SIGKILL)


def test_a_job_killed_mid_run_is_replaced(slurm, cluster_file, store):
    with connect(cluster_file()) as runner:
        runner.pools.wait_for("CPU")
        [(first, pids)] = runner.client.run(lambda: [os.getpid(), os.getppid()]).items()
        runner.client.cluster.scheduler.add_plugin(Killer(pids))
        with tasks_run(runner.client) as counts:
            modes = ew.identify(store, chunk_rows=500, cluster=runner)
    summed_on = {worker for stage, worker in counts if stage == "lag-sums"}
    assert first in summed_on
    assert len(summed_on) == len(list(WORK.glob("logs/*"))) == 2
    assert_same_modes(modes, store)


def test_a_running_cluster_is_private(slurm, cluster_file, monkeypatch, caplog):
    before = listening()
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with connect(cluster_file(), progress=True) as runner:
        graph = Graph()
        wanted = [graph.add("ask", each) for each in (os.getpid, os.getppid, threadpool_info)]
        wanted.append(graph.add("ask", os.getenv, "NUMBA_NUM_THREADS"))
        worker, nanny, libraries, numba_threads = runner.compute(graph, wanted, "Asking")
        assert {library["num_threads"] for library in libraries} == {int(numba_threads)} == {1}
        opened = listening(worker) | listening(nanny) | listening() - before
        assert {address.ip for address in opened} == {"127.0.0.1"}

        [folder] = WORK.glob("run-*")
        secret = [folder, *folder.glob("keys"), *folder.glob("keys/*")]
        assert [path.stat().st_mode & 0o077 for path in secret] == [0] * 4
        certificate, key = (str(folder / "keys" / name) for name in ("certificate.pem", "key.pem"))
        other, address = Security.temporary(), runner.client.scheduler.address

        def join(address, **keys):
            security = Security(tls_ca_file=certificate, **keys)
            Client(address, security=security, timeout=2, set_as_default=False).close()

        join(address, tls_client_cert=certificate, tls_client_key=key)
        with pytest.raises(OSError, match=r"SSL|Timed out|closed"):
            join(
                address, tls_client_cert=other.tls_client_cert, tls_client_key=other.tls_client_key
            )
        with pytest.raises(OSError, match=r"Timed out|closed"):
            join(address.replace("tls:", "tcp:"), require_encryption=False)
        assert "CERTIFICATE_VERIFY_FAILED" in caplog.text
    assert_nothing_is_left(slurm)


def test_a_busy_queue_and_what_workers_can_and_cannot_see(
    slurm, cluster_file, store, tmp_path, monkeypatch
):
    """The queue refuses all but the second submission, and the user's defaults would hide it."""
    Path("sbatch").write_text(
        '#!/bin/sh\necho >> "$0.calls"\n'
        f'[ $(wc -l < "$0.calls") = 2 ] && exec {shutil.which("sbatch")}\n'
        "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    )
    Path("sbatch").chmod(0o755)
    values = ew.simulate(five_modes(5), rate=50, samples=10_000).setups[0].samples.values
    np.savetxt("record.csv", values, delimiter=",")
    record, gone = ew.open("record.csv", rate=50), ew.open(shutil.copytree(store, "gone.zarr"))
    shutil.rmtree("gone.zarr")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        for name, value in HIDING.items():
            patch.setenv(name, value)
        with connect(cluster_file(keep_stages=False, jobs=2)) as runner:
            with pytest.raises(
                ew.InputError, match=r"every worker can read it \(that was job \d+, and its log"
            ):
                ew.identify(gone, cluster=runner)
            # From now on the driver's temporary folder is as absent as it is on another node.
            shutil.rmtree(record.setups[0].samples.folder)
            for source in (record, "record.csv"):
                modes = ew.identify(source, rate=50, cluster=runner)
                np.testing.assert_allclose(modes.frequency, identify(values, rate=50).frequency)
    assert len(Path("sbatch.calls").read_text()) > 2
    assert_nothing_is_left(slurm)


def test_an_adaptive_pool_grows_and_shrinks(slurm, cluster_file, monkeypatch):
    monkeypatch.setattr(pools, "_IDLE_SECONDS", 0.5)
    with connect(cluster_file(jobs=2, min_jobs=0)) as runner:
        assert not slurm.jobs()

        def tend_until(n_jobs):
            wait_until(lambda: runner.pools.tend("CPU") or len(slurm.jobs()) == n_jobs)

        backlog = runner.client.map(time.sleep, [0.1] * 2000, pure=False)
        tend_until(2)
        runner.client.cancel(backlog)
        tend_until(1)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"prologue": ["echo no module named solver; exit 1"]}, 'ends "no module named solver"'),
        ({"python": "/absent/python"}, "/absent/python: No such file"),
        (NEVER | {"start_timeout": "2s"}, "is PENDING BeginTime"),
        ({"walltime": "30d"}, "can never start (PENDING PartitionTimeLimit)"),
        ({"queue": "absent"}, "invalid partition"),
    ],
)
def test_a_job_that_fails_to_start_is_explained(slurm, cluster_file, store, keys, said):
    with pytest.raises(ew.InputError, match=r"cluster\.toml: ") as failure:
        ew.identify(store, cluster=cluster_file(**keys))
    assert said in str(failure.value)
    assert_nothing_is_left(slurm)


def test_a_job_of_another_version_is_explained(slurm, cluster_file, store, monkeypatch):
    monkeypatch.setattr("eigenwatch.cluster.worker.__version__", "99.0")
    with pytest.raises(ew.InputError, match=r"job runs Eigenwatch .* driver runs Eigenwatch 99\.0"):
        ew.identify(store, cluster=cluster_file())


def test_interrupting_cancels_our_jobs_and_no_other(slurm, cluster_file, store):
    other = slurm.run("sbatch", "--parsable", "--hold", "--wrap=true").strip()
    with start_command("identify", store, "--cluster", cluster_file(jobs=3, **NEVER)) as driver:
        wait_until(lambda: len(slurm.jobs()) > 1)
        driver.send_signal(signal.SIGINT)
    assert driver.returncode == 130
    assert list(slurm.jobs()) == [other]
    assert not list(WORK.glob("run-*"))


def test_cancelling_a_submitted_job_cancels_its_workers(slurm, cli, cluster_file, store):
    path = cluster_file(**NEVER, driver={"directives": []})
    job = cli("submit", "--cluster", path, "--json", "--", "identify", store).json()
    wait_until(lambda: "eigenwatch-cpu" in slurm.jobs().values())
    assert cli("status", job["id"], "--json").json()["state"] == "running"
    assert cli("cancel", job["id"]).status == 0
    assert_nothing_is_left(slurm)
    assert cli("status", job["id"], "--json").json()["state"] == "stopped"

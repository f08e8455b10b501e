"""Workers on other "machines": each has a network of its own, and sees none of the driver's files.

Three network namespaces are joined by a bridge in the driver's. Nothing listens outside them.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.cases import five_modes, identify
from tests.slurm import wait_until
from tests.storage.servers import BUCKET, client_settings, require_s3, running, s3_server

pytestmark = pytest.mark.storage
DRIVER = "192.0.2.1"
SCHEDULER = f"tcp://{DRIVER}:8786"
OPTIONS = ("--rate=50", "--references=0,1,2", f"--cluster={SCHEDULER}", "--json")
PUT_RECORDS = f"""
import os, distributed, fsspec
fsspec.filesystem("s3").put(["0.csv", "1.csv"], ["{BUCKET}/raw/0.csv", "{BUCKET}/raw/1.csv"])
with distributed.Client("{SCHEDULER}", timeout=120) as client:
    client.wait_for_workers(2, timeout=120)
    client.get_task_stream(start=0, stop=0)
    assert not any(client.run(os.listdir, os.getcwd()).values())
"""
LIST_TASKS = f"""
import distributed, json
with distributed.Client("{SCHEDULER}") as client:
    print(json.dumps([(task["key"][0], task["worker"]) for task in client.get_task_stream()]))
"""


def why_no_namespaces():
    if not all(map(shutil.which, ("ip", "unshare", "nsenter", "mount"))):
        return "iproute2 or util-linux is not installed"
    trial = "ip link add left type veth peer name right && ip link add hub type bridge"
    trial += " && mount -t tmpfs empty /mnt"
    done = subprocess.run(["unshare", "-nm", "sh", "-c", trial], capture_output=True, text=True)
    return done.returncode and f"this machine forbids namespaces ({done.stderr.strip()})"


def new_machine(stack):
    """The process that holds its namespaces, and the command that enters them."""
    pid = stack.enter_context(running("unshare", "-nm", "sleep", "3600")).pid
    wait_until(lambda: Path(f"/proc/{pid}/comm").read_text() == "sleep\n")
    return pid, ("nsenter", f"--target={pid}", "--net", "--mount")


def configure(inside, script):
    subprocess.run([*inside, "sh", "-ec", f"ip link set lo up; {script}"], check=True)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """Gives the driver's folder, and a function that runs Python there."""
    require_s3()
    if reason := why_no_namespaces():
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("driver")
    campaign = ew.simulate(five_modes(5), rate=50, samples=10_000, moving=[[3], [4]])
    for number, setup in enumerate(campaign.setups):
        np.savetxt(folder / f"{number}.csv", setup.samples.values, delimiter=",")
    with ExitStack() as stack:
        _, driver = new_machine(stack)
        driver = driver[:-1]  # it keeps this process's files and its current folder
        configure(driver, f"ip link add hub up type bridge; ip address add {DRIVER}/24 dev hub")
        endpoint = stack.enter_context(s3_server(DRIVER, 9000, driver))
        settings = os.environ | client_settings(endpoint) | {"TMPDIR": str(folder)}
        dask = (sys.executable, "-m", "dask")
        listening = (f"--host={DRIVER}", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        stack.enter_context(running(*driver, *dask, "scheduler", *listening, env=settings))
        for number in (2, 3):
            pid, worker = new_machine(stack)
            cable = f"ip link add to{number} master hub up type veth peer name wire netns {pid}"
            configure(driver, cable)
            configure(worker, f"ip address add 192.0.2.{number}/24 dev wire; ip link set wire up")
            subprocess.run([*worker, "mount", "-t", "tmpfs", "empty", folder], check=True)
            own = tmp_path_factory.mktemp("worker")
            subprocess.run([*worker, "mount", "-t", "tmpfs", "own", own], check=True)
            command = ("worker", SCHEDULER, "--no-nanny", "--nthreads=1", *listening[1:])
            environment = settings | {"TMPDIR": str(own)}
            stack.enter_context(running(*worker, *dask, *command, env=environment))

        def python(*arguments):
            command = [*driver, sys.executable, *arguments]
            done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            return done

        python("-c", PUT_RECORDS)
        yield folder, python


def assert_right_modes(printed, folder):
    expected = identify(folder / "*.csv", rate=50, references="0,1,2")
    found = [mode["frequency_hz"] for mode in json.loads(printed.stdout)["modes"]]
    assert len(found) == 5
    np.testing.assert_allclose(found, expected.frequency, rtol=1e-6)


def test_from_record_files_on_s3_to_results_on_s3(network):
    folder, python = network
    store = f"{BUCKET}/campaign.zarr"
    python("-m", "eigenwatch", "ingest", f"{BUCKET}/raw/*.csv", "-o", store, *OPTIONS)
    kept = ("--keep-stages", f"{BUCKET}/stages", "-o", f"{BUCKET}/modes")
    assert_right_modes(python("-m", "eigenwatch", "identify", store, *kept, *OPTIONS), folder)
    tasks = json.loads(python("-c", LIST_TASKS).stdout)
    assert sum(name.startswith("read-") for name, _ in tasks) == 2
    assert {worker.split(":")[1] for _, worker in tasks} == {"//192.0.2.2", "//192.0.2.3"}


def test_files_that_only_the_driver_has_travel_with_the_tasks(network):
    folder, python = network
    done = python("-m", "eigenwatch", "identify", "0.csv", "1.csv", *OPTIONS)
    assert "The workers cannot see" in done.stderr
    assert_right_modes(done, folder)

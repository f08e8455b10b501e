"""Identify a campaign far larger than the workers' memory: python -m benchmarks.cluster [GB]

The store is generated in the temporary folder and deleted. Its setups repeat a simulated record,
which costs the analysis as much as any other samples do.
"""

import os
import re
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import zarr
from dask.utils import key_split

import eigenwatch as ew
from benchmarks.cases import print_table
from eigenwatch.catalog.samples import StoredSamples, chunk_rows_for, write_chunk
from eigenwatch.catalog.store import describe_store, samples_folder
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.tasks.identification.settings import Settings
from eigenwatch.workflows.channels import open_records
from eigenwatch.workflows.demo import demo_campaign
from eigenwatch.workflows.identify import identify_surveyed
from eigenwatch.workflows.survey import survey_records

PROJECTED_BYTES, PROJECTED_WORKERS, PROJECTED_REPEATS = 10**13, 200, 11


def generate(root, n_bytes):
    campaign, setups = demo_campaign(samples=2**18)[1], []
    for index, setup in enumerate(campaign.setups):
        values, folder = setup.samples.values.astype("<f4"), samples_folder(root, index)
        rows = chunk_rows_for(values.shape[1], values.dtype)
        n_chunks = int(-(-n_bytes // (len(campaign.setups) * values[:rows].nbytes)))
        folder.mkdir(parents=True)
        for chunk in range(n_chunks):
            write_chunk(folder, chunk, values[chunk * rows % len(values) :][:rows], rows)
        samples = StoredSamples(str(folder), n_chunks * rows, values.shape[1], rows, "<f4")
        setups.append(replace(setup, samples=samples))
    describe_store(replace(campaign, setups=tuple(setups)), root)
    os.sync()
    return sum(4 * setup.samples.n_rows * setup.samples.n_columns for setup in setups)


def time_zarr(root):
    """Sixteen chunks a call, which zarr fetches and checks in its own threads on every core."""
    start, cpu = time.perf_counter(), time.process_time()
    for _, group in zarr.open_group(root, mode="r").groups():
        array = group["samples"]
        step = 16 * array.chunks[0]
        for first in range(0, array.shape[0], step):
            array[first : first + step]
    return time.perf_counter() - start, time.process_time() - cpu, os.getloadavg()[0]


def memory_use(dask_worker):
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    return peak, dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)


def warm_up():
    """Imports are not timed."""
    assert ew.identify


def time_workers(root, n_workers):
    """All of `identify` with every default, keeping its stages, once the workers are up."""
    file = root.with_name("cluster.toml")
    file.write_text(
        f'kind = "local"\nworkers = {n_workers}\nmemory = "1GB"\nwork_folder = "work-{n_workers}"'
    )
    with connect(file) as runner:
        runner.client.run(warm_up)
        runner.client.get_task_stream(start=0, stop=0)
        cpu = sum(runner.client.run(time.process_time).values())
        start, driver = time.perf_counter(), time.process_time()
        modes = ew.identify(root, cluster=runner)
        seconds, driver = time.perf_counter() - start, time.process_time() - driver
        cpu = sum(runner.client.run(time.process_time).values()) - cpu
        tasks = runner.client.get_task_stream()
        peaks, spilled = zip(*runner.client.run(memory_use).values(), strict=True)
    busy = np.array([(t["stop"] - t["start"]) for t in map(computing, tasks)])
    summing = np.array([key_split(task["key"]) == "lag-sums" for task in tasks])
    return {
        "seconds": seconds,
        "cpu": cpu,
        "driver": driver,
        "peak": max(peaks),
        "spilled": sum(spilled),
        "idle": 1 - busy.sum() / (n_workers * seconds),
        "summing": busy[summing].sum(),
        "rest": busy[~summing].sum(),
        "driver_per_task": driver / len(tasks),
        "modes": modes.sizes["mode"],
        "load": os.getloadavg()[0],
    }


def computing(task):
    return next(part for part in task["startstops"] if part["action"] == "compute")


class GraphSizeError(Exception):
    """Ends a run at the point where its graph would be sent."""


class Counting(Runner):
    n_threads = PROJECTED_WORKERS

    def compute(self, graph, *_, **__):
        raise GraphSizeError(len(graph.tasks))


def projected_tasks(root):
    """The graph that `identify` builds for the same setups, more of them and far longer."""
    campaign, records = open_records(root, None, {})
    with connect() as runner:
        surveyed = survey_records(records, runner)
    n_rows = PROJECTED_BYTES // (4 * PROJECTED_REPEATS * sum(len(r.columns) for r in records))
    setups = [
        replace(setup, name=f"{setup.name}.{k}", samples=replace(setup.samples, n_rows=n_rows))
        for k in range(PROJECTED_REPEATS)
        for setup in campaign.setups
    ]
    campaign, records = open_records(replace(campaign, setups=tuple(setups)), None, {})
    surveyed = replace(surveyed, records=records, surveys=surveyed.surveys * PROJECTED_REPEATS)
    try:
        identify_surveyed(campaign, surveyed, Settings(), Counting(None, None))
    except GraphSizeError as counted:
        return len(setups), counted.args[0]


def main(gigabytes=20.0):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "campaign.zarr")
        n_bytes = generate(root, gigabytes * 1e9)
        reading, reading_cpu, reading_load = time_zarr(root)
        runs = {n_workers: time_workers(root, n_workers) for n_workers in (2, 1)}
        n_setups, n_tasks = projected_tasks(root)
    rows = [("zarr alone", f"{reading:.1f} s", f"{n_bytes / reading / 1e6:.0f}", *[""] * 5)]
    for n_workers, run in runs.items():
        speed = (f"{run['seconds']:.1f} s", f"{n_bytes / run['seconds'] / 1e6:.0f}")
        memory = (f"{run['peak'] / 1e6:.0f} MB", run["spilled"])
        other = (f"{run['idle']:.1%}", run["modes"], f"{run['load']:.1f}")
        rows.append((f"{n_workers} workers", *speed, *memory, *other))
    headings = ("time", "MB/s", "peak", "spilled", "outside tasks", "modes", "load")
    print_table((f"{n_bytes / 1e9:.1f} GB", *headings), rows)
    two = runs[2]
    print(f"Two workers against zarr alone: {reading / two['seconds']:.2f}")
    print(f"Two workers against one: {runs[1]['seconds'] / two['seconds']:.2f}")
    print(f"CPU time of zarr alone: {reading_cpu:.1f} s, at load {reading_load:.1f}")
    for n_workers, run in runs.items():
        print(f"CPU time of {n_workers} workers: {run['cpu']:.1f} s; driver: {run['driver']:.1f} s")
    rate = n_bytes / two["summing"]
    print(
        f"Projection, not measured: 10 TB in {n_setups} setups on {PROJECTED_WORKERS} workers is a "
        f"graph of {n_tasks:,} tasks. At {rate / 1e6:.0f} MB/s a worker the lag sums take "
        f"{PROJECTED_BYTES / rate / PROJECTED_WORKERS:.0f} s, if the storage gives "
        f"{PROJECTED_WORKERS * rate / 1e9:.0f} GB/s. At {two['driver_per_task'] * 1e3:.1f} ms a "
        f"task the driver needs {n_tasks * two['driver_per_task']:.0f} s. All other stages took "
        f"{two['rest']:.1f} s of the workers' time here."
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

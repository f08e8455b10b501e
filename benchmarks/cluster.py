"""Identify a campaign far larger than the workers' memory: python -m benchmarks.cluster TYPE [GB]

TYPE is float64 or float32. The store is generated in the temporary folder and deleted. Its setups
repeat a simulated record, which costs the analysis as much as any other samples do.
"""

import os
import shutil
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
from benchmarks.ingest_workers import local_workers, time_ingest, write_records
from benchmarks.processes import peak_bytes
from eigenwatch.catalog.campaigns.screened_import import cut_into_pieces
from eigenwatch.catalog.campaigns.store import describe_store, samples_folder
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.storage.samples import StoredSamples, chunk_rows_for, write_chunk
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.workflows.common.channels import open_records
from eigenwatch.workflows.common.survey import survey_records
from eigenwatch.workflows.identification.identify import identify_surveyed
from eigenwatch.workflows.simulation.bridge_demo import demo_campaign

PROJECTED_BYTES, PROJECTED_WORKERS, PROJECTED_REPEATS = 10**13, 200, 11
ROUNDS = 3
INGESTED_SHARE = 0.05  # of the store's size, as npy files and again as CSV files


def generate(root, n_bytes, dtype):
    campaign, setups = demo_campaign(samples=2**18)[1], []
    for index, setup in enumerate(campaign.setups):
        values, folder = setup.samples.values.astype(dtype), Path(samples_folder(root, index))
        rows = chunk_rows_for(values.shape[1], values.dtype)
        n_chunks = int(-(-n_bytes // (len(campaign.setups) * values[:rows].nbytes)))
        folder.mkdir(parents=True)
        for chunk in range(n_chunks):
            write_chunk(folder, chunk, values[chunk * rows % len(values) :][:rows], rows)
        samples = StoredSamples(
            str(folder), n_chunks * rows, values.shape[1], rows, values.dtype.str
        )
        setups.append(replace(setup, samples=samples))
    describe_store(replace(campaign, setups=tuple(setups)), root)
    os.sync()
    return sum(values.itemsize * setup.samples.n_rows * setup.samples.n_columns for setup in setups)


def time_zarr(root):
    """Sixteen chunks a call, which zarr fetches and checks in its own threads on every core."""
    start = time.perf_counter()
    for _, group in zarr.open_group(root, mode="r").groups():
        array = group["samples"]
        step = 16 * array.chunks[0]
        for first in range(0, array.shape[0], step):
            array[first : first + step]
    return time.perf_counter() - start


def memory_use(dask_worker):
    return peak_bytes(), dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)


def time_workers(root, n_workers):
    """All of `identify` with every default, keeping its stages, once the workers are up."""
    with local_workers(root.parent, n_workers) as runner:
        runner.client.get_task_stream(start=0, stop=0)
        start, driver = time.perf_counter(), time.process_time()
        modes = ew.identify(root, cluster=runner)
        seconds, driver = time.perf_counter() - start, time.process_time() - driver
        tasks = runner.client.get_task_stream()
        peaks, spilled = zip(*runner.client.run(memory_use).values(), strict=True)
    assert modes.sizes["mode"] >= 8
    busy = np.array([(t["stop"] - t["start"]) for t in map(computing, tasks)])
    summing = np.array([key_split(task["key"]) == "lag-sums" for task in tasks])
    return {
        "seconds": seconds,
        "peak": max(peaks),
        "spilled": sum(spilled),
        "idle": 1 - busy.sum() / (n_workers * seconds),
        "summing": busy[summing].sum(),
        "driver_per_task": driver / len(tasks),
    }


def computing(task):
    return next(part for part in task["startstops"] if part["action"] == "compute")


class GraphSizeError(Exception):
    """Ends a run at the point where its graph would be sent."""


class Counting(Runner):
    n_threads = PROJECTED_WORKERS

    def compute(self, graph, *_, **__):
        raise GraphSizeError(len(graph.tasks))


def projected_tasks(root, dtype):
    """The graph that `identify` builds for the same setups, more of them and far longer."""
    campaign, records = open_records(root, None, {})
    with connect() as runner:
        surveyed = survey_records(records, runner)
    width = sum(len(record.columns) for record in records)
    n_rows = PROJECTED_BYTES // (np.dtype(dtype).itemsize * PROJECTED_REPEATS * width)
    setups = [
        replace(setup, name=f"{setup.name}.{k}", samples=replace(setup.samples, n_rows=n_rows))
        for k in range(PROJECTED_REPEATS)
        for setup in campaign.setups
    ]
    campaign, records = open_records(replace(campaign, setups=tuple(setups)), None, {})
    surveyed = replace(surveyed, records=records, surveys=surveyed.surveys * PROJECTED_REPEATS)
    try:
        identify_surveyed(campaign, surveyed, IdentificationSettings(), Counting(None, None))
    except GraphSizeError as counted:
        n_columns = len(records[0].columns)
        file = SeekableBlocks(n_rows, n_columns, lambda *_: np.zeros((1, n_columns), dtype))
        n_reading = len(setups) * (1 + len(cut_into_pieces(file, n_columns, None)))
        return len(setups), n_reading, counted.args[0]


def ingest_rate(folder, suffix, n_bytes):
    """Bytes of record files a second, for each of two workers."""
    with tempfile.TemporaryDirectory(dir=folder) as own, local_workers(own, 2) as runner:
        files = write_records(own, suffix, n_bytes)
        time_ingest(files, runner)  # the readers' imports are not timed
        return sum(file.stat().st_size for file in files) / time_ingest(files, runner) / 2


def print_projection(n_setups, steps, per_task):
    """`steps` gives each one's bytes a second on a worker, and its tasks if they are known."""
    print(
        f"\n*A projection, not a measurement:* 10 TB in {n_setups} setups on {PROJECTED_WORKERS} "
        f"workers, at the rates of\nthe two workers here. The driver took {per_task * 1e3:.0f} ms "
        "a task, its idle polling included.\n"
    )
    rows = [
        (
            name,
            f"{rate / 1e6:.0f}",
            f"{PROJECTED_BYTES / rate / PROJECTED_WORKERS / 60:.1f} min",
            f"{PROJECTED_WORKERS * rate / 1e9:.0f} GB/s",
            *((f"{n_tasks:,}", f"{n_tasks * per_task / 60:.0f} min") if n_tasks else ("", "")),
        )
        for name, (rate, n_tasks) in steps.items()
    ]
    headings = ("MB/s a worker", "the workers need", "if the storage gives", "tasks")
    print_table(("10 TB", *headings, "the driver needs at most"), rows)


def median_run(runs):
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def main(dtype, gigabytes=20.0):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "campaign.zarr")
        n_bytes = generate(root, float(gigabytes) * 1e9, dtype)
        readings, pairs = [], []
        for _ in range(ROUNDS):
            readings.append(time_zarr(root))
            pairs.append(time_workers(root, 2))
        single = time_workers(root, 1)
        n_setups, n_reading, n_tasks = projected_tasks(root, dtype)
        shutil.rmtree(root)
        npy, csv = (ingest_rate(folder, each, INGESTED_SHARE * n_bytes) for each in ("npy", "csv"))
    reading, runs = np.median(readings), {1: single, 2: median_run(pairs)}

    def speed(seconds):
        return f"{seconds:.1f} s", f"{n_bytes / seconds / 1e6:.0f}", f"{reading / seconds:.2f}"

    rows = [("zarr alone, reading", *speed(reading), *[""] * 4)]
    for name, run in (("one worker", runs[1]), ("two workers", runs[2])):
        memory = (f"{run['peak'] / 1e6:.0f} MB", run["spilled"], f"{run['idle']:.1%}")
        rows.append(
            (name, *speed(run["seconds"]), f"{runs[1]['seconds'] / run['seconds']:.2f}", *memory)
        )
    headings = ("time", "MB/s", "over zarr's", "over one worker's", "a worker's peak", "spilled")
    print_table((f"{n_bytes / 1e9:.0f} GB of {dtype}", *headings, "time outside tasks"), rows)
    steps = {
        "`ingest` from npy files": (npy, n_reading),
        "`ingest` from CSV files": (csv, None),
        "`identify` from the store": (n_bytes / runs[2]["summing"], n_tasks),
    }
    print_projection(n_setups, steps, runs[2]["driver_per_task"])


if __name__ == "__main__":
    main(*sys.argv[1:])

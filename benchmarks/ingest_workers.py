"""Ingest nine CSV files on one worker and on two: python -m benchmarks.ingest_workers [GB]

Both clusters are up throughout and take turns. The time is that of `ingest`, to the finished store.
"""

import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.ingest_csv import RATE_HZ, write_csv
from benchmarks.processes import EIGENWATCH, measure
from eigenwatch.cluster.runner import connect

N_FILES, N_CHANNELS, ROUNDS = 9, 33, 3


def write_records(folder, suffix, n_bytes):
    """Nine copies of one file of noise, of about `n_bytes` in all."""
    files = [Path(folder, f"setup_{k}.{suffix}") for k in range(N_FILES)]
    if suffix == "csv":
        write_csv(files[0], n_bytes / N_FILES)
    else:
        shape = (int(n_bytes / N_FILES / N_CHANNELS / 8), N_CHANNELS)
        np.save(files[0], np.random.default_rng(0).normal(size=shape))
    for file in files[1:]:
        shutil.copyfile(files[0], file)
    return files


def cluster_file(folder, n_workers):
    """In a new folder, where no stage is kept yet."""
    file = Path(tempfile.mkdtemp(dir=folder), "cluster.toml")
    file.write_text(f'kind = "local"\nworkers = {n_workers}\nmemory = "1GB"\nwork_folder = "work"')
    return file


@contextmanager
def local_workers(folder, n_workers):
    """Worker processes of one thread each, which have imported Eigenwatch."""
    with connect(cluster_file(folder, n_workers)) as runner:
        runner.client.run(exec, "from eigenwatch import identify, ingest")
        yield runner


def time_ingest(files, runner):
    store, start = files[0].with_name("records.zarr"), time.perf_counter()
    ew.ingest(files, store, cluster=runner, rate=RATE_HZ)
    seconds = time.perf_counter() - start
    shutil.rmtree(store)
    return seconds


def time_command(files, n_workers):
    store, cluster = files[0].with_name("records.zarr"), cluster_file(files[0].parent, n_workers)
    seconds = measure(*EIGENWATCH, "ingest", *files, "-o", store, "--cluster", cluster).seconds
    shutil.rmtree(store)
    return seconds


def main(gigabytes=1.8):
    with tempfile.TemporaryDirectory() as folder:
        files = write_records(folder, "csv", gigabytes * 1e9)
        size = sum(file.stat().st_size for file in files)
        with local_workers(folder, 1) as one, local_workers(folder, 2) as two:
            runs = [[time_ingest(files, each) for each in (one, two)] for _ in range(ROUNDS)]
        commands = [time_command(files, n_workers) for n_workers in (1, 2)]
    times = {
        "on workers that are up": np.median(runs, axis=0),
        "the whole command, which starts and ends them": commands,
    }
    rows = [(name, f"{a:.1f} s", f"{b:.1f} s", f"{a / b:.2f}") for name, (a, b) in times.items()]
    print_table((f"nine CSV files, {size / 1e9:.1f} GB", "one worker", "two", "ratio"), rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

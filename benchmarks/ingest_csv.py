"""Ingest a large CSV file, beside pyarrow's own streaming read of it.

    python benchmarks/ingest_csv.py [--gigabytes 2] [--repeats 3] [--folder DIR]

Each side runs in a fresh process, in turns, and is timed from start to exit; the fastest run
counts. The folder needs room for twice the file.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

N_CHANNELS = 16
NAMES = ["time", *(f"a{i}" for i in range(N_CHANNELS))]
RATE_HZ = 200
BLOCK_ROWS = 100_000

# At its best: told the types, and with two threads, as ingest has, whatever OMP_NUM_THREADS says.
PYARROW = f"""
import sys, pyarrow.csv
pyarrow.set_cpu_count(2)
types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys({NAMES}, pyarrow.float64()))
for batch in pyarrow.csv.open_csv(sys.argv[1], convert_options=types):
    pass
"""
EIGENWATCH = "from eigenwatch.cli.app import main; main()"


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def write_csv(path: Path, n_bytes: float) -> None:
    """A time column and noise with six decimals."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        first = 0
        while file.tell() < n_bytes:
            times = np.arange(first, first + BLOCK_ROWS) / RATE_HZ
            table = pa.table([times, *rng.normal(size=(N_CHANNELS, BLOCK_ROWS)).round(6)], NAMES)
            csv.write_csv(table, file, csv.WriteOptions(include_header=not first))
            first += BLOCK_ROWS


def measure(code: str, *arguments: object) -> Cost:
    start = time.perf_counter()
    command = [sys.executable, "-c", code, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder")
    settings = parser.parse_args()
    runs: dict[str, list[Cost]] = {"pyarrow": [], "eigenwatch": []}
    with tempfile.TemporaryDirectory(dir=settings.folder) as folder:
        path, store = Path(folder, "record.csv"), Path(folder, "record.zarr")
        # A child starts with its parent's peak memory, so the parent stays small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_csv, path, settings.gigabytes * 1e9).result()
        print(f"{path.stat().st_size / 1e9:.2f} GB, {N_CHANNELS} channels and a time column")
        for _ in range(settings.repeats):
            runs["pyarrow"].append(measure(PYARROW, path))
            runs["eigenwatch"].append(measure(EIGENWATCH, "ingest", path, "-o", store))
            shutil.rmtree(store)
    for name, costs in runs.items():
        best, peak = min(costs), max(cost.megabytes for cost in costs)
        print(f"{name:10}  {best.seconds:6.2f} s  {best.cpu_seconds:6.2f} CPU s  {peak:4.0f} MB")
    ratio = min(runs["pyarrow"]).seconds / min(runs["eigenwatch"]).seconds
    print(f"ingest runs at {ratio:.2f} times the speed of pyarrow's read")


if __name__ == "__main__":
    main()

"""Ingest a large CSV file, beside pyarrow's own read: python -m benchmarks.ingest_csv [GB]

Each side runs in a fresh process, in turns, and is timed from start to exit; the fastest run
counts. The temporary folder needs room for twice the file.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.cases import print_table
from benchmarks.processes import EIGENWATCH, measure

REPEATS = 3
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


def write_csv(path, n_bytes):
    """A time column and noise with six decimals."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        first = 0
        while file.tell() < n_bytes:
            times = np.arange(first, first + BLOCK_ROWS) / RATE_HZ
            table = pa.table([times, *rng.normal(size=(N_CHANNELS, BLOCK_ROWS)).round(6)], NAMES)
            csv.write_csv(table, file, csv.WriteOptions(include_header=not first))
            first += BLOCK_ROWS


def main(gigabytes=2.0):
    reading, ingesting = [], []
    with tempfile.TemporaryDirectory() as folder:
        path, store = Path(folder, "record.csv"), Path(folder, "record.zarr")
        write_csv(path, gigabytes * 1e9)
        for _ in range(REPEATS):
            reading.append(measure(sys.executable, "-c", PYARROW, path))
            ingesting.append(measure(*EIGENWATCH, "ingest", path, "-o", store))
            shutil.rmtree(store)
    runs = {
        "`pyarrow.csv.open_csv`, told the types: reading only": reading,
        "`eigenwatch ingest`: reading, screening, storing": ingesting,
    }
    rows = []
    for name, costs in runs.items():
        best, peak = min(costs).seconds, max(cost.megabytes for cost in costs)
        rows.append((name, f"{best:.1f} s", f"{min(reading).seconds / best:.2f}", f"{peak:.0f} MB"))
    print_table((f"{gigabytes:g} GB", "time", "speed over pyarrow's", "peak memory"), rows)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""Peak memory with many channels, and with a lazy array: python -m benchmarks.memory channels|lazy

Each case runs `identify` with every default, in a process of its own.
"""

import json
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.processes import EIGENWATCH, measure, peak_bytes

RATE_HZ, FREQUENCIES_HZ, DAMPING = 100, (3.0, 7.0, 12.0, 19.0), 0.02
CHANNELS, ROWS = (250, 1000), 65_536
LAZY_CHANNELS, LAZY_CHUNKS = 16, (16, 160)


def record(n_rows, n_channels, seed=0):
    """Four modes of a beam, and a tenth as much sensor noise."""
    rng, lines = np.random.default_rng(seed), np.fft.rfftfreq(n_rows, 1 / RATE_HZ)[:, None]
    ratios = lines / FREQUENCIES_HZ
    forces = np.fft.rfft(rng.normal(size=(n_rows, len(FREQUENCIES_HZ))), axis=0)
    modes = np.fft.irfft(forces / (1 - ratios**2 + 2j * DAMPING * ratios), n_rows, axis=0)
    along = (np.arange(n_channels) + 0.5) / n_channels
    shapes = np.sin(np.pi * np.outer(np.arange(len(FREQUENCIES_HZ)) + 1, along))
    return modes / modes.std(axis=0) @ shapes + 0.1 * rng.normal(size=(n_rows, n_channels))


def channels(folder):
    """The whole command from an npy file to the report, on the embedded cluster."""
    peaks, rows = [], []
    for count in CHANNELS:
        np.save(file := folder / "record.npy", record(ROWS, count))
        options = ("--rate", RATE_HZ, "-o", folder / str(count), "--json")
        cost = measure(*EIGENWATCH, "identify", file, *options)
        peaks.append(cost.megabytes)
        found = len(json.loads(cost.output)["modes"])
        size = f"{file.stat().st_size / 1e6:,.0f} MB"
        rows.append(
            (f"{count:,}", size, f"{peaks[-1]:,.0f} MB", f"{peaks[-1] / peaks[0]:.2f}", found)
        )
    print_table(("channels", "the file", "peak memory", "ratio", "modes found, of 4"), rows)


def noted_chunk(log, block_id):
    with Path(log).open("a") as file:
        print(block_id[0], file=file)
    return record(ROWS, LAZY_CHANNELS, seed=block_id[0])


def identify_lazy(folder, n_chunks):
    """The workers are processes of their own, so this one's peak is the driver's."""
    import dask.array as da
    import xarray as xr

    from benchmarks.ingest_workers import cluster_file

    log, chunks = Path(folder, f"computed-{n_chunks}"), ((ROWS,) * int(n_chunks), (LAZY_CHANNELS,))
    lazy = da.map_blocks(partial(noted_chunk, log), chunks=chunks, meta=np.empty((0, 0)))
    source = xr.DataArray(lazy, dims=("time", "channel"))
    modes = ew.identify(source, rate=RATE_HZ, cluster=cluster_file(folder, 2))
    most = max(Counter(log.read_text().split()).values())
    print(json.dumps([lazy.nbytes, peak_bytes(), most, modes.sizes["mode"]]))


def lazy(folder):
    command = (sys.executable, "-m", "benchmarks.memory", "identify_lazy", folder)
    results = [json.loads(measure(*command, n_chunks).output) for n_chunks in LAZY_CHUNKS]
    rows = [(f"{a / 1e6:,.0f} MB", f"{b / 1e6:,.0f} MB", *counts) for a, b, *counts in results]
    headings = ("the driver's peak", "most computations of a chunk", "modes found, of 4")
    print_table(("lazy array", *headings), rows)


if __name__ == "__main__":
    if sys.argv[1] == "identify_lazy":
        identify_lazy(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as name:
            {"channels": channels, "lazy": lazy}[sys.argv[1]](Path(name))

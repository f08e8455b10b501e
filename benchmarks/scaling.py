"""Time and peak memory when a stored campaign is ten times as long: python -m benchmarks.scaling"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.processes import peak_bytes
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.workflows.simulation.bridge_demo import SAMPLES, demo_campaign


def store_campaign(path, factor):
    _, campaign = demo_campaign(samples=factor * SAMPLES)
    setups = [
        replace(setup, samples=ArraySamples(setup.samples.values.astype(np.float32)))
        for setup in campaign.setups
    ]
    ew.ingest(replace(campaign, setups=tuple(setups)), path)


def identify_and_report(path):
    """In a process of its own, with every default, on the embedded cluster."""
    import distributed  # noqa: F401 (imports are not timed)

    campaign, identify = ew.open(path), ew.identify
    start = time.perf_counter()
    modes = identify(campaign)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, peak_bytes() / 1e6, modes.sizes["mode"]]))


def main():
    results = []
    for factor in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "campaign.zarr")
            store_campaign(path, factor)
            command = [sys.executable, "-m", "benchmarks.scaling", path]
            results.append(json.loads(subprocess.check_output(command)))
    rows = [
        (f"{factor * SAMPLES:,}", f"{seconds:.1f} s", f"{peak:.0f} MB", n_modes)
        for factor, (seconds, peak, n_modes) in zip((1, 10), results, strict=True)
    ]
    ratios = [f"{long / short:.2f}" for short, long in zip(*results, strict=True)]
    print_table(
        ("samples a setup", "time", "peak memory", "modes"), [*rows, ("ratio", *ratios[:2], "")]
    )


if __name__ == "__main__":
    identify_and_report(sys.argv[1]) if sys.argv[1:] else main()

"""What `track` asks of a GPU, counted without one: python -m benchmarks.gpu_launches [PART]...

launches: the real driver runs the CUDA source on the host, which poses as an A100. Needs g++.
registers: NVRTC compiles the kernel, as CuPy would. Needs CuPy and NVRTC, and is left out without.
projection: arithmetic on assumptions. Nothing in it was timed on a GPU.
"""

import re
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.track_cases import building, flutter
from benchmarks.track_speed import run_ours, tuned_for
from eigenwatch.catalog.models.tracking import read_model
from eigenwatch.gpu.filters import OPTIONS
from eigenwatch.gpu.sizes import TEAM, kernel_shape
from eigenwatch.tasks.tracking.filters import Plan
from eigenwatch.tasks.tracking.model import SensorMap
from eigenwatch.tasks.tracking.problem import pose
from tests.gpu.host_cupy import HostCupy

A100 = {"multiprocessors": 108, "memory_bytes": 40 * 2**30}
CLOCK_HZ, DOUBLE_LANES = 1.41e9, 32  # of each of its multiprocessors
# Instructions in double precision for one particle and bank of the four-storey case: the series,
# the covariance's prediction, four updates, and some thirty exponentials and logarithms.
INSTRUCTIONS = 1200 + 1300 + 450 + 750
BUSY_SHARES = (0.15, 0.5)  # of those lanes, with 8 warps on a multiprocessor and some spills
CONCLUDING_SECONDS = 30e-6  # a bank's weights, statistics and resampling
_USAGE = re.compile(
    r"properties for sweep\n\D*(\d+) bytes stack frame, (\d+) bytes spill stores"
    r".*\n.*Used (\d+) registers"
)


def launches():
    """One second of the four-storey case. A longer segment has still fewer launches a sample."""
    case, rows = building(0, seconds=1), []
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        cupy = HostCupy(Path(folder), **A100)
        cupy.optimisation = "-O2"
        for seeds in (1, 64):
            cupy.launches = []
            with patch.dict(sys.modules, cupy=cupy):
                ew.track(case.samples, case.model, rate=case.rate, seeds=seeds, device="gpu")
            last, n = cupy.launches[-1], len(case.samples)
            assert last.chain_samples == seeds * n, "the last launch is not the whole run"
            shares = 1 / n, len(cupy.launches) / n, last.barriers / last.chain_samples
            rows.append((seeds, last.blocks, f"{last.threads:,}", *(f"{x:.3g}" for x in shares)))
    headings = ("chains", "blocks", "threads a launch", "launches a sample")
    print_table((*headings, "with trials and pilots", "barriers a sample and chain"), rows)


def shape_for(case, filter_name):
    columns = tuple(range(case.samples.shape[1]))
    sensor_map = SensorMap(columns, columns, (2,) * len(columns))
    problem = pose(read_model(case.model).structure, sensor_map, case.rate, case.samples)
    return kernel_shape(problem, Plan(filter_name, 2000, np.zeros(len(problem.names))))


def architectures():
    """CUDA 13 cannot compile for the V100."""
    from cupy.cuda import nvrtc

    return [f"sm_{each}" for each in (70, 80, 90) if each in nvrtc.getSupportedArchs()]


def compile_for(shape, architecture):
    """The kernel's bytes of stack and of spill stores, and its registers."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(shape.source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"])
        log = nvrtc.getProgramLog(program)
        assert not re.search(r"kernels\.cu.*warning|ptxas.*warning", log), log
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    return tuple(map(int, _USAGE.search(log).groups()))


def registers():
    if not find_spec("cupy"):
        print(
            "Registers and stack need CuPy and NVRTC; `.ci/gpu registers` installs and uses them."
        )
        return
    from cupy.cuda import nvrtc

    jobs = [(f"{n} storeys", building(0, n, seconds=1), "decoupled") for n in (2, 4, 8, 32, 70)]
    jobs += [("2 modes", flutter(0, seconds=2), name) for name in ("joint", "convolution")]
    rows = []
    for name, case, filter_name in jobs:
        shape = shape_for(case, filter_name)
        usage = zip(*(compile_for(shape, each) for each in architectures()), strict=True)
        stack, spills, count = (" / ".join(map(str, each)) for each in usage)
        memory = f"{shape.block_bytes / TEAM / 1000:,.0f}"
        rows.append((f"{name}, {filter_name}", count, stack, spills, memory))
    print("NVRTC {}.{}; each cell is ".format(*nvrtc.getVersion()) + " / ".join(architectures()))
    print()
    print_table(("model", "registers", "stack B", "spill stores B", "device memory kB"), rows)


def projection():
    tuned, data = tuned_for(building(0, seconds=6))
    run_ours(tuned, data[:2])
    start = time.process_time()
    run_ours(tuned, data)
    on_core, rows = (time.process_time() - start) / len(data), []
    for chains, blocks in ((1, 8), (64, 1), (108, 1)):
        moving = -(-2000 // (blocks * TEAM)) * TEAM * INSTRUCTIONS / (DOUBLE_LANES * CLOCK_HZ)
        slow, fast = (2 * (moving / share + CONCLUDING_SECONDS) for share in BUSY_SHARES)
        cores = f"{chains * on_core / slow:.0f} to {chains * on_core / fast:.0f}"
        rows.append((chains, f"{1e3 * fast:.2f} to {1e3 * slow:.2f}", cores))
    print(f"A PROJECTION for an A100, not a measurement. A core here takes {1e3 * on_core:.1f} ms.")
    print(
        f"It assumes {INSTRUCTIONS:,} instructions a particle and bank, {DOUBLE_LANES} lanes at "
        f"{CLOCK_HZ / 1e9:g} GHz that are {BUSY_SHARES[0]:.0%} to {BUSY_SHARES[1]:.0%} busy,\n"
        f"and {1e6 * CONCLUDING_SECONDS:g} µs to conclude a bank.\n"
    )
    print_table(("chains", "projected ms a sample", "projected worth in cores"), rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (launches, registers, projection)}
    for position, name in enumerate(sys.argv[1:] or parts):
        print(end="\n" * bool(position))
        parts[name]()

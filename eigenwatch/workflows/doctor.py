"""`doctor` lists what this machine has, and checks that its GPU computes what its CPU does."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from time import perf_counter
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from eigenwatch.gpu import devices
from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.gpu.lag_sums import lag_sums_on_gpu
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.lag_sums import lag_sums
from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.structures import mechanical_structure
from eigenwatch.tasks.tracking.cpu import describe_cpu, sweep_on_cores
from eigenwatch.tasks.tracking.filters import Engine, Plan, advance_batch, first_particles
from eigenwatch.tasks.tracking.model import Modal, SensorMap, Structure, tracked_building
from eigenwatch.tasks.tracking.problem import Problem, pose

_PACKAGES = ("eigenwatch", "numpy", "numba", "dask", "cupy-cuda12x", "cupy-cuda13x", "dask-cuda")
_RATE_HZ = 50.0
_TOLERANCE = 1e-7  # of each result's largest value; rounding alone stays a thousand times below
_LARGEST_BATCH = 64  # which the CPU repeats in some seconds


def examine(particles: int = 2000, n_samples: int = 100) -> dict[str, Any]:
    why_no_gpu = devices.why_no_gpu()
    gpu = None if why_no_gpu else devices.own_gpu()
    n_chains = min(gpu.multiprocessors, _LARGEST_BATCH) if gpu else 0
    checks = [
        _compare(name, on_cpu, on_gpu if gpu else None)
        for name, on_cpu, on_gpu in _trials(particles, n_samples, n_chains)
    ]
    report = {
        "versions": dict(_versions()) | (devices.cuda_versions() if gpu else {}),
        "cpu": describe_cpu() | {"cores": CPU_COUNT},
        "gpus": [asdict(each) for each in devices.list_gpus()] if gpu else [],
        "why_no_gpu": why_no_gpu,
        "checks": checks,
        "healthy": all(check["verdict"] in (None, "agrees") for check in checks),
    }
    work = f"{particles} particles, {n_samples} samples"
    return report | {"to_send": _lines_to_send(report, gpu, work) if gpu else []}


def _lines_to_send(report: dict[str, Any], gpu: devices.Gpu, work: str) -> list[str]:
    """They name no user, host or path."""
    lines = [
        ", ".join(f"{name} {number}" for name, number in report["versions"].items()),
        f"{gpu.name}, sm_{gpu.capability}, {gpu.multiprocessors} multiprocessors, "
        f"{gpu.memory_bytes / 2**30:.0f} GiB; {report['cpu']['name']}, {CPU_COUNT} cores; {work}",
    ]
    for check in report["checks"]:
        found = "fails"
        if check["difference"] is not None:
            found = f"GPU {check['gpu_seconds']:.3f} s, difference {check['difference']:.1e}"
        lines.append(f"{check['name']}: CPU {check['cpu_seconds']:.3f} s, {found}")
    return lines


def _versions() -> Iterator[tuple[str, str]]:
    for name in _PACKAGES:
        try:
            yield name, version(name)
        except PackageNotFoundError:
            continue


def _trials(
    particles: int, n_samples: int, n_chains: int
) -> Iterator[tuple[str, Callable[[], Real], Callable[[], Real]]]:
    building = tracked_building([1.0] * 4, [1200.0, 1200.0, 800.0, 800.0], [3.0, 3.0, 2.0, 2.0])
    truth, rng = mechanical_structure(*building.matrices(building.start)), np.random.default_rng(0)
    samples = ambient_record(truth, range(4), n_samples, _RATE_HZ, rng)
    modes = Modal(truth.frequency_hz, truth.damping_ratio, truth.shapes, (1, 2, 3, 4))
    floors, sensor_map = (
        replace(building, loads=np.eye(4), ground=False),
        SensorMap((0, 1, 2, 3), (0, 1, 2, 3), (2,) * 4),
    )
    trials: list[tuple[str, Structure, int]]
    trials = [("decoupled", floors, 1), ("joint", modes, 1), ("convolution", modes, 1)]
    for name, structure, count in trials + [("decoupled", floors, n_chains)] * (n_chains > 1):
        problem = pose(structure, sensor_map, _RATE_HZ, samples)
        plan = Plan(name, particles, np.full(len(problem.names), 0.005), bandwidths=(1, 1, 4))
        run = partial(_statistics, problem, plan, samples, count)
        on_cores = partial(sweep_on_cores, threads=CPU_COUNT)
        title = f"batch of {count} {name} filters" if count > 1 else f"{name} filter"
        yield title, partial(run, on_cores), partial(run, sweep_on_gpu)
    block = rng.standard_normal((particles * 32, 16))
    arguments = block, block[:-100, :4], 101
    yield "lag sums", partial(lag_sums, *arguments), partial(lag_sums_on_gpu, *arguments)


def _statistics(problem: Problem, plan: Plan, samples: Real, count: int, engine: Engine) -> Real:
    centre = np.zeros(len(problem.groups))
    plans, data = [replace(plan, seed=(seed,)) for seed in range(count)], problem.data(samples)
    jobs = [
        (problem, each, first_particles(problem, each, centre, centre + 0.02), data)
        for each in plans
    ]
    return np.concatenate([trace.statistics for _, trace in advance_batch(jobs, engine)])


def _timed(compute: Callable[[], Real]) -> tuple[Real, float]:
    compute()  # compiles
    start = perf_counter()
    return compute(), perf_counter() - start


def _compare(
    name: str, on_cpu: Callable[[], Real], on_gpu: Callable[[], Real] | None
) -> dict[str, Any]:
    expected, seconds = _timed(on_cpu)
    check: dict[str, Any] = {"name": name, "cpu_seconds": seconds}
    check |= dict.fromkeys(("gpu_seconds", "difference", "verdict"))
    if on_gpu is None:
        return check
    try:
        found, check["gpu_seconds"] = _timed(on_gpu)
    except Exception as error:  # whatever CUDA raises is the finding
        return check | {"verdict": f"fails: {error}"}
    difference = float(np.max(np.abs(found - expected) / np.abs(expected).max(axis=0)))
    return check | {
        "difference": difference,
        "verdict": "agrees" if difference < _TOLERANCE else "differs",
    }

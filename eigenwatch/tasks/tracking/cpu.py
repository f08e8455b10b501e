"""This module runs the kernels on this machine's cores."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from llvmlite.binding import get_host_cpu_name

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.filters import (
    Sweep,
    aligned_zeros,
    in_blocks,
    kalman_start,
    whole_blocks,
)
from eigenwatch.tasks.tracking.kernels.discretise import N_SLOTS
from eigenwatch.tasks.tracking.kernels.layout import LANES, System
from eigenwatch.tasks.tracking.kernels.sweep import N_COUNTERS, innovate, sweep
from eigenwatch.tasks.tracking.problem import Problem

_LEAST_BLOCKS_PER_THREAD = 8


def sweep_on_cores(sweeps: Sequence[Sweep], threads: int = 1) -> None:
    for system, method, run in sweeps:
        counters = np.zeros(N_COUNTERS, np.int64)
        helpers = min(threads, run.clouds.shape[2] // _LEAST_BLOCKS_PER_THREAD) - 1
        with ThreadPoolExecutor(max(helpers, 1)) as pool:
            for _ in range(helpers):
                pool.submit(sweep, system, method, run, counters, _scratch(system))
            sweep(system, method, run, counters, _scratch(system))


def innovations(problem: Problem, data: Real, path: Real, offsets: Real) -> tuple[Real, Real]:
    """The innovations and their variances (filter, sample, sensor) of Kalman filters whose
    coordinates are `path` (sample, parameter) + `offsets` (filter, parameter).

    Each sensor's is conditional on the sensors before it. At a missing sample they are 0 and 1.
    """
    system, n, n_sensors = (
        problem.system,
        whole_blocks(len(offsets)),
        len(problem.sensor_map.sensors),
    )
    shifts = in_blocks(np.pad(offsets, ((0, n - len(offsets)), (0, 0))))
    states = in_blocks(np.tile(kalman_start(problem), (n, 1)))
    out = np.empty((n // LANES, len(data), n_sensors, 2, LANES))
    data, path = (np.array(each, float, order="C") for each in (data, path))
    innovate(system, data, path, shifts, states, out, _scratch(system))
    out[:, np.isnan(data[:, :n_sensors])] = [[0.0], [1.0]]
    errors, variances = out.transpose(3, 0, 4, 1, 2).reshape(2, n, len(data), n_sensors)
    return errors[: len(offsets)], variances[: len(offsets)]


def describe_cpu() -> dict[str, str | None]:
    """The processor that the kernels are compiled for, and the folder in which they are kept."""
    return {"name": get_host_cpu_name(), "kernel_cache": sweep.stats.cache_path}


def _scratch(system: System) -> Real:
    width = max(system.n_states, system.n_drives, 3 * system.n_dofs + system.n_sources)
    largest = max(system.n_states, len(system.sensors)) * width + len(system.start)
    # Slots of an odd size do not compete for the same sets of the cache.
    return aligned_zeros(N_SLOTS, largest | 1, LANES)

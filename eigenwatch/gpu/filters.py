"""The filters on a GPU: a batch goes over once, runs in one launch, and comes back once."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from eigenwatch.gpu import devices
from eigenwatch.gpu.sizes import TEAM, KernelShape, blocks_per_chain, shape_of
from eigenwatch.tasks.tracking.filters import Sweep

KERNEL = "sweep"
OPTIONS = ("--std=c++17",)
# In the order of `Header` in layout.cu, which has the place of the constants first.
_ARRAYS = (
    *("data", "weights", "kernel", "clouds", "log_weights"),
    *("ancestors", "centre", "statistics", "health"),
)
_RESULTS = _ARRAYS[3:]
_N_COUNTERS = 3
_ALIGNMENT = 16  # numbers: each array starts on a cache line of 128 bytes


@lru_cache(maxsize=16)
def _compiled(cupy: Any, shape: KernelShape) -> Any:
    return cupy.RawModule(code=shape.source, options=OPTIONS).get_function(KERNEL)


def sweep_on_gpu(sweeps: Sequence[Sweep]) -> None:
    """The twin of `tasks.tracking.cpu.sweep_on_cores`. Sweeps of one shape share a launch."""
    alike = defaultdict(list)
    for sweep in sweeps:
        alike[shape_of(sweep.system, sweep.method, len(sweep.run.weights))].append(sweep)
    for shape, batch in alike.items():
        _launch(shape, batch)


def _launch(shape: KernelShape, batch: list[Sweep]) -> None:
    cupy, longest = devices.load_cupy(), max(len(sweep.run.data) for sweep in batch)
    n_parts = blocks_per_chain(devices.own_gpu(), shape, len(batch), longest)
    headers, memory = _packed(batch)
    on_device, n_blocks = cupy.asarray(memory), len(batch) * n_parts
    work = cupy.empty(max(n_blocks * TEAM * shape.work_size, 1))
    # CuPy passes a NumPy scalar by its own size, whatever the kernel declares.
    counts = np.int64(len(batch)), np.int64(n_parts), np.int64(shape.particles)
    _compiled(cupy, shape)((n_blocks,), (TEAM,), (cupy.asarray(headers), on_device, work, *counts))
    memory = cupy.asnumpy(on_device)
    for sweep, header in zip(batch, headers, strict=True):
        for name in _RESULTS:
            target, first = getattr(sweep.run, name), header[1 + _ARRAYS.index(name)]
            target[...] = (
                memory[first : first + target.size].view(target.dtype).reshape(target.shape)
            )


def _packed(batch: list[Sweep]) -> tuple[np.ndarray, np.ndarray]:
    """A `Header` for each chain, and all their arrays in one."""
    headers, parts, size = [], [], 0
    for sweep in batch:
        places = []
        for array in (_constants(sweep), *(getattr(sweep.run, name) for name in _ARRAYS)):
            padding = np.zeros(-array.size % _ALIGNMENT)
            places.append(size)
            parts += [array.ravel().view(float), padding]
            size += array.size + len(padding)
        scalars = sweep.method.key, sweep.run.first_sample, len(sweep.run.data)
        headers.append([*places, *scalars, *[0] * _N_COUNTERS])
    return np.array(headers, np.int64), np.concatenate(parts)


def _constants(sweep: Sweep) -> np.ndarray:
    """As `Constants` in layout.cu."""
    system, method = sweep.system, sweep.method
    scalars = [system.interval, method.resample_below, method.shrink]
    arrays = method.bandwidths, method.steps, system.start, system.unit, system.factors
    return np.concatenate([scalars, *arrays, system.shapes.ravel()])

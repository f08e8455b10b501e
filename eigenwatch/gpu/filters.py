"""The filters on a GPU: a segment's arrays go over once, and its results come back once."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.gpu import devices
from eigenwatch.tasks.tracking.kernels.layout import CONVOLUTION, Method, SegmentArrays, System

_FOLDER = Path(__file__).parent / "kernels"
_FILES = ("layout", "draws", "discretise", "states", "selection", "convolution", "sweep")
KERNELS = ("move_particles", "conclude_bank", "redraw_particles", "conclude_redraw")
OPTIONS = ("--std=c++17",)
# Small blocks spread a few thousand particles over all multiprocessors.
_MOVING_THREADS = 32
_TEAM_THREADS = 256
_MOST_UNROLLED_STATES = 12
_RESULTS = ("clouds", "log_weights", "ancestors", "centre", "statistics", "health")


def kernel_source(system: System, method: Method, n_rows: int) -> str:
    """The CUDA C++ for one size of problem. Constant sizes let the compiler unroll its loops."""
    sizes = {
        "KIND": method.kind,
        "MODAL": system.modal,
        "N_DOFS": system.n_dofs,
        "N_SOURCES": system.n_sources,
        "N_STATES": system.n_states,
        "N_DRIVES": system.n_drives,
        "N_STRUCTURAL": system.n_structural,
        "N_PARAMETERS": len(system.start),
        "N_NAMED": len(method.steps),
        "N_SENSORS": len(system.sensors),
        "N_TERMS": len(system.factors),
        "BAND": system.band,
        "MASS_BAND": system.mass_band,
        "N_BANKS": len(method.owned),
        "N_OWN": method.owned.shape[1] - 1,
        "N_ROWS": n_rows,
        "TEAM": _TEAM_THREADS,
    }
    constants = [f"constexpr int {name} = {int(value)};\n" for name, value in sizes.items()]
    constants.append(f"#define SMALL {int(system.n_states <= _MOST_UNROLLED_STATES)}\n")
    # The model's sparsity is compiled in too: only then are a thread's arrays indexed by constants.
    tables = {"TERMS": system.terms, "SENSORS": system.sensors, "OWNED": method.owned}
    for name, table in tables.items():
        rows = ", ".join(f"{{{', '.join(map(str, row))}}}" for row in [*table.tolist(), [0]])
        constants.append(f"__device__ const int {name}[][{table.shape[1]}] = {{{rows}}};\n")
    return "".join(constants + [(_FOLDER / f"{name}.cu").read_text("utf-8") for name in _FILES])


@lru_cache(maxsize=16)
def _compiled(cupy: Any, source: str) -> list[Any]:
    module = cupy.RawModule(code=source, options=OPTIONS)
    return [module.get_function(name) for name in KERNELS]


def sweep_on_gpu(system: System, method: Method, run: SegmentArrays) -> None:
    """The twin of `tasks.tracking.cpu.sweep_on_cores`."""
    cupy, n_particles = devices.load_cupy(), len(run.weights)
    source = kernel_source(system, method, run.clouds.shape[3])
    move, conclude, redraw, conclude_redraw = _compiled(cupy, source)
    # In the order of ARGUMENTS in layout.cu.
    constants = np.concatenate(
        [
            [system.interval, method.resample_below, method.shrink],
            method.bandwidths,
            method.steps,
            system.start,
            system.unit,
            system.factors,
            system.shapes.ravel(),
        ]
    )
    names = ("data", "weights", "kernel", *_RESULTS)
    arrays = {name: cupy.asarray(getattr(run, name)) for name in names}
    # CuPy passes a NumPy scalar by its own size, whatever the kernel declares.
    scalars = map(np.int64, (method.key, run.first_sample, n_particles))
    fixed = (cupy.asarray(constants), *arrays.values(), *scalars)
    everyone = (-(-n_particles // _MOVING_THREADS),), (_MOVING_THREADS,)
    team = (1,), (_TEAM_THREADS,)
    for sample in range(len(run.data)):
        for bank in range(len(method.owned)):
            arguments = (*fixed, np.int64(sample), np.int64(bank))
            move(*everyone, arguments)
            conclude(*team, arguments)
            if method.kind == CONVOLUTION:
                redraw(*everyone, arguments)
                conclude_redraw(*team, arguments)
    for name in _RESULTS:
        getattr(run, name)[...] = cupy.asnumpy(arrays[name])

"""What a filter's kernel is compiled for, and how much of a GPU it takes."""

from dataclasses import dataclass
from pathlib import Path

from eigenwatch.gpu.devices import Gpu
from eigenwatch.tasks.tracking.filters import Plan, method_of
from eigenwatch.tasks.tracking.kernels.layout import (
    CONVOLUTION,
    KALMAN,
    N_STATISTICS,
    Method,
    System,
)
from eigenwatch.tasks.tracking.problem import Problem

_FOLDER = Path(__file__).parent / "kernels"
_FILES = ("layout", "team", "draws", "discretise", "states", "selection", "convolution", "sweep")
# A multiprocessor has 65,536 registers, so it holds one such block whatever the model's size.
TEAM = 256
_MOST_UNROLLED_STATES = 12  # the matrices of larger models would only spill from the registers
_USABLE_MEMORY = 0.8  # of what is free: the rest is left to CUDA and to fragmentation
_BYTES = 8


@dataclass(frozen=True)
class KernelShape:
    """Chains of equal shape can share a launch. Sizes count numbers of 8 bytes.

    `definitions` is C++ with the model's sizes and sparsity. `work_size` is what each thread needs
    in the device's memory, which is nothing for a small model.
    """

    definitions: str
    particles: int
    work_size: int
    chain_size: int
    sample_size: int

    @property
    def source(self) -> str:
        files = [(_FOLDER / f"{name}.cu").read_text("utf-8") for name in _FILES]
        return "".join([self.definitions, *files])

    @property
    def block_bytes(self) -> int:
        return _BYTES * TEAM * self.work_size

    def chain_bytes(self, n_samples: int) -> int:
        return _BYTES * (self.chain_size + n_samples * self.sample_size)


def kernel_shape(problem: Problem, plan: Plan) -> KernelShape:
    return shape_of(problem.system, method_of(problem, plan), plan.particles)


def shape_of(system: System, method: Method, particles: int) -> KernelShape:
    """Constant sizes let the compiler unroll its loops."""
    n, m, n_sensors = system.n_dofs, system.n_states, len(system.sensors)
    n_banks, n_own, n_named = len(method.owned), method.owned.shape[1] - 1, len(method.steps)
    behind = {KALMAN: m * (m + 1) // 2, CONVOLUTION: n_sensors}.get(method.kind, 0)
    n_rows, width = n_own + m + behind, 2 * n_sensors + 3 * system.n_sources + 2
    # As `Work` in discretise.cu, which asserts this size.
    matrices = n * (3 * n + system.n_sources) + 2 * m * m + 2 * n * n + (m + 1) * system.n_drives
    matrices += 2 * n
    vector = n_own + m + system.n_drives + n_sensors
    work_size = len(system.start) + (5 * n if system.modal else matrices) + vector + n_rows
    sizes = {
        "KIND": method.kind,
        "N_DOFS": n,
        "N_SOURCES": system.n_sources,
        "N_STATES": m,
        "N_DRIVES": system.n_drives,
        "N_STRUCTURAL": system.n_structural,
        "N_PARAMETERS": len(system.start),
        "N_NAMED": n_named,
        "N_SENSORS": n_sensors,
        "N_TERMS": len(system.factors),
        "BAND": system.band,
        "MASS_BAND": system.mass_band,
        "N_BANKS": n_banks,
        "N_OWN": n_own,
        "N_ROWS": n_rows,
        "WORK_SIZE": work_size,
        "TEAM": TEAM,
    }
    small = m <= _MOST_UNROLLED_STATES
    lines = ["#pragma nv_diag_suppress 177  // no model uses every one of these constants\n"]
    lines += [f"constexpr int {name} = {int(value)};\n" for name, value in sizes.items()]
    lines.append(f"#define SMALL {int(small)}\n#define MODAL {int(system.modal)}\n")
    # The model's sparsity is compiled in too: only then are a thread's arrays indexed by constants.
    tables = {"TERMS": system.terms, "SENSORS": system.sensors, "OWNED": method.owned}
    for name, table in tables.items():
        rows = ", ".join(f"{{{', '.join(map(str, row))}}}" for row in [*table.tolist(), [0]])
        lines.append(f"__device__ const int {name}[][{table.shape[1]}] = {{{rows}}};\n")
    constants = n_named + 3 * len(system.start) + len(system.factors) + system.shapes.size
    kernel = (n_rows + 1) * n_rows * (method.kind == CONVOLUTION)
    chain_size = particles * (n_banks * (2 * n_rows + 2) + 1) + kernel + constants
    sample_size = width + N_STATISTICS * n_named + 2 * n_banks
    return KernelShape("".join(lines), particles, work_size * (not small), chain_size, sample_size)


def batch_capacity(gpu: Gpu, shape: KernelShape, n_samples: int) -> int:
    """How many chains one launch takes: one for each multiprocessor, if the memory holds them."""
    each = shape.chain_bytes(n_samples) + shape.block_bytes
    return min(gpu.multiprocessors, int(_USABLE_MEMORY * gpu.free_bytes) // each)


def blocks_per_chain(gpu: Gpu, shape: KernelShape, n_chains: int, n_samples: int) -> int:
    """A few chains share out the idle multiprocessors, until each thread has one particle."""
    spare = int(_USABLE_MEMORY * gpu.free_bytes) // n_chains - shape.chain_bytes(n_samples)
    held = spare // shape.block_bytes if shape.block_bytes else gpu.multiprocessors
    return max(min(gpu.multiprocessors // n_chains, -(-shape.particles // TEAM), held), 1)


def why_too_large(gpu: Gpu, shape: KernelShape, n_samples: int) -> str | None:
    if batch_capacity(gpu, shape, n_samples):
        return None
    needed = (shape.chain_bytes(n_samples) + shape.block_bytes) / _USABLE_MEMORY
    return (
        f"{shape.particles:,} particles of this model need {needed / 2**20:,.0f} MiB, and the "
        f"{gpu.name} has {gpu.free_bytes / 2**20:,.0f} MiB free; lower --particles"
    )

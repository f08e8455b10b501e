"""Compile the CUDA kernels with NVRTC, as CuPy would, and report their registers and spills:

python -m benchmarks.track_registers      (needs cupy-cuda13x and nvidia-cuda-nvrtc, but no GPU)
"""

import re

import numpy as np

from benchmarks.cases import print_table
from benchmarks.track_cases import building, flutter
from eigenwatch.catalog.models.tracking import read_model
from eigenwatch.gpu.filters import KERNELS, OPTIONS, kernel_source
from eigenwatch.tasks.tracking.filters import Plan, first_cloud, method_of
from eigenwatch.tasks.tracking.model import Wiring
from eigenwatch.tasks.tracking.problem import pose

ARCHITECTURES = ("sm_80", "sm_90")
_USAGE = re.compile(
    r"properties for (\w+)\n\D*(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes "
    r"spill loads\n.*Used (\d+) registers"
)


def source_for(case, filter_name):
    columns = tuple(range(case.samples.shape[1]))
    wiring = Wiring(columns, columns, (2,) * len(columns))
    problem = pose(read_model(case.model).structure, wiring, case.rate, case.samples)
    plan, centre = (
        Plan(filter_name, 16, np.zeros(len(problem.names))),
        np.zeros(len(problem.groups)),
    )
    n_rows = first_cloud(problem, plan, centre, centre).particles.shape[2]
    return kernel_source(problem.system, method_of(problem, plan), n_rows)


def compile_for(source, architecture):
    """Each kernel's bytes of stack, of spill stores and of spill loads, and its registers."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"])
        log = nvrtc.getProgramLog(program)
        assert "warning" not in log, log
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    return {name: tuple(map(int, counts)) for name, *counts in _USAGE.findall(log)}


def rows():
    jobs = [(f"{n} storeys", building(0, n, seconds=2), "decoupled") for n in (2, 4, 8, 16)]
    jobs += [("2 modes", flutter(0, seconds=2), name) for name in ("joint", "convolution")]
    for name, case, filter_name in jobs:
        usage = [compile_for(source_for(case, filter_name), each) for each in ARCHITECTURES]
        for kernel in KERNELS[: 4 if filter_name == "convolution" else 2]:
            stack, stores, loads, registers = (
                " / ".join(map(str, pair))
                for pair in zip(*(each[kernel] for each in usage), strict=True)
            )
            yield f"{name}, {filter_name}", kernel, registers, stack, stores, loads


if __name__ == "__main__":
    print(" / ".join(ARCHITECTURES))
    print_table(
        ("model", "kernel", "registers", "stack B", "spill stores B", "spill loads B"), rows()
    )

"""This module finds CuPy and the GPUs that it can use."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

NO_CUPY = "CuPy is not installed; install Eigenwatch with the extra [gpu] or [gpu-cuda12]"


@dataclass(frozen=True)
class Gpu:
    """`free_bytes` is what this process can still have; it is known for its own GPU only."""

    name: str
    capability: str
    memory_bytes: int
    multiprocessors: int
    free_bytes: int = 0


def load_cupy() -> Any:
    return import_module("cupy")


def why_no_gpu() -> str | None:
    """The cause and its cure, or None if this process sees a GPU."""
    try:
        if load_cupy().cuda.runtime.getDeviceCount():
            own_gpu()  # a device that another process holds is counted, and fails only here
            return None
        cause = "no device is visible"
    except ImportError as error:
        if error.name == "cupy":
            return NO_CUPY
        return "CuPy cannot load its libraries; install the build that matches the CUDA driver"
    except RuntimeError as error:  # the base of CuPy's CUDARuntimeError
        cause = str(error)
    return (
        f"CUDA finds no GPU ({cause}); check the driver with nvidia-smi. One older than 580 needs "
        "the extra [gpu-cuda12]"
    )


def list_gpus() -> list[Gpu]:
    return [_described(k) for k in range(load_cupy().cuda.runtime.getDeviceCount())]


def own_gpu() -> Gpu:
    """The one that this process computes on."""
    cupy = load_cupy()
    # What CuPy keeps for reuse is free to us, although CUDA counts it as taken.
    free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
    return _described(cupy.cuda.runtime.getDevice(), free)


def cuda_versions() -> dict[str, str]:
    runtime = load_cupy().cuda.runtime
    numbers = {
        "CUDA driver": runtime.driverGetVersion(),
        "CUDA runtime": runtime.runtimeGetVersion(),
    }
    return {name: f"{number // 1000}.{number % 1000 // 10}" for name, number in numbers.items()}


def _described(index: int, free_bytes: int = 0) -> Gpu:
    found = load_cupy().cuda.runtime.getDeviceProperties(index)
    name, capability = found["name"].decode(), f"{found['major']}{found['minor']}"
    return Gpu(name, capability, found["totalGlobalMem"], found["multiProcessorCount"], free_bytes)

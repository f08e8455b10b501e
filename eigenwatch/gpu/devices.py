"""Finding CuPy and the GPUs that it can use."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Gpu:
    name: str
    capability: str
    memory_bytes: int


def load_cupy() -> Any:
    return import_module("cupy")


def why_no_gpu() -> str | None:
    """The cause and its cure, or None if this process can use a GPU."""
    try:
        if load_cupy().cuda.runtime.getDeviceCount():
            return None
        cause = "no device is visible"
    except ImportError as error:
        if error.name == "cupy":
            return "CuPy is not installed; install Eigenwatch with the extra [gpu]"
        return "CuPy cannot load its libraries; install the build that matches the CUDA driver"
    except RuntimeError as error:  # the base of CuPy's CUDARuntimeError
        cause = str(error)
    return f"CUDA finds no GPU ({cause}); check the driver with nvidia-smi"


def list_gpus() -> list[Gpu]:
    runtime = load_cupy().cuda.runtime
    return [
        Gpu(each["name"].decode(), f"{each['major']}{each['minor']}", each["totalGlobalMem"])
        for each in map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    ]

"""What runs in a worker: the start of a batch job, and the preparation of any worker for a run."""

import runpy
import sys
from contextlib import ExitStack
from importlib import metadata
from typing import Any

from distributed import WorkerPlugin

from eigenwatch import scratch
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.version import __version__

_THREADED = ("OMP", "OPENBLAS", "MKL", "NUMBA")
ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in _THREADED} | {
    # With Dask's own setting, glibc hands every array back at once and faults the next one in.
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}


def versions() -> str:
    """Of everything that must be the same for a worker to understand the driver's tasks."""
    python = "{}.{}".format(*sys.version_info)
    return (
        f"Eigenwatch {__version__}, distributed {metadata.version('distributed')}, Python {python}"
    )


class Preparation(WorkerPlugin):
    """Dask runs a task on every core, so BLAS gets one thread; also on workers that join later."""

    def __init__(self, copies: dict[str, str]) -> None:
        self.copies = copies

    def setup(self, worker: Any) -> None:
        self.limits = ExitStack()
        self.limits.enter_context(one_blas_thread())
        scratch.copies.update(self.copies)

    def teardown(self, worker: Any) -> None:
        self.limits.close()
        for original in self.copies:
            scratch.copies.pop(original, None)


def main(expected: str, module: str, *arguments: str) -> None:
    """Run Dask's or dask-cuda's worker command, unless this installation is not the driver's."""
    if versions() != expected:
        sys.exit(f"this job runs {versions()}, but the driver runs {expected}")
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Whether a cluster's filters run on its GPUs, and how a graph gets to them."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import GPU, Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.gpu import devices
from eigenwatch.workflows.tracking.graph import SegmentPlacement

DEVICES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class FilterRunner:
    """`routed` is set if only the workers with a GPU resource are to run the graphs."""

    runner: Runner
    device: str
    routed: bool
    checkpoints: Path | None

    def placement(self, n_chains: int) -> SegmentPlacement:
        """Chains of segments run side by side, and share out the cores that this leaves."""
        client = self.runner.client
        threads = list(client.nthreads().values() if client else ()) or [CPU_COUNT]
        share = min(sum(threads) // max(n_chains, 1), *threads)
        return SegmentPlacement(self.device, max(share, 1), self.checkpoints)

    def compute(self, graph: Graph, wanted: Sequence[TaskRef], title: str) -> list[Any]:
        with dask.annotate(**({"resources": {GPU: 1}} if self.routed else {})):
            return self.runner.compute(graph, wanted, title)


def choose_device(runner: Runner, device: str, checkpoints: Path | None) -> FilterRunner:
    if device == "cpu":
        return FilterRunner(runner, "cpu", False, checkpoints)
    marked: list[str] = []
    if runner.client is None:
        problems = [devices.why_no_gpu()]
    else:
        marked = runner.gpu_workers()
        found = runner.client.run(devices.why_no_gpu, workers=marked or None)
        problems = list(found.values()) or ["the cluster has no worker yet"]
    if not any(problems):
        return FilterRunner(runner, "gpu", bool(marked), checkpoints)
    if device == "gpu":
        raise InputError(f"--device gpu: {next(filter(None, problems))}; or pass --device cpu")
    if marked and runner.progress.shown:
        cause = next(filter(None, problems))
        print(f"warning: the GPU workers run the filters on their CPUs: {cause}", file=sys.stderr)
    return FilterRunner(runner, "cpu", bool(marked), checkpoints)

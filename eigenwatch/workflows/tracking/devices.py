"""This module decides whether a cluster's filters run on its GPUs, and sends graphs to them."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.task_spec import TaskRef

from eigenwatch.cluster.graph import GPU, Graph
from eigenwatch.cluster.runner import Runner
from eigenwatch.errors import InputError
from eigenwatch.gpu import devices
from eigenwatch.gpu.sizes import why_too_large
from eigenwatch.gpu.trial import why_kernel_fails
from eigenwatch.workflows.tracking.graph import Chain, SegmentPlacement

DEVICES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class FilterRunner:
    """Only the `marked` workers, which declare a GPU, run the graphs if there are any.

    `wanted` is the user's choice of device. `expected` is set if a GPU was found or declared.
    """

    runner: Runner
    checkpoints: str | None
    wanted: str
    marked: Sequence[str] = ()
    gpus: Sequence[devices.Gpu] = ()
    why_no_gpu: str | None = None
    expected: bool = False

    @property
    def device(self) -> str:
        return "gpu" if self.gpus else "cpu"

    @property
    def warnings(self) -> list[str]:
        text = f"the filters ran on the CPU, not the GPU: {self.why_no_gpu}"
        return [text] if self.expected and self.why_no_gpu else []

    def placement(self, n_chains: int) -> SegmentPlacement:
        """Chains of segments run side by side, and share out the cores that this leaves."""
        client = self.runner.client
        threads = list(client.nthreads().values() if client else ()) or [CPU_COUNT]
        share = min(sum(threads) // max(n_chains, 1), *threads)
        return SegmentPlacement(self.gpus, max(share, 1), self.checkpoints)

    def compute(self, graph: Graph, wanted: Sequence[TaskRef], title: str) -> list[Any]:
        with dask.annotate(**({"resources": {GPU: 1}} if self.marked else {})):
            return self.runner.compute(graph, wanted, title)

    def proven(self, chains: Sequence[Chain]) -> "FilterRunner":
        """On the GPUs only if each kernel fits them, and gives the CPU's result in a trial."""
        for shape, chain in {each.shape: each for each in chains if self.gpus}.items():
            tuned, place = chain.prepared.tuned, chain.tracked.matched.place
            for gpu in self.gpus:
                if cause := why_too_large(gpu, shape, chain.segment_length):
                    return self.without_gpus(f"{place}: {cause}")
            trial = tuned.problem, chain.plan, tuned.centre()
            for cause in filter(None, self.on_each_worker(why_kernel_fails, *trial)):
                return self.without_gpus(cause)
        return self

    def without_gpus(self, cause: str) -> "FilterRunner":
        if self.wanted == "gpu":
            raise InputError(f"--device gpu: {cause}; or pass --device cpu")
        expected = bool(self.expected or self.marked or self.gpus)
        return replace(self, gpus=(), why_no_gpu=cause, expected=expected)

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        if self.runner.client is None:
            return [function(*arguments)]
        workers = list(self.marked) or None
        found = self.runner.client.run(_in_a_thread, function, *arguments, workers=workers)
        return list(found.values())


async def _in_a_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compiling takes a while, and a worker must answer its scheduler meanwhile."""
    return await asyncio.to_thread(function, *arguments)


def choose_device(runner: Runner, device: str, checkpoints: str | None) -> FilterRunner:
    if device == "cpu":
        return FilterRunner(runner, checkpoints, device)
    filters = FilterRunner(runner, checkpoints, device, runner.gpu_workers())
    causes = filters.on_each_worker(devices.why_no_gpu) or ["the cluster has no worker yet"]
    for cause in filter(None, causes):
        return replace(filters, expected=cause != devices.NO_CUPY).without_gpus(cause)
    return replace(filters, gpus=filters.on_each_worker(devices.own_gpu))

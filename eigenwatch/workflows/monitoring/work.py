"""Run a site's tasks in batches, and keep account of what has to wait for the next run."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eigenwatch.cluster.config import ClusterFile
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import ClusterOptions
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.workflows.monitoring.window import HERE

# Starting a cluster of threads takes as long as a few windows, and one of processes as dozens.
_WORTH_A_CLUSTER, _WORTH_PROCESSES = 4, 48
_BATCH_PER_THREAD = 24


@dataclass
class SiteWork:
    """A cluster is started only once there is enough to do.

    `places` are the site file and the run's mark in the archive, which every worker must see.
    `postponed` has the time of each record that waits, or NaN, with the reason. A run is
    `patient` while the storage has not been failing for long: it then waits for those records
    with whatever they may change.
    """

    options: ClusterOptions
    progress: bool
    processes: bool
    places: tuple[Path, Path]
    stack: ExitStack
    patient: bool = True
    warnings: list[str] = field(default_factory=list)
    postponed: list[tuple[float, str]] = field(default_factory=list)
    passed_over: dict[float, str] = field(default_factory=dict)
    _started: tuple[ClusterOptions, Runner] | None = None

    def postpone(self, time: float | None, reason: str) -> None:
        self.postponed.append((math.nan if time is None else time, reason))

    def all_warnings(self) -> list[str]:
        """Of a long list of like ones, only the first."""

        def first_of(texts: Sequence[str]) -> str:
            return texts[0] + (f" (and {len(texts) - 1:,} more)" if texts[1:] else "")

        warnings = list(dict.fromkeys(self.warnings))
        if self.passed_over:
            warnings.append(f"passed over: {first_of(list(self.passed_over.values()))}")
        if reasons := list(dict.fromkeys(reason for _, reason in self.postponed)):
            warnings.append(f"left for the next run: {first_of(reasons)}")
        return warnings

    def waits_for(self, start: float, end: float) -> bool:
        return self.patient and any(not (t < start or t > end) for t, _ in self.postponed)

    def runner(self, n_tasks: int) -> Runner:
        options = self.options
        if not self._started and options == ClusterOptions() and n_tasks < _WORTH_A_CLUSTER:
            return HERE
        # A window is many small steps, at which threads would wait for each other.
        if options.cluster is None and self.processes and n_tasks >= _WORTH_PROCESSES:
            options = replace(options, cluster=ClusterFile(kind="local", keep_stages=False))
        if not self._started or (options.cluster and self._started[0].cluster is None):
            self.stack.close()
            runner = self.stack.enter_context(connect(options, progress=self.progress))
            self._started = options, runner
            if runner.client:
                for worker, unseen in runner.client.run(_unseen, self.places).items():
                    _refuse(unseen, f"the worker {worker}")
        return self._started[1]

    def batches(
        self, name: str, task: Callable[..., Any], shared: Any, jobs: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Sequence[Any], list[Any]]]:
        """Each batch's jobs with their results, which are kept before the next batch starts."""
        done = 0
        while done < len(jobs):
            runner, graph = self.runner(len(jobs)), Graph()
            batch = jobs[done : done + _BATCH_PER_THREAD * runner.n_threads]
            common = graph.share("settings", shared)
            wanted = [graph.add(name, _checked, self.places, task, common, *job) for job in batch]
            done += len(batch)
            yield batch, runner.compute(graph, wanted, f"{name}: {done:,} of {len(jobs):,}")
            self.places[1].touch()


def _checked(places: tuple[Path, Path], task: Callable[..., Any], *arguments: Any) -> Any:
    """A worker may join after the others were checked."""
    _refuse(_unseen(places), "a worker")
    return task(*arguments)


def _unseen(places: tuple[Path, Path]) -> Path | None:
    site_file, mark = places
    return site_file if not site_file.exists() else None if mark.exists() else mark.parent


def _refuse(unseen: Path | None, worker: str) -> None:
    if unseen:
        raise InputError(
            f"{unseen}: {worker} does not see it; keep the site and its archive on a file system "
            "that all workers share, under the same path"
        )

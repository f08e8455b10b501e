"""Run graphs: on an embedded cluster, the current client, an address or a cluster file's."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import TaskRef
from dask.utils import key_split

from eigenwatch import scratch
from eigenwatch.cluster import dashboard, resume
from eigenwatch.cluster.blas import one_blas_thread
from eigenwatch.cluster.graph import CPU, GPU, Graph
from eigenwatch.cluster.options import Cluster, ClusterOptions
from eigenwatch.cluster.progress import Progress
from eigenwatch.errors import InputError, UnseenStoreError
from eigenwatch.text.places import absolute

if TYPE_CHECKING:
    from eigenwatch.cluster.pools import JobPools
    from eigenwatch.cluster.watch import SchedulerWatch

_LARGEST_REUSED_BYTES = 24 << 20


@dataclass(frozen=True)
class Runner:
    """Runs graphs on a dask.distributed client or, without one, on Dask's configured scheduler.

    Finished stages are kept in `stages`, and record files are copied to `records` for the workers.
    """

    client: Any
    progress: Progress
    stages: str | None = None
    pools: "JobPools | None" = None
    records: Path | None = None
    watch: "SchedulerWatch | None" = None
    is_embedded: bool = False

    @property
    def n_threads(self) -> int:
        if self.pools:
            return self.pools.n_threads
        with self._watched():
            return max(sum(self.client.nthreads().values()), 1) if self.client else 1

    def gpu_workers(self) -> list[str]:
        """Those that declare a GPU. A pool of GPU jobs is started, and its first one awaited."""
        if self.pools and GPU in self.pools:
            self.pools.wait_for(GPU)
        return self._workers_with(GPU)

    def ask_workers(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """What `function` gives on each worker in another process. The first one is awaited."""
        if self.client is None or self.is_embedded:
            return []
        graph = Graph()
        task = graph.add("look", function, *arguments)
        answers = self.compute(graph, [task], "Waiting for a worker", checking=True)
        with self._watched():
            return [*answers, *self.client.run(function, *arguments, on_error="ignore").values()]

    def compute(
        self, graph: Graph, wanted: Sequence[TaskRef], title: str, *, checking: bool = False
    ) -> list[Any]:
        """The results `wanted`. A graph that is `checking` the input may well end in a refusal."""
        if self.records and not (self.watch and self._sees_scratch):
            self._share_records(self.records)
        tasks = self._unfinished(graph, wanted, self.stages) if self.stages else graph.tasks
        keys = [reference.key for reference in wanted]
        if self.client is None:
            return list(get_scheduler()(tasks, keys))
        with self._watched():
            return self._on_client(tasks, keys, graph, title, checking)

    def _watched(self) -> AbstractContextManager[None]:
        return self.watch.losses_in_one_line() if self.watch else nullcontext()

    def _on_client(
        self, tasks: dict[Any, Any], keys: list[Any], graph: Graph, title: str, checking: bool
    ) -> list[Any]:
        resources = dask.get_annotations().get("resources") or self._away_from_gpus()
        routing = {"resources": resources} if resources else {}
        # Dask would name a plain dict by pickling and hashing all its tasks, samples included.
        layer = HighLevelGraph({title: tasks}, {title: set()})
        with dask.annotate(span=dashboard.spans(title, graph.setup_of_group), **routing):
            futures = self.client.get(layer, keys, sync=False)

        def tend() -> None:
            if self.pools:
                self.pools.tend(GPU if GPU in resources else CPU, self.progress.note)
            elif self.watch:
                self.watch.tend()

        self.progress.follow(self.client, futures, list(tasks), title, checking=checking, tend=tend)
        return self._gather(futures)

    def _unfinished(self, graph: Graph, wanted: Sequence[TaskRef], folder: str) -> dict[Any, Any]:
        if not graph.stages:
            return graph.tasks
        probing, probes = resume.probe_graph(graph)
        title = "Looking for finished stages"
        found = self.compute(probing, list(probes.values()), title, checking=True) if probes else []
        tasks, n_found = resume.resume(graph, wanted, folder, dict(zip(probes, found, strict=True)))
        if n_found:
            self.progress.note(f"Finished stages taken from {folder}: {n_found}")
        return tasks

    @cached_property
    def _sees_scratch(self) -> bool:
        with self._watched():
            answers = self.client.run(Path.is_dir, scratch.scratch_folder(), on_error="ignore")
        return bool(answers) and all(answers.values())

    def _share_records(self, folder: Path) -> None:
        try:
            scratch.copy_scratch(folder)
        except OSError as error:
            raise InputError(
                f"{folder}: the records cannot be copied there for the workers; "
                "ingest them into a store that every node can read"
            ) from error

    def _workers_with(self, resource: str) -> list[str]:
        workers = self.client.scheduler_info(n_workers=-1)["workers"] if self.client else {}
        return [name for name, each in workers.items() if each["resources"].get(resource, 0) >= 1]

    def _away_from_gpus(self) -> dict[str, int]:
        """Only where there are both kinds, for Dask does not queue tasks that need a resource."""
        if self.pools:
            both = CPU in self.pools and self.pools.has_jobs(GPU)
        else:
            both = bool(self._workers_with(GPU) and self._workers_with(CPU))
        return {CPU: 1} if both else {}

    def _gather(self, futures: list[Any]) -> list[Any]:
        from distributed import KilledWorker

        try:
            # Gathering all would wait for those that still run, with nobody tending the jobs.
            self.client.gather([future for future in futures if future.status == "error"])
            return list(self.client.gather(futures))
        except KilledWorker as error:
            stage, worker = key_split(error.task), error.last_worker.address
            problem = f"{worker}: workers keep dying in the stage {stage}; give them more memory"
        except UnseenStoreError as error:
            if not self.pools:
                raise
            tasks = self.client.cluster.scheduler.tasks.values()
            problem = str(error)
            worker = next((each for task in list(tasks) for each in task.erred_on or ()), "")
        about = self.pools.about_worker(worker) if self.pools else ""
        raise InputError(f"{problem} ({about})" if about else problem)


class LateRunner:
    """A cluster that starts when its runner is first asked for, and ends with `stack`."""

    def __init__(self, cluster: Cluster, progress: bool, stack: ExitStack) -> None:
        self._cluster, self._progress, self._stack = cluster, progress, stack

    @cached_property
    def runner(self) -> Runner:
        return self._stack.enter_context(connect(self._cluster, progress=self._progress))

    @property
    def is_started(self) -> bool:
        return "runner" in vars(self)


@contextmanager
def connect(cluster: Cluster = None, *, progress: bool = False) -> Iterator[Runner]:
    """A runner for a cluster file, an address, a Dask client or cluster, or `ClusterOptions`.

    None means the current client, else a scheduler set in Dask's configuration, else a cluster
    embedded in this process that listens on loopback only. A runner is simply used again.
    """
    if isinstance(cluster, Runner | LateRunner):
        yield cluster if isinstance(cluster, Runner) else cluster.runner
        return
    options = cluster if isinstance(cluster, ClusterOptions) else ClusterOptions(cluster)
    cluster, report = options.cluster, options.performance_report
    stages = absolute(options.keep_stages) if options.keep_stages else None
    if report:
        dashboard.check_report_path(Path(report))
    with ExitStack() as stack:
        # Dask runs a task on every core; BLAS threads on top of that only fight for them.
        stack.enter_context(one_blas_thread())
        # Once glibc has freed a block this large, it reuses smaller ones instead of handing each
        # array back to the system and faulting the next one in.
        np.empty(_LARGEST_REUSED_BYTES, np.uint8)
        configured = dask.config.get("scheduler", None)
        if cluster is None and configured not in (None, "dask.distributed", "distributed"):
            cluster = configured if hasattr(configured, "gather") else None
            if cluster is None and not report:
                yield Runner(None, Progress(progress), stages)
                return
        from eigenwatch.cluster.starting import start

        started = start(cluster, stack)
        if report:
            stack.enter_context(dashboard.performance_report(started.client, Path(report)))
        display = Progress(progress, remote=started.pools is not None)
        yield Runner(
            started.client,
            display,
            stages or started.stages,
            started.pools,
            started.records,
            started.watch,
            started.is_embedded,
        )
        display.flush()

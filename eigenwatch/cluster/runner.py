"""Where graphs run: an embedded cluster, the current client, or a scheduler's address."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.task_spec import TaskRef
from threadpoolctl import threadpool_limits

from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.progress import Progress
from eigenwatch.errors import InputError

_CONNECT_SECONDS = 10
_EMBEDDED_CONFIG = {
    # The workers are threads of this process: its memory and its long NumPy calls are no faults.
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1TB",
}


@dataclass(frozen=True)
class Runner:
    """Runs graphs on a dask.distributed client or, without one, on Dask's configured scheduler."""

    client: Any
    progress: Progress

    @property
    def n_threads(self) -> int:
        return max(sum(self.client.nthreads().values()), 1) if self.client else 1

    def compute(
        self, graph: Graph, wanted: Sequence[TaskRef], title: str, *, checking: bool = False
    ) -> list[Any]:
        """The results `wanted`. A graph that is `checking` the input may well end in a refusal."""
        keys = [reference.key for reference in wanted]
        if self.client is None:
            return list(get_scheduler()(graph.tasks, keys))
        futures = self.client.get(graph.tasks, keys, sync=False)
        self.progress.follow(self.client, futures, list(graph.tasks), title, checking=checking)
        return list(self.client.gather(futures))


@contextmanager
def connect(cluster: Any = None, *, progress: bool = False) -> Iterator[Runner]:
    """A runner for `cluster`: an address, a Dask client or cluster, or a runner to go on using.

    None means the current client, else a scheduler set in Dask's configuration, else a cluster
    embedded in this process that listens on loopback only.
    """
    if isinstance(cluster, Runner):
        yield cluster
        return
    with ExitStack() as stack:
        # Dask runs a task on every core; BLAS threads on top of that only fight for them.
        stack.enter_context(threadpool_limits(1))
        display = Progress(progress)
        configured = dask.config.get("scheduler", None)
        if cluster is None and configured not in (None, "dask.distributed", "distributed"):
            yield Runner(configured if hasattr(configured, "gather") else None, display)
            return
        yield Runner(_client(cluster, stack, dashboard=progress), display)


def _client(cluster: Any, stack: ExitStack, *, dashboard: bool) -> Any:
    from distributed import Client

    if isinstance(cluster, Client):
        return cluster
    if cluster is None:
        try:
            return Client.current()
        except ValueError:
            cluster = _embedded_cluster(stack, dashboard=dashboard)
    try:
        return stack.enter_context(Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{cluster}: no Dask scheduler answers there; give its address as tcp://HOST:PORT"
        ) from error


def _embedded_cluster(stack: ExitStack, *, dashboard: bool) -> Any:
    """Threads, not processes: NumPy releases the GIL, and nothing has to be started or copied."""
    from distributed import LocalCluster

    stack.enter_context(dask.config.set(_EMBEDDED_CONFIG))
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=CPU_COUNT,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": dashboard},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(cluster)

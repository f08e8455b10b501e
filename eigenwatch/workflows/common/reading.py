"""Let the cluster of an analysis read its record files too."""

import functools
import os
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from eigenwatch.catalog.campaigns.in_place import PackedBlocks, mark_of
from eigenwatch.catalog.campaigns.workers import Call, Threads, reading_with
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import LateRunner, Runner
from eigenwatch.scratch import room_in, scratch_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def reads_on_cluster(workflow: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function with the keywords `cluster` and `progress` that opens a source.

    The cluster starts when it is first needed, be it for reading or by `connect`, and only once.
    """

    @functools.wraps(workflow)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given: dict[str, Any] = keywords
        with reading_on(given.get("cluster"), progress=given.get("progress", False)) as late:
            given["cluster"] = late
            return workflow(*arguments, **keywords)

    return call


@contextmanager
def reading_on(cluster: Cluster, *, progress: bool = False) -> Iterator[LateRunner]:
    """Sources that are opened meanwhile are read on `cluster`. Give the result to `connect`."""
    with ExitStack() as stack:
        late = cluster if isinstance(cluster, LateRunner) else LateRunner(cluster, progress, stack)
        with reading_with(_ClusterWorkers(late)):
            yield late


def has_client() -> bool:
    """Whether the user has started a Dask client, and this is not a task on one of its workers."""
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    with suppress(ValueError):
        distributed.get_worker()
        return False
    with suppress(ValueError):
        return distributed.Client.current() is not None
    return False


class _ClusterWorkers:
    def __init__(self, late: LateRunner) -> None:
        self._late, self._seen = late, dict[str, bool]()

    @property
    def n_threads(self) -> int:
        return self._late.runner.n_threads if self._late.is_started else Threads().n_threads

    @property
    def n_parsers(self) -> int:
        runner = self._late.runner
        return Threads().n_parsers if runner.is_embedded else runner.n_threads

    def run(
        self, name: str, function: Callable[..., Result], calls: Sequence[Call]
    ) -> list[Result]:
        if not calls:
            return []
        graph = Graph()
        large = {
            id(each): each for call in calls for each in call if isinstance(each, PackedBlocks)
        }
        shared = {key: graph.share("source", each) for key, each in large.items()}
        wanted = [
            graph.add(name, function, *(shared.get(id(each), each) for each in call))
            for call in calls
        ]
        return self._late.runner.compute(graph, wanted, "Reading the records", checking=True)

    def seen(self, paths: Collection[str]) -> set[str]:
        if new := [path for path in paths if path not in self._seen]:
            own, theirs = _looks(new), self._late.runner.ask_workers(_looks, new)
            for k, path in enumerate(new):
                self._seen[path] = all(each[k] == own[k] for each in theirs)
        return {path for path in paths if self._seen[path]}

    def shared_folder(self) -> Path | None:
        runner: Runner = self._late.runner
        # The driver's own is the quicker, and outlasts the run. A batch job's node may lack it.
        folders = [] if runner.pools else [scratch_folder()]
        if runner.records:
            with room_in(runner.records, "choose another work_folder"):
                runner.records.mkdir(exist_ok=True)
            folders.append(runner.records)
        return next((folder for folder in folders if self.seen([str(folder)])), None)

    def note(self, text: str) -> None:
        self._late.runner.progress.note(text)


def _looks(paths: list[str]) -> list[object]:
    """Enough to tell a file from another of the same name on another machine."""
    found: list[object] = []
    for path in paths:
        try:
            found.append(os.path.isdir(path) or mark_of(path))  # noqa: PTH112
        except OSError:
            found.append(None)
    return found

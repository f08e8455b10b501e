"""Cut the finished stages out of a graph, and make the others save themselves."""

from collections.abc import Callable, Sequence
from typing import Any

from dask.task_spec import Alias, Task, TaskRef

from eigenwatch.cluster.graph import Graph, StageFiles
from eigenwatch.errors import InputError


def probe_graph(graph: Graph) -> tuple[Graph, dict[Callable[[], Any], TaskRef]]:
    """The graph that must run before the stages of `graph` have keys."""
    probing = Graph()
    probes = dict.fromkeys(probe for stage in graph.stages.values() for probe in stage.probes())
    return probing, {probe: probing.add("fingerprint", probe) for probe in probes}


def resume(
    graph: Graph, wanted: Sequence[TaskRef], folder: str, probed: dict[Callable[[], Any], Any]
) -> tuple[dict[Any, Any], int]:
    """The tasks still to run for `wanted`, and the number of stages that were found finished."""
    tasks: dict[Any, Any] = {}
    pending, n_found = [reference.key for reference in wanted], 0
    while pending:
        key: Any = pending.pop()
        if key in tasks:
            continue
        tasks[key] = task = graph.tasks[key]
        if stage := graph.stages.get(key):
            name = stage.key([probed[probe] for probe in stage.probes()])
            with graph.within(graph.setup_of_group[key[0]]):
                if stage.files.load(folder, name) is None:
                    tasks[key] = Task(key, _saved, stage.files, folder, name, task)
                else:
                    loaded = graph.add("kept-stage", _loaded, stage.files, folder, name)
                    tasks[key] = Alias(key, loaded.key)
                    n_found += 1
        pending += tasks[key].dependencies
    return tasks, n_found


def _saved(files: StageFiles, folder: str, name: str, result: Any) -> Any:
    files.save(folder, name, result)
    return result


def _loaded(files: StageFiles, folder: str, name: str) -> Any:
    if (result := files.load(folder, name)) is None:
        raise InputError(f"{folder}: a worker cannot read the stages; keep them where all can")
    return result

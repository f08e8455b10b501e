"""A Dask graph built task by task, with names that read well on the dashboard."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol
from uuid import uuid4

from dask.task_spec import List, Task, TaskRef

CPU, GPU = "CPU", "GPU"  # the Dask resources that workers declare, and graphs ask for
_FAN_IN = 8


class StageFiles(Protocol):
    def load(self, folder: str, key: str) -> Any:
        """The result, or None unless the folder has it whole."""

    def save(self, folder: str, key: str, result: Any) -> None: ...


class Stage(Protocol):
    """A result that a later run may find in a folder instead of computing it."""

    def probes(self) -> Sequence[Callable[[], Any]]:
        """Hashable tasks whose results tell this data from any other."""

    def key(self, probed: Sequence[Any]) -> str: ...

    @property
    def files(self) -> StageFiles:
        """The part that goes to the workers."""


class Graph:
    """Arguments that are results of earlier tasks, or lists of them, become dependencies."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Task] = {}
        self.stages: dict[Any, Stage] = {}
        self.setup_of_group: dict[str, str] = {}
        self._token = uuid4().hex
        self._setup = ""
        self._suffixes = {"": ""}
        self._counts: Counter[str] = Counter()

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        given = [_as_argument(argument) for argument in arguments]
        setup = self._setup or self._only_setup(Task(None, function, *given).dependencies)
        group = f"{name}-{self._token}{self._suffixes[setup]}"
        key = (group, self._counts[group])
        self._counts[group] += 1
        self.setup_of_group[group] = setup
        self.tasks[key] = Task(key, function, *given)
        return TaskRef(key)

    def _only_setup(self, dependencies: Iterable[Any]) -> str:
        """A task that builds on one setup's results, and on no other's, belongs to that setup."""
        setups = {self.setup_of_group.get(key[0], "") for key in dependencies} - {""}
        return setups.pop() if len(setups) == 1 else ""

    @contextmanager
    def within(self, setup: str) -> Iterator[None]:
        """Tasks added meanwhile get task groups and spans of that setup's own."""
        self._suffixes.setdefault(setup, f".{len(self._suffixes)}")
        outer, self._setup = self._setup, setup
        try:
            yield
        finally:
            self._setup = outer

    def keep(self, result: TaskRef, stage: Stage) -> TaskRef:
        """Mark a result as worth keeping, for a runner that has a folder to keep it in."""
        self.stages[result.key] = stage
        return result

    def share(self, name: str, value: Any) -> TaskRef:
        """A value that many tasks need, sent to the cluster once."""
        return self.add(name, _same, value)

    def reduce(self, name: str, join: Callable[..., Any], parts: Sequence[TaskRef]) -> TaskRef:
        """Join neighbouring parts as a tree, so that no worker holds more than a few."""
        while len(parts) > 1:
            groups = [parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN)]
            parts = [self.add(name, join, *group) if group[1:] else group[0] for group in groups]
        return parts[0]


def _same(value: Any) -> Any:
    return value


def _as_argument(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(item, TaskRef) for item in value):
        return List(*value)
    return value

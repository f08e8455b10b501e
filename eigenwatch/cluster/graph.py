"""A Dask graph built task by task, with names that read well on the dashboard."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

from dask.task_spec import List, Task, TaskRef

_FAN_IN = 8


class Graph:
    """Arguments that are results of earlier tasks, or lists of them, become dependencies."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Task] = {}
        self._token = uuid4().hex
        self._counts: Counter[str] = Counter()

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self._token}", self._counts[name])
        self._counts[name] += 1
        self.tasks[key] = Task(key, function, *map(_as_argument, arguments))
        return TaskRef(key)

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

"""Who reads the records: the workers of a command's cluster, or else this process's threads."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol, TypeVar

from eigenwatch.scratch import scratch_folder

Result = TypeVar("Result")
Call = tuple[Any, ...]


class Workers(Protocol):
    @property
    def n_threads(self) -> int: ...

    @property
    def n_parsers(self) -> int:
        """How many text files keep them all busy. Outside a worker, each takes two threads."""

    def run(
        self, name: str, function: Callable[..., Result], calls: Sequence[Call]
    ) -> list[Result]:
        """`function(*call)` for each call, side by side. `name` is the tasks' on a dashboard."""

    def seen(self, paths: Collection[str]) -> set[str]:
        """Those of these local paths that are the same for every worker."""

    def shared_folder(self) -> Path | None:
        """A temporary folder that the workers and this process can all use, if there is one."""

    def note(self, text: str) -> None:
        """Tell the user why something takes longer than it might."""


class Threads:
    """One thread for each core of this machine. NumPy and pyarrow release the GIL."""

    @property
    def n_threads(self) -> int:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )

    @property
    def n_parsers(self) -> int:
        return max(self.n_threads // 2, 1)

    def run(
        self, name: str, function: Callable[..., Result], calls: Sequence[Call]
    ) -> list[Result]:
        if len(calls) < 2:
            return [function(*call) for call in calls]
        pool = ThreadPoolExecutor(self.n_threads, f"eigenwatch-{name}")
        try:
            return list(pool.map(lambda call: function(*call), calls))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def seen(self, paths: Collection[str]) -> set[str]:
        return set(paths)

    def shared_folder(self) -> Path | None:
        return scratch_folder()

    def note(self, text: str) -> None:
        pass


_current: ContextVar[Workers | None] = ContextVar("workers", default=None)


def current_workers() -> Workers | None:
    """Those of the analysis that is under way, or None outside any."""
    return _current.get()


@contextmanager
def reading_with(workers: Workers) -> Iterator[None]:
    """Let these workers read every source that this thread opens meanwhile."""
    before = _current.set(workers)
    try:
        yield
    finally:
        _current.reset(before)

"""Blocks of rows, and the kind of stream whose rows can also be read in any order.

A reader that gives `SeekableBlocks` lets the workers read a file in pieces, and in place. Whatever
wraps them in a plain generator makes them a plain stream again, which is slower but never wrong.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

ReadRows = Callable[[int, int], np.ndarray]
_BLOCK_VALUES = 1 << 20


class Block(NamedTuple):
    """Consecutive rows as (row, channel), and their time stamps if the file has any."""

    values: np.ndarray
    times: np.ndarray | None = None


@dataclass(frozen=True)
class SourceChunks:
    """How a source is cut along time: `edges` are the first rows of the parts that it reads whole.

    `lazy` parts are computed by Dask. `driver_only` ones cannot be sent to a worker: they are held
    by a Dask cluster, or mapped into this process.
    """

    edges: Sequence[int] = ()
    lazy: bool = False
    driver_only: bool = False


@dataclass
class SeekableBlocks(Iterator[Block]):
    """`values(start, stop)` gives any rows, and `times(start, stop)` their stamps.

    Give these only where opening the file again and seeking in it are both cheap. `width` is the
    number of columns that a read goes through.
    """

    n_rows: int
    width: int
    values: ReadRows
    times: ReadRows | None = None
    chunks: SourceChunks = SourceChunks()
    _files: object = None
    _spans: Iterator[tuple[int, int]] | None = field(default=None, init=False)

    def __next__(self) -> Block:
        self._spans = self._spans or self.spans(0, self.n_rows)
        return self.read(*next(self._spans))

    def read(self, start: int, stop: int) -> Block:
        stop = min(stop, self.n_rows)
        return Block(self.values(start, stop), self.times(start, stop) if self.times else None)

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """These rows in stretches of a few megabytes, which never cut a chunk of the source."""
        step, edges = block_rows(self.width), self.chunks.edges
        cuts = [start]
        for edge in edges if len(edges) else range(start, stop, step):
            if cuts[-1] + step <= edge < stop:
                cuts.append(int(edge))
        return pairwise([*cuts, stop] if stop > start else [])

    @property
    def holds_files(self) -> bool:
        return self._files is not None

    def reader(self, limit: int | None = None) -> ReadRows:
        """Reads values as `values` does, but a chunk of the source only once if asked in order.

        It reads ahead, though not beyond the chunk that holds the row before `limit`.
        """
        edges, last = self.chunks.edges, self.n_rows if limit is None else limit
        first, held = 0, np.empty((0, 0))

        def read(start: int, stop: int) -> np.ndarray:
            nonlocal first, held
            stop = min(stop, self.n_rows)
            if not len(edges) or start >= stop:
                return self.values(min(start, stop), stop)
            parts = []
            while start < stop:
                if not first <= start < first + len(held):
                    after = bisect_left(edges, max(stop, min(start + block_rows(self.width), last)))
                    first, held = edges[bisect_right(edges, start) - 1], np.empty((0, 0))
                    held = self.values(first, edges[after] if after < len(edges) else self.n_rows)
                parts.append(held[start - first : stop - first].copy())
                start += len(parts[-1])
            return np.concatenate(parts) if parts[1:] else parts[0]

        return read

    @property
    def longest_chunk(self) -> int:
        """In rows; 0 if the source can be read from any row on."""
        edges = self.chunks.edges
        return int(np.diff(edges, append=self.n_rows).max()) if len(edges) else 0

    def guarded(self, guard: Callable[[], AbstractContextManager[Any]]) -> "SeekableBlocks":
        """The same blocks, with every read inside `guard()`."""

        def within(read: ReadRows) -> ReadRows:
            def guarded_read(start: int, stop: int) -> np.ndarray:
                with guard():
                    return read(start, stop)

            return guarded_read

        return replace(self, values=within(self.values), times=self.times and within(self.times))

    def holding(self, files: ExitStack) -> "SeekableBlocks":
        """The same blocks, which close `files` when they are dropped."""
        return replace(self, _files=(self._files, _Closing(files)))


class _Closing:
    def __init__(self, files: ExitStack) -> None:
        self._files = files

    def __del__(self) -> None:
        self._files.close()


def block_rows(n_channels: int) -> int:
    """The rows of a block of a few megabytes."""
    return max(_BLOCK_VALUES // max(n_channels, 1), 1024)


def with_values(
    blocks: Iterator[Block], change: Callable[[np.ndarray], np.ndarray]
) -> Iterator[Block]:
    """The blocks with `change` applied to their values. It must treat each row by itself."""
    if isinstance(blocks, SeekableBlocks):
        read = blocks.values
        return replace(blocks, values=lambda start, stop: change(read(start, stop)))
    return (Block(change(values), times) for values, times in blocks)


def with_times_from_values(
    blocks: Iterator[Block], times_of: Callable[[np.ndarray], np.ndarray]
) -> Iterator[Block]:
    """The blocks with the stamps that `times_of` finds in their values, row by row."""
    if isinstance(blocks, SeekableBlocks):
        read = blocks.values
        return replace(blocks, times=lambda start, stop: times_of(read(start, stop)))
    return (Block(values, times_of(values)) for values, _ in blocks)


def with_times(blocks: Iterator[Block], read: ReadRows) -> Iterator[Block]:
    """The blocks with the stamps that `read(start, stop)` gives."""
    if isinstance(blocks, SeekableBlocks):
        return replace(blocks, times=read)

    def stamped(row: int = 0) -> Iterator[Block]:
        for values, _ in blocks:
            yield Block(values, read(row, row + len(values)))
            row += len(values)

    return stamped()


def values_of(part: Any) -> np.ndarray:
    """A slice of an array as NumPy values. A lazy one is computed in this thread.

    Left to itself, Dask would hand it from within a task back to the cluster that runs the task.
    """
    if _is_lazy(part) and not _is_persisted(part):
        part = part.compute(scheduler="synchronous")
    return np.asarray(part)


def source_chunks(arrays: Iterable[Any], axis: int) -> SourceChunks:
    """The chunks along `axis` of arrays of Dask, xarray, zarr or HDF5 that are read together."""
    arrays = list(arrays)
    cut = [edges for array in arrays if (edges := _edges(array, axis))]
    # Chunks that never line up would make the whole record one chunk, so the longest decide.
    edges = min(cut, key=len, default=())
    lazy = [array for array in arrays if _is_lazy(array)]
    is_here = any(isinstance(array, np.ndarray) for array in arrays)
    return SourceChunks(edges, bool(lazy), is_here or any(map(_is_persisted, lazy)))


def _edges(array: Any, axis: int) -> Sequence[int]:
    encoding = getattr(array, "encoding", {})
    sizes = getattr(array, "chunks", None) or encoding.get("chunks") or encoding.get("chunksizes")
    if not sizes or len(sizes) != len(array.shape):
        return ()
    if isinstance(sizes[axis], tuple):
        return sorted(set(accumulate(sizes[axis][:-1], initial=0)))
    return range(0, array.shape[axis], sizes[axis])


def _is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def _is_persisted(array: Any) -> bool:
    """Its graph then starts from a layer of futures, which only their own client can fetch."""
    layers = getattr(array.__dask_graph__(), "layers", {}).values()
    stored = (next(iter(layer.values()), None) for layer in layers if layer.is_materialized())
    return any(type(first).__name__ == "Future" for first in stored)

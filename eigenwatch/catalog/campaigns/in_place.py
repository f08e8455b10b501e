"""Samples that stay in the user's own file or array, and are read there."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.readers.seekable import ReadRows, SeekableBlocks
from eigenwatch.catalog.storage.samples import StoredSamples
from eigenwatch.errors import InputError, UnseenStoreError

OpenBlocks = Callable[[], SeekableBlocks]
FileMark = tuple[str, int, int]


@dataclass(frozen=True)
class InPlaceSamples(StoredSamples):
    """`folder` names the source, and `fingerprint` is a digest of the values that were screened.

    `files` are its local files as `mark_of` found them then.
    """

    open_blocks: OpenBlocks = field(kw_only=True, repr=False)
    fingerprint: str = ""
    files: tuple[FileMark, ...] = ()
    _read: ReadRows | None = field(default=None, compare=False, repr=False)

    def read_raw(self, start: int, stop: int) -> np.ndarray:
        start, stop, _ = slice(start, stop).indices(self.n_rows)
        rows = (self._read or self._reader(stop))(min(start, stop), stop)
        rows = rows if self.columns is None else rows.take(self.columns, axis=1)
        return np.require(rows, self.dtype, ["C", "W"])

    def in_sequence(self, stop: int | None = None) -> StoredSamples:
        return self if self._read else replace(self, _read=self._reader(stop))

    def identity(self) -> Any:
        return vars(self) | dict.fromkeys(("folder", "open_blocks", "files", "_read"))

    def checksums(self, first: int, stop: int) -> bytes:
        self.check_complete()
        return b""

    def check_complete(self) -> None:
        """Refuse a file that is no longer the one that was screened."""
        for mark in self.files:
            if not Path(mark[0]).exists():
                raise UnseenStoreError(
                    f"{mark[0]}: is gone, or a worker cannot see it; it is read in place, so keep "
                    "it where every worker can read it, or ingest it"
                )
            if mark_of(mark[0]) != mark:
                raise InputError(
                    f"{mark[0]}: has changed since it was opened; wait until it is complete, and "
                    "open it again"
                )

    def _reader(self, stop: int | None) -> ReadRows:
        self.check_complete()
        return self.open_blocks().reader(stop)


def mark_of(path: str) -> FileMark:
    """A file's size and the millisecond of its last change, which shared file systems agree on."""
    status = Path(path).stat()
    return path, status.st_size, status.st_mtime_ns // 10**6


@dataclass(frozen=True)
class PackedBlocks:
    """Blocks as this process pickled them for its workers. These bytes never come from a file."""

    content: bytes = field(repr=False)

    def __call__(self) -> SeekableBlocks:
        blocks: SeekableBlocks = pickle.loads(self.content)
        return blocks


class _Limited(BytesIO):
    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit

    def write(self, content: Any) -> int:
        if self.tell() + memoryview(content).nbytes > self._limit:
            raise OverflowError
        return super().write(content)


def packed(blocks: SeekableBlocks, most_bytes: int) -> PackedBlocks | None:
    """None for blocks that cannot travel: they hold an open file, or carry their samples along."""
    import cloudpickle

    if blocks.holds_files or blocks.chunks.driver_only:
        return None
    file = _Limited(most_bytes)
    try:
        cloudpickle.dump(replace(blocks, times=None), file, pickle.HIGHEST_PROTOCOL)
    except Exception:  # each library refuses in its own way
        return None
    return PackedBlocks(file.getvalue())

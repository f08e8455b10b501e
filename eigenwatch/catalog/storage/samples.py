"""Handles to samples, in memory or in the chunk files of a store.

A chunk file is what zarr's `bytes` and `crc32c` codecs make: little-endian rows, then a checksum.
Reading it directly is several times as fast as through zarr, and a lost chunk is an error
instead of a stretch of fill values.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.schema.campaign import Samples
from eigenwatch.catalog.storage.urls import Place, below, file_sizes, read_bytes
from eigenwatch.catalog.storage.zarr_writer import checksum_of, write_checked
from eigenwatch.errors import InputError, UnseenStoreError
from eigenwatch.scratch import as_seen_here

_CHUNK_BYTES = 2 << 20
_CHUNKS_AHEAD = 16  # two of the pieces that a task holds at a time
_BYTES_A_REQUEST = 256 << 10  # Linux cuts a request to what the disk takes at once


def chunk_rows_for(n_channels: int, dtype: np.dtype) -> int:
    """The power of two, from 1,024 to 65,536, that keeps a chunk within 2 MiB if any does."""
    rows = _CHUNK_BYTES // (max(n_channels, 1) * dtype.itemsize)
    return 1 << min(max(rows.bit_length() - 1, 10), 16)


def gap_type(dtype: np.dtype) -> np.dtype:
    """The smallest type that holds both NaN and the values of `dtype`."""
    return np.result_type(dtype, np.float32)


@dataclass(frozen=True)
class Scaling:
    """Per channel, value = raw · gain + offset."""

    gain: tuple[float, ...]
    offset: tuple[float, ...]

    def select(self, columns: list[int]) -> "Scaling":
        return Scaling(tuple(self.gain[i] for i in columns), tuple(self.offset[i] for i in columns))

    def apply(self, raw: np.ndarray) -> np.ndarray:
        return raw * np.array(self.gain) + np.array(self.offset)


@dataclass(frozen=True, eq=False)
class ArraySamples:
    """Samples held in memory as (row, channel)."""

    values: np.ndarray = field(repr=False)

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @property
    def chunk_rows(self) -> int:
        return chunk_rows_for(self.values.shape[1], self.values.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self.values[start:stop]
        rows.flags.writeable = False  # a view of the caller's array
        return rows


@dataclass(frozen=True)
class StoredSamples:
    """Samples in the chunk files of one zarr array, whose `folder` may be a URL.

    `columns` picks some of its channels.
    """

    folder: str
    n_rows: int
    n_columns: int
    chunk_rows: int
    dtype: str
    columns: tuple[int, ...] | None = None
    calibration: Scaling | None = None
    has_infinities: bool = False

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self.read_raw(start, stop)
        if self.calibration:
            rows = self.calibration.apply(rows)
        if self.has_infinities:
            rows[np.isinf(rows)] = np.nan
        return rows

    def read_raw(self, start: int, stop: int) -> np.ndarray:
        """The rows exactly as the instrument wrote them, without its calibration."""
        start, stop, _ = slice(start, stop).indices(self.n_rows)
        width = self.n_columns if self.columns is None else len(self.columns)
        rows = np.empty((max(stop - start, 0), width), self.dtype)
        position = start
        while position < stop:
            index, skip = divmod(position, self.chunk_rows)
            into = rows[position - start :][: self.chunk_rows - skip]
            if self.columns is not None:
                part = self._chunk(index)[skip : skip + len(into)]
                np.take(part, self.columns, axis=1, out=into, mode="clip")
            elif len(into) == self.chunk_rows:
                self._fill(into, index)
            else:
                into[:] = self._chunk(index)[skip : skip + len(into)]
            position += len(into)
        return rows

    def in_sequence(self, stop: int | None = None) -> "StoredSamples":
        """A handle for one task that reads stretches up to `stop` in order, each chunk once."""
        return _SamplesInSequence(**vars(self), stop=self.n_rows if stop is None else stop)

    def identity(self) -> Any:
        """All that tells these samples from others, apart from their checksums."""
        return vars(self) | {"folder": None}

    @property
    def n_chunks(self) -> int:
        return -(-self.n_rows // self.chunk_rows)

    def check_complete(self) -> None:
        """Refuse a store with a chunk that is missing or cut short, without reading any."""
        sizes = file_sizes(self.folder)
        if sizes is None and "://" in self.folder:  # a web server need not list its folders
            self.checksums(0, self.n_chunks)
            return
        for index in range(self.n_chunks):
            size = (sizes or {}).get(_chunk_name(index))
            if size is None:
                raise self._damaged(index, "is missing")
            if size != self._chunk_bytes and (size or "://" not in self.folder):
                raise self._damaged(index, "is corrupt")

    def checksums(self, first: int, stop: int) -> bytes:
        """Those of some chunks, which change when a sample does. No sample is read."""
        return b"".join(map(self._checksum, range(first, min(stop, self.n_chunks))))

    @property
    def _chunk_bytes(self) -> int:
        return self.chunk_rows * self.n_columns * np.dtype(self.dtype).itemsize + 4

    @contextmanager
    def _reading(self, index: int) -> Iterator[str]:
        try:
            yield as_seen_here(self.folder)
        except FileNotFoundError as error:
            raise self._damaged(index, "is missing") from error
        except OSError as error:
            raise self._damaged(index, f"cannot be read ({error.strerror or error})") from error

    def _checksum(self, index: int) -> bytes:
        with self._reading(index) as folder:
            return read_bytes(folder, _chunk_name(index), 4)

    def _chunk(self, index: int) -> np.ndarray:
        rows = np.empty((self.chunk_rows, self.n_columns), self.dtype)
        self._fill(rows, index)
        return rows

    def _fill(self, rows: np.ndarray, index: int) -> None:
        """Read a chunk straight into its place, which saves a copy."""
        content, name = rows.reshape(-1).view(np.uint8), _chunk_name(index)
        with self._reading(index) as folder, _opened(folder, name) as file:
            count, checksum = file.readinto(content.data), file.read(5)
        if count != len(content) or checksum != checksum_of(content):
            raise self._damaged(index, "is corrupt")

    def _damaged(self, index: int, state: str) -> InputError:
        first, stop = index * self.chunk_rows, min((index + 1) * self.chunk_rows, self.n_rows)
        path = f"{self.folder}/{_chunk_name(index)}"
        problem = f"{path}: the chunk of rows {first:,} to {stop - 1:,} {state}"
        if "://" not in self.folder and not Path(as_seen_here(self.folder)).is_dir():
            return UnseenStoreError(f"{problem}; keep the store where every worker can read it")
        return InputError(f"{problem}; restore it or ingest the records again")


@dataclass(frozen=True)
class _SamplesInSequence(StoredSamples):
    recent: dict[int, np.ndarray] = field(default_factory=dict, compare=False)
    asked: set[int] = field(default_factory=set, compare=False)
    stop: int = 0

    def in_sequence(self, stop: int | None = None) -> StoredSamples:
        return self

    def _chunk(self, index: int) -> np.ndarray:
        if index not in self.recent:
            self.recent[index] = super()._chunk(index)
            for earlier in [each for each in self.recent if each < index - 1]:
                del self.recent[earlier]
        return self.recent[index]

    def _fill(self, rows: np.ndarray, index: int) -> None:
        if index in self.recent:
            rows[:] = self.recent[index]
            return
        last = min(index + _CHUNKS_AHEAD, (min(self.stop, self.n_rows) - 1) // self.chunk_rows)
        for later in range(index + 1, last + 1):
            if later not in self.asked and "://" not in self.folder:
                self.asked.add(later)
                _ask_ahead(Path(as_seen_here(self.folder), _chunk_name(later)), self._chunk_bytes)
        super()._fill(rows, index)


def _ask_ahead(path: Path, n_bytes: int) -> None:
    """Let the system fetch a file while the task computes. A fault is named when it is read."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb", buffering=0) as file:
            for start in range(0, n_bytes, _BYTES_A_REQUEST):
                os.posix_fadvise(file.fileno(), start, _BYTES_A_REQUEST, os.POSIX_FADV_WILLNEED)


def in_sequence(samples: Samples, stop: int | None = None) -> Samples:
    """A handle for one task that reads stretches up to `stop` in order, each chunk once."""
    return samples.in_sequence(stop) if isinstance(samples, StoredSamples) else samples


@dataclass(frozen=True)
class _SelectedSamples:
    whole: Samples
    columns: tuple[int, ...]

    @property
    def n_rows(self) -> int:
        return self.whole.n_rows

    @property
    def chunk_rows(self) -> int:
        return self.whole.chunk_rows

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.whole.read(start, stop).take(self.columns, axis=1)


def select_columns(samples: Samples, columns: list[int]) -> Samples:
    """A handle that reads only these columns of `samples`."""
    if not isinstance(samples, StoredSamples):
        return _SelectedSamples(samples, tuple(columns))
    stored = samples.columns or range(samples.n_columns)
    return replace(
        samples,
        columns=tuple(stored[i] for i in columns),
        calibration=samples.calibration.select(columns) if samples.calibration else None,
    )


def _opened(folder: str, name: str) -> BufferedIOBase:
    return BytesIO(read_bytes(folder, name)) if "://" in folder else Path(folder, name).open("rb")


def _chunk_name(index: int) -> str:
    """By zarr's default key encoding, with dots."""
    return f"c.{index}.0"


def write_chunk(folder: Place, index: int, rows: np.ndarray, chunk_rows: int) -> None:
    """Write one chunk. zarr wants the last one padded to the full size."""
    if len(rows) < chunk_rows:
        rows = np.pad(rows, ((0, chunk_rows - len(rows)), (0, 0)))
    write_checked(below(folder, _chunk_name(index)), as_bytes(rows))


def as_bytes(rows: np.ndarray) -> np.ndarray:
    """The rows as a chunk holds them, without a copy where they already lie so."""
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)

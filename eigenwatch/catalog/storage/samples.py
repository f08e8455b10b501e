"""Handles to samples, in memory or in the chunk files of a store.

A chunk file is what zarr's `bytes` and `crc32c` codecs make: little-endian rows, then a checksum.
Reading it directly is several times as fast as through zarr, and a lost chunk is an error
instead of a stretch of fill values.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import google_crc32c
import numpy as np

from eigenwatch.catalog.schema.campaign import Samples
from eigenwatch.catalog.storage.urls import file_sizes, read_bytes
from eigenwatch.catalog.storage.zarr_writer import write_checked
from eigenwatch.errors import InputError, UnseenStoreError
from eigenwatch.scratch import as_seen_here

_CHUNK_BYTES = 2 << 20
# The checksum of any data followed by its own checksum.
_CRC32C_RESIDUE = 0x48674BC7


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
            part = self._chunk(index)[skip : skip + stop - position]
            into = rows[position - start : position - start + len(part)]
            if self.columns is None:
                into[:] = part
            else:
                np.take(part, self.columns, axis=1, out=into, mode="clip")
            position += len(part)
        return rows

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
        return b"".join(self._bytes(k, last=4) for k in range(first, min(stop, self.n_chunks)))

    @property
    def _chunk_bytes(self) -> int:
        return self.chunk_rows * self.n_columns * np.dtype(self.dtype).itemsize + 4

    def _bytes(self, index: int, last: int | None = None) -> bytes:
        try:
            return read_bytes(as_seen_here(self.folder), _chunk_name(index), last)
        except FileNotFoundError:
            raise self._damaged(index, "is missing") from None
        except OSError as error:
            raise self._damaged(index, f"cannot be read ({error.strerror or error})") from None

    def _chunk(self, index: int) -> np.ndarray:
        content = self._bytes(index)
        if len(content) != self._chunk_bytes or google_crc32c.value(content) != _CRC32C_RESIDUE:
            raise self._damaged(index, "is corrupt")
        values = np.frombuffer(content, self.dtype, self.chunk_rows * self.n_columns)
        return values.reshape(self.chunk_rows, self.n_columns)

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

    def _chunk(self, index: int) -> np.ndarray:
        if index not in self.recent:
            self.recent[index] = super()._chunk(index)
            self.recent.pop(index - 2, None)
        return self.recent[index]


def in_sequence(samples: Samples) -> Samples:
    """A handle for one task that reads overlapping stretches in order, each chunk only once."""
    return _SamplesInSequence(**vars(samples)) if type(samples) is StoredSamples else samples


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


def _chunk_name(index: int) -> str:
    """By zarr's default key encoding, with dots."""
    return f"c.{index}.0"


def chunk_path(folder: str | Path, index: int) -> Path:
    return Path(folder, _chunk_name(index))


def write_chunk(folder: Path, index: int, rows: np.ndarray, chunk_rows: int) -> None:
    """Write one chunk. zarr wants the last one padded to the full size."""
    if len(rows) < chunk_rows:
        rows = np.pad(rows, ((0, chunk_rows - len(rows)), (0, 0)))
    content = rows.astype(rows.dtype.newbyteorder("<"), copy=False).tobytes()
    write_checked(chunk_path(folder, index), content)

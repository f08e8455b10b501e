"""The one interface behind which every reader sits: a description and a stream of blocks."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from eigenwatch.catalog.readers.seekable import (
    Block,
    ReadRows,
    SeekableBlocks,
    block_rows,
    source_chunks,
    values_of,
    with_values,
)
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.limits import check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import quantity_of, split_unit
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.errors import InputError
from eigenwatch.text.names import unique_names


@dataclass(frozen=True)
class Record:
    """What a reader found in one file. `blocks` can be gone through once.

    `rate_hz` is the rate that the file states, apart from its time stamps. Time stamps are in
    seconds from any origin, unless `times_in_seconds` is false: then they only count rows.
    `time_origin` is what the file's clock showed at stamp 0, and `start_is_stamped` says that
    `start_time` is that moment. `assumed_step` is the step of times that name no unit.
    A table `is_plain` if each of its rows is one row of the record, whatever the others hold.
    A reader adds to `late_findings` while its blocks are read.
    """

    origin: str
    channels: tuple[Channel, ...]
    blocks: Iterator[Block]
    rate_hz: float | None = None
    start_time: datetime | None = None
    times_in_seconds: bool = True
    calibration: Scaling | None = None
    findings: tuple[Finding, ...] = ()
    late_findings: list[Finding] = field(default_factory=list)
    name: str = ""
    time_origin: float = 0.0
    assumed_step: float | None = None
    start_is_stamped: bool = False
    is_plain: bool = True

    def select(self, columns: list[int]) -> "Record":
        """The record of these columns alone."""
        if columns == list(range(len(self.channels))):
            return self
        channels = tuple(self.channels[i] for i in columns)
        return replace(
            self,
            channels=channels,
            blocks=with_values(self.blocks, lambda values: values[:, columns]),
            calibration=self.calibration.select(columns) if self.calibration else None,
            findings=findings_about(channels, self.findings),
        )


def findings_about(channels: Iterable[Channel], findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings that concern one of these channels, or the whole record."""
    names = {"", *(channel.name for channel in channels)}
    return tuple(finding for finding in findings if finding.channel in names)


def make_channels(
    origin: str, labels: Sequence[object] | int, units: Sequence[object] | None = None
) -> tuple[Channel, ...]:
    """Channels from a file's labels (or their number). A unit in a label is split off."""
    check_channel_count(labels if isinstance(labels, int) else len(labels), origin)
    if isinstance(labels, int):
        labels = [""] * labels
    parts = [split_unit(str(label)) for label in labels]
    names = unique_names(name or unnamed(i) for i, (name, _) in enumerate(parts))
    stated = [str(unit).strip() for unit in units] if units is not None else [""] * len(parts)
    chosen = [unit or in_label for unit, (_, in_label) in zip(stated, parts, strict=True)]
    return tuple(
        Channel(name, unit, quantity_of(unit)) for name, unit in zip(names, chosen, strict=True)
    )


def unnamed(column: int) -> str:
    """The name of a column that has none."""
    return f"ch{column}"


def as_utc(moment: datetime) -> datetime:
    """The moment in UTC. One without a zone is taken to be in UTC."""
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def row_ranges(n_rows: int, n_channels: int) -> Iterator[slice]:
    """Slices that cut a record into blocks of a few megabytes."""
    step = block_rows(n_channels)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def check_real(dtype: np.dtype, origin: str) -> None:
    """Refuse values that cannot be samples."""
    if dtype.kind == "c":
        raise InputError(f"{origin}: holds complex values, such as a spectrum; give a time series")
    if dtype.kind not in "fiu":
        raise InputError(f"{origin}: holds values of type {dtype}; give an array of real numbers")


def channels_are_rows(shape: tuple[int, ...], origin: str, options: RecordOptions) -> bool:
    """Whether a matrix has one channel a row: as the user says, or else if it is wide."""
    if len(shape) not in (1, 2):
        raise InputError(
            f"{origin}: has the shape {shape}; give a matrix of samples by channels for each setup"
        )
    if len(shape) == 1:
        return False
    if stated := options.get("channels_in"):
        return stated == "rows"
    return 0 < shape[0] < shape[1]


def matrix_blocks(matrix: Any, in_rows: bool) -> tuple[int, Iterator[Block]]:
    """The number of channels and the blocks of anything that slices like an array."""
    if type(matrix) is np.ndarray:  # in one piece, so that it need not be copied
        whole = matrix[:, None] if matrix.ndim == 1 else matrix.T if in_rows else matrix
        return whole.shape[1], iter([Block(whole)])
    n_rows, n_channels = matrix.shape[::-1] if in_rows else (*matrix.shape, 1)[:2]

    def read(start: int, stop: int) -> np.ndarray:
        if in_rows:
            return values_of(matrix[:, start:stop]).T
        return values_of(matrix[start:stop]).reshape(stop - start, n_channels)

    chunks = source_chunks([matrix], int(in_rows))
    return n_channels, SeekableBlocks(n_rows, n_channels, read, chunks=chunks)


def record_of_fields(table: Any, origin: str) -> Record:
    """The record in an array that has one named field for each channel."""
    fields = table.dtype.names
    for name in fields:
        check_real(table.dtype[name], f"{origin}, field {name!r}")
    parts = (np.ravel(table[rows]) for rows in row_ranges(table.shape[0], len(fields)))
    blocks = (Block(np.column_stack([part[name] for name in fields])) for part in parts)
    return Record(origin, make_channels(origin, fields), blocks)


def values_in_file(path: Path, offset: int, dtype: DTypeLike) -> ReadRows:
    """A function that reads values `start` to `stop` of those that follow `offset` in a file."""
    size = np.dtype(dtype).itemsize
    return lambda start, stop: np.fromfile(path, dtype, stop - start, offset=offset + start * size)


def closing_with(record: Record, stack: ExitStack) -> Record:
    """The record, keeping the files of `stack` open until its blocks are read or dropped."""
    files = stack.pop_all()
    if isinstance(record.blocks, SeekableBlocks):
        return replace(record, blocks=record.blocks.holding(files))

    def blocks() -> Iterator[Block]:
        with files:
            yield Block(np.empty((0, 0)))
            yield from record.blocks

    started = blocks()
    next(started)  # a generator that has not started would not close them when dropped
    return replace(record, blocks=started)

"""Typed tables: pandas DataFrames, and Parquet and Feather files."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.record import Block, Record, check_real, closing_with, make_channels
from eigenwatch.catalog.readers.sensor_tables import Labels, may_label_sensors, read_table
from eigenwatch.catalog.readers.text.cells import Kind, kind_of
from eigenwatch.catalog.readers.text.stamps import StampParser
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.limits import check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, quoted

_BATCH_VALUES = 1 << 20


def read_frame(frame: Any, origin: str, options: RecordOptions) -> Record:
    """The record in a DataFrame. Its index is a column too, of times or of row numbers."""
    check_channel_count(frame.shape[1], origin)
    counted = list(frame.columns) == list(range(frame.shape[1]))
    columns = [("" if counted else _name(label), column) for label, column in frame.items()]
    index = frame.index
    if index.nlevels == 1 and (index.dtype.kind not in "iu" or index.name):
        is_seconds = index.dtype.kind == "f" and not index.name
        columns.insert(0, ("time [s]" if is_seconds else str(index.name or "time"), index))
    elif index.nlevels == 1 and (steps := np.diff(index)).size and 0 < steps.min() < steps.max():
        columns.insert(0, ("index", index))  # it shows where rows were dropped
    arrays = []
    for name, column in columns:
        if column.dtype.kind == "c":
            check_real(column.dtype, origin)
        try:
            array = pa.array(column)
        except pa.ArrowException as error:
            raise InputError(
                f"{origin}: the column {quoted(name)} mixes numbers and text; "
                "convert it with pandas.to_numeric"
            ) from error
        arrays.append(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)
    batch = pa.RecordBatch.from_arrays(arrays, [name for name, _ in columns])
    return read_batches(iter([batch]), frame.attrs, origin, options)


def _name(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def read_parquet(path: Path, options: RecordOptions) -> Record:
    """The record in a Parquet file, a batch of rows at a time."""
    from pyarrow import parquet

    with ExitStack() as stack:
        file = stack.enter_context(parquet.ParquetFile(path, pre_buffer=False))
        schema = file.schema_arrow
        check_channel_count(len(schema), str(path))
        batches = file.iter_batches(max(_BATCH_VALUES // len(schema), 1024))
        return closing_with(read_batches(batches, _entries(schema), str(path), options), stack)


def read_feather(path: Path, options: RecordOptions) -> Record:
    """The record in a Feather or Arrow file. One of version 2 is read a batch at a time."""
    from pyarrow import feather

    with ExitStack() as stack:
        file = stack.enter_context(pa.memory_map(str(path)))
        if file.read(4) == b"FEA1":
            table = feather.read_table(file)
            schema, batches = table.schema, iter(table.to_batches())
        else:
            reader = pa.ipc.open_file(file)
            schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        check_channel_count(len(schema), str(path))
        return closing_with(read_batches(batches, _entries(schema), str(path), options), stack)


def _entries(schema: pa.Schema) -> dict[str, Any]:
    entries = _decoded(schema.metadata)
    described = json.loads(entries.get("pandas", "{}")).get("attributes") or {}
    return entries | described | json.loads(entries.get("PANDAS_ATTRS", "{}"))


def read_batches(
    batches: Iterator[pa.RecordBatch],
    entries: Mapping[str, Any],
    origin: str,
    options: RecordOptions,
) -> Record:
    """The record in batches of typed columns. `entries` may give its rate, units and start."""
    first = next(batches, None)
    if first is None or not first.num_rows:
        raise InputError(f"{origin}: holds no samples; check that the recording ran")
    fields = list(first.schema)
    numbers = [i for i, field in enumerate(fields) if _is_number(field.type)]
    dates = [i for i, column in enumerate(first.columns) if _is_stamp(column)]
    # pandas stores an index that has no name under this one.
    names = [
        "time" if fields[i].name.startswith("__index_level_") else fields[i].name for i in numbers
    ]
    units = [(metadata.find_units(_decoded(fields[i].metadata), 1) or [""])[0] for i in numbers]
    channels = make_channels(
        origin, names, metadata.find_units(entries, len(numbers) or 1) or units
    )
    findings = []
    if others := [field.name for i, field in enumerate(fields) if i not in numbers + dates]:
        findings.append(Finding("text column", "", f"{listed(others)}: no numbers, so left out"))
    stamps = StampParser(origin, options.get("date_format"))

    labels = {
        i: Labels(field.name)
        for i, field in enumerate(fields)
        if i not in numbers + dates
        and not pa.types.is_nested(field.type)
        and not pa.types.is_boolean(field.type)
        and may_label_sensors(field.name, _first_texts(first.column(i)), options)
    }
    channels += tuple(Channel(each.name) for each in labels.values())

    def block(batch: pa.RecordBatch) -> Block:
        columns = [_values(batch.column(i)) for i in numbers]
        values = np.stack(columns + [each.codes(batch.column(i)) for i, each in labels.items()]).T
        return Block(values, _seconds(batch.column(dates[0]), stamps) if dates else None)

    blocks = chain([block(first)], map(block, batches))
    record = Record(
        origin,
        channels,
        blocks,
        metadata.find_rate(entries),
        stamps.start_time or metadata.find_start(entries),
        start_is_stamped=stamps.start_time is not None,
        findings=(*findings, *stamps.findings),
    )
    return read_table(record, options, list(labels.values()))


def _first_texts(column: pa.Array) -> list[str]:
    return ["" if cell is None else str(cell) for cell in column[:1024].to_pylist()]


def _decoded(entries: Mapping[bytes, bytes] | None) -> dict[str, bytes]:
    return {key.decode(errors="replace"): value for key, value in (entries or {}).items()}


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def _is_stamp(column: pa.Array) -> bool:
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return kind_of(column[0].as_py() or "") is Kind.STAMP
    return pa.types.is_temporal(column.type) and not pa.types.is_date(column.type)


def _values(column: pa.Array) -> np.ndarray:
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    return np.asarray(column.to_numpy(zero_copy_only=False))


def _seconds(column: pa.Array, stamps: StampParser) -> np.ndarray:
    if pa.types.is_duration(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # in UTC
    return stamps.seconds(column.cast(pa.string()))

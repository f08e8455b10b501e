"""JSON and JSON Lines: an object of arrays, a list of rows, or one row or packet a line."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.readers.dataframes import read_batches
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.runs import Part
from eigenwatch.catalog.readers.text.cells import Kind, kind_of, parse_number
from eigenwatch.catalog.readers.text.stamps import StampParser
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.readers.time_names import mentions_time
from eigenwatch.catalog.readers.variable_tree import runs_in
from eigenwatch.catalog.readers.variables import read_variables
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import check_channel_count, check_unstreamed_size
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import detect_encoding
from eigenwatch.text.names import quoted

_BATCH_ROWS = 4096
# A list in a row has one value for each axis up to this length, and beyond it a packet of samples.
_MOST_AXES = 9
# Python's objects take about this many times the size of their text.
_MEMORY_PER_BYTE = 6


def read_json(path: Path, options: RecordOptions) -> Record:
    """The record in a JSON or JSON Lines file."""
    origin = str(path)
    if _is_lines(path):
        return _of_rows(_lines(TextFile(path, options.get("encoding"))), {}, origin, options)
    content = _document(path, options)
    if found := _rows_in(content, options.get("variable")):
        return _of_rows(iter(found[0]), found[1], origin, options)
    return read_variables(_tree(content, origin, options), origin, options)


def json_runs(path: Path, options: RecordOptions) -> list[Part]:
    """The runs in a JSON document."""
    if _is_lines(path) or _rows_in(content := _document(path, options), options.get("variable")):
        return []
    return runs_in(_tree(content, str(path), options), str(path), options)


def _is_lines(path: Path) -> bool:
    """Whether the first line is a whole value, and another follows it."""
    with TextFile.opened(path) as file:
        start = file.read(1 << 20)
    text = start.decode(detect_encoding(start, path).name, "replace")
    first, _, rest = text.strip().replace("\r", "\n").partition("\n")
    try:
        json.loads(first.rstrip(", "))
    except ValueError:
        return False
    return bool(rest.strip())


def _document(path: Path, options: RecordOptions) -> Any:
    content = bytearray()
    with TextFile.opened(path) as file:
        while piece := file.read(1 << 24):
            content += piece
            size = _MEMORY_PER_BYTE * max(len(content), path.stat().st_size)
            check_unstreamed_size(size, str(path), "save it as JSON Lines or CSV")
    encoding = detect_encoding(bytes(content[: 1 << 20]), path, options.get("encoding")).name
    try:
        return json.loads(content.decode(encoding, "replace"))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno:,}: is not valid JSON ({error.msg}); copy the file again"
        ) from error


def _lines(text: TextFile) -> Iterator[Any]:
    for piece in text.pieces(1):
        for number, line in enumerate(piece.lines(), piece.first_line):
            try:
                if line.strip():
                    yield json.loads(line.rstrip(", "))
            except json.JSONDecodeError as error:
                raise InputError(
                    f"{text.path}, line {number:,}: is not valid JSON ({error.msg}); if the file "
                    "was cut short there, remove that line"
                ) from error


def _rows_in(content: Any, wanted: str | None) -> tuple[list[Any], Mapping[str, Any]] | None:
    """The one list of rows in a document, and the entries around it."""
    if isinstance(content, list):
        is_rows = bool(content) and all(isinstance(each, dict) for each in content)
        if not is_rows:
            return None
        # A few objects that each hold long arrays are channels or runs, unless they are stamped.
        first = _flat(content[0])
        is_stamped = any(mentions_time(k) and not isinstance(v, list) for k, v in first.items())
        has_arrays = any(isinstance(value, list) for value in first.values())
        return None if has_arrays and not is_stamped else (content, {})
    if not isinstance(content, dict):
        return None
    if len(content) > _MOST_AXES and all(
        isinstance(row, dict) and kind_of(key) is not Kind.TEXT for key, row in content.items()
    ):  # pandas writes each row under its index
        first = next(iter(content.values()))
        if not any(isinstance(value, list | dict) for value in first.values()):
            is_timed = any(map(mentions_time, first))
            return [row if is_timed else {"time": key} | row for key, row in content.items()], {}
    named = {wanted: content[wanted]} if wanted in content else content
    found = [rows for value in named.values() if (rows := _rows_in(value, wanted))]
    found = [rows for rows in found if len(rows[0]) > _MOST_AXES]
    if len(found) != 1:
        return None
    around = [content, *(each for each in content.values() if isinstance(each, dict)), found[0][1]]
    return found[0][0], {key: value for level in around for key, value in level.items()}


def _flat(row: Any, prefix: str = "") -> dict[str, Any]:
    """The values of a row by their paths, such as `acc.x`. Packets of samples stay lists."""
    if isinstance(row, list) and (len(row) <= _MOST_AXES or not prefix):
        row = {str(i) if prefix else f"ch{i}": each for i, each in enumerate(row)}
    elif isinstance(row, list) and isinstance(row[0], list | dict):
        rows = [_flat(each, prefix) for each in row]
        return {key: [each.get(key) for each in rows] for key in rows[0]}
    if not isinstance(row, dict):
        return {prefix.rstrip("."): row}
    return {k: v for key, each in row.items() for k, v in _flat(each, f"{prefix}{key}.").items()}


def _unpacked(rows: Iterator[Any]) -> Iterator[dict[str, Any]]:
    """A packet gives a row for each of its samples. Its time is that of the first."""
    for row in map(_flat, rows):
        packets = {key: value for key, value in row.items() if isinstance(value, list)}
        for i in range(max(map(len, packets.values()), default=1)):
            shared = (
                {k: v for k, v in row.items() if not (i and mentions_time(k))} if packets else row
            )
            yield shared | {
                key: each[i] if i < len(each) else None for key, each in packets.items()
            }


def _of_rows(
    source: Iterator[Any], entries: Mapping[str, Any], origin: str, options: RecordOptions
) -> Record:
    first = list(islice(source, 3))
    keys = [set(_flat(row)) for row in first]
    if len(first) > 2 and isinstance(first[0], dict) and not keys[0] & (keys[1] | keys[2]):
        entries = {**entries, **first.pop(0)}  # a line of settings above the rows
    rows = _unpacked(chain(first, source))
    head = list(islice(rows, _BATCH_ROWS))
    is_text: dict[str, bool] = {}
    for row in head:
        for key, value in row.items():
            if value is not None and key not in is_text:
                is_text[key] = isinstance(value, bool) or (
                    isinstance(value, str) and kind_of(value) not in (Kind.NUMBER, Kind.MISSING)
                )
    # A null in the first row must not move its channel to the end.
    is_text = {key: is_text[key] for row in head for key in row if key in is_text}
    check_channel_count(len(is_text), origin)
    late: list[Finding] = []

    def batches(part: list[dict[str, Any]]) -> Iterator[pa.RecordBatch]:
        while part:
            if not late and (new := set().union(*part) - set(is_text)):
                message = f"{quoted(min(new))} is not in the first rows, so it is left out"
                late.append(Finding("header", "", message))
            columns = [_column(part, key, text, origin) for key, text in is_text.items()]
            yield pa.RecordBatch.from_arrays(columns, list(is_text))
            part = list(islice(rows, _BATCH_ROWS))

    return replace(read_batches(batches(head), entries, origin, options), late_findings=late)


def _column(rows: list[dict[str, Any]], key: str, is_text: bool, origin: str) -> pa.Array:
    cells = [row.get(key) for row in rows]
    if is_text:
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    return pa.array(_numbers(cells, key, origin))


def _numbers(cells: list[Any], key: str, origin: str) -> np.ndarray:
    try:
        return np.array(cells, float)
    except (TypeError, ValueError):
        values = [np.nan if cell is None else parse_number(str(cell), ".") for cell in cells]
        if None in values:
            raise InputError(
                f"{origin}: {quoted(cells[values.index(None)])} in {quoted(key)} is not a number; "
                "correct it, or write null for a missing value"
            ) from None
        return np.array(values)


def _is_indexed_column(entries: dict[str, Any]) -> bool:
    """pandas writes each column as an object whose keys are the index."""
    return len(entries) > _MOST_AXES and not any(
        isinstance(value, list | dict) or kind_of(key) is Kind.TEXT
        for key, value in entries.items()
    )


def _describes_channel(entry: Any) -> bool:
    """Whether this names a column of a matrix, and holds no samples itself."""
    return (
        isinstance(entry, dict)
        and "name" in entry
        and not any(isinstance(value, list | dict) for value in entry.values())
    )


def _tree(content: Any, origin: str, options: RecordOptions) -> dict[str, Any]:
    def converted(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            if _is_indexed_column(value):
                indexes.append(list(value))
                return converted(list(value.values()), key)
            if {"index", "columns", "data"} <= set(value):  # as pandas splits a frame
                index = value.pop("index")
                if not any(mentions_time(str(name)) for name in value["columns"]):
                    value["time"] = index
            return {name: converted(each, name) for name, each in value.items()}
        if not isinstance(value, list) or not value:
            return value
        sample = next((each for each in value if each is not None), None)
        if isinstance(sample, dict) and all(_describes_channel(each) for each in value):
            units = [each.get("units", each.get("unit")) for each in value]
            return [
                f"{each['name']} [{unit}]" if unit else str(each["name"])
                for each, unit in zip(value, units, strict=True)
            ]
        if isinstance(sample, dict):
            return {str(number): converted(each, key) for number, each in enumerate(value, 1)}
        if isinstance(sample, str) and kind_of(sample) is Kind.STAMP and len(value) > 1:
            parser = StampParser(origin, options.get("date_format"))
            elapsed = (1e9 * parser.seconds(pa.array(value))).round().astype("timedelta64[ns]")
            start = parser.start_time and np.datetime64(parser.start_time.replace(tzinfo=None))
            return elapsed + start if start else elapsed
        is_words = isinstance(sample, str) and (len(value) <= 4096 and not mentions_time(key))
        if isinstance(sample, bool) or (
            is_words and any(kind_of(str(v)) is Kind.TEXT for v in value)
        ):
            return value
        return _numbers(value, key, origin)

    indexes: list[list[str]] = []
    tree = converted(content if isinstance(content, dict) else {"data": content}, "data")
    if not isinstance(tree, dict):
        tree = {"data": tree}
    if indexes and not any(map(mentions_time, tree)):
        tree["time"] = converted(indexes[0], "time")
    return tree

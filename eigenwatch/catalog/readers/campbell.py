"""Campbell Scientific's TOB1 files: five lines of text, then rows of binary fields."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.record import Record, make_channels, values_in_file
from eigenwatch.catalog.readers.seekable import SeekableBlocks
from eigenwatch.catalog.readers.time_columns import split_clock, stamp_with_dates
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import MAX_LINE_BYTES
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import decode_label
from eigenwatch.text.names import listed, quoted

_NUMBERS = {
    "IEEE4": "<f4",
    "IEEE4L": "<f4",
    "IEEE4B": ">f4",
    "IEEE8": "<f8",
    "IEEE8L": "<f8",
    "IEEE8B": ">f8",
    "FP2": ">u2",
    "LONG": "<i4",
    "ULONG": "<u4",
    "SHORT": "<i2",
    "USHORT": "<u2",
    "INT2": ">i2",
    "UINT2": ">u2",
    "INT4": ">i4",
    "UINT4": ">u4",
}
_OTHER_BYTES = {"BOOL": 1, "BOOL2": 2, "BOOL4": 4, "BOOL8": 1, "SECNANO": 8, "NSEC": 8}
_TIME_ZERO = np.datetime64("1990-01-01", "ns")


def read_tob1(path: Path, options: RecordOptions) -> Record:
    """The numeric fields of a table, with the logger's clock as their stamps."""
    with path.open("rb") as file:
        lines = [file.readline(MAX_LINE_BYTES) for _ in range(5)]
        offset = file.tell()
    if not lines[-1].endswith(b"\n"):
        raise InputError(f"{path}: ends inside its TOB1 header; copy the file again")
    _, names, units, _, kinds = csv.reader(map(decode_label, lines))
    kinds = [kind.upper() for kind in kinds]
    row = np.dtype([(str(i), _field_type(kind, path)) for i, kind in enumerate(kinds)])
    n_rows, rest = divmod(path.stat().st_size - offset, row.itemsize)
    if rest:
        raise InputError(f"{path}: row {n_rows + 1:,} is cut short; copy the file again")
    read = values_in_file(path, offset, row)
    clock = {name: str(names.index(name)) for name in ("SECONDS", "NANOSECONDS") if name in names}
    numbers = [i for i, kind in enumerate(kinds) if kind in _NUMBERS and names[i] not in clock]

    def values(start: int, stop: int) -> np.ndarray:
        rows = read(start, stop)
        return np.column_stack(
            [_from_fp2(rows[str(i)]) if kinds[i] == "FP2" else rows[str(i)] for i in numbers]
        )

    def dates(start: int, stop: int) -> np.ndarray:
        rows = read(start, min(stop, n_rows))
        fraction = rows[clock["NANOSECONDS"]] if "NANOSECONDS" in clock else 0
        return _TIME_ZERO + (rows[clock["SECONDS"]].astype(np.int64) * 10**9 + fraction)

    channels = make_channels(str(path), [names[i] for i in numbers], [units[i] for i in numbers])
    record = Record(str(path), channels, SeekableBlocks(n_rows, len(kinds), values))
    if others := [name for name, kind in zip(names, kinds, strict=True) if kind not in _NUMBERS]:
        message = f"{listed(others)}: no numbers, so left out"
        record = replace(record, findings=(Finding("text column", "", message),))
    return split_clock(stamp_with_dates(record, dates) if "SECONDS" in clock else record, options)


def _field_type(kind: str, path: Path) -> str:
    if text := re.fullmatch(r"ASCII\((\d{1,5})\)", kind):
        return f"V{text[1]}"
    if kind not in _NUMBERS | _OTHER_BYTES:
        raise InputError(f"{path}: has a field of the type {quoted(kind)}; convert it to TOA5")
    return _NUMBERS.get(kind) or f"V{_OTHER_BYTES[kind]}"


def _from_fp2(codes: np.ndarray) -> np.ndarray:
    """A sign bit, two bits for the decimal places, and 13 for the digits. 8,190 up are faults."""
    digits = codes & 0x1FFF
    values = np.where(codes >> 15, -1.0, 1.0) * digits / 10.0 ** (codes >> 13 & 3)
    return np.where(digits >= 8190, np.nan, values)

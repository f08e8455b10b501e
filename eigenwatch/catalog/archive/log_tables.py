"""The times and the columns of a log that is a table. Its layout is found as a record's is."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.readers.small_tables import TableRow, read_lines
from eigenwatch.catalog.readers.text.cells import Kind, is_word, kind_of, parse_number
from eigenwatch.catalog.readers.text.header import split_heading
from eigenwatch.catalog.readers.text.layout import TableLayout, find_layout
from eigenwatch.catalog.readers.text.stamps import StampParser
from eigenwatch.catalog.readers.time_names import is_index_name, is_surely_time, mentions_time
from eigenwatch.catalog.readers.time_units import date_of_number
from eigenwatch.catalog.schema.units import temperature_scale
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.text.names import name_key, quoted

_CALENDAR = (
    r"year|yr|yy(yy)?|jahr",
    r"month|mon?|mm|monat",
    r"day|dy|dd|tag",
    r"hours?|hr|hh|stunde",
    r"minutes?|min?|mn|mm",
    r"sec(ond)?s?|ss",
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0\d|1[012])([0-3]\d)(?:([01]\d|2[0-3])([0-5]\d)?)?")
_ZONED = re.compile(r"(?i):\d\d(?:\.\d+)? ?(?:z|utc|gmt|[+-][\d:]+)$")
_DEGREES = re.compile(r"(?<=\d) ?(?:[°º]? ?[CFK]|[℃℉])$")


class LogTable(NamedTuple):
    """`seconds` count from 1970 on the log's clock, which is `offset` seconds ahead of UTC.

    `offset` is None if the log does not say. With `is_absolute`, no time zone may overrule it.
    """

    seconds: Real
    offset: float | None
    is_absolute: bool
    labels: dict[int, str]
    units: dict[int, str]
    rows: list[TableRow]

    def values(self, column: int) -> Real:
        cells = [_DEGREES.sub("", _cell(row, column)) for row in self.rows]
        numbers = [parse_number(cell, None) for cell in cells]
        if None in numbers:
            self.rows[numbers.index(None)].number(cells[numbers.index(None)])
        return np.array(numbers, float)


def read_log_table(path: Path, date_format: str | None) -> LogTable | None:
    """The table in a file, or None if it has no entry yet."""
    lines = read_lines(path)
    cells = [[_DEGREES.sub("", cell) for cell in line.cells] for line in lines[:1200]]
    later = ([kind_of(cell) for cell in row] for row in cells[len(cells) // 3 :])
    # A number in the first column is the time, unless a date follows it.
    has_values = any(Kind.NUMBER in kinds[Kind.STAMP not in kinds :] for kinds in later)
    # Digits in many rows are entries that cannot be read, and not the names of a heading.
    if not has_values and sum(bool(re.search(r"\d", " ".join(row[1:]))) for row in cells) < 4:
        return None
    # A cell that is empty at the end of a row has no separator left to show it.
    width = max(map(len, cells[len(cells) // 3 :]))
    rows = [row + [""] * (width - len(row)) for row in cells]

    def heading(row: int, count: int) -> Sequence[str]:
        if len(cells[row]) == count - 1 and ":" in rows[-1][1] and mentions_time(cells[row][0]):
            return ["date", *cells[row]]  # one name stands over the date and the time of day
        split = split_heading(" ".join(cells[row]), count) if len(cells[row]) > count else []
        return split if len(split) == count else cells[row]

    layout = find_layout(rows, str(path), heading)
    header = {tuple(line.cells) for line in lines[: layout.first_row]}
    clock = layout.stamps or _calendar_columns(layout) or [_time_column(layout)]
    body = [
        line
        for line in lines[layout.first_row :]
        if tuple(line.cells) not in header and not is_word(_cell(line, clock[0]))
    ]
    seconds, is_absolute = _seconds(body, clock, bool(layout.stamps), path, date_format)
    columns = [
        i
        for i in layout.numbers
        if i not in clock and not is_surely_time(layout.names[i]) and not _counts(layout, i, clock)
    ]
    sample = {i: _DEGREES.search(_cell(body[0], i)) for i in columns}
    scale = _stated_scale(lines[: layout.first_row], layout, body)
    return LogTable(
        seconds,
        0.0 if is_absolute else _stated_offset(lines[: layout.first_row], layout, clock),
        is_absolute,
        {i: layout.names[i] or f"column {i + 1}" for i in columns},
        {i: layout.units[i] or (match[0] if match else scale) for i, match in sample.items()},
        body,
    )


def _cell(row: TableRow, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _stated_scale(header: list[TableRow], layout: TableLayout, body: list[TableRow]) -> str:
    """The one scale of temperature in a column `unit`, or in a line such as `Unit: °F`."""
    units = {
        _cell(row, i)
        for i, name in enumerate(layout.names)
        if name_key(name) in ("unit", "units")
        for row in body
    }
    stated = (re.fullmatch(r"(?i).*\bunits?[:= ]+(.+)", " ".join(row.cells)) for row in header)
    scales = {temperature_scale(unit) for unit in units or [m[1] for m in stated if m]} - {""}
    if len(scales) > 1:
        raise InputError(f"{body[0].place}: the log mixes scales of temperature; write it in one")
    return "".join(scales)


def _counts(layout: TableLayout, column: int, clock: list[int]) -> bool:
    name = layout.names[column]
    return is_index_name(name) or (not name and column < clock[0])


def _calendar_columns(layout: TableLayout) -> list[int]:
    """The columns of year, month, day and so on, as far as the table has them."""
    found: list[int] = []
    for pattern in _CALENDAR:
        names = ((i, name_key(layout.names[i])) for i in layout.numbers if i not in found)
        if (column := next((i for i, key in names if re.fullmatch(pattern, key)), None)) is None:
            break
        found.append(column)
    return found if len(found) >= 3 else []


def _time_column(layout: TableLayout) -> int:
    named = (
        i
        for i, name in enumerate(layout.names)
        if (mentions_time(name) and len(name) > 2)
        or re.search(r"(?i)date|datum|unix|^dt$|^ts$", name)
    )
    return next(named, 0)


def _seconds(
    body: list[TableRow], clock: list[int], is_text: bool, path: Path, date_format: str | None
) -> tuple[Real, bool]:
    """The seconds since 1970 on the log's clock, and whether they are in UTC by their spelling."""
    stamps = [" ".join(_cell(row, i) for i in clock).strip() for row in body]
    if not is_text and len(clock) > 1:
        parts = ([row.number(_cell(row, i)) for i in clock] + [0.0] * 3 for row in body)
        return np.array(
            [_calendar(row, each) for row, each in zip(body, parts, strict=True)]
        ), False
    if not is_text and not date_format and kind_of(stamps[0]) is Kind.NUMBER:
        if all(compact := [_COMPACT.fullmatch(stamp) for stamp in stamps]):
            stamps = ["{}-{}-{} {}:{}".format(*each.groups("00")) for each in compact if each]
        elif dated := date_of_number(body[0].number(stamps[0])):
            start, unit = dated
            numbers = np.array([row.number(text) for row, text in zip(body, stamps, strict=True)])
            return np.round(start.timestamp() + (numbers - numbers[0]) * unit, 3), unit < 86400
    parser = StampParser(str(path), date_format)
    elapsed = parser.seconds(pa.array(stamps))
    if parser.start_time is None:
        raise InputError(
            f"{path}: its first time, {quoted(stamps[0])}, is no certain date; give the log a "
            "date_format, such as '%d/%m/%Y %H:%M'"
        )
    return parser.start_time.timestamp() + elapsed, bool(_ZONED.search(stamps[0]))


def _calendar(row: TableRow, parts: list[float]) -> float:
    year, month, day, hour, minute, second = parts[:6]
    try:
        date = datetime(int(year) + 2000 * (year < 100), int(month), int(day), tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{row.place}: its year, month and day are no date; correct them"
        ) from None
    return date.timestamp() + 3600 * hour + 60 * minute + second


def _stated_offset(header: list[TableRow], layout: TableLayout, clock: list[int]) -> float | None:
    """From a heading such as `Date Time, GMT+01:00`, or from Open-Meteo's `utc_offset_seconds`."""
    title = " ".join(f"{layout.names[i]} {layout.units[i]}" for i in clock)
    if zone := re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?([+-])(\d\d?):?(\d\d)?)?", title):
        sign, hours, minutes = zone.groups("0")
        return (-60.0 if sign == "-" else 60.0) * (60 * int(hours) + int(minutes))
    for names, values in pairwise(header):
        if "utc_offset_seconds" in names.cells:
            return values.number(_cell(values, names.cells.index("utc_offset_seconds")))
    return None

"""CSV, TSV, TXT and ASC files."""

import re
from collections import Counter
from dataclasses import replace

from eigenwatch.catalog.channels.selection import find_column
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.text.body import parse_body
from eigenwatch.catalog.readers.text.cells import Kind, kind_of
from eigenwatch.catalog.readers.text.dialect import (
    BLANKS,
    find_decimal,
    find_delimiter,
    is_one_column_of_decimal_commas,
    split_line,
    with_whole_cells,
)
from eigenwatch.catalog.readers.text.grid import read_grid
from eigenwatch.catalog.readers.text.header import split_heading, trimmed
from eigenwatch.catalog.readers.text.layout import TableLayout, find_layout, with_labels
from eigenwatch.catalog.readers.text.rows import RowParser, repeats_of, table_record
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.readers.text.wrapped import read_wrapped
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.text.names import listed

_DECIMAL_CELLS = 20_000


def read_delimited(text: TextFile, options: RecordOptions) -> Record:
    """The record in a table of text."""
    origin = str(text.path)
    decimal = options.get("decimal")
    delimiter = find_delimiter(text.head, decimal)
    if options.get("channels_in") == "rows":
        lines = (line for piece in text.pieces(1) for line in piece.lines())
        return read_grid((split_line(line, delimiter) for line in lines), origin, options)
    is_ragged = _pad_short_rows(text, delimiter)
    rows, layout = _split(text, delimiter, options)
    if delimiter == "," and not decimal and not (layout.width == 2 and any(layout.names)):
        body = [row for row in rows[layout.first_row :] if trimmed(row)]
        if layout.width <= 2 and is_one_column_of_decimal_commas(body, origin):
            delimiter, decimal = ";", ","
            rows, layout = _split(text, delimiter, options)
    decimal = decimal or decimal_of(rows, layout, delimiter, origin)
    findings = list(layout.findings)
    if wrapped := read_wrapped(text, layout, delimiter, decimal, options, findings):
        return wrapped
    layout = with_labels(replace(layout, findings=tuple(findings)), rows, options)

    if text.encoding.guessed and (foreign := [name for name in layout.names if not name.isascii()]):
        message = (
            f"the file is not UTF-8, and is read as {text.encoding.name}; if {listed(foreign, 2)} "
            "is misspelt, name the code page with --encoding"
        )
        layout = replace(layout, findings=(*layout.findings, Finding("encoding", "", message)))
    parser = RowParser(layout, decimal, origin, repeats_of(rows[: layout.first_row]))
    body_rows = parse_body(text, parser, delimiter)
    record = table_record(parser, body_rows, text.head[: layout.first_row], options)
    return replace(record, is_plain=False) if is_ragged else record


def _pad_short_rows(text: TextFile, delimiter: str) -> bool:
    """Some loggers write the cells of their slow sensors only in the rows that have a value."""
    if delimiter == BLANKS:
        return False
    body = [line for line in text.head[:-1] if re.match(r'\s*"?[-+.]*\d', line)]
    counts = Counter(line.count(delimiter) + 1 for line in body)
    usual = max(counts, key=counts.__getitem__, default=0)
    if usual < 2 or counts[usual] < 8 or usual == (width := max(counts)):
        return False
    longer = [line.split(delimiter) for line in body if line.count(delimiter) + 1 == width]
    above = [line for line in text.head[: text.head.index(body[0])] if line.strip()][-3:]
    has_heading = any(len(trimmed(split_line(line, delimiter))) == width for line in above)
    if has_heading and all(kind_of(row[-1]) is Kind.NUMBER for row in longer):
        text.pad_rows(delimiter, usual, width)
        return True
    return False


def decimal_of(
    rows: list[list[str]], layout: TableLayout, delimiter: str, origin: str
) -> str | None:
    """The decimal mark of a table's first rows."""
    body = [row for row in rows[layout.first_row :] if len(row) > layout.numbers[-1]]
    body = body[:: max(len(body) * len(layout.numbers) // _DECIMAL_CELLS, len(body) // 200, 1)]
    return find_decimal([[row[i] for row in body] for i in layout.numbers], delimiter, origin)


def _split(
    text: TextFile, delimiter: str, options: RecordOptions
) -> tuple[list[list[str]], TableLayout]:
    origin = str(text.path)
    rows = [split_line(line, delimiter) for line in with_whole_cells(text.head)]

    def heading(row: int, width: int) -> list[str]:
        if delimiter != BLANKS:
            return rows[row]
        cells = split_heading(text.head[row], width)
        # One name, "time", stands over both the date and the time of day.
        shorter = split_heading(text.head[row], width - 1)
        has_date = ":" in "".join(rows[-1][1:2]) and len(cells) != width
        return ["date", *shorter] if has_date and len(shorter) == width - 1 else cells

    layout = find_layout(rows, origin, heading, may_be_turned=not options.get("channels_in"))
    if options.get("date_format") and not layout.stamps:
        stated = options.get("time_column")
        column = (
            None if stated is None else find_column(stated, layout.names, origin, "--time-column")
        )
        layout = find_layout(rows, origin, heading, column or 0)
    return rows, layout

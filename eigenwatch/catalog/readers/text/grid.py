"""A table whose cells are already apart, such as a sheet, or text with one channel a row."""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.text.cells import is_comment
from eigenwatch.catalog.readers.text.header import trimmed
from eigenwatch.catalog.readers.text.layout import find_layout
from eigenwatch.catalog.readers.text.rows import Parsed, RowParser, repeats_of, table_record
from eigenwatch.catalog.readers.text.stream import HEAD_LINES
from eigenwatch.catalog.schema.limits import MAX_CHANNELS, check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions

_BLOCK_ROWS = 4096


def read_grid(rows: Iterator[list[str]], origin: str, options: RecordOptions) -> Record:
    """The record in rows of cells."""
    is_turned = options.get("channels_in") == "rows"
    if is_turned:
        rows = _turned(rows, origin)
    head = list(islice(rows, HEAD_LINES))
    width = max(map(len, head), default=0)
    head = [_padded(row, width) for row in head]
    layout = find_layout(head, origin, may_be_turned=not options.get("channels_in"))
    header = head[: layout.first_row]
    row_word = "column" if is_turned else "row"
    parser = RowParser(layout, options.get("decimal"), origin, repeats_of(header), row_word)
    body = chain(head[layout.first_row :], (_padded(row, width) for row in rows))
    parsed = _parsed(parser, enumerate(body, layout.first_row + 1))
    return table_record(parser, parsed, ["\t".join(row) for row in header], options)


def _turned(rows: Iterator[list[str]], origin: str) -> Iterator[list[str]]:
    filled = (row for row in map(trimmed, rows) if len(row) > 2 and not is_comment(row[0]))
    channels = list(islice(filled, MAX_CHANNELS + 1))
    check_channel_count(len(channels), origin)
    return map(list, zip_longest(*channels, fillvalue=""))


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (max(width, 2) - len(row))


def _parsed(parser: RowParser, rows: Iterator[tuple[int, list[str]]]) -> Iterator[Parsed]:
    while block := list(islice(rows, _BLOCK_ROWS)):
        yield parser.parse(block)

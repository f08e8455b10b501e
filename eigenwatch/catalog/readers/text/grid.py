"""A table whose cells are already apart, such as a sheet, or text with one channel a row."""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest

from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.text.cells import is_comment
from eigenwatch.catalog.readers.text.header import trimmed
from eigenwatch.catalog.readers.text.layout import find_layout, with_labels
from eigenwatch.catalog.readers.text.rows import Parsed, RowParser, repeats_of, table_record
from eigenwatch.catalog.readers.text.stream import HEAD_LINES
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import MAX_CHANNELS, check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions

_BLOCK_ROWS = 4096
# Up to so many rows, after more empty ones than this and than the table has, are not samples.
_STRAY_ROWS, _FAR_ROWS = 8, 100


def read_grid(rows: Iterator[list[str]], origin: str, options: RecordOptions) -> Record:
    """The record in rows of cells."""
    is_turned = options.get("channels_in") == "rows"
    if is_turned:
        rows = _turned(rows, origin)
    head = list(islice(rows, HEAD_LINES))
    width = max(map(len, head), default=0)
    head = [_padded(row, width) for row in head]
    layout = find_layout(head, origin, may_be_turned=not options.get("channels_in"))
    layout = with_labels(layout, head, options)
    header = head[: layout.first_row]
    row_word = "column" if is_turned else "row"
    parser = RowParser(layout, options.get("decimal"), origin, repeats_of(header), row_word)
    body = _without_strays(chain(head[layout.first_row :], rows), layout.first_row + 1, parser)
    parsed = _parsed(parser, ((number, _padded(row, width)) for number, row in body))
    return table_record(parser, parsed, ["\t".join(row) for row in header], options)


def _without_strays(
    rows: Iterator[list[str]], first: int, parser: RowParser
) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows, without a few cells that someone typed far below the table."""
    filled = ((number, row) for number, row in enumerate(rows, first) if any(row))
    last = first - 1
    for number, row in filled:
        following = [(number, row)]
        if number - last > max(last - first, _FAR_ROWS):
            following += islice(filled, _STRAY_ROWS)
            if len(following) <= _STRAY_ROWS:
                message = f"the cells from row {number:,} on are far below the table, so not read"
                parser.findings.append(Finding("footer", "", message))
                return
        for place, cells in following:
            yield from ((empty, []) for empty in range(last + 1, place))
            yield place, cells
            last = place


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

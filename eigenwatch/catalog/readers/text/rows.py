"""Turn the rows of a table's body into blocks of numbers, or say which cell is wrong."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.readers.record import Block, Record, make_channels
from eigenwatch.catalog.readers.sensor_tables import (
    Labels,
    joined_channels,
    own_columns,
    read_table,
)
from eigenwatch.catalog.readers.spool import Spool, channels_of
from eigenwatch.catalog.readers.text.cells import clean, is_comment, is_word, parse_number
from eigenwatch.catalog.readers.text.header import (
    Row,
    rate_and_doubts,
    stated_start,
    stated_unit,
    trimmed,
)
from eigenwatch.catalog.readers.text.layout import TableLayout
from eigenwatch.catalog.readers.text.stamps import StampParser
from eigenwatch.catalog.readers.time_columns import is_untimed, split_clock
from eigenwatch.catalog.readers.time_names import mentions_time
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.units import quantity_of
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

# So many rows of separators alone are rather lost samples than a spacer.
_GAP_ROWS = 3


class Parsed(NamedTuple):
    """Rows as numbers, their stamps as text, and which rows were separators alone.

    `texts` has the cells of the layout's `texts`.
    """

    values: np.ndarray
    stamps: pa.Array | None
    blank: np.ndarray
    texts: tuple[pa.Array, ...] = ()


class RowParser:
    """Reads rows one cell at a time. It takes every spelling, and knows each row's number."""

    def __init__(
        self,
        layout: TableLayout,
        decimal: str | None,
        origin: str,
        is_repeated_header: Callable[[Row], bool],
        row_word: str = "line",
    ) -> None:
        self.layout, self.origin = layout, origin
        self.findings: list[Finding] = []
        self.decimal = decimal
        self._is_repeated_header, self._row_word = is_repeated_header, row_word
        self._needed = layout.needed
        self._footer: InputError | None = None

    def parse(self, rows: Iterable[tuple[int, Row]]) -> Parsed:
        """The numbered rows. Comments are skipped, and so is text that no numbers follow."""
        values, stamps, blank = [], [], []
        texts: list[tuple[list[int], list[str]]] = [(each, []) for each in self.layout.texts]
        for number, row in rows:
            cells = trimmed(row)
            # In a table of one column, an empty line is also an empty cell.
            if not cells and len(row) <= 1 < self.layout.width:
                continue
            numbers = (
                self._numbers(number, row, cells)
                if cells
                else [math.nan] * len(self.layout.numbers)
            )
            if numbers is not None:
                if cells:
                    self.check_no_footer()
                values.append(numbers)
                blank.append(not cells)
                stamps.append(" ".join(row[i] for i in self.layout.stamps) if cells else "")
                for columns, found in texts:
                    found.append(" ".join(row[i] for i in columns) if cells else "")
        return Parsed(
            np.array(values, float).reshape(len(values), len(self.layout.numbers)),
            pa.array(stamps, pa.string()) if self.layout.stamps else None,
            np.array(blank, bool),
            tuple(pa.array(found, pa.string()) for _, found in texts),
        )

    def check_no_footer(self) -> None:
        """Numbers follow, so text that was taken for a footer is a fault."""
        if self._footer:
            raise self._footer

    def _numbers(self, number: int, row: Row, cells: list[str]) -> list[float] | None:
        columns, width = self.layout.numbers, self.layout.width
        # A remark at the end of a row may have separators of its own, or follow an empty cell.
        has_remark = len(cells) > width and (self._needed < width or not clean(cells[width]))
        fits = len(row) >= self._needed and (len(cells) <= width or has_remark)
        parsed = [self._value(row[i]) for i in columns] if fits else [None]
        # A header's row may have numbers in every column that is read.
        is_header = not cells[0][:1].isdigit() and self._is_repeated_header(cells)
        label = row[self.layout.stamps[0]] if fits and self.layout.stamps else ""
        if None not in parsed and not (is_comment(cells[0]) or is_word(label) or is_header):
            return parsed  # type: ignore[return-value]
        if is_comment(cells[0]):
            return None
        place = f"{self._row_word} {number:,}"
        if self._is_repeated_header(cells):
            if self._footer:
                raise InputError(
                    f"{self.origin}, {place}: starts another table under a title of its own; "
                    "save each run or sensor in its own file"
                )
            self._note(
                "header", f"a header at {place} is skipped; the rows on both sides are joined"
            )
            return None
        if is_word(label):
            problem = InputError(
                f"{self.origin}, {place}: {quoted(clean(label))} is not a time; correct it"
            )
        elif fits:
            column = columns[parsed.index(None)]
            name = self.layout.names[column]
            problem = InputError(
                f"{self.origin}, {place}: {quoted(clean(row[column]))} in column "
                f"{quoted(name) if name else column} is not a number; correct it, or write NaN "
                "for a missing value"
            )
        else:
            cure = "if the file was cut short or spliced there, remove that line"
            if len(cells) < width == len(columns) and not any(self.layout.names):
                cure = f"if all values are one channel, pass --channels-in wrapped, and {cure}"
            problem = InputError(
                f"{self.origin}, {place}: has {len(cells)} cells where the table has {width}; "
                + cure
            )
        first_word = next(filter(None, map(clean, cells)))
        if self._footer is None and (
            (first_word[0] in "+-." and len(first_word) < 3)
            or first_word[0].isdigit()
            or self._value(first_word) is not None
            or "\0" in first_word
        ):
            raise problem
        self._footer = self._footer or problem
        self._note("footer", f"the text from {place} to the end is not read")
        return None

    def _value(self, cell: str) -> float | None:
        if self.decimal != "," and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        return parse_number(cell, self.decimal)

    def _note(self, kind: str, message: str) -> None:
        if all(finding.kind != kind for finding in self.findings):
            self.findings.append(Finding(kind, "", message))


def repeats_of(header: Sequence[Row]) -> Callable[[Row], bool]:
    """A test for rows that repeat one of the header's, as in files that were joined."""
    known = {tuple(map(clean, trimmed(row))) for row in header}
    return lambda row: tuple(map(clean, row)) in known


def table_record(
    parser: RowParser, parsed: Iterator[Parsed], header: Sequence[str], options: RecordOptions
) -> Record:
    """The record of a table, from its parsed body and the lines of its header."""
    layout, origin = parser.layout, parser.origin
    units = [layout.units[i] for i in layout.numbers]
    channels = make_channels(origin, [layout.names[i] for i in layout.numbers], units)
    if unit := stated_unit(header):
        channels = tuple(_with_unit(channel, unit) for channel in channels)
    stamps = StampParser(origin, options.get("date_format"))
    clocks = [StampParser(origin, options.get("date_format")) for _ in layout.clocks]
    labels = [Labels(layout.names[i]) for i in layout.labels]
    if converters := [each.seconds for each in clocks] + [each.codes for each in labels]:
        parsed = (_with_texts(part, converters) for part in parsed)
    blocks = _blocks(parsed, stamps, parser.findings)
    first = next(blocks, None)
    rate_hz, doubts = rate_and_doubts(header, parser.decimal)
    record = Record(
        origin,
        channels + tuple(Channel(f"text {i}") for i in range(len(converters))),
        chain([first] if first else [], blocks),
        rate_hz=rate_hz,
        start_time=stamps.start_time or stated_start(header),
        start_is_stamped=stamps.start_time is not None,
        findings=(*layout.findings, *stamps.findings, *doubts),
        late_findings=parser.findings,
        is_plain=not converters,
    )
    if is_untimed(options):
        record = replace(record, blocks=(Block(values) for values, _ in record.blocks))
    elif clocks:
        return _by_own_stamps(Spool(record), layout, clocks, options)
    return read_table(record.select([*range(len(channels) + len(labels))]), options, labels)


def _with_unit(channel: Channel, unit: str) -> Channel:
    if channel.unit or mentions_time(channel.name) or re.fullmatch(r"ch\d+", channel.name):
        return channel
    return replace(channel, unit=unit, quantity=quantity_of(unit))


def _with_texts(part: Parsed, converters: Sequence[Callable[[pa.Array], np.ndarray]]) -> Parsed:
    columns = (convert(texts) for convert, texts in zip(converters, part.texts, strict=True))
    return part._replace(values=np.column_stack([part.values, *columns]))


def _by_own_stamps(
    spool: Spool, layout: TableLayout, clocks: list[StampParser], options: RecordOptions
) -> Record:
    """The record of a table in which several columns of dates each time their own sensors."""
    firsts, count = [columns[0] for columns in layout.clocks], len(layout.numbers)
    table = spool.record
    seconds = spool.values[:, count:] + [
        each.first_seconds - clocks[0].first_seconds for each in clocks
    ]
    groups = own_columns(firsts, sorted(firsts + layout.numbers))
    if not groups or np.array_equal(seconds, seconds[:, [0] * len(clocks)], equal_nan=True):
        return read_table(spool.part().select([*range(count)]), options)
    parts = []
    for clock, *sensors in groups:
        spool.times = seconds[:, firsts.index(clock)]
        part = spool.part().select([layout.numbers.index(i) for i in sensors])
        parts.append(channels_of(split_clock(part, options), options))
    return joined_channels(table, parts, options)


def _blocks(
    parsed: Iterator[Parsed], stamps: StampParser, findings: list[Finding]
) -> Iterator[Block]:
    """Drop lone blank rows and those at the end; keep longer runs of them as gaps."""
    waiting = skipped = 0
    for values, texts, blank, _ in parsed:
        times = None if texts is None else stamps.seconds(texts)
        if waiting or blank.any():
            filled = np.flatnonzero(~blank)
            if not len(filled):
                waiting += len(blank)
                continue
            before = np.diff(filled, prepend=-1 - waiting) - 1
            skipped += int(before[before < _GAP_ROWS].sum())
            places = np.cumsum(np.where(before < _GAP_ROWS, 0, before) + 1) - 1
            waiting = len(blank) - 1 - int(filled[-1])
            values = _spread(values[filled], places)
            times = None if times is None else _spread(times[filled], places)
        if len(values):
            yield Block(values, times)
    if skipped:
        message = f"{skipped:,} left out; if they stand for lost samples, write NaN in them"
        findings.append(Finding("empty rows", "", message))


def _spread(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    spread = np.full((places[-1] + 1, *values.shape[1:]), np.nan)
    spread[places] = values
    return spread

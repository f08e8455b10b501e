"""The one reader of small tables, such as nodes, sensors, logs and modes, as rows of cells.

It reads text and workbooks with the records' own readers, and so accepts the same forms.
"""

import re
from collections.abc import Mapping
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

from eigenwatch.catalog.readers.files import one_line_errors
from eigenwatch.catalog.readers.text.cells import Kind, clean, is_comment, kind_of, parse_number
from eigenwatch.catalog.readers.text.dialect import (
    BLANKS,
    declared_delimiter,
    is_padded_with_tabs,
    split_line,
    with_whole_cells,
)
from eigenwatch.catalog.readers.text.header import trimmed
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.schema.units import is_unit, split_unit, temperature_scale
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import MAX_TYPED_BYTES, read_small_text
from eigenwatch.text.names import name_key, quoted

_SEVERAL_NUMBERS = re.compile(r"\s*[-+.,\deE]+(\s+[-+.,\deE]+)+\s*")
# A shorter file may be blank, which is an empty table and no fault.
_SHORTEST_TEXT = 8


class TableRow(NamedTuple):
    """A row that is not empty, and its place for messages."""

    place: str
    cells: list[str]

    def number(self, cell: str) -> float:
        """The value of one of its cells, with either decimal mark."""
        value = parse_number(cell, None)
        if value is None or not abs(value) < 1e300:
            raise InputError(f"{self.place}: {quoted(cell)} is not a number; correct it")
        return value


def read_lines(path: Path) -> list[TableRow]:
    """The rows of a text table, or of a workbook's first sheet."""
    if is_workbook(path):
        return next(iter(read_sheets(path).values()))
    # A table that was pasted from a Markdown page has a fence around it.
    lines = ["" if line.startswith("```") else line for line in text_lines(path)]
    lines = with_whole_cells(_above_notes(lines))
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    delimiter = declared_delimiter(filled) or _delimiter(filled)
    if declared_delimiter(filled):
        lines[lines.index(filled[0])] = ""
    # A heading is often written as a comment, the last above the table; the others are remarks.
    above = list(takewhile(lambda i: lines[i] not in filled[:1], range(len(lines))))
    width = len(split_line(filled[-1], delimiter)) if filled else 0
    # One name may stand over both a date and a time of day.
    widths = (width, width - 1) if delimiter == BLANKS and ":" in "".join(filled[-1:]) else (width,)
    headings = [i for i in above if len(split_line(lines[i].lstrip("#% "), delimiter)) in widths]
    for i in headings[-1:] or [i for i in above if lines[i].strip()][:1]:
        lines[i] = lines[i].lstrip("#% ")
    rows = ([] if is_comment(line) else split_line(line, delimiter) for line in lines)
    return _filled(list(rows), f"{path}, line")


def text_lines(path: Path) -> list[str]:
    """The lines of a small text file, in any encoding and gzipped or not."""
    if not path.is_file() or path.stat().st_size < _SHORTEST_TEXT:
        return read_small_text(path, MAX_TYPED_BYTES).split("\n")
    lines: list[str] = []
    size = 0
    with one_line_errors(path, "text"):
        for piece in TextFile(path, None).pieces(1):
            if (size := size + len(piece.content)) > MAX_TYPED_BYTES:
                raise InputError(
                    f"{path}: is above the limit of {MAX_TYPED_BYTES >> 20} MiB; "
                    "is it the right file?"
                )
            lines += piece.lines()
    return lines


def _above_notes(lines: list[str]) -> list[str]:
    """pyOMA's templates end with notes below a line of #. Below other such lines, rows go on."""

    def kinds(line: str) -> list[Kind]:
        return [kind_of(cell) for cell in re.split(r"[\s,;|]+", line.strip())]

    filled = [i for i, line in enumerate(lines) if line.strip() and not is_comment(line)]
    for before, after in pairwise(filled):
        is_parted = any(re.fullmatch(r"\s*#{3,}[\s,;]*", line) for line in lines[before:after])
        if is_parted and before != filled[0] and kinds(lines[before]) != kinds(lines[after]):
            return lines[: before + 1]
    return lines


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, list[TableRow]]:
    """The rows of each sheet of a workbook, by its title."""
    from eigenwatch.catalog.readers.workbook import open_sheets, sheet_rows

    with one_line_errors(path, "xlsx"), open_sheets(path) as sheets:
        return {
            sheet.title: _filled(
                list(sheet_rows(sheet)), f"{path}, sheet {quoted(sheet.title)}, row"
            )
            for sheet in sheets
        }


def _filled(rows: list[list[str]], where: str) -> list[TableRow]:
    cleaned = ((number, list(map(clean, trimmed(row)))) for number, row in enumerate(rows, 1))
    lines = [TableRow(f"{where} {number:,}", cells) for number, cells in cleaned if cells]
    margin = min((next(i for i, c in enumerate(line.cells) if c) for line in lines), default=0)
    return [TableRow(place, cells[margin:]) for place, cells in lines]


def _delimiter(lines: list[str]) -> str:
    """The first mark that splits all the later lines; the earlier ones may be titles."""
    later = lines[len(lines) // 2 :]
    for mark in (";", "\t", "|", ","):
        rows = [split_line(line, mark) for line in later]
        # "0,5 1,5" has decimal commas, and "1 2<tab>3" is only aligned.
        is_aligned = mark != ";" and any(_SEVERAL_NUMBERS.fullmatch(c) for r in rows for c in r)
        if mark == "\t" and any("\t\t" in line for line in lines):
            is_aligned |= is_padded_with_tabs(lines)
        # A footer or a row that is still being written may lack the mark.
        if sum(len(row) > 1 for row in rows) >= 0.9 * len(rows) and not is_aligned:
            return mark
    return BLANKS


def find_heading(
    lines: list[TableRow], spellings: Mapping[str, str]
) -> tuple[dict[str, int], list[TableRow]]:
    """The columns that the heading names, and the rows below it; no columns if there is none.

    `spellings` has a pattern for each column's title. A heading is a row with two such titles.
    """
    for index, line in enumerate(lines):
        titles = [re.sub(r"[\[(].*|[-.:#°]", "", name_key(cell)) for cell in line.cells]
        columns = {
            key: column
            for column, title in reversed(list(enumerate(titles)))
            for key, pattern in spellings.items()
            if re.fullmatch(pattern, title)
        }
        if len(columns) >= 2:
            return columns, lines[index + 1 :]
    return {}, lines


def units_below(
    lines: list[TableRow], body: list[TableRow]
) -> tuple[dict[int, str], list[TableRow]]:
    """Each column's unit, from the heading above `body` or a row of units; and the other rows."""
    if len(body) == len(lines):
        return {}, body
    heading = lines[len(lines) - len(body) - 1].cells
    units = {i: split_unit(cell)[1] for i, cell in enumerate(heading)}
    for i, cell in enumerate(heading):  # as in `x_mm` or `z in m`
        if not units[i] and (last := re.search(r"[ _/,]([^ _/,]+)$", cell)) and is_unit(last[1]):
            units[i] = last[1]
    below = body[0].cells if body else []
    has_unit = any(is_unit(cell) or temperature_scale(cell) for cell in below)
    if has_unit and not any(re.match(r"[-+−.,]*\d", cell) for cell in below):
        units |= {i: cell.strip("[]()") for i, cell in enumerate(below) if cell}
        body = body[1:]
    return units, body

"""Small tables that people type, in text or in a workbook, as rows of cells."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from eigenwatch.catalog.readers.text.cells import clean, is_comment, parse_number
from eigenwatch.catalog.readers.text.dialect import BLANKS, is_padded_with_tabs, split_line
from eigenwatch.catalog.readers.text.header import trimmed
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import MAX_TYPED_BYTES, read_small_text
from eigenwatch.text.names import name_key, quoted

_SEVERAL_NUMBERS = re.compile(r"\s*[-+.,\deE]+(\s+[-+.,\deE]+)+\s*")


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
    lines = read_small_text(path, MAX_TYPED_BYTES).split("\n")
    delimiter = _delimiter([line for line in lines if line.strip() and not is_comment(line)])
    # A heading is often written as a comment; later comments are remarks.
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    lines[first] = lines[first].lstrip("#% ")
    rows = ([] if is_comment(line) else split_line(line, delimiter) for line in lines)
    return _filled(list(rows), f"{path}, line")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, list[TableRow]]:
    """The rows of each sheet of a workbook, by its title."""
    from eigenwatch.catalog.readers.files import one_line_errors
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
        if all(len(row) > 1 for row in rows) and not is_aligned:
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

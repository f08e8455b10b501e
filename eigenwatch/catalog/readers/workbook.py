"""Excel workbooks (.xlsx), read row by row with the rules for text tables."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import load_workbook

from eigenwatch.catalog.readers.record import Record, closing_with
from eigenwatch.catalog.readers.text.cells import Kind, kind_of
from eigenwatch.catalog.readers.text.grid import read_grid
from eigenwatch.catalog.readers.text.layout import no_numbers
from eigenwatch.catalog.readers.text.stream import HEAD_LINES
from eigenwatch.catalog.schema.limits import check_inflation
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted, suggestion

# A sheet with fewer rows of numbers than this share of the fullest one's holds notes.
_NOTES_SHARE = 0.2


def read_workbook(path: Path, options: RecordOptions) -> Record:
    """The record on the sheet that `--variable` names, or on the only sheet of numbers."""
    with ExitStack() as stack:
        sheets = stack.enter_context(open_sheets(path))
        sheet = _choose_sheet(sheets, str(path), options.get("variable"))
        origin = str(path) if len(sheets) == 1 else f"{path}, sheet {quoted(sheet.title)}"
        return closing_with(read_grid(sheet_rows(sheet), origin, options), stack)


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Any]]:
    """The sheets of a workbook, with the values that its formulas last had."""
    with path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_inflation(archive.infolist(), str(path))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            workbook = load_workbook(file, read_only=True, data_only=True)
        with closing(workbook):
            yield workbook.worksheets


def _choose_sheet(sheets: list[Any], origin: str, wanted: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted:
        for sheet in sheets:
            if name_key(sheet.title) == name_key(wanted):
                return sheet
        raise InputError(f"{origin}: has no sheet {quoted(wanted)}; {suggestion(wanted, titles)}")
    if len(sheets) == 1:
        return sheets[0]
    counts = [
        sum(Kind.NUMBER in map(kind_of, row) for row in islice(sheet_rows(sheet), HEAD_LINES))
        for sheet in sheets
    ]
    full = [i for i, count in enumerate(counts) if count > _NOTES_SHARE * max(counts)]
    if len(full) > 1:
        raise InputError(
            f"{origin}: has numbers on the sheets {listed(titles[i] for i in full)}; "
            "choose one with --variable, or list each as a setup in a manifest"
        )
    if not full:
        raise no_numbers(origin)
    return sheets[full[0]]


def sheet_rows(sheet: Any) -> Iterator[list[str]]:
    """The cells of each row, as text."""
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut the rows short
    rows = sheet.iter_rows(values_only=True)
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about extensions, which follow the last row
            block = list(islice(rows, HEAD_LINES))
        if not block:
            return
        yield from ([_text(value) for value in row] for row in block)


def _text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)

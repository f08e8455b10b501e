"""Which marks separate a table's cells and its decimals."""

import csv
import re
from collections.abc import Sequence

from eigenwatch.catalog.readers.text.cells import Kind, clean, is_comment, kind_of
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

BLANKS = " "
# On a tie the earlier wins: "1,5;2,5" has semicolons, and "1, 2" has commas.
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
# In columns of fixed width, a minus sign may take the place of the blank.
_TOUCHING = re.compile(r"(\.\d+(?:[EeDd][+-]\d+)?)(?=-\d*\.\d)")
_SAMPLED_LINES = 48
_SAMPLED_CELLS = 64
_BROKEN_LINES = 200


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line. BLANKS stands for any run of spaces and tabs."""
    if delimiter == BLANKS:
        if '"' not in line:
            return _TOUCHING.sub(r"\1 ", line).split()
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def with_whole_cells(lines: list[str]) -> list[str]:
    """Join the lines of a heading whose quoted cells have line breaks; the others stay empty."""
    lines = list(lines)
    for at, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            ahead = range(at + 1, min(at + _BROKEN_LINES, len(lines)))
            last = next((i for i in ahead if lines[i].count('"') % 2), at)
            lines[at : last + 1] = [" ".join(lines[at : last + 1]), *[""] * (last - at)]
    return lines


def declared_delimiter(lines: Sequence[str]) -> str:
    """The mark that a first line such as `sep=;` declares for spreadsheets."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r ")) if lines else None
    return declared[1] if declared else ""


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter under which most of the cells are numbers or time stamps."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    if declared := declared_delimiter(lines):
        return declared
    # Headers are at the top, so the later lines tell more.
    later = lines[len(lines) // 3 :]
    sample = later[:: max(len(later) // _SAMPLED_LINES, 1)]
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    if decimal == "," and not any('"' in line for line in sample):
        del scores[","]
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if best == "\t" and is_padded_with_tabs(sample):
        return BLANKS
    return best


def _score(lines: Sequence[str], delimiter: str) -> float:
    total = 0.0
    for line in lines:
        cells = split_line(line, delimiter)[:_SAMPLED_CELLS]
        kinds = [(kind_of(cell), cell) for cell in cells]
        good = sum(kind in (Kind.NUMBER, Kind.STAMP) for kind, _ in kinds)
        # Words are a remark; text with digits in it is rather a cell that is badly split.
        bad = sum(kind is Kind.TEXT and bool(re.search(r"\d", cell)) for kind, cell in kinds)
        if good:
            # "1,234" and "1 234" are also single numbers, but less likely so.
            total += good / (good + bad) * (1.0 if len(cells) > 1 else 0.9)
    return total


def is_padded_with_tabs(lines: Sequence[str]) -> bool:
    """Whether tabs align the columns, so that two in a row do not enclose an empty cell."""
    by_tabs = {line.rstrip().count("\t") for line in lines}
    by_blanks = {len(line.split()) for line in lines}
    return len(by_tabs) > 1 and len(by_blanks) == 1


def find_decimal(columns: Sequence[Sequence[str]], delimiter: str, origin: str) -> str | None:
    """The decimal mark in these columns of numbers, or None if they have no mark at all."""
    marked = [clean(cell) for column in columns for cell in column if re.search(r"\d", cell)]
    marked = [cell for cell in marked if "." in cell or "," in cell]
    if not marked:
        return None
    certain = [cell for cell in marked if not _may_be_grouped(cell)]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in certain or marked)
    decimal = "," if 2 * commas > len(certain or marked) else "."
    if certain or (decimal == "." and delimiter != ";"):
        return decimal
    # "1,234" among values such as "987" may have a mark for thousands.
    for column in columns:
        whole = sum(bool(re.fullmatch(r"[+-]?\d{1,3}", clean(cell))) for cell in column)
        if 0.1 * len(column) < whole < len(column) and any(map(_may_be_grouped, column)):
            raise InputError(
                f"{origin}: the mark in {quoted(marked[0])} may separate decimals or thousands; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
    return decimal


def _may_be_grouped(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", clean(cell)))


def is_one_column_of_decimal_commas(rows: Sequence[Sequence[str]], origin: str) -> bool:
    """Whether rows without a heading of two names, split at commas, were numbers such as 1,5."""
    lines = [",".join(row).strip() for row in rows]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", line) for line in lines):
        return False
    if not any("," in line for line in lines):
        return False
    if any(re.search(r"^-0,|,0\d|[eE]|^[^,]*$", line) for line in lines):
        return True
    raise InputError(
        f"{origin}: {quoted(lines[0])} may be one number or two; pass --decimal , for one "
        "or --decimal . for two"
    )

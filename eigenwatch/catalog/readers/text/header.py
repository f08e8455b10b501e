"""What the rows above a table's numbers say: names, units, the rate and the start time."""

import re
from collections.abc import Sequence
from datetime import datetime

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.text.cells import Kind, clean, is_comment, kind_of, parse_number
from eigenwatch.catalog.readers.text.stamps import parse_moment
from eigenwatch.catalog.readers.time_columns import is_time_name
from eigenwatch.catalog.schema.units import is_unit, si_factor

Row = Sequence[str]


def _setting(key: str, unit: str) -> re.Pattern[str]:
    """`key [unit]: value` or `key = value unit`, anywhere in a line."""
    return re.compile(
        rf"(?:{key})[ _]*(?:in |/ ?)?[\[(]?(?P<before>{unit})?[\])]?[\s:=,;\"-]+"
        rf"(?P<value>[0-9]+(?:[ '’\xa0\u202f][0-9]{{3}})?"
        r"(?:[.,][0-9]+)?(?:e[+-]?[0-9]+)?)(?![0-9:/]|[.,][0-9])"
        rf"[\s,;\"]*[\[(]?(?P<after>{unit})?(?![a-z])",
        re.IGNORECASE,
    )


# A bare "rate" or "interval" counts only at the start: a "baud rate" is something else.
_RATE = _setting(
    r"\b(?:sampl(?:e|ing)|scan|data|acquisition)[ _]?(?:rate|freq(?:uency|\.)?)|\bfs|\bodr|"
    r"\babtast(?:rate|frequenz)|\bmessrate|^\W*rate|"
    r"[ée]chantillonnage|\bde muestreo|\bdi campionamento|\bde amostragem",
    r"k?hz|k?s/s|sps",
)
_STEP = _setting(
    r"\b(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step|increment)|\bdt|\bdelta[ _]?t|"
    r"\babtastintervall|^\W*interval",
    r"[mµμu]?s(?:ec(?:onds?)?)?",
)
_START = re.compile(
    r"\W*(?:(?:start(?:ed)?|begin|trigger|recorded|date|datum|startzeit)[ _/]?(?:time|date|at|on)?"
    r"(?: ?\(?utc\)?)?[\s:=,;]+)?(?P<moment>.*?\d:\d\d.*?)[\s,;]*",
    re.IGNORECASE,
)


def stated_rate(lines: Sequence[str], decimal: str | None) -> float | None:
    """The sampling rate that a line such as `Sample rate: 2 kHz` or `dt = 0.01 s` gives.

    `decimal` is the mark in the table below.
    """
    for line in lines:
        if (match := _RATE.search(line[:500])) and not _has_other_unit(match):
            size = 1000 if (match["after"] or match["before"] or "").lower()[:1] == "k" else 1
            if value := _rate_value(match["value"], (decimal or ".") if size == 1 else None):
                return value * size
    for line in lines:
        if (match := _STEP.search(line[:500])) and not _has_other_unit(match):
            unit, step = match["after"] or match["before"], parse_number(match["value"], None)
            if step and (unit or step < 1):
                return rate_from_step(step * (si_factor(unit or "s") or 1.0), match["value"])
    return None


def _has_other_unit(setting: re.Match[str]) -> bool:
    """`FS: 2 g` is a full scale, and `Rate: 10 ms` no number of hertz."""
    word = re.match(r" *([^\s,;]*)", setting.string[setting.end("value") :])
    return not setting["after"] and bool(word and (is_unit(word[1]) or word[1].lower() == "mhz"))


def _rate_value(text: str, decimal: str | None) -> float | None:
    """Above decimal points, 2,048 has a mark for thousands. Above commas it may be either."""
    if decimal == "," and re.fullmatch(r"[1-9]\d?[.,]\d{3}", text):
        return None
    if decimal == "." and re.fullmatch(r"[1-9]\d?,\d{3}", text):
        return parse_number(text, ".")
    return parse_number(text, None)


def stated_start(lines: Sequence[str]) -> datetime | None:
    """The first moment, with its date, that stands alone on a line or after `Start time:`."""
    for line in lines:
        match = _START.fullmatch(line[:200].replace('"', ""))
        text = re.sub(r"[\t;]", " ", match["moment"]) if match else ""
        if kind_of(text) is Kind.STAMP and (moment := parse_moment(text)):
            return moment
    return None


def names_and_units(rows: Sequence[Row], width: int) -> tuple[list[str] | None, list[str] | None]:
    """The header rows that name the columns and give their units, cut or padded to `width`."""
    rows = [_uncommented(row) for row in rows]
    fitting = [
        (i, [*row, *[""] * width][:width]) for i, row in enumerate(rows) if 0 < len(row) <= width
    ]
    full = [(i, row) for i, row in fitting if _is_full(row, len(rows[i]))]
    if not full:
        return None, None
    at, names = max(full, key=lambda entry: (_fitness(entry[1]), entry[0]))
    for i, row in fitting:
        near = 0 < i - at <= 3 or (i == at - 1 and len(rows[i]) > 1)
        if near and _unit_share(row) >= (0.2 if i == at + 1 else 0.5):
            return names, [re.sub(r"^[\[(](.*)[\])]$|^-$", r"\1", cell) for cell in row]
    return names, None


def _is_full(row: Row, n_cells: int) -> bool:
    """Whether a row has a cell over each column. That over an index or a remark may be empty."""
    if len(row) == 1:
        return not _RATE.search(row[0]) and not _STEP.search(row[0]) and len(row[0]) <= 60
    is_setting = len(row) <= 3 and (_RATE.search(" ".join(row)) or row[0].endswith((":", "=")))
    filled = sum(map(bool, row))
    return (
        not is_setting
        and n_cells == len(row)
        and filled >= max(len(row) // 2 + 1, 2) - (not row[0])
    )


def _fitness(row: Row) -> tuple[bool, ...]:
    filled = [cell for cell in row if cell]
    return (
        _unit_share(row) < 0.5,
        len(row) > 1 and any(is_time_name(re.sub(r"[\[(].*", "", cell)) for cell in row),
        all(kind_of(cell) in (Kind.TEXT, Kind.MISSING) for cell in filled),
        len(set(filled)) == len(filled),
    )


def _unit_share(row: Row) -> float:
    filled = [cell for cell in row if cell]
    units = sum(is_unit(cell) or bool(re.fullmatch(r"\[.*\]|\(.*\)", cell)) for cell in filled)
    return units / max(len(filled), 1)


def _uncommented(row: Row) -> list[str]:
    cells = [clean(cell) for cell in trimmed(row)]
    if cells and is_comment(cells[0]) and cells[0] != "#":
        cells[0] = cells[0].lstrip("#%/! ")
    return cells


def trimmed(row: Row) -> list[str]:
    """The row without the empty cells that trailing separators leave."""
    cells = list(row)
    while cells and not clean(cells[-1]):
        cells.pop()
    return cells


def split_heading(line: str, width: int) -> list[str]:
    """A heading over columns that blanks separate. Its names may have blanks of their own."""
    text = line.strip().lstrip("#%!").strip()
    ways = (
        [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', text)],
        re.split(r"\s*\t\s*", text),
        re.split(r"\s{2,}|\t", text),
        re.split(r"\s+(?![\s\[(])", text),
        re.split(r"\s*[,;]\s*", text),
    )
    return next((cells for cells in ways if len(cells) == width), [text])

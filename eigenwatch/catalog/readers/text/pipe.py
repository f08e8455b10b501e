"""Rows of numbers as they arrive on a pipe. A line that cannot be read is a gap, not an end."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np

from eigenwatch.catalog.readers.text.cells import clean, is_comment, parse_number
from eigenwatch.catalog.readers.text.labelled_lines import is_labelled, split_labelled
from eigenwatch.catalog.readers.time_names import is_surely_time, mentions_time
from eigenwatch.errors import InputError
from eigenwatch.text.decoding import detect_encoding
from eigenwatch.text.names import quoted

ORIGIN = "standard input"
_READ_BYTES, _LONGEST_LINE = 2**16, 2**20
_MOST_LINES_BEFORE_DATA = 100
_TIME_NAME = re.compile(r"(t|time|timestamp|seconds|date|datetime|index|sample)\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class _Layout:
    delimiter: str | None
    n_cells: int
    columns: list[int]
    form: tuple[tuple[str, str], ...] = ()  # of lines with labels or a terminal's prefix


def live_rows(
    stream: BufferedIOBase,
    choose: Callable[[list[str]], list[int]],
    encoding: str | None = None,
    *,
    with_units: bool = False,
) -> Iterator[np.ndarray]:
    """Arrays of the rows that have come. `choose` picks the columns wanted from the sensors' names.

    A heading is optional; without one the columns are ch0, ch1, … and all count as sensors.
    With `with_units`, a name keeps its unit, as in `ground [g]`.
    """

    def choose_among(labels: list[str]) -> list[int]:
        plain = [re.sub(r"\s*[\[(].*[\])]$", "", label) for label in labels]

        def without(is_time: Callable[[str], object]) -> list[int]:
            sensors = [k for k, name in enumerate(plain) if not is_time(name)]
            names = [(labels if with_units else plain)[k] for k in sensors]
            return [sensors[k] for k in choose(names)]

        # Callers count a column such as "Zeit" among the channels to pass it over by its position.
        with suppress(InputError):
            chosen = without(_is_plain_time)
            if not any(_is_time(plain[k]) for k in chosen):
                return chosen
        return without(_is_time)

    layout = None
    before: list[str] = []
    for lines in _lines(stream, encoding):
        rows = []
        for line in (line for line in lines if line.strip() and not is_comment(line)):
            if not layout and (layout := _layout(line, before, choose_among)) and layout.form:
                rows.append(_row(before[-1], layout))
            if layout:
                rows.append(_row(line, layout))
            elif len(before) < _MOST_LINES_BEFORE_DATA:
                before.append(line)
            else:
                raise InputError(f"{ORIGIN}: has no row of numbers; it starts {quoted(before[0])}")
        if rows:
            yield np.array(rows)
    if layout is None:
        raise InputError(f"{ORIGIN}: ended without a row of numbers; send one row for each sample")


def _lines(stream: BufferedIOBase, encoding: str | None) -> Iterator[list[str]]:
    """Whole lines, as soon as they have come."""
    decoder, rest = None, ""
    while data := stream.read1(_READ_BYTES):
        if decoder is None:
            name = detect_encoding(data, ORIGIN, encoding).name
            decoder = codecs.getincrementaldecoder(name)("replace")
        *lines, rest = re.split(r"[\r\n]", rest + decoder.decode(data).lstrip("\ufeff"))
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"{ORIGIN}: has a line of over {_LONGEST_LINE:,} characters; send text"
            )
        yield lines
    yield [rest]


def _layout(
    line: str, before: list[str], choose: Callable[[list[str]], list[int]]
) -> _Layout | None:
    """None until `line` is the first row of data."""
    if is_labelled(line):
        return _labelled_layout(line, before, choose)
    delimiter = next((mark for mark in ";\t" if mark in line), None)
    if "," in line and not delimiter and not re.search(r"\d\s+[-+\d.,]", line):
        delimiter = ","
    cells = _cells(line, delimiter)
    numbers = [parse_number(cell, None) for cell in cells[len(cells) > 1 :]]
    if None in numbers or not re.match(r"[-+.,]*\d", cells[0]):
        return None
    headings = (_cells(each, delimiter) for each in before)
    # With a delimiter, a heading is longer than a row whose last cells are empty.
    names = next(
        (h for h in headings if len(h) == len(cells) or (delimiter and h[len(cells) :])), None
    )
    if names is None:
        return _Layout(delimiter, len(cells), choose([f"ch{k}" for k in range(len(cells))]))
    return _Layout(delimiter, len(names), choose(names))


def _is_plain_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name.replace("_", " ")))


def _is_time(name: str) -> bool:
    mentioned = "time" in name.lower() and mentions_time(name)
    return _is_plain_time(name) or is_surely_time(name) or mentioned


def _labelled_layout(
    line: str, before: list[str], choose: Callable[[list[str]], list[int]]
) -> _Layout | None:
    """A setting such as `rate: 100` comes once, so a line is data only if its form comes again."""
    form = split_labelled(line, ".").form
    earlier = [split_labelled(each, ".") for each in before]
    if not form or not earlier or earlier[-1].form != form:
        return None
    labels = [
        f"{name or f'ch{k}'} [{unit}]".removesuffix(" []") for k, (name, unit) in enumerate(form)
    ]
    for each in earlier if not any(name for name, _ in form) else []:
        cells = re.split(r"\s*[,;\t]\s*", each.text.strip())
        labels = cells if not each.values and len(cells) == len(form) else labels
    return _Layout(None, len(form), choose(labels), form)


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.strip().rstrip(delimiter).split(delimiter)
    return [clean(cell).strip('"') for cell in cells] or [""]


def _row(line: str, layout: _Layout) -> list[float]:
    if layout.form:
        found = split_labelled(line, ".")
        return [found.values[k] if found.form == layout.form else np.nan for k in layout.columns]
    cells = line.strip().rstrip(layout.delimiter).split(layout.delimiter)
    if len(cells) != layout.n_cells:
        return [np.nan] * len(layout.columns)
    try:
        return [float(cells[k]) for k in layout.columns]
    except ValueError:
        numbers = (parse_number(clean(cells[k]).strip('"'), None) for k in layout.columns)
        return [np.nan if number is None else number for number in numbers]

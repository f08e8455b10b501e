"""One channel that is written over several values a line, or below its count and its step."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.record import Block, Record, make_channels
from eigenwatch.catalog.readers.text.cells import Kind, is_comment, kind_of, parse_number
from eigenwatch.catalog.readers.text.dialect import BLANKS, split_line
from eigenwatch.catalog.readers.text.header import stated_rate, stated_start, stated_unit, trimmed
from eigenwatch.catalog.readers.text.layout import TableLayout
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.readers.time_columns import is_clock
from eigenwatch.catalog.readers.time_units import time_unit
from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.schema.limits import MAX_CHANNEL_FILE_BYTES
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

# Fewer rows cannot show how the values follow one another.
_TELLING_ROWS = 30
# The columns of one wrapped channel have one spread, up to this factor.
_ALIKE = 2.0
# Correlations of some hundred rows that differ by less than this may be the same.
_SAME_CORRELATION = 0.3
# Among simulated records of real channels, 1 in 200 is above the first continuity, and a few in
# 100 above the second.
_SURE, _LIKELY = 5.0, 2.0
# No format wraps more values than this into a line.
_WIDEST = 16
_ALL = slice(None)


def read_wrapped(
    text: TextFile,
    layout: TableLayout,
    delimiter: str,
    decimal: str | None,
    options: RecordOptions,
    doubts: list[Finding],
) -> Record | None:
    """The record, if the user or a count in the header says that the table is one channel.

    A table that only looks like one is refused, or adds to `doubts` if the signs are weak.
    """
    stated = options.get("channels_in")
    has_names = any(layout.names) and not any(kind_of(n) is Kind.NUMBER for n in layout.names)
    has_names &= layout.width > 1
    # Between blanks, a title may happen to have one word over each column.
    if stated != "wrapped" and (stated or layout.stamps or (has_names and delimiter != BLANKS)):
        return None
    lines = (line for line in text.head[layout.first_row : -1] if not is_comment(line))
    rows = [row for row in (trimmed(split_line(line, delimiter)) for line in lines) if row]
    whole = [
        [parse_number(cell, decimal) for cell in row] for row in rows if len(row) == layout.width
    ]
    head = np.array(whole, float).reshape(-1, layout.width)
    header = text.head[: layout.first_row]
    samples, step = _sample_cells(head)
    rate = stated_rate(header, decimal)
    first_row, count = layout.first_row, None
    findings: tuple[Finding, ...] = ()
    if stated != "wrapped":
        if layout.width == 1:
            return _below_count(text, layout, rows, delimiter, decimal)
        continuity = _continuity(head[:, samples])
        is_likely = continuity > _SURE or (not has_names and _are_alike(head))
        if samples == _ALL and (is_likely or re.search(r"(?i)\bnpts\b", " ".join(header))):
            count = _stated_count(text, layout, rate)
        if not count and continuity > _SURE:
            raise InputError(
                f"{text.path}: its {head[:, samples].shape[1]} columns continue one another like a "
                "single signal; pass --channels-in wrapped if they are one channel, or else "
                "--channels-in columns"
            )
        if not count:
            message = "the columns may continue one another; if so, pass --channels-in wrapped"
            doubts += [Finding("wrapped", "", message)] * (continuity > _LIKELY)
            return None
        message = (
            f"the header counts {count:,} values, so all columns are read as one channel; "
            "--channels-in columns keeps them apart"
        )
        findings = (Finding("wrapped", "", message),)
        last = header[-1] if str(count) in header[-1] else " ".join(header[-2:])
        numbers = re.findall(r"(?<![\w.])0?\.\d+(?![\w.])", last)
        if not rate and len(numbers) == 1 and str(count) in last:  # as in "2000 0.01"
            rate = rate_from_step(float(numbers[0]), numbers[0])
    return Record(
        str(text.path),
        make_channels(str(text.path), 1, [stated_unit(header)]),
        _blocks(text, first_row, delimiter, decimal, samples, count),
        rate or (rate_from_step(step, digits=4) if step else None),
        stated_start(header),
        findings=findings,
        is_plain=False,
    )


def _sample_cells(head: np.ndarray) -> tuple[slice, float | None]:
    """The cells of a line that are no times, and the step from one to the next in seconds.

    A time may stand before each value, or before the first of each line.
    """
    width = head.shape[1]
    if width < 3 or len(head) < 3 or not is_clock(Channel(""), head[:, 0]):
        return _ALL, None
    samples = slice(1, None)
    if width % 2 == 0 and (np.diff(head[:, ::2].ravel()) > 0).all():
        samples = slice(1, None, 2)
    per_row = (head[-1, 0] - head[0, 0]) / (len(head) - 1)
    step = per_row / head[:, samples].shape[1]
    seconds = time_unit(Channel("time"), step * np.arange(3)).seconds
    return samples, step * seconds if seconds and per_row != round(per_row) else None


def _below_count(
    text: TextFile, layout: TableLayout, rows: list[list[str]], delimiter: str, decimal: str | None
) -> Record | None:
    """A column whose first numbers are its count and perhaps its step, in either order."""
    firsts = [row[0].strip() for row in rows[:2]]
    if len(rows) < 8 or not any(first.isdecimal() and int(first) >= 8 for first in firsts):
        return None
    n_lines = _count_lines(text, layout.first_row)
    for above in (2, 1):
        if str(n_lines - above) in firsts[:above]:
            others = [first for first in firsts[:above] if first != str(n_lines - above)]
            step = parse_number(others[0], None) if others else None
            message = f"the first {above} numbers are read as count and step, not as samples"
            if above == 1:
                message = "the first number is read as the count of the samples, not as one of them"
            starts = [i for i in range(layout.first_row, len(text.head)) if text.head[i].strip()]
            header = text.head[: layout.first_row]
            return Record(
                str(text.path),
                make_channels(str(text.path), 1, [stated_unit(header)]),
                _blocks(text, starts[above], delimiter, decimal, _ALL, n_lines - above),
                rate_from_step(step, others[0])
                if step and step < 1
                else stated_rate(header, decimal),
                findings=(Finding("header", "", message),),
                is_plain=False,
            )
    return None


def _count_lines(text: TextFile, first_row: int) -> int:
    """The lines that start with a number. A file too large for a single channel has none."""
    if text.path.stat().st_size > MAX_CHANNEL_FILE_BYTES:
        return 0
    pattern = re.compile(rb"(?mi)^[ \t\"]*(?:[-+.,]*\d|nan)")
    return sum(len(pattern.findall(piece.content)) for piece in text.pieces(first_row + 1))


def _stated_count(text: TextFile, layout: TableLayout, rate: float | None) -> int | None:
    """A number in the header that counts the cells, where none counts the rows."""
    header = " ".join(text.head[: layout.first_row])
    numbers = {
        float(each) for each in re.findall(r"(?<![\d.:/-])\d{1,10}(?:\.\d+)?(?![\d:/-])", header)
    }
    durations = re.findall(r"(?i)(?:duration|length)[^\d]{0,20}(\d+\.?\d*)", header)
    numbers |= {round(float(seconds) * hz) for seconds, hz in product(durations, [rate or 0])}
    counts = [
        int(each) for each in numbers - {rate} if each == int(each) and each >= 4 * layout.width
    ]
    if not counts or (n_lines := _count_lines(text, layout.first_row)) in counts:
        return None
    return next((n for n in counts if -(-n // layout.width) == n_lines), None)


def _are_alike(head: np.ndarray) -> bool:
    if len(head) < _TELLING_ROWS or not np.isfinite(head).all():
        return True
    spread = head.std(axis=0)
    return bool(spread.max() <= _ALIKE * spread.min() and np.ptp(head.mean(axis=0)) <= spread.max())


def _continuity(head: np.ndarray) -> float:
    """How clearly the end of a row is to the next row's start as any neighbours in a row are."""
    width = head.shape[1]
    if len(head) < _TELLING_ROWS or width < 2 or not np.abs(head).max() < 1e100:
        return 0.0
    if not _are_alike(head) or not head.std():
        return 0.0
    values = (head.ravel() - head.mean()) / head.std()
    n_values = len(values) - width

    def distances(lag: int) -> np.ndarray:
        """For each column, 1 minus the correlation with the value `lag` places later."""
        steps = values[lag : n_values + lag] - values[:n_values]
        return np.asarray(np.mean(steps.reshape(-1, width) ** 2, axis=0) / 2)

    near = distances(1)
    if near.max() < min(_ALIKE * near.min(), 0.5 * distances(width).min()):
        return np.inf
    if not 2 < width <= _WIDEST:
        return 0.0
    # A fast signal is not near its neighbours. But between channels, lag k in a row would equal
    # lag (width - k), since both pair the same two sensors.
    lags = np.array([distances(lag) for lag in range(1, width)])
    asymmetry = np.abs((lags - lags[::-1]).mean(axis=1)).max()
    scatter = lags.std(axis=1).max() + 1e-12
    return float(asymmetry / scatter) if asymmetry > _SAME_CORRELATION else 0.0


def _blocks(
    text: TextFile,
    first_row: int,
    delimiter: str,
    decimal: str | None,
    samples: slice,
    count: int | None,
) -> Iterator[Block]:
    done = 0
    for piece in text.pieces(first_row + 1):
        values: list[float | None] = []
        for number, line in enumerate(piece.lines(), piece.first_line):
            cells = [] if is_comment(line) else trimmed(split_line(line, delimiter))[samples]
            parsed = [parse_number(cell, decimal) for cell in cells]
            if None in parsed and (count is None or done + len(values) < count):
                raise InputError(
                    f"{text.path}, line {number:,}: {quoted(cells[parsed.index(None)])} is not a "
                    "number; correct it, or write NaN for a missing value"
                )
            values += parsed
        values = values[
            : None if count is None else max(count - done, 0)
        ]  # zeros fill the last line
        done += len(values)
        if values:
            yield Block(np.array(values, float)[:, None])
    if count is not None and done < count:
        raise InputError(
            f"{text.path}: announces {count:,} samples but holds {done:,}; copy the file again"
        )

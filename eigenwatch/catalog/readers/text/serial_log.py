"""Logs of a serial port, whose numbers stand among labels, units and a terminal's time stamps."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.text.cells import Kind, is_comment, kind_of
from eigenwatch.catalog.readers.text.dialect import find_delimiter, split_line
from eigenwatch.catalog.readers.text.labelled_lines import (
    LabelledLine,
    are_labelled,
    decimal_in,
    hides_signal,
    split_labelled,
)
from eigenwatch.catalog.readers.text.layout import TableLayout
from eigenwatch.catalog.readers.text.rows import Parsed, RowParser, table_record
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.text.names import counted, quoted

Form = tuple[tuple[str, str], ...]

# A kind of line that is rarer than this, against the commonest, is a message or a slow sensor.
_REGULAR_SHARE = 0.6
_FEWEST_LINES = 3


def read_serial_log(text: TextFile, options: RecordOptions) -> Record | None:
    """The record, if the file is such a log. One instant may take several kinds of line."""
    later = text.head[len(text.head) // 3 :]
    if not are_labelled(later[:200]) and not _has_hidden_signal(text, later[:200], options):
        return None
    decimal = options.get("decimal") or decimal_in(later)
    head = [split_labelled(line, decimal) for line in text.head]
    counts = Counter(line.form for line in head[len(head) // 3 :] if line.values)
    least = max(_REGULAR_SHARE * max(counts.values(), default=0), _FEWEST_LINES)
    forms = list(dict.fromkeys(line.form for line in head if counts[line.form] >= least))
    if not forms:
        return None
    first = next(i for i, line in enumerate(head) if line.form in forms)
    names, units = (
        list(each) for each in zip(*(pair for form in forms for pair in form), strict=True)
    )
    if len(names) > 1 and names == [f"{names[0][:-2]} {k}" for k in range(1, len(names) + 1)]:
        is_prefix = names[1] not in head[first].text  # one label before all values names none
        names = [""] * len(names) if is_prefix else names
    for line in head[:first]:
        cells = re.split(
            r"\s*[,;\t|]\s*" if re.search(r"[,;\t|]", line.text) else r"\s+", line.text.strip()
        )
        if not line.values and len(cells) == len(names) > 1 and not any(names):
            names = cells
    stamps = [len(names)] * bool(head[first].stamp)
    layout = TableLayout(first, names, units, list(range(len(names))), stamps)
    parser = RowParser(layout, decimal, str(text.path), lambda _: False)
    rows = _rows(text, first, forms, decimal, parser)
    header = [line.text for line in head[:first]]
    return replace(table_record(parser, rows, header, options), is_plain=False)


def _has_hidden_signal(text: TextFile, lines: list[str], options: RecordOptions) -> bool:
    """Under a heading, a column of text is left out with a finding. Without one, it is read."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    if options.get("date_format") or all(re.fullmatch(r"[-+\d.,eE\s]*", line) for line in lines):
        return False
    delimiter = find_delimiter(lines, options.get("decimal"))
    rows = [split_line(line, delimiter) for line in lines]
    above = (split_line(line, delimiter) for line in text.head[: len(text.head) // 3 + 1])
    has_heading = any(
        len(row) == len(rows[-1]) > 1 and all(re.match(r"\W*[^\W\d]", cell) for cell in row)
        for row in above
        if not any(re.search(r"\d\.\d|-\d|\d{3}", cell) for cell in row)
    )
    has_words = any(re.search(r"[A-Za-z]{2}|[A-DF-Za-df-z]", line) for line in lines)
    return not (has_heading and has_words and Kind.NUMBER in map(kind_of, rows[-1])) and (
        hides_signal(rows)
    )


def _rows(
    text: TextFile, first: int, forms: list[Form], decimal: str, parser: RowParser
) -> Iterator[Parsed]:
    """A row ends when a kind of line comes again. A garbled line of samples leaves a gap."""
    ends = np.cumsum([len(form) for form in forms]).tolist()
    places = {form: slice(end - len(form), end) for form, end in zip(forms, ends, strict=True)}
    rows: list[list[float]] = []
    stamps: list[str] = []
    seen = set(forms)
    passed, first_passed = 0, ""

    def parsed(count: int) -> Parsed:
        values = np.array(rows[:count], float).reshape(-1, ends[-1])
        texts = pa.array(stamps[:count], pa.string()) if parser.layout.stamps else None
        del rows[:count], stamps[:count]
        return Parsed(values, texts, np.zeros(len(values), bool))

    for piece in text.pieces(first + 1):
        for number, content in enumerate(piece.lines(), piece.first_line):
            if not content.strip() or is_comment(content):
                continue
            line = split_labelled(content, decimal)
            if line.form not in places:
                passed += 1
                first_passed = first_passed or f"line {number:,}, {quoted(line.text, 30)}"
                if len(forms) == 1 and _is_garbled(line, forms[0]):
                    rows.append([np.nan] * ends[-1])
                    stamps.append(line.stamp)
                continue
            if line.form in seen:
                rows.append([np.nan] * ends[-1])
                stamps.append(line.stamp)
                seen.clear()
            seen.add(line.form)
            rows[-1][places[line.form]] = line.values
        yield parsed(len(rows) - 1)
    yield parsed(len(rows))
    if passed:
        message = f"{counted(passed, 'line')} of another form not read, first {first_passed}"
        parser.findings.append(Finding("other lines", "", message))


def _is_garbled(line: LabelledLine, form: Form) -> bool:
    return bool({name for name, _ in line.form} & {name for name, _ in form})

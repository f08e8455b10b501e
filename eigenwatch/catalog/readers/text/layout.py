"""Where the numbers of a table start, and what each of its columns holds."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from eigenwatch.catalog.readers.sensor_tables import may_label_sensors
from eigenwatch.catalog.readers.text.cells import Kind, clean, is_comment, kind_of
from eigenwatch.catalog.readers.text.header import Row, names_and_units, stated_names, trimmed
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.limits import MAX_HEADER_LINES, check_channel_count
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

_VALUES = (Kind.NUMBER, Kind.STAMP)
_SAMPLED_CELLS = 20_000
_HEADING_WITHIN = 4
_MANY_COLUMNS = 100
# A header may have a start and an end in a column that is empty below.
_HEADER_STAMPS = 2


@dataclass(frozen=True)
class TableLayout:
    """`first_row` counts from 0. Columns that are neither `numbers` nor `stamps` hold remarks.

    `texts` are read too: each of `labels` may name a row's sensor, and each of `clocks` is the
    columns of stamps that time the numbers beside it.
    """

    first_row: int
    names: list[str]
    units: list[str]
    numbers: list[int]
    stamps: list[int]
    findings: tuple[Finding, ...] = ()
    labels: tuple[int, ...] = ()
    clocks: tuple[list[int], ...] = ()

    @property
    def texts(self) -> list[list[int]]:
        return [*self.clocks, *([column] for column in self.labels)]

    @property
    def needed(self) -> int:
        """The cells that a row must have."""
        return max(self.numbers + self.stamps + [i for each in self.texts for i in each]) + 1

    @property
    def width(self) -> int:
        return len(self.names)


def find_layout(
    rows: Sequence[Row],
    origin: str,
    heading: Callable[[int, int], Row] | None = None,
    stamp_column: int | None = None,
    may_be_turned: bool = False,
) -> TableLayout:
    """The layout of a table that starts with `rows`.

    `heading(row, width)` splits a header row, if not as the others; `stamp_column` is known to
    hold time stamps, whatever they look like. With `may_be_turned`, a table that seems to have
    one channel a row is refused.
    """
    check_channel_count(max(max(map(len, map(trimmed, rows)), default=0) - 4, 1), origin)
    kinds = _column_kinds(rows, origin)
    if stamp_column is not None and stamp_column < len(kinds):
        kinds[stamp_column] = Kind.STAMP
    first = _first_data_row(rows, kinds, origin)
    header = [heading(i, len(kinds)) if heading else rows[i] for i in range(first)]
    # A channel that is empty so far still has its name and its separator.
    last_filled = [row for row in map(trimmed, header) if row][-3:]
    wider = [len(row) for row in last_filled if len(kinds) < len(row) <= len(rows[first])]
    kinds += [Kind.EMPTY] * (max(wider, default=0) - len(kinds))
    names, units = names_and_units(header, len(kinds))
    names = names or stated_names([" ".join(row) for row in rows[:first]], len(kinds))
    findings = []
    if names is None and _is_numbered_heading(rows, first):
        names, first = [clean(cell) for cell in rows[first][: len(kinds)]], first + 1
        message = f"the row of whole numbers {listed(names, 3)} is read as the channels' names"
        findings.append(Finding("header", "", message))
    elif names is None and last_filled and len(last_filled[-1]) > 1:
        names = _fit_heading(last_filled[-1], rows[first:], kinds, origin, findings)
    names = [*(names or []), *[""] * len(kinds)][: len(kinds)]

    # A column that is empty so far is a sensor's if it has a name, and otherwise only a margin.
    named = [bool(name) and not _is_remark(name) for name in names]
    kinds = _without_side_notes(kinds, names, rows[first:])
    inner = range(next(i for i, kind in enumerate(kinds) if kind is not Kind.EMPTY), len(kinds))
    numbers = [
        i
        for i, kind in enumerate(kinds)
        if kind is Kind.NUMBER
        or (kind is Kind.EMPTY and (named[i] or (i in inner and not any(names))))
    ]
    stamps = [i for i, kind in enumerate(kinds) if kind is Kind.STAMP]
    if words := [names[i] for i, kind in enumerate(kinds) if kind is Kind.TEXT and named[i]]:
        findings.append(Finding("text column", "", f"{listed(words)}: no numbers, so left out"))
    if may_be_turned and not any(names) and len(numbers) > max(2 * len(rows), _MANY_COLUMNS):
        raise InputError(
            f"{origin}: has {len(numbers):,} columns but few rows; say which are the channels "
            "with --channels-in rows or --channels-in columns"
        )
    units = units or [""] * len(kinds)
    # Columns of stamps with numbers between them are the clocks of different sensors.
    apart = [list(run) for _, run in groupby(stamps, lambda i: bisect(numbers, i))]
    clocks = [_one_clock(run, rows[first]) for run in apart]
    shapes = {
        re.sub(r"\d+", "0", " ".join(_cells(rows[first], clock)).split(".")[0]) for clock in clocks
    }
    return TableLayout(
        first,
        names,
        units,
        numbers,
        _one_clock(stamps, rows[first]),
        tuple(findings),
        clocks=tuple(clocks) if len(clocks) > 1 and len(shapes - {""}) == 1 else (),
    )


def _cells(row: Row, columns: list[int]) -> list[str]:
    return [clean(row[i]) if i < len(row) else "" for i in columns]


def with_labels(layout: TableLayout, rows: Sequence[Row], options: RecordOptions) -> TableLayout:
    """The layout with the columns of text that may say which sensor a row is from."""
    body = [row for row in rows[layout.first_row :] if len(row) >= layout.width and trimmed(row)]
    taken = {*layout.numbers, *layout.stamps}
    labels = tuple(
        i
        for i, name in enumerate(layout.names)
        if i not in taken
        and not layout.clocks
        and may_label_sensors(name, [clean(row[i]) for row in body[:-1] or body], options)
    )
    return replace(layout, labels=labels)


def _without_side_notes(kinds: list[Kind], names: list[str], body: Sequence[Row]) -> list[Kind]:
    """Take the few cells that people type beside a table, past an empty column, for remarks."""
    gaps = [i for i, kind in enumerate(kinds) if kind is Kind.EMPTY and not names[i]]
    margin = next((i for i in gaps if Kind.NUMBER in kinds[:i] and any(names)), len(kinds))
    if sum(bool(trimmed(row[margin:])) for row in body) > len(body) / 5:
        return kinds
    return kinds[:margin] + [Kind.TEXT] * (len(kinds) - margin)


def _is_remark(name: str) -> bool:
    return name_key(name).rstrip("s") in ("comment", "note", "remark", "event", "kommentar")


def _column_kinds(rows: Sequence[Row], origin: str) -> list[Kind]:
    """The prevailing kind of each column, among the rows that look most like the table's body."""
    filled = [row for row in rows if trimmed(row) and not is_comment(row[0] or " ")]
    later = filled[len(filled) // 3 :]
    step = max(sum(map(len, later)) // _SAMPLED_CELLS, len(later) // 200, 1)
    sample = [[kind_of(cell) for cell in row] for row in later[::step]]
    body = [
        kinds for kinds in sample if any(kind in _VALUES or kind is Kind.MISSING for kind in kinds)
    ]
    if not body:
        raise no_numbers(origin)
    lengths = Counter(map(len, body))
    length = max(lengths, key=lambda each: (lengths[each], each))
    columns = []
    for i in range(length):
        votes = Counter(kinds[i] for kinds in body if len(kinds) >= length)
        # Some loggers stamp only every so many rows, and a slow sensor's column ends early.
        if set(votes) == {Kind.EMPTY}:
            early, late = (
                sum(kind_of(row[i]) is Kind.STAMP for row in part if i < len(row))
                for part in (filled[: len(filled) // 3], later)
            )
            votes[Kind.STAMP] = late or early * (early > _HEADER_STAMPS)
        votes[Kind.NUMBER] += 0.01 * votes.pop(Kind.MISSING, 0)  # type: ignore[assignment]
        votes[Kind.EMPTY] = 0.001  # type: ignore[assignment]
        # Some numbers among words make a sensor's column, whose words are then refused.
        is_mixed = votes[Kind.NUMBER] > 0.25 * votes[Kind.TEXT] > votes[Kind.STAMP]
        columns.append(Kind.NUMBER if is_mixed else max(votes, key=lambda kind: votes[kind]))
    while columns and columns[-1] is Kind.EMPTY:
        columns.pop()
    if Kind.NUMBER not in columns:
        raise no_numbers(origin)
    return columns


def no_numbers(origin: str) -> InputError:
    """The error for a file without a table of numbers."""
    return InputError(
        f"{origin}: has no rows of numbers in its first {MAX_HEADER_LINES:,} lines; "
        "give a table with one column for each channel"
    )


def _first_data_row(rows: Sequence[Row], kinds: list[Kind], origin: str) -> int:
    valued = [i for i, kind in enumerate(kinds) if kind in _VALUES]

    def seen(row: Row) -> list[Kind]:
        return [kind_of(row[i]) if i < len(row) else Kind.TEXT for i in valued]

    def is_data(row: Row) -> bool:
        found = seen(row)
        if any(
            kinds[i] is Kind.STAMP and kind is Kind.TEXT
            for i, kind in zip(valued, found, strict=True)
        ):
            found = (
                [kind for kind in found if kind is not Kind.TEXT] if Kind.NUMBER in found else found
            )
            return found.count(Kind.NUMBER) == kinds.count(Kind.NUMBER) and any(
                re.search(r"\d", row[i]) for i in valued if kinds[i] is Kind.STAMP and i < len(row)
            )
        is_marked = Kind.MISSING in found and any(
            clean(cell) not in ("", "-", "--", "---") for cell in row
        )
        return Kind.TEXT not in found and (is_marked or any(kind in _VALUES for kind in found))

    def is_damaged_data(row: Row) -> bool:
        """Unlike `Gain, 1.5, 2.5` or a row of serial numbers."""
        values = [cell for cell in row if kind_of(cell) in _VALUES]
        is_labelled = kind_of(row[0]) is Kind.TEXT and not re.search(r"\d[.,:]\d+\s*$", row[0])
        has_marks = any(re.search("[.,:]", cell) for cell in values)
        return has_marks and len(values) >= len(valued) / 2 and not is_labelled

    def is_heading(row: Row) -> bool:
        return len(trimmed(row)) >= len(valued) and set(seen(row)) == {Kind.TEXT}

    filled = [i for i, row in enumerate(rows) if trimmed(row) and not is_comment(row[0] or " ")]
    for place, index in enumerate(filled):
        if index > MAX_HEADER_LINES:
            break
        if not is_data(rows[index]):
            continue
        # Settings, such as a count and a time step, may stand in numbers above the heading.
        ahead = [rows[i] for i in filled[place + 1 : place + 2 * _HEADING_WITHIN]]
        headings = [i for i, row in enumerate(ahead[:_HEADING_WITHIN]) if is_heading(row)]
        has_heading = any(is_heading(rows[i]) for i in filled[:place])
        is_other_table = (
            bool(headings) and len(rows[index]) > len(kinds) and any(rows[index][len(kinds) :])
        )
        if (
            headings
            and (not has_heading or is_other_table)
            and any(map(is_data, ahead[headings[0] :]))
        ):
            continue
        while place and is_damaged_data(rows[filled[place - 1]]):
            place -= 1
        return filled[place]
    raise no_numbers(origin)


def _is_numbered_heading(rows: Sequence[Row], first: int) -> bool:
    """Whether the first row is distinct whole numbers, such as nodes, above fractions."""
    cells = [clean(cell) for cell in trimmed(rows[first])]
    labels = {i: cell for i, cell in enumerate(cells) if cell or i}
    if len(set(labels.values())) < max(len(labels), 2 if cells[0] else 1):
        return False
    below = [row for row in rows[first + 1 : first + 21] if len(row) >= len(cells)]
    if not below or not all(cell.isdecimal() for cell in labels.values()):
        return False
    if not cells[0] and cells[1:] == [str(i) for i in range(len(cells) - 1)]:
        return all(clean(row[0]) for row in below)  # as pandas writes a frame without names
    if len(cells) > 2 and cells == [str(i) for i in range(len(cells))]:
        return True  # likewise, without its index
    return all(any(re.search(r"[.,]\d*[1-9]", row[i]) for row in below) for i in labels) and (
        sum(bool(re.search(r"[.,]", row[i])) for row in below for i in labels)
        >= 0.9 * len(below) * len(labels)
    )


def _fit_heading(
    heading: Row, body: Sequence[Row], kinds: list[Kind], origin: str, findings: list[Finding]
) -> list[str] | None:
    """Names from a heading that has not one cell for each column, if it is clear where they go."""
    names = [clean(cell) for cell in heading]
    if any(kind_of(name) in _VALUES or "=" in name for name in names):
        return None  # a setting, not a heading
    firsts = [clean(row[0]) for row in body[:3] if row]
    if len(names) == len(kinds) - 1 and firsts in (["1", "2", "3"], ["0", "1", "2"]):
        return ["index", *names]  # as R writes a frame
    if (
        len(kinds) > len(names)
        and not any("." in cell for row in body[:20] for cell in row)
        and (any(re.fullmatch(r"-0|0\d+", clean(cell)) for row in body[:200] for cell in row))
    ):
        raise InputError(
            f"{origin}: has {len(names)} names over {len(kinds)} columns, as if commas separated "
            "both cells and decimals; save it with semicolons or with decimal points"
        )
    message = (
        f"{quoted(' '.join(names))} has {len(names)} cells over {len(kinds)} columns, so it is "
        "not used for their names"
    )
    findings.append(Finding("header", "", message))
    return None


def _one_clock(stamps: list[int], row: Row) -> list[int]:
    """The first column of stamps, or a date's column and a time's that make one together."""
    cells = {i: row[i] for i in stamps if i < len(row)}
    days = [i for i, cell in cells.items() if ":" not in cell and re.search(r"[-/.]\w+[-/.]", cell)]
    clocks = [i for i, cell in cells.items() if re.match(r"\s*\d+:", cell)]
    if days and clocks:
        half = [
            i for i in (clocks[0] + 1,) if i < len(row) and clean(row[i]).upper() in ("AM", "PM")
        ]
        return [days[0], clocks[0], *half]
    return [i for i in stamps if i not in days][:1] or stamps[:1]

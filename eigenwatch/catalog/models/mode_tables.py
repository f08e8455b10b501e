"""A table of a model's modes: one row for each mode, or one for each mode and node."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eigenwatch.catalog.readers.small_tables import TableRow, read_lines
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.text.names import listed, name_key, quoted

_TITLES = {
    "mode": r"mode(?:no|nr|number|id)?",
    "frequency": r"(?:natural|eigen)?(?:f|freq|frequency|frequenz)(?:in)?(?:hz)?",
    "damping": r"(?:damping|zeta|ζ|xi)(?:ratio)?(?:%|percent)?",
    "node": r"(?:node|point|joint|knoten)(?:name|label|no|nr|number|id)?",
    **{f"u{axis}": rf"(?:u|d|phi|t)(?:{axis}|{k})" for k, axis in enumerate("xyz", 1)},
    **{axis: axis for axis in "xyz"},
}
_SHAPE_COLUMN = re.compile(r"shape_(real|imag):(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class NodalModes:
    """Modes as a file gives them. What it does not say is NaN.

    `motion` (mode, node, axis) is at the `nodes`, and `at_channels` has the shapes' values
    by the position of a measured channel.
    """

    numbers: Indices
    frequency: Real
    damping: Real
    nodes: Sequence[str] = ()
    motion: Complex = field(default_factory=lambda: np.zeros((0, 0, 3), complex))
    positions: Real | None = None
    at_channels: dict[int, Complex] = field(default_factory=dict)


def read_mode_table(path: Path, channels: Sequence[str]) -> NodalModes:
    lines = read_lines(path)
    first = next((k for k, line in enumerate(lines) if "frequency" in _columns(line)), None)
    if first is None or first == len(lines) - 1:
        raise InputError(
            f"{path}: has no column of frequencies in hertz; name it frequency_hz, with the modes "
            "in the rows below"
        )
    heading, rows = lines[first], lines[first + 1 :]
    table = _Table(heading, rows, _columns(heading))
    return _by_node(table) if "node" in table.columns else _by_mode(table, channels)


def _columns(line: TableRow) -> dict[str, int]:
    found: dict[str, int] = {}
    for k, cell in enumerate(line.cells):
        # A unit in brackets is passed over, unless it says that a frequency is not in hertz.
        title = re.sub(r"[\[(](?:[cm]?m|-|in|ft)[\])]|[\[\]().#/-]", "", name_key(cell))
        found |= {key: k for key, pattern in _TITLES.items() if re.fullmatch(pattern, title)}
    return found


@dataclass(frozen=True)
class _Table:
    heading: TableRow
    rows: list[TableRow]
    columns: dict[str, int]

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def numbers(self, column: int | None, *, gaps: bool = False) -> Real:
        if column is None:
            return np.full(len(self.rows), np.nan)
        cells = zip(self.rows, self.texts(column), strict=True)
        return np.array([np.nan if gaps and not text else row.number(text) for row, text in cells])

    def damping(self) -> Real:
        if (column := self.columns.get("damping")) is None:
            return self.numbers(None)
        percent = bool(re.search("%|percent", self.heading.cells[column], re.IGNORECASE))
        values = np.array(
            [
                row.number(text.rstrip("% ")) / (100 if percent or "%" in text else 1)
                if text
                else np.nan
                for row, text in zip(self.rows, self.texts(column), strict=True)
            ]
        )
        if (np.abs(values) >= 0.5).any():
            raise InputError(f"{self.heading.place}: damping is a ratio; write 2 % as 0.02 or 2%")
        return values


def _by_mode(table: _Table, channels: Sequence[str]) -> NodalModes:
    index = {name_key(name): k for k, name in enumerate(channels)}
    own = {table.columns.get(key) for key in ("mode", "frequency", "damping")}
    parts: dict[tuple[int, str], Real] = {}
    others = []
    for column, title in enumerate(table.heading.cells):
        match = _SHAPE_COLUMN.fullmatch(title)
        name, part = (match[2], match[1].lower()) if match else (title, "real")
        if column in own:
            continue
        if name_key(name) not in index:
            others.append(name)
        elif (key := (index[name_key(name)], part)) in parts:
            raise InputError(f"{table.heading.place}: names {quoted(name)} twice; keep one column")
        else:
            parts[key] = table.numbers(column)
    shapes: dict[int, Complex] = {
        k: each + 1j * parts.get((k, "imag"), 0) for (k, p), each in parts.items() if p == "real"
    }
    # One or two further columns may be remarks beside a plain list of frequencies.
    if not shapes and len(others) > 2:
        raise InputError(
            f"{table.heading.place}: its columns ({listed(others, 3)}) name no measured channel "
            f"({listed(channels, 3)}); name them alike, or keep only the frequencies"
        )
    frequency = table.numbers(table.columns["frequency"])
    numbers: Indices = np.arange(1, len(frequency) + 1)
    if "mode" in table.columns:
        numbers = _mode_numbers(table.texts(table.columns["mode"]))
    return NodalModes(numbers, frequency, table.damping(), at_channels=shapes)


def _mode_numbers(labels: Sequence[str]) -> Indices:
    plain = all(re.fullmatch(r"[0-9]{1,9}", label) for label in labels)
    return np.array([int(each) for each in labels]) if plain else np.arange(1, len(labels) + 1)


def _by_node(table: _Table) -> NodalModes:
    columns = table.columns
    if not {"ux", "uy", "uz"} & columns.keys():
        raise InputError(
            f"{table.heading.place}: has nodes but no motion; name its columns ux, uy and uz "
            "(x, y and z are taken for the nodes' positions)"
        )
    frequency = table.numbers(columns["frequency"], gaps=True)
    labels = table.texts(columns.get("mode", columns["frequency"]))
    modes: dict[str, int] = {}
    nodes: dict[str, int] = {}
    places, label = {}, ""
    for k, (row, name) in enumerate(zip(table.rows, table.texts(columns["node"]), strict=True)):
        # A mode's number and frequency may stand in its first row alone.
        label = labels[k] or label
        first = modes.setdefault(label, k)
        if not name or np.isnan(frequency[first]) or abs(frequency[k] - frequency[first]) > 0:
            raise InputError(f"{row.place}: needs a node, and its mode's one frequency; correct it")
        if (label, name) in places:
            raise InputError(
                f"{row.place}: the node {quoted(name)} recurs in its mode; number the modes"
            )
        places[label, name] = k
        nodes.setdefault(name, k)
    moves = np.transpose([table.numbers(columns.get(f"u{axis}")) for axis in "xyz"])
    at = np.array([[places.get((label, name), -1) for name in nodes] for label in modes])
    motion = np.vstack([moves, np.full(3, np.nan)])[at] + 0j
    positions = None
    if set("xyz") & columns.keys():
        where = np.nan_to_num(np.transpose([table.numbers(columns.get(axis)) for axis in "xyz"]))
        positions = where[list(nodes.values())]
    firsts = list(modes.values())
    numbers = _mode_numbers(list(modes)) if "mode" in columns else np.arange(1, len(modes) + 1)
    return NodalModes(
        numbers, frequency[firsts], table.damping()[firsts], list(nodes), motion, positions
    )

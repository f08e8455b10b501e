"""Nodes, lines, surfaces and sensors from the rows of a table."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, pairwise
from typing import Any

from pydantic import ValidationError

from eigenwatch.catalog.channels.sensors import Sensor
from eigenwatch.catalog.readers.small_tables import TableRow, find_heading, units_below
from eigenwatch.catalog.readers.text.cells import Kind, kind_of
from eigenwatch.catalog.schema.campaign import Vector
from eigenwatch.catalog.schema.units import quantity_of, si_factor
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted, suggestion

_NUMBERED = r"(?:nr|no|id|number|index)"
_NODE = rf"(?:node|point|pt|joint|knoten|punkt)(?:name|label|{_NUMBERED})?"
_NODE_TITLES = {"name": rf"{_NODE}|name|label|{_NUMBERED}"} | {
    axis: rf"(?:pos|coord|global)?{axis}(?:orr|pos|coord(?:inate)?)?(?:/?(?:in)?(?:[cm]?m|ft|in))?"
    for axis in "xyz"
}
# SAP2000 gives a joint's coordinates in its own system first, and then in the global one.
_GLOBAL_TITLES = {axis: f"global{axis}" for axis in "xyz"}
_SENSOR_TITLES = {
    "column": rf"col(?:umn)?|(?:ch|channel|column){_NUMBERED}",
    "name": r"(?:channel|sensor)?(?:name|label)|sensor",
    "channel": r"ch|channel",
    "node": _NODE,
    "direction": r"dir(?:ection)?|axis|richtung",
    "azimuth": r"azimuth?(?:deg)?",
    "elevation": r"elev(?:ation)?(?:deg)?",
    "unit": r"units?|einheit",
    "quantity": r"quantity",
    "gain": r"gain",
} | {axis: rf"(?:d|dir(?:ection)?)?{axis}" for axis in "xyz"}
_OWN_NUMBER = re.compile(
    rf"(?:line|beam|frame|member|bar|edge|elem(?:ent)?|surface|face|area|shell|stab)?"
    rf"(?:{_NUMBERED}|name|lab(?:el)?)?\W*"
)
_CORNER = re.compile(
    rf"(?:start|end|from|to|first|second)(?:{_NODE})?|{_NODE}(?:[a-dijkl]|\d+|start|end)|"
    r"[np]\d+|[ijkl]"
)


def nodes_in(lines: list[TableRow], origin: str) -> dict[str, Vector]:
    """Positions by name. Without a heading the columns are name, x, y and z."""
    columns, body = find_heading(lines, _NODE_TITLES)
    heading = lines[len(lines) - len(body) - 1] if columns else None
    units, body = units_below(lines, body)
    body = list(dropwhile(lambda line: Kind.NUMBER not in map(kind_of, line.cells[1:]), body))
    if not body:
        raise InputError(f"{origin}: holds no nodes; give a table with the heading node, x, y, z")
    if not set(columns) & set("xyz"):
        if len(body[0].cells) != 4:
            raise InputError(
                f"{body[0].place}: its {len(body[0].cells)} columns may be meant in several ways; "
                "add a heading such as node, x, y, z"
            )
        columns = {"name": 0, "x": 1, "y": 2, "z": 3}
    if 0 not in columns.values():
        columns.setdefault("name", 0)
    if heading:
        columns |= find_heading([heading], _GLOBAL_TITLES)[0]
        _check_axes(heading, columns, body)
    scales = _scales({axis: units.get(columns[axis], "") for axis in "xyz" if axis in columns})
    named = []
    for count, line in enumerate(body, 1):
        if not all(i < len(line.cells) and line.cells[i] for i in columns.values()):
            raise InputError(f"{line.place}: lacks a coordinate or its name; complete the row")
        x, y, z = (
            scales[a] * line.number(line.cells[columns[a]]) if a in scales else 0.0 for a in "xyz"
        )
        name = line.cells[columns["name"]] if "name" in columns else str(count)
        named.append((line.place, name, (x, y, z)))
    if name_key(named[-1][1]) in ("total", "sum", "summe"):  # a spreadsheet's last row
        named.pop()
    return distinct_nodes(named)


def _check_axes(heading: TableRow, columns: dict[str, int], body: list[TableRow]) -> None:
    """A plane table lacks an axis. But the axis may also be in a column whose title is unknown."""
    unknown = [
        title
        for i, (title, cell) in enumerate(zip(heading.cells, body[0].cells, strict=False))
        if i not in columns.values() and kind_of(cell) is Kind.NUMBER
    ]
    for axis in (axis for axis in "xyz" if axis not in columns and unknown):
        raise InputError(
            f"{heading.place}: has no column {axis}; if {quoted(unknown[0])} is one, name it so, "
            "or else remove it"
        )
    is_global = name_key(heading.cells[columns.get("x", 0)]).startswith("global")
    for line in [] if is_global else body:
        if {"cylindrical", "spherical"} & set(map(name_key, line.cells)):
            raise InputError(f"{line.place}: is not Cartesian; export the global coordinates too")


def _scales(units: dict[str, str]) -> dict[str, float]:
    """What brings each axis to the unit of the first one that states its own."""
    sizes = {a: si_factor(u) for a, u in units.items() if quantity_of(u) == "displacement"}
    common = next(iter(sizes.values()), None) or 1.0
    return {axis: (sizes.get(axis) or common) / common for axis in units}


def distinct_nodes(named: Iterable[tuple[str, str, Vector]]) -> dict[str, Vector]:
    """Positions by name, from (place, name, position). A node may recur only unchanged."""
    known: dict[str, tuple[str, Vector]] = {}
    for place, name, position in named:
        if known.setdefault(name_key(name), (name, position))[1] != position:
            raise InputError(f"{place}: the node {quoted(name)} has two positions; rename one")
    return dict(known.values())


def lines_in(lines: list[TableRow], nodes: dict[str, Vector]) -> tuple[tuple[str, str], ...]:
    """The segments of rows that each list two or more nodes to join."""
    return tuple(pair for chain in _chains(lines, nodes, 2) for pair in pairwise(chain))


def surfaces_in(lines: list[TableRow], nodes: dict[str, Vector]) -> tuple[tuple[str, ...], ...]:
    """The corners of rows that each list three or more nodes."""
    return tuple(_chains(lines, nodes, 3))


def _chains(
    lines: list[TableRow], nodes: dict[str, Vector], fewest: int
) -> Iterator[tuple[str, ...]]:
    by_key = {name_key(name): name for name in nodes}

    def is_heading(line: TableRow) -> bool:
        return not any(name_key(cell) in by_key or cell.isdecimal() for cell in line.cells)

    body = list(dropwhile(is_heading, lines)) or lines[-1:]
    # A row of units may stand between the heading and the body.
    above = [line.cells for line in reversed(lines[: len(lines) - len(body)])]
    heading = max(above, key=lambda cells: len(_corners(cells)) >= fewest, default=[])
    columns = _corner_columns(heading, body, fewest)
    for place, cells in body:
        names = [cell for i, cell in enumerate(cells) if cell and columns(i)]
        for name in names:
            if name_key(name) not in by_key:
                raise InputError(
                    f"{place}: {quoted(name)} is not a node; {suggestion(name, list(nodes))}"
                )
        if len(names) < fewest:
            raise InputError(f"{place}: joins too few nodes; list at least {fewest}")
        yield tuple(by_key[name_key(name)] for name in names)


def _title(cell: str) -> str:
    return name_key(re.sub(r"[-.#]", "", cell))


def _corners(heading: list[str]) -> list[int]:
    return [i for i, cell in enumerate(heading) if _CORNER.fullmatch(_title(cell))]


def _corner_columns(heading: list[str], body: list[TableRow], fewest: int) -> Callable[[int], bool]:
    """A test for the columns that name nodes, and not the row itself or its properties."""
    titles, corners = list(map(_title, heading)), _corners(heading)
    is_titled = len(titles) > fewest and bool(_OWN_NUMBER.fullmatch(titles[0]))
    if len(corners) >= fewest and (len(corners) < len(titles) and (is_titled or not corners[0])):
        return lambda i: i in corners or i >= len(titles) > corners[-1] == len(titles) - 1
    counts = len(body) > 1 and all(
        row.cells[0] == str(number) and len(row.cells) > fewest
        for number, row in enumerate(body, 1)
    )
    stems = {re.sub(r"\d+$", "", title) for title in titles}
    if is_titled or (counts and len(titles) > fewest and len(stems) > 1 and 0 not in corners):
        return lambda i: i > 0
    if counts and not titles and len(body) > 2 and {len(row.cells) for row in body} == {3}:
        raise InputError(
            f"{body[0].place}: its first column may number the lines or name a node; add a "
            "heading such as line, start, end, or node 1, node 2, node 3"
        )
    return lambda i: True


def sensors_in(lines: list[TableRow], origin: str) -> list[Sensor]:
    """One sensor a row, under a heading that names the keys of `Sensor`, or x, y and z."""
    columns, body = find_heading(lines, _SENSOR_TITLES)
    if not set(columns) & {"column", "name", "channel"}:
        raise InputError(
            f"{origin}: has no heading that says which column names the channel; "
            "add one such as channel, node, direction"
        )
    return [_sensor(line, columns) for line in body]


def _sensor(line: TableRow, columns: dict[str, int]) -> Sensor:
    cells = {key: line.cells[i] for key, i in columns.items() if i < len(line.cells)}
    fields: dict[str, Any] = {key: cell for key, cell in cells.items() if cell}
    if channel := fields.pop("channel", None):
        fields.setdefault("name" if "column" in fields else "column", channel)
    for key in {"azimuth", "elevation", "gain"} & set(fields):
        fields[key] = line.number(fields[key])
    if set(fields) & set("xyz"):
        vector = tuple(line.number(fields.pop(axis, "0")) for axis in "xyz")
        # Beside a direction or angles, x, y and z are the sensor's position.
        if not set(columns) & {"direction", "azimuth", "elevation"}:
            fields["direction"] = vector
    try:
        return Sensor(**fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"{line.place}: {reason}") from error
